"""What a torch optimizer needs from its training loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from hessbench.core.errors import PluginError

Takes = Literal["parameters", "model", "matrices", "marked groups"]
Matrices = Literal["hidden", "all"]


@dataclass(frozen=True, kw_only=True)
class Usage:
    """How an optimizer is built and called, where a plain `zero_grad(); backward(); step()` is not its method.

    Args:
        takes: The constructor's first argument. With `"matrices"` it gets two-dimensional weights, and AdamW trains
            the rest. With `"marked groups"` it gets groups that say by `use_muon` whether they hold such weights.
        matrices: The default of the setting `matrices`: only those of `"hidden"` layers, or `"all"`.
        matrix_settings: Keys that the matrices' group must have, with their defaults. Each becomes a setting.
        create_graph: `step` differentiates the gradient, for Hessian-vector products.

    Example:
        >>> usage = Usage(matrix_settings={"rank": 8})
    """

    takes: Takes = "parameters"
    matrices: Matrices = "hidden"
    matrix_settings: Mapping[str, Any] = field(default_factory=dict)
    create_graph: bool = False

    def __post_init__(self) -> None:
        for name, choices in ("takes", get_args(Takes)), ("matrices", get_args(Matrices)):
            if getattr(self, name) not in choices:
                raise PluginError(f"{name} must be one of {choices}, not {getattr(self, name)!r:.80}")

    @property
    def singles_out_matrices(self) -> bool:
        return self.takes in ("matrices", "marked groups") or bool(self.matrix_settings)
