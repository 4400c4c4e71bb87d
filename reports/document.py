"""A whole report: which figures and tables go into it, and writing its files."""

import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from matplotlib.figure import Figure

from hessbench.core.errors import SpecError
from hessbench.reports.answers import Answers
from hessbench.reports.latex import Writer
from hessbench.reports.layout import Layout
from hessbench.reports.page import EFFECTS, RANKING, ROBUSTNESS, Plate, html_page
from hessbench.reports.plots import Plots
from hessbench.reports.table import (
    COLUMN_NAMES,
    Table,
    by_problem,
    effects_table,
    own_metrics,
    problem_table,
    ranking_caption,
    ranking_table,
)
from hessbench.reports.wording import Item, effects_caption, omissions, problems_text, protocol, ranking_protocol

BANDS = "Lines are medians over the runs, and bands their quartiles."
_EFFECTS = "The effects on each problem. Its interval needs six repeats, or six seeds if neither optimizer is tuned."
_BUDGETS = (
    "The mean rank, had the runs been cut short. The settings are those tuned for the whole budget, and a change of "
    "lead has not been tested."
)
_TRIALS = (
    "The expected best score on the tuning seeds, had the search had fewer trials. A line that still falls at its "
    "right end may gain from more. Gaps and costs are geometric means."
)
_SETTINGS = "The score of each trial on the tuning seeds, against its settings."
_IMPORTANCE = " An importance is a setting's share of the variance of one optimizer's trials' ranks, by fANOVA."


