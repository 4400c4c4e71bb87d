"""The Hessian estimate that is carried from update to update."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from hessbench.solver.admission import check_pair_memory
from hessbench.solver.arrays import Floats
from hessbench.solver.errors import SpecError
from hessbench.solver.hessian.inverse import newton_raphson_inverse
from hessbench.solver.hessian.likelihood import sym
from hessbench.solver.hessian.pairs import empty_pairs, usable
from hessbench.solver.hessian.posterior import Posterior
from hessbench.solver.hessian.search import find_mode
from hessbench.solver.results import NewtonStep
from hessbench.solver.specs import faults_of
from hessbench.solver.specs.hessian import PosteriorSettings
from hessbench.solver.specs.problems import MAX_DENSE_DIM


class BayesianHessian:
    """The maximum a posteriori Hessian, given noisy curvature pairs.

    Its eigenvalues stay between `mu / relaxation` and `L * relaxation`. It starts at `start * I`, by default
    `(L + mu) / 2 * I`. Other keywords are the settings of the posterior, such as `rho`, `beta` and `precision`.

    After an update, `trace` holds its Newton and CG steps, `converged` says whether it met its tolerance, and
    `pairs_used` counts the pairs that it drew on.
    """

    def __init__(self, dim: int, mu: float, L: float, *, start: float | None = None, **settings: Any) -> None:
        try:
            self._settings = PosteriorSettings(**settings)
        except ValidationError as error:
            raise SpecError(faults_of(error)) from None
        if not 1 <= dim <= MAX_DENSE_DIM:
            raise ValueError(f"dim must be from 1 to {MAX_DENSE_DIM}, the limit for a dense Hessian, not {dim}")
        check_pair_memory(self._settings, dim, "max_pairs")
        mu = self._settings.floor or mu
        self._lower, self._upper = mu / self._settings.relaxation, L * self._settings.relaxation
        if not (0 <= mu <= L < np.inf and self._lower < self._upper):
            raise ValueError(f"the bounds must satisfy 0 <= mu < L < infinity, but mu is {mu} and L is {L}")
        start = (L + mu) / 2 if start is None else start
        if not self._lower <= start <= self._upper:
            raise ValueError(f"start must lie between mu = {mu} and L = {L}, but is {start}")
        if start in (self._lower, self._upper):  # On a barrier the posterior is infinite.
            start += 1e-3 * ((self._lower + self._upper) / 2 - start)

        self._pairs = empty_pairs(self._settings.max_pairs or 10 * dim, dim, self._settings.precision)
        self._matrix, self._inverse = start * np.eye(dim), np.eye(dim) / start
        self._eigenvalues = np.full(dim, float(start))
        self._basis: Floats | None = None
        self.trace: list[NewtonStep] = []
        self.converged = True
        self.pairs_used = 0

    @property
    def matrix(self) -> Floats:
        """The current estimate B."""
        return self._matrix.copy()

    @property
    def inverse(self) -> Floats:
        """The preconditioner H, the inverse of B."""
        return self._inverse.copy()

    @property
    def eigenvalues(self) -> Floats:
        """The eigenvalues of B, ascending."""
        return self._eigenvalues.copy()

    def add_pair(self, s: ArrayLike, y: ArrayLike, variance: ArrayLike) -> None:
        """Add a step `s` and the mean difference `y` of the gradients at its ends.

        `variance` describes the covariance of `y`: its trace, its diagonal, or the whole matrix.
        A pair that is not finite, or whose step is zero, is passed over.
        """
        dim = len(self._matrix)
        s, y, variance = (np.asarray(value, dtype=np.float64) for value in (s, y, variance))
        if s.shape != (dim,) or y.shape != (dim,):
            raise ValueError(f"s and y must have shape ({dim},), not {s.shape} and {y.shape}")
        if variance.shape not in ((), (dim,), (dim, dim)):
            raise ValueError(f"variance must be a number or have shape ({dim},) or ({dim}, {dim}): {variance.shape}")
        diagonal = variance.diagonal() if variance.ndim == 2 else variance
        if (diagonal < 0).any():
            raise ValueError(f"a variance cannot be negative, but one is {diagonal.min()}")
        if not (s.any() and all(np.isfinite(value).all() for value in (s, y, variance))):
            return
        pairs = self._pairs
        slot = pairs.added[0] % len(pairs.variance)
        pairs.s[slot], pairs.y[slot], pairs.variance[slot] = s, y, diagonal.sum()
        if self._settings.precision != "trace":
            diagonal = diagonal if diagonal.ndim else np.full(dim, diagonal / dim)
            full = variance if variance.ndim == 2 else np.diag(diagonal)
            pairs.covariance[slot] = full if self._settings.precision == "full" else diagonal
        pairs.added[0] += 1

    def update(self) -> Floats:
        """Move to the posterior's mode, with the current estimate as the prior's centre, and return it."""
        pairs = usable(self._pairs)
        self.trace, self.converged, self.pairs_used = [], True, len(pairs.s)
        if not self.pairs_used:
            return self.matrix
        with np.errstate(all="ignore"):
            posterior = Posterior(pairs, self._matrix, self._lower, self._upper, self._settings)
            likelihood = posterior.likelihood
            if not np.isfinite(likelihood.moment + likelihood.gradient_at_old).all():
                self.converged = False
                return self.matrix
            # Every basis diagonalises the first estimate. This one suits the CG preconditioner best.
            basis = np.linalg.eigh(likelihood.moment)[1] if self._basis is None else self._basis
            start = posterior.at(np.zeros_like(basis), (self._eigenvalues, basis))
            point, self.trace, self.converged = find_mode(start, self._settings)
            self._matrix = self._matrix + point.change()
            order = np.argsort(point.eigenvalues)
            self._eigenvalues, self._basis = point.eigenvalues[order], point.basis[:, order]
            if self._settings.inverse == "direct":
                self._inverse = sym((point.basis / point.eigenvalues) @ point.basis.T)
            else:
                bounds = self._lower, self._upper, self._settings.inverse_tolerance
                self._inverse = newton_raphson_inverse(self._matrix, self._inverse, *bounds).matrix
        return self.matrix
