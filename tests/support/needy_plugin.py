"""An optimizer that loads only where the package `step_rules` is. It waits as those in portable_plugins.py do."""

import os
import time
from pathlib import Path

import step_rules

from hessbench.solver.plugins import Optimizer, OptimizerSpec, register_optimizer


@register_optimizer("needy", OptimizerSpec)
class Needy(Optimizer):
    def iterate(self, x):
        disk = Path(os.environ["TMPDIR"])
        while (disk / "hold").exists():
            (disk / "held").touch()
            time.sleep(0.05)
        while True:
            x = x - step_rules.STEP / self.oracle.L * self.oracle.mean_gradient(x, self.oracle.sample(4))
            yield x
