"""What goes into a report, and writing it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from hessbench.cli.report.drawing import save_figure
from hessbench.cli.report.figures import axes_figure, profile_figure, tuning_figure
from hessbench.cli.report.page import Plate, html_page
from hessbench.cli.report.table import by_problem, latex_table
from hessbench.cli.report.wording import Item
from hessbench.client import Client, Job, Sweep

BANDS = "Lines are medians over the seeds, and bands their quartiles."


@dataclass
class Report:
    sweep: Item
    leaderboard: Item
    jobs: dict[str, Job]  # those behind the leaderboard
    plates: list[Plate] = field(default_factory=list)

    @classmethod
    def of(cls, client: Client, sweep: Sweep, target_gap: float | None = None) -> Self:
        leaderboard = client.leaderboard(sweep, target_gap=target_gap)
        jobs = {job.id: job for item in leaderboard["items"] for job in client.jobs(sweep=sweep, trial=item["trial"])}
        shown = {job_id: jobs[job_id] for item in leaderboard["items"] for job_id in item["jobs"]}
        return cls(sweep.model_dump(mode="json"), leaderboard, shown)

    def work_axis(self, items: Sequence[Item]) -> str:
        """Epochs where the problem has them, or else gradients."""
        latest = (self.jobs[job_id].latest for item in items for job_id in item["jobs"])
        return "epochs" if any(measures and measures.epochs is not None for measures in latest) else "grad_evals"

    def file_name(self, kind: str, problem: str) -> str:
        """Labels are users' text, so only their letters and digits reach a path. The number keeps names apart."""
        problems = self.sweep["problems"]
        number = [str(1 + problems.index(problem))] * (len(problems) > 1)
        return "-".join([kind, *number, *re.findall("[a-z0-9]+", problem.lower()[:60])])

    def write_page(self, path: Path) -> Path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(html_page(self.sweep, self.leaderboard, self.plates, self._provenance()), encoding="utf-8")
        return path

    def write_folder(self, folder: Path, suffixes: Sequence[str]) -> list[Path]:
        files = [self.write_page(folder / "report.html"), folder / "leaderboard.tex"]
        files[1].write_text(latex_table(self.sweep, self.leaderboard), encoding="utf-8")
        for plate in self.plates:
            for suffix in suffixes:
                files.append(folder / f"{plate.name}.{suffix}")
                save_figure(plate.figure, files[-1])
        return files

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


def standard_plates(client: Client, report: Report) -> Iterator[Plate]:
    sweep_id = report.sweep["id"]
    curves: dict[str, Item] = {}
    trials = client.trials(sweep_id, limit=10_000)
    for problem, items in by_problem(report.leaderboard):
        axes = (report.work_axis(items), "seconds")
        curves |= {axis: client.curves(sweep_id, axis=axis) for axis in axes if axis not in curves}
        figure = axes_figure([curves[axis] for axis in axes], problem)
        yield Plate(
            report.file_name("convergence", problem), problem, figure, f"Each optimizer's best setting. {BANDS}"
        )
        if tuning := tuning_figure([trial for trial in trials if trial["problem"] == problem], items[0]["ranked_by"]):
            caption = "The score of each trial on the tuning seeds, against its settings."
            yield Plate(report.file_name("tuning", problem), problem, tuning, caption)

    # One problem would make a profile of single steps. Its seeds say more.
    per = "problem" if len(report.sweep["problems"]) > 1 else "seed"
    profile = client.profile(sweep_id, per=per, target_gap=report.leaderboard["target_gap"])
    if any(line["solved_share"] for line in profile["items"]):
        caption = "Performance profile: higher is better, and the right end shows how often the target was reached."
        if profile["left_out"]:
            caption += f" Left out, as unfinished or without a known optimum: {', '.join(profile['left_out'])}."
        yield Plate("profile", None, profile_figure(profile), caption)
