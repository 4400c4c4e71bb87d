"""A sweep's analyses as the routes answer them, narrowed and relabelled as the user chose."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from hessbench.client import Client, Job, Sweep
from hessbench.core.errors import SpecError
from hessbench.reports.selection import Selection
from hessbench.reports.wording import COSTS, Item

if TYPE_CHECKING:
    import pandas as pd

_LABELS = ("optimizer", "problem", "a", "b")
_LABEL_LISTS = ("tied_with", "best_on", "problems", "left_out", "unranked", "against_best_seen", "effect_on")
# The parts of the selection that each route takes. The others' answers are narrowed here.
_PARAMETERS = {
    "leaderboard": ("optimizer", "problem", "target_gap"),
    "profile": ("optimizer", "problem", "target_gap"),
    "ranking": ("optimizer", "problem", "target_gap", "metric"),
    "budgets": ("optimizer", "problem", "target_gap", "metric"),
    "versus": ("problem", "target_gap", "metric"),
    "curves": ("overlay",),
}


class Answers:
    def __init__(self, client: Client, sweep: Sweep, selection: Selection) -> None:
        self.client, self.selection, self._sweep = client, selection, sweep
        self.overlaid = _overlaid_labels(client, sweep, selection.overlay)
        selection.check(sweep.optimizers, sweep.problems, self.overlaid)
        self._chosen = {
            "optimizer": [label for label in selection.optimizers if label in sweep.optimizers] or None,
            "problem": selection.problems or None,
            **{name: getattr(selection, name) for name in ("target_gap", "metric", "overlay")},
        }
        self._answers: dict[str, Item] = {}

    def get(self, route: str, **params: Any) -> Item:
        if (key := repr((route, params))) not in self._answers:
            answer = self.client.get(f"/sweeps/{self._sweep.id}/{route}", **self._parameters(route), **params)
            self._answers[key] = self._narrowed(answer)
        return self._answers[key]

    def frame(self, route: str, **params: Any) -> "pd.DataFrame":
        frame = self.client.sweep_frame(self._sweep, route, **self._parameters(route), **params)
        for column in frame.columns.intersection(_LABELS):
            frame = frame.loc[[not isinstance(label, str) or self._is_chosen(column, label) for label in frame[column]]]
            frame = frame.assign(**{column: frame[column].map(self.shown, na_action="ignore")})
        if route == "ranking":  # A file joins these lists into text.
            frame = frame.assign(
                **{name: [item[name] for item in self.get(route)["items"]] for name in ("tied_with", "best_on")}
            )
        return frame.reset_index(drop=True)

    def shown(self, label: str) -> str:
        return self.selection.rename.get(label, label)

    def own_label(self, label: str) -> str:
        """The sweep's, for a label that may be a new one."""
        return next((old for old, new in self.selection.rename.items() if new == label), label)

    @cached_property
    def sweep(self) -> Item:
        return self._relabelled(self._sweep.model_dump(mode="json"))

    @property
    def leaderboard(self) -> Item:
        return self.get("leaderboard")

    @property
    def ranking(self) -> Item | None:
        """None if there is nothing to rank."""
        return self.get("ranking") if len(self.get("ranking")["items"]) > 1 else None

    def versus(self, a: str, b: str) -> Item:
        return self.get("versus", a=self.own_label(a), b=self.own_label(b))

    def effects(self, reference: str) -> list[Item]:
        """One optimizer against each of the others that are ranked, in the order of their ranks."""
        labels = [item["optimizer"] for item in self.get("ranking")["items"]]
        return [self.versus(reference, label) for label in labels if label != self.shown(reference)]

    def curves(self, axis: str, quantity: str | None = None) -> Item:
        return self.get("curves", axis=axis, quantity=quantity or self.quantity)

    @property
    def quantity(self) -> str | None:
        """What curves show by default: what the runs are judged by.

        With None the route chooses: the target's metric, or the gap, or the objective on a problem that has no gap.
        """
        measure: str = self.selection.metric or self.leaderboard["goal"]
        return None if measure in ("gap", *COSTS) else measure

    @cached_property
    def trials(self) -> Sequence[Item]:
        trials: list[Item] = self._narrowed({"items": self.client.trials(self._sweep, limit=10_000)})["items"]
        return trials

    @cached_property
    def jobs(self) -> dict[str, Job]:
        """The reported runs of each optimizer's median repeat, by their ids."""
        return {
            job.id: job
            for item in self.leaderboard["items"]
            for job in self.client.jobs(sweep=self._sweep, trial=item["trial"])
            if job.id in item["jobs"]
        }

    def work_axis(self, items: Sequence[Item]) -> str:
        """Steps if those are the cost, or else epochs if these standings' problems all have them, or else gradients."""
        if (self.selection.metric if self.selection.metric in COSTS else self.leaderboard["goal"]) == "iterations":
            return "iteration"
        has_epochs = {item["problem"]: False for item in items}
        for item in items:
            latest = (self.jobs[job_id].latest for job_id in item["jobs"] if job_id in self.jobs)
            has_epochs[item["problem"]] |= any(measures and measures.epochs is not None for measures in latest)
        return "epochs" if all(has_epochs.values()) else "grad_evals"

    def _parameters(self, route: str) -> dict[str, Any]:
        return {name: self._chosen[name] for name in _PARAMETERS.get(route, ())}

    def _is_chosen(self, key: str, label: str | None) -> bool:
        chosen = {"optimizer": self.selection.optimizers, "problem": self.selection.problems}.get(key)
        return not chosen or label is None or self.overlaid.get(label, label) in chosen

    def _narrowed(self, answer: dict[str, Any]) -> dict[str, Any]:
        items = [item for item in answer["items"] if all(self._is_chosen(key, item.get(key)) for key in _LABELS)]
        return self._relabelled(answer) | {"items": [self._relabelled(item) for item in items]}

    def _relabelled(self, item: Item) -> dict[str, Any]:
        single = {key: self.shown(item[key]) for key in _LABELS if key in item}
        lists = {key: [self.shown(each) for each in item[key]] for key in _LABEL_LISTS if key in item}
        return {**item, **single, **lists}


def _overlaid_labels(client: Client, sweep: Sweep, other: str | None) -> dict[str, str]:
    """Those that the other sweep's optimizers have in that sweep, by those that they have in this one's curves."""
    if not other:
        return {}
    items = client.curves(sweep, overlay=other, max_points=50)["items"]
    if not (labels := [item["optimizer"] for item in items if item["sweep"] != sweep.id]):
        raise SpecError.at("overlay", f"sweep {other} has none of these problems, or only the same runs on them")
    own = sorted(client.get_sweep(other).optimizers, key=len, reverse=True)
    return {label: next(each for each in own if label.startswith(f"{each} [")) for label in labels}
