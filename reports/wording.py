"""The leaderboard in words and cells, the same for HTML and LaTeX. All of it is plain text, still to be escaped."""

import json
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from hessbench.core.wording import count, ratio_text
from hessbench.solver.specs.splits import is_report_only, split_of

Item = Mapping[str, Any]

AXES = {"iteration": "iterations", "grad_evals": "gradients", "epochs": "epochs", "seconds": "solver seconds"}
COSTS = {"grad_evals": "gradients", "iterations": "steps", "seconds": "seconds"}
MEASURES = {
    "gap": "final gap",
    "objective": "final objective",
    **{cost: f"{unit} to the target" for cost, unit in COSTS.items()},
}


class CaveatWording(NamedTuple):
    mark: str
    brief: str
    sentence: str


CAVEATS = {
    "no-hessian-update": CaveatWording(
        "\u2020", "no Hessian update", "made no Hessian update in at least one run, and so had no preconditioner there"
    ),
    "python-loop": CaveatWording(
        "\u2021", "Python loop", "ran as a Python loop, so their seconds cannot be set against a compiled loop's"
    ),
    "no-gpu": CaveatWording("\u00b6", "no GPU", "ran on the CPU at least once, as PyTorch could not use their GPU"),
    "mixed-versions": CaveatWording("\u00a7", "mixed versions", "have runs from more than one release of the solver"),
}


def caveats_of(item: Item, timed: bool = True) -> list[CaveatWording]:
    """Without those that matter only where seconds are shown, unless it is `timed`."""
    return [CAVEATS[name] for name in item.get("caveats", ()) if name in CAVEATS and (timed or name != "python-loop")]


def marked_name(item: Item) -> str:
    """For a table, whose `protocol` explains the marks."""
    return str(
        item["optimizer"] + "*" * item.get("provisional", False) + "".join(caveat.mark for caveat in caveats_of(item))
    )


def measure_text(name: str) -> str:
    return MEASURES.get(name, f"final {name}")


def with_remarks(label: str, remarks: Sequence[str]) -> str:
    return f"{label} ({'; '.join(remarks)})" if remarks else label


def legend_name(items: Sequence[Item], timed: bool) -> str:
    briefs = dict.fromkeys(caveat.brief for item in items for caveat in caveats_of(item, timed))
    return with_remarks(items[0]["optimizer"], list(briefs))


def problems_text(sweep: Item, problems: Sequence[str]) -> str:
    """It says so where they are not all of the sweep's."""
    shown, total = len(problems), len(sweep["problems"])
    return count(shown, "problem") if shown == total else f"{shown} of the sweep's {count(total, 'problem')}"


def setting_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3g}"
    return value if isinstance(value, str) else json.dumps(value)


def winners_text(item: Item) -> str:
    """A standing's best setting. With repeats that disagree, the range or the list of their values."""
    parts = []
    for name, typical in item["settings"].items():
        values = [winner["settings"][name] for winner in item["winners"]]
        if all(value == typical for value in values):
            parts.append(f"{name}={setting_text(typical)}")
        elif all(type(value) in (int, float) for value in values):
            parts.append(f"{name}={setting_text(min(values))} to {setting_text(max(values))}")
        else:
            parts.append(f"{name}={' or '.join(dict.fromkeys(map(setting_text, values)))}")
    return ", ".join(parts)


def unscored_text(item: Item) -> str:
    """Why a row has no run to make statistics of."""
    return "missing" if item.get("missing") else "pending"


def lost_text(item: Item) -> str:
    return ", ".join(f"{item[kind]} {kind}" for kind in ("diverged", "failed", "missing") if item.get(kind)) or "0"


def quantity_of(items: Sequence[Item]) -> str:
    """What a problem's table gives medians of: the gap, the objective, or the goal's or the target's metric."""
    measure = str(items[0]["ranked_by"])
    return items[0].get("target_metric") or ("gap" if measure in COSTS else measure)


def statistic(item: Item, level: str, quantity: str) -> float | None:
    """`level` is q1, median or q3."""
    of_goal = "score" if level == "median" else f"{level}_score"
    quantity = "final" if quantity == item.get("target_metric") else quantity
    value: float | None = item[f"{level}_{quantity}" if quantity in (*MEASURES, "final") else of_goal]
    return value


