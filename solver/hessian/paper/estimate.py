"""The Hessian estimate that is carried from update to update."""

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.solver.hessian.paper.inverse import newton_raphson_inverse
from hessbench.solver.hessian.paper.pairs import empty_pairs, usable
from hessbench.solver.hessian.paper.posterior import Posterior
from hessbench.solver.hessian.paper.search import find_mode
from hessbench.solver.hessian.reports import NewtonStep
from hessbench.solver.hessian.symmetric import sym
from hessbench.solver.specs.hessian import PosteriorSettings


class Estimate:
    """The posterior's mode B, its inverse, and the newest pairs. By default it starts at (L + mu) / 2 * I."""

    def __init__(self, dim: int, mu: float, L: float, start: float | None, settings: PosteriorSettings) -> None:
        self.settings = settings
        mu = self.settings.floor or mu
        self._lower, self._upper = mu / self.settings.relaxation, L * self.settings.relaxation
        if not (0 <= mu <= L < np.inf and self._lower < self._upper):
            raise ValueError(f"the bounds must satisfy 0 <= mu < L < infinity, but mu is {mu} and L is {L}")
        start = (L + mu) / 2 if start is None else start
        if not self._lower <= start <= self._upper:
            raise ValueError(f"start must lie between mu = {mu} and L = {L}, but is {start}")
        if start in (self._lower, self._upper):  # On a barrier the posterior is infinite.
            start += 1e-3 * ((self._lower + self._upper) / 2 - start)

        self.pairs = empty_pairs(self.settings.max_pairs or 10 * dim, dim, self.settings.precision)
        self.matrix, self.inverse = start * np.eye(dim), np.eye(dim) / start
        self.eigenvalues = np.full(dim, float(start))
        self.basis: Floats | None = None  # the eigenvectors, once it has been updated
        self.trace: list[NewtonStep] = []
        self.converged = True
        self.pairs_used = 0

    def update(self) -> None:
        """Move to the posterior's mode, with the current estimate as the prior's centre."""
        pairs = usable(self.pairs)
        self.trace, self.converged, self.pairs_used = [], True, len(pairs.s)
        if not self.pairs_used:
            return
        with np.errstate(all="ignore"):
            posterior = Posterior(pairs, self.matrix, self._lower, self._upper, self.settings)
            likelihood = posterior.likelihood
            if not np.isfinite(likelihood.moment + likelihood.gradient_at_old).all():
                self.converged = False
                return
            # Every basis diagonalises the first estimate. This one suits the CG preconditioner best.
            basis = np.linalg.eigh(likelihood.moment)[1] if self.basis is None else self.basis
            start = posterior.at(np.zeros_like(basis), (self.eigenvalues, basis))
            point, self.trace, self.converged = find_mode(start, self.settings)
            self.matrix = self.matrix + point.change()
            order = np.argsort(point.eigenvalues)
            self.eigenvalues, self.basis = point.eigenvalues[order], point.basis[:, order]
            if self.settings.inverse == "direct":
                self.inverse = sym((point.basis / point.eigenvalues) @ point.basis.T)
            else:
                bounds = self._lower, self._upper, self.settings.inverse_tolerance
                self.inverse = newton_raphson_inverse(self.matrix, self.inverse, *bounds).matrix
