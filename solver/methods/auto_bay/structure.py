"""What kind of Hessians the samples have, which decides how they are measured."""

from typing import NamedTuple

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.solver.hessian.wishart.rank_one import along_lines, shared_diagonal
from hessbench.solver.methods.auto_bay.probes import Metric, Probes, Site

_TEST_PROBES = 3


class Structure(NamedTuple):
    convex: bool = True  # until a sample of higher rank shows negative curvature
    diagonal: Floats | None = None  # what all samples share beside their rank-one parts; None if there is more
    linear_model: bool = False  # whether each gradient lies on the line along which it changes
    tested: bool = True  # whether the samples showed any curvature to judge by

    @property
    def rank_one(self) -> bool:
        return self.diagonal is not None

    @property
    def purely_rank_one(self) -> bool:
        return self.diagonal is not None and not self.diagonal.any()

    @property
    def settled(self) -> bool:
        """Whether testing again could tell nothing new. A shared diagonal may vary, as a penalty's curvature does."""
        return (self.purely_rank_one and self.tested) or not self.convex


def find_structure(probes: Probes, site: Site, metric: Metric) -> Structure:
    scales, few = metric.scales, probes.largest(site, metric.scales)
    steps = np.array([probes.step(site.x, scales, metric.length) for _ in range(_TEST_PROBES)])
    changes = np.array([probes.change_vectors(few, s) for s in steps])
    if not changes.any():  # They are all where their loss is straight, as Huber's is for large residuals.
        return Structure(True, np.zeros(len(scales)), linear_model=True, tested=False)
    diagonal = shared_diagonal(steps, changes, scales)
    if diagonal is not None and diagonal.any() and probes.rows.width < len(scales):
        diagonal = None  # Rows that are held as slopes cannot have it taken from them.
    gradients, curved = probes.rows.vectors(few.keys, few.rows), changes[0].any(1)
    return Structure(True, diagonal, along_lines(changes[0, curved] / scales, gradients[curved] / scales))
