"""How much evidence a comparison holds, and what would add to it."""

import math
from typing import Any

from hessbench.core.wording import count
from hessbench.service.analysis.blocks import Contest
from hessbench.service.analysis.signed_rank import fewest_differences

_FLATTERED = (
    "An optimizer that had more trials is not declared better by the seeds that chose its setting: "
    "give the sweep confirm_seeds."
)


def evidence(contest: Contest, undecided: bool, flattered: bool) -> dict[str, Any]:
    """The fields of `models.Evidence`. `undecided` and `flattered` say whether that holds of any pair."""
    tuned = contest.is_tuned(*range(len(contest.optimizers)))
    units = contest.units(tuned)
    sentences = [_shortfall(contest, tuned)] if undecided and units else []
    if missing := contest.omissions["missing_runs"]:
        whose = ", ".join(f"{amount:,} of {label}" for label, amount in missing.items())
        sentences.append(f"Runs are missing ({whose}), and no comparison uses their blocks: retry those jobs.")
    return contest.facts() | {
        "blocks": len(units),
        "units": len(set(units)),
        "unit": "tuning" if tuned else "seed",
        "advice": " ".join(sentences + [_FLATTERED] * flattered) or None,
    }


def _shortfall(contest: Contest, tuned: bool) -> str:
    units, rivals = set(contest.units(tuned)), len(contest.optimizers)
    needed = fewest_differences(math.comb(rivals, 2))
    if len(units) >= needed:
        if tuned:
            return "More repeats may settle what is undecided. More seeds do not average out the luck of a tuning."
        return "More seeds may settle what is undecided."
    # Two optimizers that had nothing to tune are compared over their seeds, and may well be told apart.
    whom = "two optimizers apart" if rivals == 2 else f"two of {rivals} optimizers apart"
    whom += " if either is tuned" * (tuned and sum(each.trials == 1 for each in contest.optimizers) > 1)
    held = f"These runs hold {count(len(units), 'independent ' + ('tuning' if tuned else 'seed'))}"
    too_few = f"{held}, and it takes at least {needed} to tell {whom}"
    if not tuned:
        return f"{too_few}: add seeds."
    repeats = math.ceil(needed / len({group for group, *_ in units}))
    return f"{too_few}. More seeds cannot help, as they share the luck of the tuning: use {repeats} repeats or more."
