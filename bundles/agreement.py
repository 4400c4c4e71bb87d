"""Whether two sweeps' runs gave the same numbers."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

Run = Mapping[str, Any]

# Another processor or BLAS rounds differently. A gap is a difference, so a small one has no correct digits to compare.
_RELATIVE, _ABSOLUTE = 1e-6, 1e-12
_MEASURES = ("status", "outcome", "objective", "gap", "grad_evals", "grad_evals_to_target")


class Runs(NamedTuple):
    """Labels are matched by their places, since a long one is not carried over."""

    items: Sequence[Run]
    problems: Sequence[str]
    optimizers: Sequence[str]

    def by_place(self) -> dict[tuple[Any, ...], Run]:
        problems, optimizers = ({label: k for k, label in enumerate(each)} for each in (self.problems, self.optimizers))
        return {
            (
                problems[run["problem"]],
                optimizers[run["optimizer"]],
                json.dumps(run["settings"], sort_keys=True),
                *(run[name] for name in ("repeat", "budget_share", "confirmation", "seed")),
            ): run
            for run in self.items
        }


def differences(then: Runs, now: Runs) -> tuple[list[str], bool]:
    """A sentence for each of the earlier runs that has no equal now, and whether all are equal to the last digit."""
    again, found, identical = now.by_place(), [], True
    for place, run in then.by_place().items():
        name = f"{run['optimizer']} on {run['problem']}, seed {run['seed']}, {json.dumps(run['settings'])}"
        if place not in again:
            found.append(f"{name}: was not run again, as the search went another way")
            continue
        changes = list(_changes(run, again[place]))
        identical &= not changes
        if large := [change for change in changes if not _close(*change[1:])]:
            found.append("{}: {} was {}, and is {}".format(name, *large[0]))
    return found, identical and not found


def _changes(first: Run, second: Run) -> Iterator[tuple[str, Any, Any]]:
    before, after = ({name: run[name] for name in _MEASURES} | run["final_metrics"] for run in (first, second))
    return ((name, value, after.get(name)) for name, value in before.items() if value != after.get(name))


def _close(first: Any, second: Any) -> bool:
    are_numbers = isinstance(first, float) and isinstance(second, float)
    return are_numbers and math.isclose(first, second, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)
