"""The leaderboard in words and cells, the same for HTML and LaTeX. All of it is plain text, still to be escaped."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

Item = Mapping[str, Any]

MEASURES = {
    "gap": "final gap",
    "objective": "final objective",
    "grad_evals": "gradients to the target",
    "seconds": "seconds to the target",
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
}


def caveats_of(item: Item, timed: bool = True) -> list[CaveatWording]:
    """Without those that matter only where seconds are shown, unless it is `timed`."""
    return [CAVEATS[name] for name in item.get("caveats", ()) if name in CAVEATS and (timed or name != "python-loop")]


def marked_name(item: Item) -> str:
    """For a table, whose `protocol` explains the marks."""
    return str(item["optimizer"] + "*" * item["provisional"] + "".join(caveat.mark for caveat in caveats_of(item)))


def with_remarks(label: str, remarks: Sequence[str]) -> str:
    return f"{label} ({'; '.join(remarks)})" if remarks else label


def setting_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3g}"
    return value if isinstance(value, str) else json.dumps(value)


def settings_text(settings: Item) -> str:
    return ", ".join(f"{name}={setting_text(value)}" for name, value in settings.items())


def lost_text(item: Item) -> str:
    return ", ".join(f"{item[kind]} {kind}" for kind in ("diverged", "failed", "cancelled") if item[kind]) or "0"


def quantity_of(items: Sequence[Item]) -> str:
    return "objective" if any(item["ranked_by"] == "objective" for item in items) else "gap"


def protocol(sweep: Item, leaderboard: Item) -> list[str]:
    """How the numbers came about, in sentences fit for a caption."""
    spec, search = sweep["spec"], sweep["spec"]["search"]
    seeds = spec["seeds"] if isinstance(spec["seeds"], int) else len(spec["seeds"])
    budget = " or ".join(
        f"a gap of {value:g}" if limit == "target_gap" else f"{value:g} {limit.replace('grad_evals', 'gradients')}"
        for limit, value in spec["budget"].items()
        if value is not None
    )
    sentences = [f"Each run ends at {budget}."]
    if any(item["ranked_by"] != "objective" for item in leaderboard["items"]):
        sentences.append(f"A run reaches the target when its gap is first {leaderboard['target_gap']:g} or less.")
    if any(item["trials"] > 1 for item in leaderboard["items"]):
        method = {"grid": "Grid", "random": "Random", "tpe": "TPE"}[search["method"]]
        halving = " with successive halving" if search["halving"] else ""
        goal = MEASURES[leaderboard["goal"]]
        if leaderboard["goal"] != "gap":
            # The report may be about another target than the search was.
            goal = goal.replace(
                "the target", f"a gap of {spec['goal']['target_gap'] or spec['budget']['target_gap']:g}"
            )
        sentences.append(
            f"{method} search{halving} chose each setting by the median {goal} over {_count(seeds, 'seed')}."
        )
    if any(item["ranked_by"] == "objective" for item in leaderboard["items"]):
        sentences.append("Where the optimum is not known, the final objective decides.")
    shown = _count(spec["confirm_seeds"], "fresh seed") if spec["confirm_seeds"] else _count(seeds, "seed")
    sentences.append(
        f"Results are medians and quartiles over {shown}, the same for every optimizer. "
        "A run that diverged, failed or was cancelled is lost, and counts as infinite."
    )
    if any(item["provisional"] for item in leaderboard["items"]):
        sentences.append("Rows marked * are provisional: their search had not run to its end.")
    for caveat in dict.fromkeys(caveat for item in leaderboard["items"] for caveat in caveats_of(item)):
        sentences.append(f"Rows marked {caveat.mark} {caveat.sentence}.")
    return sentences


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
