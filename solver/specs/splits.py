"""The named splits: rows that a problem is measured on and never trained on.

A line in `SPLITS` gives problems a setting of that name, and runs the metrics `NAME_loss`, `NAME_accuracy` and so on.
"""

from collections.abc import Iterable
from typing import NamedTuple


class Split(NamedTuple):
    description: str
    """Of the setting."""
    selectable: bool
    """Whether a sweep may choose by its metrics. If not, they are only reported."""


# Add new splits at the end: the rows of a share depend on the splits before it, and never on those after it.
SPLITS = {
    "holdout": Split(
        "Rows to measure on and never train on: a share of them, or another data set's name.", selectable=True
    ),
    "test": Split(
        "Rows to report on and never train or select on: a share of them, or another data set's name.", selectable=False
    ),
}


def metric_name(split: str, measured: str) -> str:
    """`loss` on the split `test` is `test_loss`."""
    return f"{split}_{measured}"


def split_of(metric: str) -> str | None:
    """The split that a metric belongs to, judged by its name alone. A plug-in may give its own metric such a name."""
    return next((split for split in SPLITS if metric.startswith(metric_name(split, ""))), None)


def is_report_only(metric: str, splits: Iterable[str] = SPLITS) -> bool:
    """Whether the metric belongs to one of these splits, and no sweep may choose by that split."""
    split = split_of(metric)
    return split is not None and split in splits and not SPLITS[split].selectable


def why_not_a_goal(metric: str) -> str:
    """For a metric that is only reported."""
    split, instead = str(split_of(metric)), next(name for name, each in SPLITS.items() if each.selectable)
    return (
        f"{metric} is a metric of the {split} split, which is only reported, so no search may choose by it; "
        f"give the problem a {instead} and use {instead}{metric.removeprefix(split)}"
    )
