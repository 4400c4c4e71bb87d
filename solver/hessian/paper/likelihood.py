"""The secant likelihood, 1 / (2 nu) sum |B s - y|^2_P, as a quadratic in the change D = B - B_old."""

from collections.abc import Callable

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.solver.hessian.paper.pairs import Pairs
from hessbench.solver.hessian.symmetric import sym
from hessbench.solver.specs.hessian import PosteriorSettings

Operator = Callable[[Floats], Floats]

# An estimate that fits its pairs to rounding would make nu vanish and the likelihood infinitely steep.
_LEAST_RELATIVE_RESIDUAL = 1e-9


def _row_norms(rows: Floats) -> Floats:
    norms: Floats = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return norms


def precisions(pairs: Pairs, settings: PosteriorSettings) -> Floats:
    """P for each pair, as (n, 1) for the trace, (n, dim) for the diagonal, or (n, dim, dim)."""
    covariance = pairs.variance[:, None, None] if settings.precision == "trace" else pairs.covariance
    ridge = settings.precision_regularization * covariance.max((1, 2))[:, None] + settings.variance_floor
    if settings.precision != "full":
        diagonal: Floats = 1 / (np.maximum(covariance[:, 0], 0) + ridge)
        return diagonal
    values, vectors = np.linalg.eigh(covariance)
    full: Floats = (vectors / (np.maximum(values, 0) + ridge)[:, None, :]) @ vectors.transpose(0, 2, 1)
    return full


class Likelihood:
    """Holds the gradient at B_old and the moment M = sum p s s' / nu, with p a pair's mean precision.

    With trace precision these two matrices are all that is needed, whatever the number of pairs.
    """

    def __init__(self, pairs: Pairs, old: Floats, settings: PosteriorSettings) -> None:
        self._s = pairs.s
        self._precision = precisions(pairs, settings)
        self._precision /= self._precision.max()  # nu undoes any common factor; this one averts overflow
        self._scalar = settings.precision == "trace"
        predicted = pairs.s @ old
        residuals, lengths = self._weigh(predicted - pairs.y), _row_norms(pairs.s)
        nu = max(
            _row_norms(residuals) @ lengths, _LEAST_RELATIVE_RESIDUAL * (_row_norms(self._weigh(predicted)) @ lengths)
        )
        self._precision /= nu
        self.gradient_at_old = sym(residuals.T @ pairs.s) / nu
        diagonals = self._precision if self._precision.ndim == 2 else np.einsum("nii->ni", self._precision)
        scaled = pairs.s * np.sqrt(diagonals.mean(1, keepdims=True))
        self.moment: Floats = scaled.T @ scaled

    def _weigh(self, rows: Floats) -> Floats:
        if self._precision.ndim == 2:
            return self._precision * rows
        return (self._precision @ rows[:, :, None])[:, :, 0]

    def curvature(self, direction: Floats) -> Floats:
        """sym(sum P V s s') / nu."""
        if self._scalar:
            return sym(direction @ self.moment)
        return sym(self._weigh(self._s @ direction).T @ self._s)

    def in_basis(self, basis: Floats) -> tuple[Operator, Floats, Floats | None]:
        """`curvature` for directions written in an orthogonal basis, and its diagonal (roughly, for full P).

        Last comes M in that basis, if M is all that `curvature` needs.
        """
        if self._scalar:
            moment = basis.T @ self.moment @ basis
            return (
                lambda direction: sym(direction @ moment),
                sym(np.broadcast_to(moment.diagonal(), moment.shape)),
                moment,
            )
        s = self._s @ basis
        diagonals = self._precision if self._precision.ndim == 2 else np.einsum("nii->ni", self._precision)

        def curvature(direction: Floats) -> Floats:
            return sym(basis.T @ (self._weigh(s @ (direction @ basis.T)).T @ s))

        return curvature, sym((diagonals @ basis**2).T @ s**2), None
