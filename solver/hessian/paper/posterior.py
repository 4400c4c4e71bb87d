"""The negative log posterior of the Hessian,

    likelihood + rho / 2 |B - B_old|^2_W - beta log det(B - lower I) - beta log det(upper I - B),

expanded about a point in that point's eigenbasis, where both barriers act entry by entry.
"""

import numpy as np
from scipy.linalg import lapack

from hessbench.core.arrays import Floats
from hessbench.core.jit import kernel
from hessbench.solver.hessian.paper.likelihood import Likelihood
from hessbench.solver.hessian.paper.pairs import Pairs
from hessbench.solver.hessian.symmetric import sym
from hessbench.solver.specs.hessian import PosteriorSettings


class Posterior:
    def __init__(self, pairs: Pairs, old: Floats, lower: float, upper: float, settings: PosteriorSettings) -> None:
        self.old, self.lower, self.upper, self.rho = old, lower, upper, settings.rho
        self.likelihood = Likelihood(pairs, old, settings)
        self.weight: Floats | None = None
        if settings.prior_weight == "inverse-sqrt":
            values, vectors = np.linalg.eigh(old)
            self.weight = (vectors / np.sqrt(values)) @ vectors.T

    def at(self, change: Floats, spectrum: tuple[Floats, Floats] | None = None) -> "Point":
        """The point B_old + change. Working with the change avoids cancellation in the likelihood's gradient."""
        return Point(self, change, *(spectrum or np.linalg.eigh(self.old + change)))


class Point:
    """One value of B. Gradients and directions are written in its eigenbasis: V stands for basis @ V @ basis.T."""

    def __init__(self, posterior: Posterior, change: Floats, eigenvalues: Floats, basis: Floats) -> None:
        self._posterior, self._change, self.basis = posterior, change, basis
        self._shift = np.zeros_like(eigenvalues)  # of the eigenvalues, since `_change` was formed
        self._set_eigenvalues(eigenvalues)

        weight, likelihood = posterior.weight, posterior.likelihood
        smooth = likelihood.gradient_at_old + likelihood.curvature(change)
        smooth += posterior.rho * (change if weight is None else weight @ change @ weight)
        self._smooth_gradient = sym(basis.T @ smooth @ basis)
        self._weight = None if weight is None else basis.T @ weight @ basis
        self._likelihood_curvature, self._likelihood_diagonal, self._moment = likelihood.in_basis(basis)

    def _set_eigenvalues(self, eigenvalues: Floats) -> None:
        self.eigenvalues = eigenvalues
        self._above, self._below = eigenvalues - self._posterior.lower, self._posterior.upper - eigenvalues
        self.feasible = bool(self._above.min() > 0 and self._below.min() > 0)
        self._barrier = np.outer(1 / self._above, 1 / self._above) + np.outer(1 / self._below, 1 / self._below)

    def change(self) -> Floats:
        """B - B_old."""
        return self._change + sym((self.basis * self._shift) @ self.basis.T)

    def settle_eigenvalues(self, beta: float) -> None:
        """Minimise exactly over the eigenvalues, with the eigenvectors fixed, if they do not interact.

        That takes no matrix product, and spares the Newton steps that would only feel their way along a barrier.
        """
        if self._moment is None or self._weight is not None:
            return
        rho = self._posterior.rho
        shift = _best_shifts(
            self._smooth_gradient.diagonal().copy(), self._moment.diagonal() + rho, self._above, self._below, beta
        )
        settled = self.eigenvalues + shift
        shift = np.where((self._posterior.lower < settled) & (settled < self._posterior.upper), shift, 0.0)
        self._smooth_gradient += sym(self._moment * shift) + np.diag(rho * shift)
        self._shift += shift
        self._set_eigenvalues(self.eigenvalues + shift)

    def gradient(self, beta: float) -> Floats:
        return self._smooth_gradient + np.diag(beta / self._below - beta / self._above)

    def curvature(self, direction: Floats, beta: float) -> Floats:
        """The directional derivative of the gradient."""
        return self._smooth_curvature(direction) + beta * self._barrier * direction

    def curvature_diagonal(self, beta: float) -> Floats:
        prior = 1.0 if self._weight is None else np.outer(self._weight.diagonal(), self._weight.diagonal())
        return self._likelihood_diagonal + self._posterior.rho * prior + beta * self._barrier

    def _smooth_curvature(self, direction: Floats) -> Floats:
        prior = direction if self._weight is None else sym(self._weight @ direction @ self._weight)
        return self._likelihood_curvature(direction) + self._posterior.rho * prior

    def relative_size(self, direction: Floats) -> float:
        """The root mean square of a step's eigenvalues, measured against the distances to the barriers."""
        return float(np.sqrt(np.vdot(direction, self._barrier * direction) / len(direction)))

    def along(self, direction: Floats, beta: float) -> "Line":
        towards_lower = direction / np.sqrt(np.outer(self._above, self._above))
        towards_upper = direction / -np.sqrt(np.outer(self._below, self._below))
        slope = float(np.vdot(self.gradient(beta), direction))
        bend = float(np.vdot(direction, self._smooth_curvature(direction)))
        return Line(slope, bend, beta, (towards_lower, towards_upper))

    def moved(self, step: Floats) -> "Point":
        return self._posterior.at(self._change + sym(self.basis @ (step + np.diag(self._shift)) @ self.basis.T))


class Line:
    """The posterior along a direction, as a difference from the line's start, so that nothing large cancels."""

    def __init__(self, slope: float, bend: float, beta: float, scaled: tuple[Floats, Floats]) -> None:
        self.slope = slope
        self._bend, self._beta, self._scaled = bend, beta, scaled

    def rise(self, length: float) -> float:
        """Infinite past a barrier."""
        total = length * self.slope + 0.5 * length**2 * self._bend
        for scaled in self._scaled:
            total += self._beta * _log_det_excess(length * scaled)
            if not total < np.inf:
                return np.inf
        return total


@kernel
def _best_shifts(slopes: Floats, bends: Floats, above: Floats, below: Floats, beta: float) -> Floats:
    """The roots of slope + bend * t - beta / (above + t) + beta / (below - t), which rises with t, by bisection."""
    shifts = np.empty(len(slopes))
    for i in range(len(slopes)):
        low, high = -above[i], below[i]
        for _ in range(100):
            t = 0.5 * (low + high)
            if slopes[i] + bends[i] * t - beta / (above[i] + t) + beta / (below[i] - t) > 0:
                high = t
            else:
                low = t
        shifts[i] = 0.5 * (low + high)
    return shifts


def _log_det_excess(scaled: Floats) -> float:
    """trace(S) - log det(I + S), infinite unless I + S is positive definite."""
    squared = float(np.vdot(scaled, scaled))
    if squared < 1e-4:  # The series' first term is within 1% here, where a factorisation would be mostly rounding.
        return 0.5 * squared
    if not scaled.diagonal().min() > -1:
        return np.inf
    factor, failed = lapack.dpotrf((scaled + np.eye(len(scaled))).T, lower=True, clean=False, overwrite_a=True)
    return np.inf if failed else float(np.trace(scaled) - 2 * np.log(factor.diagonal()).sum())