class Document:
    def __init__(self, answers: Answers, columns: Sequence[str] = (), reference: str | None = None) -> None:
        self.answers, self._columns, self._reference = answers, columns, reference
        self.sweep, self.leaderboard = answers.sweep, answers.leaderboard
        self.plates: list[Plate] = []
        known = [*COLUMN_NAMES, *own_metrics(self.leaderboard["items"])]
        if unknown := [name for name in columns if name not in known]:
            raise SpecError.at("columns", f"there is no column {unknown[0]!r}; choose from {', '.join(known)}")
        labels = list(dict.fromkeys(item["optimizer"] for item in self.leaderboard["items"]))
        if reference and answers.shown(reference) not in labels:
            raise SpecError.at("reference", f"this report has no {reference!r}. It has: {'; '.join(labels[:30])}")

    @cached_property
    def _effects(self) -> list[Item]:
        ranking = self.answers.ranking
        return self.answers.effects(self._reference or ranking["items"][0]["optimizer"]) if ranking else []

    def file_name(self, kind: str, problem: str) -> str:
        """The number keeps names apart."""
        problems = self.sweep["problems"]
        number = [str(1 + problems.index(problem))] * (len(problems) > 1)
        return "-".join([kind, *number, *_words(problem, 60)])

    def add_standard_plates(self, layout: Layout, axes: Sequence[str], quantity: str | None) -> None:
        plots, problems = Plots(self.answers, layout), [problem for problem, _ in by_problem(self.leaderboard)]
        # A size is chosen for the curves. These figures have other numbers of panels, and would be cramped by it.
        unsized = Plots(self.answers, Layout(per_row=layout.per_row))
        best = f"Each optimizer's best setting. {BANDS}"

        def add(name: str, figure: Figure | None, caption: str, section: str = "", problem: str | None = None) -> None:
            if figure:
                self.plates.append(
                    Plate(self.file_name(name, problem) if problem else name, problem, figure, caption, section)
                )

        if len(problems) > 1:
            if ranking := self.answers.ranking:
                caption = f"Mean ranks on {problems_text(self.sweep, ranking['problems'])}. Lower is better."
                add("ranking", plots.ranking(), caption, RANKING)
            add("overview", plots.overview(axes[0] if axes else None, quantity), best, RANKING)
            if self._effects:
                add("effects", unsized.versus(self._effects[0]["a"]), _EFFECTS, EFFECTS)
        add("budgets", unsized.budgets(), _BUDGETS, ROBUSTNESS)
        add("trials", unsized.tuning(), _TRIALS, ROBUSTNESS)
        shares = any(item["importance"] not in (None, 1) for item in self.answers.get("sensitivity")["items"])
        for problem in problems:
            add("convergence", plots.convergence(problem, axes, quantity), best, problem=problem)
            add(
                "tuning",
                unsized.sensitivity(self.answers.own_label(problem)),
                _SETTINGS + _IMPORTANCE * shares,
                problem=problem,
            )
        add("profile", plots.profile(), _profile_caption(plots.profile_answer()))

    def write_page(self, path: Path) -> Path:
        path.parent.mkdir(parents=True, exist_ok=True)
        tables = (self.sweep, self.leaderboard, self.answers.ranking, self._effects)
        path.write_text(html_page(*tables, self.plates, self._provenance(), self._columns), encoding="utf-8")
        return path

    def write_folder(self, folder: Path, suffixes: Sequence[str], brief: bool = False) -> list[Path]:
        """If `brief`, the figures of single problems among several are on the page only."""
        files = [self.write_page(folder / "report.html")]
        for name, text in self.latex().items():
            if text:
                files.append(folder / f"{name}.tex")
                files[-1].write_text(text, encoding="utf-8")
        for plate in self.plates:
            if brief and plate.problem and len(self.sweep["problems"]) > 1:
                continue
            for suffix in suffixes:
                files.append(folder / f"{plate.name}.{suffix}")
                plate.figure.savefig(files[-1])
        return files

    def latex(self) -> dict[str, str]:
        """Each table has a caption that needs no other. The leaderboard is a float for each problem."""
        floats = [
            self._float(
                self._latex_columns(items),
                problem,
                protocol(self.sweep, {**self.leaderboard, "items": items}),
                self.file_name("leaderboard", problem),
            )
            for problem, items in by_problem(self.leaderboard)
        ]
        tables = {"leaderboard": "\n".join(floats), "ranking": "", "effects": ""}
        if ranking := self.answers.ranking:
            caption = [ranking_caption(ranking), *ranking_protocol(self.sweep, self.leaderboard, ranking)]
            subject = f"ranking on {problems_text(self.sweep, ranking['problems'])}"
            tables["ranking"] = self._float(ranking_table(ranking, self.leaderboard), subject, caption, "ranking")
            caption, subject = [effects_caption(self.sweep, self._effects)], f"effects of {self._effects[0]['a']}"
            tables["effects"] = self._float(effects_table(self._effects), subject, caption, "effects")
        return tables

    def _latex_columns(self, items: Sequence[Item]) -> Table:
        """To a gap, by default with one cost only, since a page of a paper is narrow."""
        table = problem_table(items, self._columns)
        if not (self._columns or self.leaderboard["target_metric"]):
            table.pop("gradients" if self.leaderboard["goal"] == "seconds" else "seconds", None)
        return table

    def _float(self, table: Table, subject: str, sentences: Sequence[str], name: str) -> str:
        title = ": ".join(filter(None, [self.sweep["name"], subject]))
        label = "-".join([*_words(self.sweep["name"] or self.sweep["id"], 40), name])
        head = rf"% hessbench sweep {self.sweep['id']}. Needs \usepackage{{booktabs}}."
        writer = Writer(self.answers.selection.math)
        return f"{head}\n{writer.table(table, ' '.join([f'{title}.', *sentences]), f'tab:{label}')}"

    def _provenance(self) -> list[tuple[str, str]]:
        facts: dict[str, set[str]] = {"Solver": set(), "Libraries": set(), "Machines": set(), "Data": set()}
        for job in self.answers.jobs.values():
            if ran := job.provenance:
                facts["Solver"].add(ran["code_version"])
                facts["Libraries"].update(f"{name} {version}" for name, version in ran["versions"].items())
                facts["Machines"].add(f"{ran['host']} ({ran['cpu']}, threads a job: {ran['threads']})")
            for data in filter(None, [job.dataset, *job.split_data.values()]):
                facts["Data"].add(f"{data['name']} (sha256 {data['sha256'] or 'not recorded'})")
        return [(name, ", ".join(sorted(values))) for name, values in facts.items() if values]


def _profile_caption(profile: Item) -> str:
    caption = "Performance profile: higher is better, and the right end shows how often the target was reached."
    if profile["against_best_seen"]:
        caption += f" Against the best value seen, with no known optimum: {', '.join(profile['against_best_seen'])}."
    return " ".join([caption, *omissions(profile)])


def _words(text: str, length: int) -> list[str]:
    """Of users' text, only letters and digits reach a path or a LaTeX label."""
    return re.findall("[a-z0-9]+", text.lower()[:length])
