"""Warning of a best step that is the largest or the smallest tried: it may be far from the best there is."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hessbench.client import Client, Sweep

Trial = Mapping[str, Any]


def edge_warnings(client: Client, sweep: Sweep, labels: Sequence[str]) -> Iterator[str]:
    """Only for settings with a logarithmic range. Other ranges tend to end at a setting's bounds."""
    for entry in sweep.spec["optimizers"]:
        if (label := entry.get("label")) not in labels:
            continue
        searches: dict[str, dict[int, list[Trial]]] = defaultdict(lambda: defaultdict(list))
        for trial in client.trials(sweep, optimizer=label):
            searches[trial["problem"]][trial["repeat"]].append(trial)
        for name in (name for name, space in entry.items() if isinstance(space, dict) and "log_uniform" in space):
            for word, end in (("smallest", min), ("largest", max)):
                problems = [
                    problem
                    for problem, repeats in searches.items()
                    if 2 * sum(_is_at(end, name, trials) for trials in repeats.values()) > len(repeats)
                ]
                if problems:
                    where = ", ".join(problems)
                    yield f"The best {name} of {label} is the {word} tried on: {where}. `searched` sets its range."


def _is_at(end: Any, name: str, trials: Sequence[Trial]) -> bool:
    edge = end(trial["settings"][name] for trial in trials)
    return len(trials) > 2 and any(
        trial["best"] and trial["score"] is not None and trial["settings"][name] == edge for trial in trials
    )