def protocol(sweep: Item, leaderboard: Item) -> list[str]:
    """How the leaderboard's numbers came about, in sentences fit for a caption."""
    items = leaderboard["items"]
    sentences = [_budget_sentence(sweep["spec"])]
    sentences.append(_target_sentence(leaderboard))
    sentences += _search_sentences(sweep["spec"], items)
    sentences += _best_seen_sentences(items)
    sentences.append(f"Results are medians and quartiles over {_seeds_text(sweep['spec'], items)}. {_LOST}")
    return sentences + _mark_sentences(items)


def ranking_protocol(sweep: Item, leaderboard: Item, ranking: Item) -> list[str]:
    """The same for the ranking across problems."""
    items, goal = (
        leaderboard["items"],
        _measure_to_target(ranking["goal"], ranking["target_metric"], ranking["target_gap"]),
    )
    sentences = [_budget_sentence(sweep["spec"]), *_search_sentences(sweep["spec"], items)]
    sentences.append(
        f"The optimizers are ranked by the {goal} in each run, on {problems_text(sweep, ranking['problems'])} "
        f"and {_seeds_text(sweep['spec'], items)}. {ranking_rule(ranking)}"
    )
    if ranking["target_metric"] and ranking["goal"] in COSTS:
        sentences.append(f"{_target_sentence(leaderboard)} Those that miss it are ranked by its final value.")
    if ranking["against_best_seen"] and ranking["goal"] in MEASURES:
        sentences.append(
            f"The final objective decides on {', '.join(ranking['against_best_seen'])}: no optimum is known."
        )
    sentences += omissions(ranking)
    if ranking["provisional"]:
        sentences.append("The ranking is provisional: a search has not run to its end, or runs are missing.")
    return [*sentences, _LOST, *_mark_sentences(ranking["items"])]


def omissions(answer: Item) -> list[str]:
    """What a comparison of runs on the same seeds had to do without."""
    sentences = []
    if answer["left_out"]:
        sentences.append(f"Left out as unfinished: {', '.join(answer['left_out'])}.")
    if answer["missing_blocks"]:
        sentences.append(f"Left out, with a run missing: {count(answer['missing_blocks'], '(problem, seed) pair')}.")
    if answer["unranked"]:
        sentences.append(f"Not compared, since all their runs are missing: {', '.join(answer['unranked'])}.")
    return sentences


def ranking_rule(ranking: Item) -> str:
    rule = (
        f"Two are tied unless Wilcoxon's signed-rank test over {_units_text(ranking)}, with Holm's correction, "
        "tells them apart at the 5% level."
    )
    return " ".join(filter(None, [rule, ranking["advice"]]))


def _units_text(answer: Item) -> str:
    return count(answer["units"], f"independent {answer['unit']}")


def effects_caption(sweep: Item, effects: Sequence[Item]) -> str:
    first = effects[0]
    how = "divided by" if first["scale"] == "ratio" else "minus"
    measure = _measure_to_target(first["measure"], first["target_metric"], first["target_gap"])
    return (
        f"Each effect is the {measure} of {first['a']} {how} the other's, "
        f"on {problems_text(sweep, first['effect_on'])}. "
        f"{'Higher' if first['maximize'] else 'Lower'} is better for {first['a']}. "
        "It is the Hodges-Lehmann estimate from runs on the same seeds. "
        "A run that missed the target, or stopped at the least gap, is censored there. "
        f"{_FINAL_EFFECT * any(each.get('final') for each in effects)}"
        "Each interval and verdict is for its pair alone, with no correction for the number of pairs."
    )


def memory_text(size: float | None) -> str:
    """Of a run's peak, which is not measured more finely than to 1 MiB."""
    if size is None or size < 2**20:
        return "" if size is None else "<1 MiB"
    return f"{size / 2**30:.3g} GiB" if size >= 999.5 * 2**20 else f"{round(size / 2**20, 1):.3g} MiB"


def effect_text(effect: Item) -> str:
    return "none" if effect["effect"] is None else f"{effect['bound'] or ''} {ratio_text(effect['effect'])}".strip()


def bounds_text(effect: Item) -> str:
    low, high = effect["low"], effect["high"]
    if low is None:
        return "unbounded" if high is None else f"at most {ratio_text(high)}"
    return f"at least {ratio_text(low)}" if high is None else f"{ratio_text(low)} to {ratio_text(high)}"


def places(ranking: Item) -> dict[str, str]:
    """Each optimizer's rank, with a letter where it is shared, so that a cell can name an optimizer briefly."""
    found: dict[str, str] = {}
    for rank, group in groupby(ranking["items"], lambda item: item["rank"]):
        labels = [item["optimizer"] for item in group]
        found |= {label: f"{rank}{chr(97 + k % 26) * (len(labels) > 1)}" for k, label in enumerate(labels)}
    return found


