"""What goes into a report, and writing it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from hessbench.cli.report.answers import Answers
from hessbench.cli.report.choices import Choices, Format
from hessbench.cli.report.convergence import axes_figure, convergence_figure
from hessbench.cli.report.drawing import Layout, save_figure, set_math
from hessbench.cli.report.figures import profile_figure, ranking_figure, tuning_figure
from hessbench.cli.report.latex import Writer
from hessbench.cli.report.math_labels import check_math
from hessbench.cli.report.page import Plate, html_page
from hessbench.cli.report.table import (
    COLUMN_NAMES,
    Table,
    by_problem,
    own_metrics,
    problem_table,
    ranking_caption,
    ranking_table,
)
from hessbench.cli.report.wording import Item, protocol, ranking_protocol
from hessbench.cli.terminal import CommandError
from hessbench.client import Client, Job, Sweep

BANDS = "Lines are medians over the seeds, and bands their quartiles."


class Report:
    def __init__(self, client: Client, sweep: Sweep, choices: Choices | None = None) -> None:
        self.choices = choices or Choices()
        self.answers = Answers(client, sweep, self.choices)
        self.sweep, self.leaderboard, self.ranking = self.answers.sweep, self.answers.leaderboard, self.answers.ranking
        self.plates: list[Plate] = []
        items = self.leaderboard["items"]
        known = [*COLUMN_NAMES, *own_metrics(items)]
        if unknown := [name for name in self.choices.column_names if name not in known]:
            raise CommandError(f"--columns: there is no column {unknown[0]!r}; choose from {', '.join(known)}.")
        if self.choices.math:
            check_math(item[key] for item in items for key in ("optimizer", "problem"))
        jobs = {job.id: job for item in items for job in client.jobs(sweep=sweep, trial=item["trial"])}
        self.jobs: dict[str, Job] = {job_id: jobs[job_id] for item in items for job_id in item["jobs"]}

    def work_axis(self, items: Sequence[Item]) -> str:
        """Epochs where the problem has them, or else gradients."""
        latest = (self.jobs[job_id].latest for item in items for job_id in item["jobs"])
        return "epochs" if any(measures and measures.epochs is not None for measures in latest) else "grad_evals"

    def file_name(self, kind: str, problem: str) -> str:
        """The number keeps names apart."""
        problems = self.sweep["problems"]
        number = [str(1 + problems.index(problem))] * (len(problems) > 1)
        return "-".join([kind, *number, *_words(problem, 60)])

    def add(self, plates: Iterable[Plate]) -> None:
        for plate in plates:
            if self.choices.math:
                set_math(plate.figure)
            self.plates.append(plate)

    def write_page(self, path: Path) -> Path:
        path.parent.mkdir(parents=True, exist_ok=True)
        columns = self.choices.column_names
        page = html_page(self.sweep, self.leaderboard, self.ranking, self.plates, self._provenance(), columns)
        path.write_text(page, encoding="utf-8")
        return path

    def write_folder(self, folder: Path, suffixes: Sequence[str], brief: bool = False) -> list[Path]:
        """If `brief`, the figures of single problems among several are on the page only."""
        files = [self.write_page(folder / "report.html")]
        for name, text in (("leaderboard", self.leaderboard_latex()), ("ranking", self._ranking_latex())):
            if text:
                files.append(folder / f"{name}.tex")
                files[-1].write_text(text, encoding="utf-8")
        for plate in self.plates:
            if brief and plate.problem and len(self.sweep["problems"]) > 1:
                continue
            for suffix in suffixes:
                files.append(folder / f"{plate.name}.{suffix}")
                save_figure(plate.figure, files[-1])
        return files

    def leaderboard_latex(self) -> str:
        """A float for each problem, with a caption that needs no other."""
        floats = [
            self._float(
                self._latex_columns(items),
                problem,
                protocol(self.sweep, {**self.leaderboard, "items": items}),
                self.file_name("leaderboard", problem),
            )
            for problem, items in by_problem(self.leaderboard)
        ]
        return "\n".join(floats)

    def _latex_columns(self, items: Sequence[Item]) -> Table:
        """By default with one cost only, since a page of a paper is narrow."""
        table = problem_table(items, self.choices.column_names)
        if not self.choices.column_names:
            table.pop("gradients" if self.leaderboard["goal"] == "seconds" else "seconds", None)
        return table

    def _ranking_latex(self) -> str | None:
        if not self.ranking:
            return None
        caption = [ranking_caption(self.ranking), *ranking_protocol(self.sweep, self.leaderboard, self.ranking)]
        return self._float(ranking_table(self.ranking, self.leaderboard), "all problems", caption, "ranking")

    def _float(self, table: Table, subject: str, sentences: Sequence[str], name: str) -> str:
        title = ": ".join(filter(None, [self.sweep["name"], subject]))
        label = "-".join([*_words(self.sweep["name"] or self.sweep["id"], 40), name])
        head = rf"% hessbench sweep {self.sweep['id']}. Needs \usepackage{{booktabs}}."
        return f"{head}\n{Writer(self.choices.math).table(table, ' '.join([f'{title}.', *sentences]), f'tab:{label}')}"

    def _provenance(self) -> list[tuple[str, str]]:
        facts: dict[str, set[str]] = {"Solver": set(), "Libraries": set(), "Machines": set(), "Data": set()}
        for job in self.jobs.values():
            if ran := job.provenance:
                facts["Solver"].add(ran["code_version"])
                facts["Libraries"].update(f"{name} {version}" for name, version in ran["versions"].items())
                facts["Machines"].add(f"{ran['host']} ({ran['cpu']}, threads a job: {ran['threads']})")
            if job.dataset:
                facts["Data"].add(f"{job.dataset['name']} (sha256 {job.dataset['sha256']})")
        return [(name, ", ".join(sorted(values))) for name, values in facts.items() if values]


def _words(text: str, length: int) -> list[str]:
    """Of users' text, only letters and digits reach a path or a LaTeX label."""
    return re.findall("[a-z0-9]+", text.lower()[:length])


