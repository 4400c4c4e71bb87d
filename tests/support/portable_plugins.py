"""Optimizers that load on every node. One needs the package `step_rules` later, in the middle of its run."""

import os
import time
from pathlib import Path

from hessbench.solver.plugins import Optimizer, OptimizerSpec, register_optimizer


@register_optimizer("plain", OptimizerSpec)
class Plain(Optimizer):
    """It waits while its host's disk has a file `hold`, so that a fault is sure to hit a job."""

    def step(self):
        return 0.01

    def iterate(self, x):
        disk = Path(os.environ["TMPDIR"])
        while (disk / "hold").exists():
            (disk / "held").touch()
            time.sleep(0.05)
        yield x
        while True:
            x = x - self.step() / self.oracle.L * self.oracle.mean_gradient(x, self.oracle.sample(4))
            yield x


@register_optimizer("lazy", OptimizerSpec)
class Lazy(Plain):
    def step(self):
        import step_rules

        return step_rules.STEP / 1.5
