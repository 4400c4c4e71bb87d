"""What every problem offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from hessbench.core.arrays import Floats


class Problem(ABC):
    """Minimise the mean of f(x, sample), over the rows of a finite sum or over a distribution.

    Only `dim` and `gradients` are required, with `rows` for a finite sum or `sample` for an expectation.
    """

    dim: int
    rows: int | None = None
    """The size of a finite sum, whose samples are row numbers. None for an expectation."""
    mu: float | None = None
    """A lower bound on the eigenvalues of the Hessian, if one is known."""
    L: float | None = None
    """An upper bound on them. Methods that need one estimate it otherwise, and pay for the gradients."""
    L_max: float | None = None
    """An upper bound for every single sample's Hessian. By default L."""
    ridge: float = 0.0
    """The weight of a term ridge / 2 * |x|^2 in every sample's loss. `gradients` and `losses` include the term."""

    def start(self) -> Floats:
        """The first iterate."""
        return np.zeros(self.dim)

    def sample(self, rng: np.random.Generator, n: int) -> Any:
        """Draw n samples of an expectation from `rng`: an array, or a tuple of arrays, with n along the first axis."""
        raise NotImplementedError(f"{type(self).__name__} must set `rows` or define `sample`")

    @abstractmethod
    def gradients(self, x: Floats, samples: Any) -> Floats:
        """One gradient for each sample, of shape (n, dim)."""

    def losses(self, x: Floats, samples: Any) -> Floats | None:
        """One value of f for each sample, of shape (n,). Line searches use them where they exist."""
        return None

    def objective(self, x: Floats) -> float | None:
        """The mean of f, for the record only. By default the mean of `losses` over a finite sum."""
        if not self.rows:
            return None
        total = 0.0
        for first in range(0, self.rows, 8192):
            losses = self.losses(x, np.arange(first, min(first + 8192, self.rows)))
            if losses is None:
                return None
            total += float(np.sum(losses, dtype=np.float64))
        return total / self.rows

    def metrics(self, x: Floats) -> Mapping[str, float] | None:
        """Numbers of your own, by name. They are measured with the objective, off the clock."""
        return None

    def optimum(self) -> float | None:
        """The least value of the objective, if it is known. Without it, no gap is shown."""
        return None

    def hessian(self, x: Floats) -> Floats | None:
        """The true Hessian, for diagnostics only."""
        return None
