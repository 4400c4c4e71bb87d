"""Each figure of a sweep, from its answers. One that would be empty is None."""

from collections.abc import Sequence
from typing import TypeVar

from matplotlib.figure import Figure

from hessbench.reports.answers import Answers
from hessbench.reports.convergence import axes_figure, convergence_figure
from hessbench.reports.drawing import set_math
from hessbench.reports.layout import Layout
from hessbench.reports.math_labels import check_math
from hessbench.reports.standing_figures import budgets_figure, profile_figure, ranking_figure, versus_figure
from hessbench.reports.table import by_problem
from hessbench.reports.tuning_figures import sensitivity_figure, tuning_figure
from hessbench.reports.wording import Item

Drawn = TypeVar("Drawn", bound=Figure | None)


class Plots:
    def __init__(self, answers: Answers, layout: Layout) -> None:
        self._answers, self._layout = answers, layout
        self._standings = dict(by_problem(answers.leaderboard))
        if answers.selection.math:
            check_math(item[key] for item in answers.leaderboard["items"] for key in ("optimizer", "problem"))

    def overview(self, axis: str | None, quantity: str | None) -> Figure:
        axis = axis or self._answers.work_axis(self._answers.leaderboard["items"])
        return self._finished(convergence_figure(self._answers.curves(axis, quantity), layout=self._layout))

    def convergence(self, problem: str, axes: Sequence[str], quantity: str | None) -> Figure:
        axes = axes or (self._answers.work_axis(self._standings[problem]), "seconds")
        curves = [self._answers.curves(axis, quantity) for axis in axes]
        return self._finished(axes_figure(curves, problem, layout=self._layout))

    def ranking(self) -> Figure | None:
        ranking = self._answers.ranking
        return self._finished(ranking_figure(ranking, self._layout)) if ranking else None

    def versus(self, a: str, others: Sequence[str] | None = None) -> Figure | None:
        answers = [self._answers.versus(a, b) for b in others] if others else self._answers.effects(a)
        if not (ended := [answer for answer in answers if answer["items"]]):
            return None
        colors = {item["optimizer"]: item["color"] for item in self._answers.leaderboard["items"]}
        return self._finished(versus_figure(ended, colors, self._layout))

    def budgets(self) -> Figure | None:
        return (
            self._finished(budgets_figure(self._answers.get("budgets"), self._layout))
            if self._answers.ranking
            else None
        )

    def tuning(self) -> Figure | None:
        return self._finished(tuning_figure(self._answers.get("tuning"), self._layout))

    def sensitivity(self, problem: str) -> Figure | None:
        problem = self._answers.shown(problem)
        trials = [trial for trial in self._answers.trials if trial["problem"] == problem]
        effects = [item for item in self._answers.get("sensitivity")["items"] if item["problem"] == problem]
        return self._finished(sensitivity_figure(trials, effects, self._layout))

    def profile_answer(self) -> Item:
        # One problem would make a profile of single steps. Its seeds say more.
        return self._answers.get("profile", per="problem" if len(self._standings) > 1 else "seed")

    def profile(self) -> Figure | None:
        profile = self.profile_answer()
        solved = any(line["solved_share"] for line in profile["items"])
        return self._finished(profile_figure(profile, self._layout)) if solved else None

    def _finished(self, figure: Drawn) -> Drawn:
        if figure is not None and self._answers.selection.math:
            set_math(figure)
        return figure
