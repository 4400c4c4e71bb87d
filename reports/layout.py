"""What a user may choose about a figure."""

import math
from dataclasses import dataclass

from hessbench.core.errors import SpecError

Pair = tuple[float, float]


@dataclass(frozen=True)
class Layout:
    """None leaves it to the figure."""

    size: Pair | None = None  # in inches, of the whole
    per_row: int | None = None
    x_range: Pair | None = None
    y_range: Pair | None = None
    log_x: bool | None = None

    def __post_init__(self) -> None:
        for name, ends in (("xlim", self.x_range), ("ylim", self.y_range)):
            if ends and not -math.inf < ends[0] < ends[1] < math.inf:
                raise SpecError.at(name, "takes two finite numbers, the lower first")
        if self.x_range and self.log_x and self.x_range[0] <= 0:
            raise SpecError.at("xlim", "must be above 0 on a logarithmic axis")
        if self.size and not all(1 <= inches <= 50 for inches in self.size):
            raise SpecError.at("size", "takes a width and a height from 1 to 50 inches")


FREE = Layout()
