"""A whole optimizer. The run loop counts its gradients, keeps its time, and stops it at the budget."""

import itertools

import numpy as np
from pydantic import Field

from hessbench.solver.plugins import Optimizer, OptimizerSpec, register_optimizer


class Settings(OptimizerSpec):
    step: float = Field(0.05, gt=0, description="The first step in each coordinate, in the units of x.")
    batch_size: int = Field(32, ge=1, description="Samples in one iteration.")
    momentum: float = Field(0.9, ge=0, lt=1, description="The decay of the gradient's running mean.")


@register_optimizer("sign-sgd", Settings)
class SignSgd(Optimizer):
    """Steps along the sign of a running mean of the gradient (Bernstein and others, 2018)."""

    def iterate(self, x):
        mean = np.zeros(self.oracle.dim)
        for k in itertools.count(1):
            gradient = self.oracle.mean_gradient(x, self.oracle.sample(self.settings.batch_size))
            mean += (1 - self.settings.momentum) * (gradient - mean)
            x = x - self.settings.step / np.sqrt(k) * np.sign(mean)
            yield x