def standard_plates(report: Report) -> Iterator[Plate]:
    choices, answers = report.choices, report.answers
    layout = Layout(choices.size, choices.per_row, choices.xlim, choices.ylim, choices.log_x)
    problems, chosen_axes = by_problem(report.leaderboard), [axis.value for axis in choices.axis or ()]
    best = f"Each optimizer's best setting. {BANDS}"
    if len(problems) > 1:
        work = {report.work_axis(items) for _, items in problems}
        axis = chosen_axes[0] if chosen_axes else work.pop() if len(work) == 1 else "grad_evals"
        if report.ranking:
            caption = "Mean ranks over all problems and seeds. Lower is better."
            yield Plate("ranking", None, ranking_figure(report.ranking, layout), caption)
        yield Plate("overview", None, convergence_figure(answers.curves(axis), layout=layout), best)
    for problem, items in problems:
        curves = [answers.curves(axis) for axis in chosen_axes or (report.work_axis(items), "seconds")]
        yield Plate(
            report.file_name("convergence", problem), problem, axes_figure(curves, problem, layout=layout), best
        )
        trials = [trial for trial in answers.trials if trial["problem"] == problem]
        if tuning := tuning_figure(trials, items[0]["ranked_by"]):
            caption = "The score of each trial on the tuning seeds, against its settings."
            yield Plate(report.file_name("tuning", problem), problem, tuning, caption)

    # One problem would make a profile of single steps. Its seeds say more.
    profile = answers.profile("problem" if len(problems) > 1 else "seed")
    if any(line["solved_share"] for line in profile["items"]):
        caption = "Performance profile: higher is better, and the right end shows how often the target was reached."
        if profile["against_best_seen"]:
            caption += (
                f" Against the best value seen, with no known optimum: {', '.join(profile['against_best_seen'])}."
            )
        if profile["left_out"]:
            caption += f" Left out as unfinished: {', '.join(profile['left_out'])}."
        yield Plate("profile", None, profile_figure(profile, layout), caption)


def write_report(
    client: Client, sweep: Sweep, output: Path, choices: Choices | None = None, brief: bool = False
) -> list[Path]:
    """To a folder, or to a .html file for the page alone."""
    report = Report(client, sweep, choices)
    report.add(standard_plates(report))
    if output.suffix.lower() in (".html", ".htm"):
        return [report.write_page(output)]
    return report.write_folder(output, [*dict.fromkeys(report.choices.format or [Format.PDF])], brief)
