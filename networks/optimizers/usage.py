"""What a torch optimizer needs from its training loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from hessbench.core.errors import PluginError

Takes = Literal["parameters", "model", "matrices", "marked groups"]
Matrices = Literal["hidden", "all"]


@dataclass(frozen=True, kw_only=True)
class Usage:
    """How an optimizer is built and called, where `zero_grad(); backward(); step()` does not make it its method.

    Args:
        takes: The constructor's first argument. With `"matrices"` it gets two-dimensional weights, and AdamW trains
            the rest. With `"marked groups"` it gets groups that say by `use_muon` whether they hold such weights.
            By default it is the first of `"parameters"`, `"marked groups"` and `"model"` that the constructor accepts.
        matrices: The default of the setting `matrices`: those of the `"hidden"` layers, or `"all"`.
        matrix_settings: Keys that the matrices' group must have, with their defaults. Each becomes a setting.
        gradient_first: Whether `step(closure)` needs a gradient before it calls the closure, as SAM does. By default
            the loop watches whether `step` reads one.
        create_graph: `step` differentiates the gradient, for Hessian-vector products.
        keeps_grad: It keeps state in `.grad`, so each gradient is added to what the last step left there.
        calls: Methods to call between the gradient and the update, each with the steps from one call to the next.

    Example:
        >>> usage = Usage(matrix_settings={"rank": 8}, calls={"update_hessian": 10})
    """

    takes: Takes | None = None
    matrices: Matrices = "hidden"
    matrix_settings: Mapping[str, Any] = field(default_factory=dict)
    gradient_first: bool | None = None
    create_graph: bool = False
    keeps_grad: bool = False
    calls: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, choices in ("takes", (*get_args(Takes), None)), ("matrices", get_args(Matrices)):
            if getattr(self, name) not in choices:
                raise PluginError(f"{name} must be one of {choices}, not {getattr(self, name)!r:.80}")
        if not (isinstance(self.calls, Mapping) and all(type(n) is int and n > 0 for n in self.calls.values())):
            raise PluginError(f"calls must map methods' names to numbers of steps, not be {self.calls!r:.80}")
        if self.matrix_settings and self.takes == "model":
            raise PluginError("an optimizer that takes the model gets no groups to hold matrix_settings")
