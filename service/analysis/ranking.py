"""One ranking across problems, and which of its differences are more than the luck of the tuning and the seeds."""

from itertools import combinations

import numpy as np
from scipy import special

from hessbench.core.arrays import Floats
from hessbench.service.analysis.blocks import Contest
from hessbench.service.analysis.evidence import evidence
from hessbench.service.analysis.models import Placing, Ranking
from hessbench.service.analysis.pairs import Pair
from hessbench.service.analysis.results import ALL, Among, Results
from hessbench.service.analysis.signed_rank import LEVEL, fewest_differences, holm

_EQUAL = 1e-9  # Mean ranks this close differ only by rounding.


def ranking(
    results: Results, target_gap: float | None = None, among: Among = ALL, metric: str | None = None
) -> Ranking:
    contest = Contest(results, among, target_gap, metric)
    places = range(len(contest.optimizers) if contest.problems else 0)
    pairs = {(a, b): Pair(contest, a, b, contest.problems) for a, b in combinations(places, 2)}
    items = _placings(contest, pairs) if places else []
    return Ranking(
        **evidence(contest, any(item.tied_with for item in items), any(pair.is_flattered for pair in pairs.values())),
        seeds=min(map(len, contest.problems), default=0),
        too_few_cases=len(contest.optimizers) > 1
        and all(pair.units < fewest_differences(len(pairs)) for pair in pairs.values()),
        items=items,
    )


def _placings(contest: Contest, pairs: dict[tuple[int, int], Pair]) -> list[Placing]:
    results, problems = contest.results, contest.problems
    means = np.mean([blocks.ranks.mean(0) for blocks in problems], axis=0)
    low, high = _interval(contest, means)
    apart = set()
    for ((a, b), pair), p_value in zip(
        pairs.items(), holm([pair.test.p_value for pair in pairs.values()]), strict=True
    ):
        # Mean ranks depend on who else takes part. Where they contradict a pair's own test, the table claims nothing.
        if p_value <= LEVEL and pair.test.sign * (means[a] - means[b]) > _EQUAL:
            apart |= {(a, b), (b, a)}
    medians = [[blocks.score(entry.runs) for entry in blocks.rivals] for blocks in problems]
    order, items = np.argsort(means, kind="stable").tolist(), []
    for k in order:
        runs = [run for blocks in problems for run in blocks.rivals[k].runs]
        placing = Placing(
            **results.entrant(contest.optimizers[k]),
            rank=1 + int((means < means[k] - _EQUAL).sum()),
            mean_rank=means[k],
            mean_rank_low=low[k],
            mean_rank_high=high[k],
            tied_with=[contest.optimizers[other].label for other in order if other != k and (k, other) not in apart],
            best_on=[
                blocks.problem
                for blocks, each in zip(problems, medians, strict=True)
                if each[k] == min(each) and not all(run.lost for run in blocks.rivals[k].runs)
            ],
            reached=sum(run.value("grad_evals_to_target") < np.inf for run in runs),
            lost=sum(run.lost for run in runs),
            caveats=results.caveats_across([blocks.rivals[k] for blocks in problems]),
        )
        items.append(placing)
    return items


def _interval(contest: Contest, means: Floats) -> tuple[list[float | None], list[float | None]]:
    """Student's, for each optimizer's mean rank. The blocks of one unit count as one observation."""
    rivals, problems = len(means), contest.problems
    units, unit_of = np.unique(contest.units(contest.is_tuned(*range(rivals))), axis=0, return_inverse=True)
    if len(units) < 2:
        return [None] * rivals, [None] * rivals
    residuals = np.zeros((len(units), rivals))
    weighted = [(blocks.ranks - means) / (len(blocks) * len(problems)) for blocks in problems]
    np.add.at(residuals, unit_of, np.concatenate(weighted))
    error = np.sqrt((residuals**2).sum(0) * len(units) / (len(units) - 1))
    half = special.stdtrit(len(units) - 1, 1 - LEVEL / 2) * error
    low, high = np.clip([means - half, means + half], 1, rivals)
    return low.tolist(), high.tolist()
