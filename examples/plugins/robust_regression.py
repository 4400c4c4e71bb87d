"""A problem on a data set, with no known optimum: views show its objective instead of a gap."""

import numpy as np
from pydantic import Field
from scipy import sparse

from hessbench.solver.plugins import DataProblemSpec, Problem, register_problem


class Settings(DataProblemSpec):
    l2: float = Field(1e-4, ge=0, description="The weight of the penalty l2 / 2 * |x|^2.")


@register_problem("robust-regression", Settings)
class RobustRegression(Problem):
    """Linear regression with the nonconvex Cauchy loss log(1 + residual^2), which outliers hardly move."""

    def __init__(self, settings, dataset):
        self.features, self.targets = dataset.features, dataset.targets()
        self.rows, self.dim = self.features.shape
        self.ridge = settings.l2

    def residuals(self, x, samples):
        rows = self.features[samples]
        rows = rows.toarray() if sparse.issparse(rows) else rows
        return rows, rows @ x - self.targets[samples]

    def losses(self, x, samples):
        _, residuals = self.residuals(x, samples)
        return np.log1p(residuals**2) + self.ridge / 2 * (x @ x)

    def gradients(self, x, samples):
        rows, residuals = self.residuals(x, samples)
        return (2 * residuals / (1 + residuals**2))[:, None] * rows + self.ridge * x
