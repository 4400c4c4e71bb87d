"""A nonconvex problem with a known optimum. Try: hessbench check examples/plugins/rosenbrock.py"""

import numpy as np
from pydantic import Field

from hessbench.solver.plugins import Problem, ProblemSpec, register_problem


class Settings(ProblemSpec):
    steepness: float = Field(100.0, gt=0, description="How steep the valley's sides are.")
    noise: float = Field(0.1, ge=0, description="The standard deviation of the two random shifts.")


@register_problem("rosenbrock", Settings)
class Rosenbrock(Problem):
    """The stochastic Rosenbrock function, (1 + u - x)^2 + steepness * (y - x^2 + v)^2 with normal u and v."""

    dim = 2

    def __init__(self, settings, dataset):
        self.steepness, self.noise = settings.steepness, settings.noise

    def start(self):
        return np.array([-1.2, 1.0])

    def sample(self, rng, n):
        return rng.normal(0, self.noise, (n, 2))

    def losses(self, x, samples):
        return (1 + samples[:, 0] - x[0]) ** 2 + self.steepness * (x[1] - x[0] ** 2 + samples[:, 1]) ** 2

    def gradients(self, x, samples):
        across = 2 * self.steepness * (x[1] - x[0] ** 2 + samples[:, 1])
        return np.column_stack([-2 * (1 + samples[:, 0] - x[0]) - 2 * x[0] * across, across])

    def objective(self, x):
        return (1 - x[0]) ** 2 + self.steepness * (x[1] - x[0] ** 2) ** 2 + self.optimum()

    def optimum(self):
        return (1 + self.steepness) * self.noise**2
