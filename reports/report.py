"""The public face of a report. Matplotlib is imported only when something is drawn."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from hessbench.client import Client, Sweep
from hessbench.core.errors import SpecError
from hessbench.local.reading import find_sweep, reach
from hessbench.reports.answers import Answers
from hessbench.reports.layout import Layout, Pair
from hessbench.reports.selection import Selection

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from hessbench.reports.plots import Plots


@dataclass(frozen=True)
class Verdict:
    """Whether `a` beats `b` over all the problems. Printed, it is a sentence or two.

    `effect` is a / b if `scale` is "ratio", and a - b if it is "difference". `low` and `high` bound its 95% interval.
    Each is None where the runs give no finite value. `bound` is set if censoring makes `effect` only a bound.
    `advice` says what would settle an undecided verdict.
    """

    a: str
    b: str
    verdict: Literal["better", "worse", "undecided"]
    measure: str
    scale: Literal["ratio", "difference"]
    effect: float | None
    bound: Literal["at least", "at most"] | None
    low: float | None
    high: float | None
    p_value: float
    summary: str
    advice: str | None

    def __str__(self) -> str:
        return " ".join(filter(None, [self.summary, self.advice]))


def load(
    sweep: Sweep | str = "latest", *, home: str | os.PathLike[str] | None = None, url: str | None = None
) -> "Report":
    """The report of a sweep, given by its id or as "latest".

    With `home`, the results are read from that folder, and no service has to run. Otherwise they come from the
    service at `url`, which defaults to HESSBENCH_URL.
    """
    client = reach(url, home)
    try:
        return Report(client, sweep)
    except BaseException:
        client.close()
        raise


class Report:
    """One sweep's tables and figures. `load` makes one, and `Report(client, sweep)` uses a client of yours.

    The methods named after tables return pandas frames. In them, a statistic that lost runs make infinite is `inf`.
    The `plot_` methods return Matplotlib figures; their `size` is a width and a height in inches, and `per_row` says
    how many panels stand side by side. As a context manager, a report closes its client at the end.
    """

    def __init__(self, client: Client, sweep: Sweep | str) -> None:
        self.sweep = find_sweep(client, sweep if isinstance(sweep, str) else sweep.id)
        self._answers = Answers(client, self.sweep, Selection())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._answers.client.close()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of sweep {self.sweep.id}: {', '.join(self.sweep.optimizers)}>"

    @property
    def labels(self) -> list[str]:
        """All that can be renamed: the optimizers, the problems, and an overlay's optimizers."""
        return [*self.sweep.optimizers, *self.sweep.problems, *self._answers.overlaid]

    def select(
        self,
        *,
        optimizers: str | Sequence[str] | None = None,
        problems: str | Sequence[str] | None = None,
        metric: str | None = None,
        target_gap: float | None = None,
        overlay: str | None = None,
        rename: Mapping[str, str] | None = None,
        math: bool | None = None,
    ) -> "Report":
        """Another view of the sweep. What is not given stays as in this report.

        optimizers, problems: only these, by the sweep's labels. Ranks and ties are then among them.
        metric: judge by this, such as "test_loss". The best settings stay those that the sweep's goal chose.
        target_gap: count costs up to this gap.
        overlay: the id of a second sweep, whose curves are drawn on the problems that the two share.
        rename: the labels to show, by the sweep's own.
        math: set `$...$` in labels as mathematics.
        """
        given: dict[str, Any] = {"metric": metric, "target_gap": target_gap, "overlay": overlay, "rename": rename}
        given |= {"optimizers": _listed(optimizers), "problems": _listed(problems), "math": math}
        selection = replace(self._answers.selection, **{key: each for key, each in given.items() if each is not None})
        selected = Report(self._answers.client, self.sweep)
        selected._answers = Answers(self._answers.client, selected.sweep, selection)
        return selected

    # Tables

    def ranking(self) -> "pd.DataFrame":
        """A row for each optimizer: its mean rank across the problems, and those that it is tied with."""
        return self._answers.frame("ranking")

    def leaderboard(self) -> "pd.DataFrame":
        """A row for each problem and optimizer: the best setting, with medians and quartiles of its runs."""
        return self._answers.frame("leaderboard")

    def verdict(self, a: str, b: str) -> Verdict:
        """Whether the optimizer labelled `a` beats `b`. No other optimizer plays a part."""
        answer = self._answers.versus(a, b)
        return Verdict(**{name: answer[name] for name in Verdict.__dataclass_fields__})

    def versus(self, a: str, b: str) -> "pd.DataFrame":
        """The effect of `a` against `b` with its interval: first over all problems, and then a row for each."""
        return self._answers.frame("versus", a=self._answers.own_label(a), b=self._answers.own_label(b))

    def curves(self, axis: str = "grad_evals", quantity: str | None = None) -> "pd.DataFrame":
        """Medians and quartiles along the runs. `axis` is "grad_evals", "epochs", "iteration" or "seconds"."""
        return self._answers.frame("curves", axis=axis, quantity=quantity or self._answers.quantity)

    def profile(self, per: str = "problem") -> "pd.DataFrame":
        """The steps of the performance profile, over problems or with `per="seed"` over runs."""
        return self._answers.frame("profile", per=per)

    def budgets(self) -> "pd.DataFrame":
        """The mean ranks at each share of the budget. Rows with no problem are over all of them."""
        return self._answers.frame("budgets")

    def tuning(self) -> "pd.DataFrame":
        """The expected best score on the tuning seeds, for each number of trials."""
        return self._answers.frame("tuning")

    def sensitivity(self) -> "pd.DataFrame":
        """A row for each trial and searched setting: the value, the score, and the setting's importance."""
        return self._answers.frame("sensitivity")

    def trials(self) -> "pd.DataFrame":
        """A row for each setting that was tried."""
        return self._answers.frame("trials")

    def runs(self) -> "pd.DataFrame":
        """A row for each job, for statistics of your own."""
        return self._answers.frame("runs")

    def answer(self, route: str, **params: Any) -> Mapping[str, Any]:
        """The JSON of one of the sweep's routes, such as "ranking". Beside the rows, it says what they rest on."""
        return self._answers.get(route, **params)

    # Figures

    def plot_curves(
        self,
        axis: str | None = None,
        quantity: str | None = None,
        *,
        size: Pair | None = None,
        per_row: int | None = None,
        xlim: Pair | None = None,
        ylim: Pair | None = None,
        log_x: bool | None = None,
    ) -> "Figure":
        """A panel for each problem, with each optimizer's median curve and its quartiles."""
        return self._plots(Layout(size, per_row, xlim, ylim, log_x)).overview(axis, quantity)

    def plot_ranking(self, *, size: Pair | None = None) -> "Figure":
        """Mean ranks with their intervals, and bars that join those which are tied."""
        return _drawn(self._plots(Layout(size)).ranking(), "a ranking needs two optimizers whose runs have ended")

    def plot_versus(
        self, a: str, b: str | Sequence[str] | None = None, *, size: Pair | None = None, per_row: int | None = None
    ) -> "Figure":
        """A forest plot of the effect of `a` on each problem, with a panel for each of `b`: by default all others."""
        return _drawn(self._plots(Layout(size, per_row)).versus(a, _listed(b)), "no other optimizer's runs have ended")

    def plot_budgets(self, *, size: Pair | None = None, per_row: int | None = None) -> "Figure":
        """The mean rank as the budget grows: over all problems, and on each."""
        return _drawn(self._plots(Layout(size, per_row)).budgets(), "a rank needs two optimizers whose runs have ended")

    def plot_tuning(self, *, size: Pair | None = None, per_row: int | None = None) -> "Figure":
        """The expected best score as the number of trials grows, with a panel for each problem."""
        return _drawn(self._plots(Layout(size, per_row)).tuning(), "no optimizer was tuned")

    def plot_sensitivity(self, problem: str, *, size: Pair | None = None, per_row: int | None = None) -> "Figure":
        """The trials' scores on one problem, with a panel for each searched setting."""
        return _drawn(self._plots(Layout(size, per_row)).sensitivity(problem), f"no trial on {problem!r} has ended")

    def plot_profile(self, *, size: Pair | None = None) -> "Figure":
        """Dolan and Moré's performance profile of the cost to the target."""
        return _drawn(self._plots(Layout(size)).profile(), "no run reached the target")

    def _plots(self, layout: Layout) -> "Plots":
        from hessbench.reports.plots import Plots

        return Plots(self._answers, layout)

    # Documents

    def latex(self, table: Literal["ranking", "effects", "leaderboard"] = "ranking") -> str:
        """A table as a LaTeX float with its caption, or nothing if the sweep has no such table. It needs booktabs."""
        from hessbench.reports.document import Document

        tables = Document(self._answers, reference=self._reference).latex()
        if table not in tables:
            raise SpecError.at("table", f"choose from {', '.join(tables)}")
        return tables[table]

    def write(
        self,
        output: str | os.PathLike[str],
        *,
        reference: str | None = None,
        axes: Sequence[str] = (),
        quantity: str | None = None,
        columns: Sequence[str] = (),
        formats: Sequence[str] = ("pdf",),
        size: Pair | None = None,
        per_row: int | None = None,
        xlim: Pair | None = None,
        ylim: Pair | None = None,
        log_x: bool | None = None,
        brief: bool = False,
    ) -> list[Path]:
        """Write what `hessbench report` does, and return the files. The first is the page.

        output: a folder, or a .html file for the page alone.
        reference: the optimizer whose effects against the others are shown. By default, the one that ranks first.
        axes, quantity: of the curves, with a panel for each axis.
        columns: of each problem's table.
        formats: of the figures' files: "pdf", "png" or "svg".
        brief: with several problems, write only the figures that span them as files.
        """
        from hessbench.reports.document import Document

        if xlim and len(axes) != 1:
            raise SpecError.at("xlim", "is in the units of one axis; name exactly one (--axis, or `axes` in Python)")
        document = Document(self._answers, columns, reference or self._reference)
        document.add_standard_plates(Layout(size, per_row, xlim, ylim, log_x), axes, quantity)
        if Path(output).suffix.lower() in (".html", ".htm"):
            return [document.write_page(Path(output))]
        return document.write_folder(Path(output), [*dict.fromkeys(formats)], brief)

    @property
    def _reference(self) -> str | None:
        return None


def _listed(labels: str | Sequence[str] | None) -> list[str] | None:
    return None if labels is None else [labels] if isinstance(labels, str) else list(labels)


def _drawn(figure: "Figure | None", why_not: str) -> "Figure":
    if figure is None:
        raise ValueError(f"There is nothing to draw: {why_not}.")
    return figure
