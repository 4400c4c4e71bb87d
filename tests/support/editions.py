"""A plug-in that a test edits. Its runs say which edition they are."""

TEXT = """\
import time
from pathlib import Path

from hessbench.solver.plugins import Optimizer, OptimizerSpec, register_optimizer

EDITION = {edition}


class Settings(OptimizerSpec):
    step: float = 0.01
    gate: str = ""


@register_optimizer("mine", Settings)
class Mine(Optimizer):
    def iterate(self, x):
        print("edition", EDITION, "<b>")
        while True:
            self.log(edition=EDITION)
            x = x - self.settings.step / EDITION * self.oracle.mean_gradient(x, self.oracle.sample(16))
            yield x
            while self.settings.gate and Path(self.settings.gate).exists():
                time.sleep(0.05)
"""


def write_edition(path, edition):
    path.write_text(TEXT.format(edition=edition))
    return path
