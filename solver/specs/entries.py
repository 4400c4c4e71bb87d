"""What a problem or an optimizer declares about itself, so that the registry needs only its name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from hessbench.data.info import DatasetInfo
from hessbench.solver.specs.base import Spec
from hessbench.solver.specs.budget import Budget, Resources

if TYPE_CHECKING:
    from hessbench.data.dataset import Dataset


SMOOTHNESS_VECTORS = 268
"""What estimating a network's L holds: the gradients of 64 samples, four times over, and a few vectors more."""


class Shape(NamedTuple):
    """What is known of a problem before it is built."""

    dim: int
    rows: int | None  # None for an expectation
    L: float | None = None
    outputs: int = 1  # of a linear model, for each row
    shares_data: bool = False  # whether it reads a part of the rows where they lie, without a copy
    own_bytes: int = 0  # what it holds beside the data set, such as a copy in another type


class Setup(NamedTuple):
    """What a job's problem is made from, beside its settings."""

    dataset: "Dataset | None"
    held: "dict[str, Dataset]"  # by split
    seed: int
    resources: Resources


class Origin(NamedTuple):
    """Where a plug-in came from."""

    file: str
    digest: str  # of all the code behind it that can be seen
    source: str | None  # the version of the file or folder that registered it; None for an imported module


@dataclass(frozen=True)
class Entry:
    settings: type[Spec]
    build: Callable[..., Any]
    plugin: Origin | None = None
    libraries: tuple[str, ...] = ()
    """The optional distributions that it computes with. Results are reused and resumed only with the same versions."""

    @cached_property
    def json_schema(self) -> dict[str, Any]:
        return self.settings.model_json_schema()


@dataclass(frozen=True, kw_only=True)
class ProblemEntry(Entry):
    """`build(settings, dataset)` gives a `Problem`."""

    shape: Callable[[Any, DatasetInfo | None], Shape | None] = lambda settings, info: None
    """None if only building can tell. It raises `SpecError` for data that the problem cannot use."""
    split_metrics: tuple[str, ...] = ()
    """What a built-in problem measures on a split's rows."""
    own_metrics: tuple[str, ...] = ()
    """And on the training rows, beside the objective."""

    def set_up(self, settings: Any, setup: Setup) -> tuple[Any, dict[str, Any]]:
        """The problem, and what its `SplitMetrics` are made from."""
        problem = self.build(settings, setup.dataset)
        return problem, {split: self.build(settings, rows) for split, rows in setup.held.items()}


@dataclass(frozen=True, kw_only=True)
class OptimizerEntry(Entry):
    """`build(settings, problem, seed)` gives a `Method`."""

    finite_sum_only: bool = False
    dense_hessian: bool = False
    check: Callable[[Any, Shape], None] = lambda settings, shape: None
    """It raises `SpecError` for settings that do not suit a problem of that shape."""
    check_budget: Callable[[Any, Budget], None] = lambda settings, budget: None
    vectors: Callable[[Any], int] = lambda settings: 0
    """How many vectors as long as x the settings call for, beyond the few that any method holds."""
    network_vectors: int = 50
    """How many it holds on a network, at its peak, beside those."""
    data_bytes: Callable[[Any, Shape, int], float] = lambda settings, shape, stored: 0
    """What it holds that grows with the data, which takes `stored` bytes, beyond a few numbers for each row."""
