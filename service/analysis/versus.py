"""One optimizer against another: by how much, and on which problems. No other entrant plays a part."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from hessbench.core.errors import SpecError
from hessbench.core.wording import count, ratio_text
from hessbench.service.analysis.blocks import Blocks, Contest
from hessbench.service.analysis.evidence import evidence
from hessbench.service.analysis.models import Effect, ProblemEffect, Verdict, Versus
from hessbench.service.analysis.pairs import Pair, missed
from hessbench.service.analysis.results import Among, Results
from hessbench.service.analysis.signed_rank import LEVEL, Test, holm
from hessbench.service.sweeps.scores import finite, goal_quantile
from hessbench.service.sweeps.spec import COSTS

_LARGEST_EXPONENT = 700  # of a ratio that a float holds
_MEASURES = {"grad_evals": "cost in gradients", "iterations": "cost in steps", "seconds": "cost in seconds"}


def versus(
    results: Results,
    a: str,
    b: str,
    problems: Sequence[str] = (),
    target_gap: float | None = None,
    metric: str | None = None,
) -> Versus:
    for field, label in (("a", a), ("b", b)):
        results.check_optimizers(field, [label])
    if a == b:
        raise SpecError.at("b", "is the same optimizer as a; name two")
    contest = Contest(results, Among([a, b], problems), target_gap, metric)
    places = (0, 1) if contest.optimizers[0].label == a else (1, 0)
    overall, effect_on, effect = _over_all(contest, places)
    facts = evidence(contest, effect["verdict"] == "undecided" and not overall.is_identical, overall.is_flattered)
    summary = _summary(a, b, Effect(**effect), facts, effect_on)
    if overall.is_identical:
        summary += " They scored the same in every run."
    final = None
    if contest.goal.target_metric and (effect["missed_a"] or effect["missed_b"]):
        # Censored costs say little or nothing about the size of a difference. The final values do.
        by_final = Contest(results, Among([a, b], problems), metric=contest.goal.target_metric)
        _, final_on, fields = _over_all(by_final, places)
        final = Effect(**fields)
        scope = f" on {count(len(final_on), 'problem')}" * (len(final_on) < len(contest.problems))
        summary += f" At the end of the runs{scope}, {_size(a, b, final)}."
    return Versus(
        **effect,
        **facts,
        a=a,
        b=b,
        summary=summary,
        effect_on=[each.problem for each in effect_on],
        final=final,
        items=_by_problem(contest, places),
    )


def _over_all(contest: Contest, places: tuple[int, int]) -> tuple[Pair, list[Blocks], dict[str, Any]]:
    """The pair on all problems, the problems behind its effect, and the fields of `models.Effect`."""
    overall = Pair(contest, *places, contest.problems)
    effect_on = _of_one_kind(contest, overall)
    pooled = overall if len(effect_on) == len(contest.problems) else Pair(contest, *places, effect_on)
    return overall, effect_on, _effect(contest, places, effect_on, pooled, overall.test)


def _of_one_kind(contest: Contest, pair: Pair) -> list[Blocks]:
    """The most problems whose effects can be pooled. A ratio of costs and a difference of objectives cannot."""
    kinds = [(blocks.measure, part.scale) for blocks, part in zip(contest.problems, pair.parts, strict=True)]
    counts = Counter(kinds)
    commonest = max(counts, key=lambda kind: (counts[kind], kind[1] == "ratio"), default=None)
    return [blocks for blocks, kind in zip(contest.problems, kinds, strict=True) if kind == commonest]


def _by_problem(contest: Contest, places: tuple[int, int]) -> list[ProblemEffect]:
    pairs = [Pair(contest, *places, [blocks]) for blocks in contest.problems]
    items = []
    for blocks, pair, p_value in zip(contest.problems, pairs, holm([each.test.p_value for each in pairs]), strict=True):
        median_a, median_b = (
            finite(goal_quantile(blocks.rivals[place].runs, blocks.measure, contest.goal.higher_is_better))
            for place in places
        )
        items.append(
            ProblemEffect(
                **_effect(contest, places, [blocks], pair, pair.test._replace(p_value=p_value)),
                problem=blocks.problem,
                median_a=median_a,
                median_b=median_b,
                blocks=len(blocks),
                units=pair.units,
            )
        )
    return items


def _effect(
    contest: Contest, places: tuple[int, int], problems: Sequence[Blocks], pair: Pair, test: Test
) -> dict[str, Any]:
    """The fields of `models.Effect`: the size from the `pair` on these problems, and the verdict from `test`."""
    measure, scale = (problems[0].measure, pair.parts[0].scale) if problems else (contest.goal.metric, "ratio")
    shift = pair.shift()
    estimate, low, high, bound = shift.estimate, shift.low, shift.high, None
    if math.isfinite(shift.balanced_from) != math.isfinite(shift.balanced_to):
        is_lower = math.isfinite(shift.balanced_from)
        estimate = shift.balanced_from if is_lower else shift.balanced_to
        bound = "at least" if is_lower != contest.goal.higher_is_better else "at most"
    if pair.test.p_value > LEVEL:  # The test also sees the tie-breaks, and they may speak against the costs.
        low, high = min(low, 0.0), max(high, 0.0)
    if scale == "ratio":
        estimate, low, high = (
            math.exp(each) if abs(each) < _LARGEST_EXPONENT else math.inf for each in (estimate, low, high)
        )
    elif contest.goal.higher_is_better:
        estimate, low, high = -estimate, -high, -low
    verdict: Verdict = "undecided" if test.p_value > LEVEL else "worse" if test.sign > 0 else "better"
    fields = {"verdict": verdict, "p_value": test.p_value, "measure": measure, "scale": scale, "bound": bound}
    for side, place in zip("ab", places, strict=True):
        runs = [run for blocks in problems for run in blocks.rivals[place].runs]
        fields[f"missed_{side}"] = sum(missed(run, measure) for run in runs)
        fields[f"lost_{side}"] = sum(run.lost for run in runs)
    return fields | {"effect": _rounded(estimate), "low": _rounded(low), "high": _rounded(high)}


def _rounded(value: float) -> float | None:
    """Without the last bits that the bisection leaves."""
    return finite(float(f"{round(value, 300):.12g}") + 0.0)


def _summary(a: str, b: str, effect: Effect, facts: dict[str, Any], pooled: Sequence[Blocks]) -> str:
    if not facts["problems"] and facts["missing_runs"]:
        return f"{a} and {b} cannot be compared, as runs of {' and '.join(facts['missing_runs'])} are missing."
    if not facts["problems"]:
        return f"{a} and {b} have not yet ended their runs on any problem."
    problems = facts["problems"]
    where = f"across {count(len(problems), 'problem')}" if len(problems) > 1 else f"on {problems[0]}"
    if effect.verdict == "undecided":
        verdict = f"These runs cannot tell {a} from {b} {where}"
    else:
        verdict = f"{a} is {effect.verdict} than {b} {where}"
    scope = f"on {len(pooled)} of them, " * (len(pooled) < len(problems))
    sentences = [f"{'So far: ' * facts['provisional']}{verdict}: {scope}{_size(a, b, effect)}."]
    if facts["chosen_by"] and effect.measure in COSTS:
        sentences.append(f"Costs are to {facts['target']}, and {facts['chosen_by']} chose the settings.")
    for what, own, other in (
        ("missed the target", effect.missed_a, effect.missed_b),
        ("were lost", effect.lost_a, effect.lost_b),
    ):
        if own or other:
            sentences.append(f"Of {sum(map(len, pooled)):,} runs each, {own:,} of {a} and {other:,} of {b} {what}.")
    null = 1.0 if effect.scale == "ratio" else 0.0
    spans_null = (effect.low is None or effect.low <= null) and (effect.high is None or effect.high >= null)
    if effect.verdict != "undecided" and spans_null and effect.measure in (*COSTS, "gap"):
        both = "missed the target, the final value" if effect.measure in COSTS else "reached the least gap, the cost"
        sentences.append(f"The verdict also counts tie-breaks: where both {both} decides.")
    return " ".join(sentences)


def _size(a: str, b: str, effect: Effect) -> str:
    measure = _MEASURES.get(effect.measure, f"final {effect.measure}")
    if effect.low is not None and effect.high is not None:
        interval = f"95% interval {ratio_text(effect.low)} to {ratio_text(effect.high)}"
    elif effect.low is not None:
        interval = f"at least {ratio_text(effect.low)} with 95% confidence"
    elif effect.high is not None:
        interval = f"at most {ratio_text(effect.high)} with 95% confidence"
    else:
        interval = "no 95% interval"
    if effect.effect is None:
        return f"the {effect.scale} of their {measure} has no finite estimate ({interval})"
    size = f"{effect.bound or ''} {ratio_text(effect.effect)}".strip()
    if effect.scale == "ratio":
        return f"the {measure} of {a} is {size} times that of {b} ({interval})"
    return f"the {measure} of {a} minus that of {b} is {size} ({interval})"