def tied_text(item: Item, ranking: Item) -> str:
    return ", ".join(map(places(ranking).__getitem__, item["tied_with"]))


def interval_text(item: Item) -> str:
    return "" if item["mean_rank_low"] is None else f"{item['mean_rank_low']:.1f} to {item['mean_rank_high']:.1f}"


_FINAL_EFFECT = "Where runs missed it, the effect on the final value stands beside that on the cost. "
_LOST = "A run that diverged or failed by its own fault is lost, and counts as infinitely bad."


def _target_sentence(leaderboard: Item) -> str:
    if not leaderboard["target_metric"]:
        return f"A run reaches the target when its gap is first {leaderboard['target_gap']:g} or less."
    values = {item["problem"]: f"{item['target_value']:g}" for item in leaderboard["items"]}
    listed = [f"{value} on {problem}" for problem, value in values.items()]
    levels = ", ".join(listed if len(set(values.values())) > 1 else set(values.values()))
    return (
        f"A run is on target from the first measurement at which its {leaderboard['target_metric']} reaches {levels}."
    )


def _budget_sentence(spec: Item) -> str:
    limits = (
        f"a gap of {value:g}" if limit == "target_gap" else f"{value:,.12g} {limit.replace('grad_evals', 'gradients')}"
        for limit, value in spec["budget"].items()
        if value is not None
    )
    return f"Each run ends at {' or '.join(limits)}."


def _measure_to_target(measure: str, target_metric: str | None, target_gap: float | None) -> str:
    """A report may be about another target than the search was."""
    if measure not in COSTS:
        return measure_text(measure)
    return f"{COSTS[measure]} to " + (f"the target {target_metric}" if target_metric else f"a gap of {target_gap:g}")


def _search_sentences(spec: Item, items: Sequence[Item]) -> list[str]:
    if not (tuned := {item["trials"] for item in items} - {1}):
        return []
    search, seeds = spec["search"], count(_seed_count(spec), "seed")
    method = {"grid": "Grid", "random": "Random", "latin": "Latin hypercube", "tpe": "TPE"}[search["method"]]
    target_gap = spec["goal"]["target_gap"] or spec["budget"]["target_gap"]
    goal = _measure_to_target(spec["goal"]["metric"], spec["goal"]["target_metric"], target_gap)
    repeated = f", anew in each of {spec['repeats']} repeats" * (spec["repeats"] > 1)
    effort = f" over {min(tuned):,} trials" * (len(tuned) == 1) + " with successive halving" * bool(search["halving"])
    sentences = [f"{method} search{effort} chose each setting by the median {goal} over {seeds}{repeated}."]
    if (report := spec["goal"].get("report")) and is_report_only(report["target_metric"]):
        sentences.append(f"Results are on the {split_of(report['target_metric'])} split, which chose nothing.")
    return sentences


def _best_seen_sentences(items: Sequence[Item]) -> list[str]:
    lows = {item["problem"]: item["best_seen"] for item in items if item.get("best_seen") is not None}
    return [
        f"No optimum is known for {problem}: its target is above {low:.8g}, the best objective seen in the sweep."
        for problem, low in lows.items()
    ]


def _seed_count(spec: Item) -> int:
    return int(spec["seeds"] if isinstance(spec["seeds"], int) else len(spec["seeds"]))


def _seeds_text(spec: Item, items: Sequence[Item]) -> str:
    seeds = count(spec["confirm_seeds"], "fresh seed") if spec["confirm_seeds"] else count(_seed_count(spec), "seed")
    repeats = f" in each of {spec['repeats']} repeats" * (spec["repeats"] > 1)
    unconfirmed = bool(spec["confirm_seeds"]) and not all(item["confirmed"] for item in items)
    return f"{seeds}{repeats}, the same for every optimizer" + " (or the tuning's, until those have run)" * unconfirmed


def _mark_sentences(items: Sequence[Item]) -> list[str]:
    provisional = any(item.get("provisional") for item in items)
    caveats = dict.fromkeys(caveat for item in items for caveat in caveats_of(item))
    sentences = ["Rows marked * are provisional: their search had not run to its end."] * provisional
    return sentences + [f"Rows marked {caveat.mark} {caveat.sentence}." for caveat in caveats]
