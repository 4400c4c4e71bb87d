"""Two optimizers' differences, block by block and unit by unit, and the verdict that they support."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.service.analysis.blocks import Blocks, Contest, Unit
from hessbench.service.analysis.models import Scale
from hessbench.service.analysis.signed_rank import HUGE, Shift, Test, estimate_shift, signed_rank_test
from hessbench.service.sweeps.scores import Run
from hessbench.service.sweeps.spec import COSTS

_TIE_BREAK = 1e-300  # the size of a difference that only the goal's tie-breaks see
# A start that meets the target costs 0, which has no logarithm.
_LEAST_COST = {"grad_evals": 1.0, "iterations": 1.0, "seconds": 1e-9}


class Differences(NamedTuple):
    """How much worse a did than b in each block of one problem: the logarithm of a ratio, or a difference.

    A censored value is known only to lie beyond a limit. To test a shift, a's values are moved by it, and both sides
    are censored again at the tighter of their limits, so that the true shift leaves them alike (Robins and Tsiatis,
    Commun. Statist. 20, 1991). That comes to clipping `raw - shift` between `floor` and `ceiling`.
    """

    scale: Scale
    raw: Floats
    floor: Floats
    ceiling: Floats
    order: Floats  # 1 where the goal, with its tie-breaks, puts a behind b, and -1 where it puts a ahead


def missed(run: Run, measure: str) -> bool:
    return measure in COSTS and not run.lost and getattr(run, f"{measure}_to_target") is None


def differences(blocks: Blocks, a: int, b: int) -> Differences:
    sides, measure = [blocks.rivals[a].runs, blocks.rivals[b].runs], blocks.measure
    maximize = blocks.goal.is_own and blocks.goal.higher_is_better
    values = np.array([[run.result(measure, maximize) for run in runs] for runs in sides])
    least, most = -np.inf, np.inf
    if measure in COSTS:
        values, most = np.maximum(values, _LEAST_COST[measure]), _horizon(sides, measure)
    elif measure == "gap":
        least = blocks.least_gap
    values = np.clip(values, least, most)
    scale: Scale = "ratio" if measure != "objective" and not maximize and (values > 0).all() else "difference"
    if scale == "ratio":
        values, least, most = np.log(values), np.log(least) if least > 0 else least, np.log(most)
    first, second = np.clip(values, -HUGE, HUGE)
    floor, ceiling = np.maximum(first - most, least - second), np.minimum(most - second, first - least)
    both_lost = (values == np.inf).all(0)
    floor[both_lost] = ceiling[both_lost] = 0
    return Differences(scale, first - second, floor, ceiling, np.sign(blocks.ranks[:, a] - blocks.ranks[:, b]))


def _horizon(sides: Sequence[Sequence[Run]], cost: str) -> float:
    """The cost up to which both optimizers were watched. It is infinite if neither missed the target."""
    name = "solver_seconds" if cost == "seconds" else cost
    spent = [max((run.value(name) for run in runs if missed(run, cost)), default=np.inf) for runs in sides]
    return max(min(spent), _LEAST_COST[cost])


class Pair:
    """The optimizers at two places of a contest, on some of its problems."""

    def __init__(self, contest: Contest, a: int, b: int, problems: Sequence[Blocks]) -> None:
        self.parts = [differences(blocks, a, b) for blocks in problems]
        self._raw, self._floor, self._ceiling, self._order = (
            np.concatenate([np.empty(0), *(getattr(part, name) for part in self.parts)])
            for name in ("raw", "floor", "ceiling", "order")
        )
        members: dict[Unit, list[int]] = {}
        for place, unit in enumerate(unit for blocks in problems for unit in blocks.units(contest.is_tuned(a, b))):
            members.setdefault(unit, []).append(place)
        self.units = len(members)
        self._sizes = np.array([len(places) for places in members.values()], dtype=int)
        # (units, blocks of the largest), filled up with -1
        self._members = np.full((self.units, self._sizes.max(initial=1)), -1)
        for row, places in enumerate(members.values()):
            self._members[row, : len(places)] = places

        # The best of more trials looks better on the seeds that chose it, even if all the settings are equally good.
        bias = int(np.sign(contest.optimizers[b].trials - contest.optimizers[a].trials))
        self._bias = 0 if all(blocks.confirmed for blocks in problems) else bias  # the sign that this favours

    @property
    def is_identical(self) -> bool:
        return self.units > 0 and not self._order.any()

    @cached_property
    def _plain_test(self) -> Test:
        return signed_rank_test(self._medians(np.where(self._raw == 0, _TIE_BREAK * self._order, self._raw)))

    @property
    def is_flattered(self) -> bool:
        """Whether the one that leads had more trials, and is reported from the seeds that chose its setting."""
        return self._bias != 0 and self._plain_test.sign == self._bias

    @property
    def test(self) -> Test:
        """Its sign is 1 if a did worse. A lead that is flattered proves nothing."""
        return Test(self._bias, 1.0) if self.is_flattered else self._plain_test

    def shift(self) -> Shift:
        found = estimate_shift(lambda shift: self._medians(np.clip(self._raw - shift, self._floor, self._ceiling)))
        # How much of a flattered result is real is not known, so the interval stays open on its other side.
        if self._bias:
            return found._replace(low=-np.inf) if self._bias > 0 else found._replace(high=np.inf)
        return found

    def _medians(self, by_block: Floats) -> Floats:
        """One for each unit."""
        ordered, rows = np.sort(np.append(by_block, np.nan)[self._members]), np.arange(self.units)
        return np.asarray(ordered[rows, (self._sizes - 1) // 2] / 2 + ordered[rows, self._sizes // 2] / 2)
