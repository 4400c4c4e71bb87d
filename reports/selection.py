"""Which part of a sweep a report shows, and under which labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hessbench.core.errors import SpecError


@dataclass(frozen=True)
class Selection:
    """`Report.select` describes the fields."""

    optimizers: Sequence[str] = ()
    problems: Sequence[str] = ()
    overlay: str | None = None
    target_gap: float | None = None
    metric: str | None = None
    rename: Mapping[str, str] = field(default_factory=dict)
    math: bool = False

    def check(self, optimizers: Sequence[str], problems: Sequence[str], overlaid: Mapping[str, str]) -> None:
        """`overlaid` has the other sweep's own labels, by those that they have in this one's curves."""
        labels = [*optimizers, *problems, *overlaid]
        _check_labels("optimizers", self.optimizers, [*optimizers, *overlaid.values()])
        _check_labels("problems", self.problems, problems)
        _check_labels("rename", list(self.rename), labels)
        if self.optimizers and not set(self.optimizers) & set(optimizers):
            raise SpecError.at("optimizers", "must name at least one of the first sweep's")
        shown = [self.rename.get(label, label) for label in dict.fromkeys(labels)]
        if len(set(shown)) < len(shown):
            raise SpecError.at("rename", "would give two optimizers or problems the same label")


def _check_labels(name: str, chosen: Sequence[str], known: Sequence[str]) -> None:
    for label in chosen:
        if label not in known:
            raise SpecError.at(name, f"this sweep has no {label!r}. It has: {'; '.join(known[:30])}")
