"""The paper's figures, from a finished sweep."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from hessbench.cli.reproduce.hessian_figures import eigenvalue_figure, newton_figure
from hessbench.client import Client, Job
from hessbench.local.progress import hint
from hessbench.reports.convergence import Marks, axes_figure
from hessbench.reports.document import BANDS, Document
from hessbench.reports.layout import Layout
from hessbench.reports.page import Plate
from hessbench.reports.table import by_problem
from hessbench.reports.wording import Item

_MARKS = "Squares stand where the run with the median final gap updated its Hessian."


def paper_plates(client: Client, report: Document) -> Iterator[Plate]:
    marks = _update_marks(client, report)
    diagnosed = {}
    for problem, items in by_problem(report.leaderboard):
        axes = ("iteration", report.answers.work_axis(items), "seconds")
        answers = [client.curves(report.sweep["id"], axis=axis, problem=problem, max_points=600) for axis in axes]
        # On an expectation, the methods' costs lie orders of magnitude apart.
        figure = axes_figure(answers, problem, marks, Layout(log_x=True if "grad_evals" in axes else None))
        yield Plate(report.file_name("convergence", problem), problem, figure, f"{BANDS} {_MARKS}")
        for item in items:
            jobs = _median_first(report, item)
            if not jobs[0].spec["optimizer"].get("hessian", {}).get("diagnostics"):
                continue
            runs = [(job, updates) for job in jobs if (updates := client.hessian_updates(job))]
            if not runs:
                hint(f"{item['optimizer']} made no Hessian update on {problem} in this budget, so none is drawn.")
                continue
            diagnosed[problem], optimizer = [updates for _, updates in runs], item
            job, updates = runs[0]
            figure = newton_figure(updates, f"{item['optimizer']} on {problem}, seed {job.spec['seed']}")
            caption = (
                "The search for the posterior's mode. A colour is a step of the central path, and a number counts "
                "the conjugate gradient steps for the next Newton direction."
            )
            yield Plate(report.file_name("newton-cg", problem), problem, figure, caption)
    if diagnosed:
        caption = "The extreme eigenvalues after each update: in full for one run, and faintly for the other seeds."
        yield Plate("eigenvalues", None, eigenvalue_figure(diagnosed, optimizer), caption)


def floor_plate(client: Client, report: Document) -> Plate:
    (problem,) = report.sweep["problems"]
    curves = client.curves(report.sweep["id"], axis="iteration", max_points=600)
    # One optimizer, and an ordered setting: here the colour stands for the floor.
    shades = colormaps["viridis"](np.linspace(0, 0.88, len(curves["items"])))
    for item, shade in zip(curves["items"], shades, strict=True):
        item["color"] = to_hex(shade)
    figure = axes_figure([curves], problem, _update_marks(client, report))
    caption = "sgd-bay with a fixed step, by the floor on its eigenvalues."
    return Plate("floor", None, figure, f"{caption} {BANDS} {_MARKS}")


def _median_first(report: Document, item: Item) -> list[Job]:
    """An optimizer's jobs, starting with the one whose final gap is the median (the worse of two)."""

    def final_gap(job: Job) -> float:
        result = job.result
        return math.inf if not result or result.outcome == "diverged" or result.gap is None else result.gap

    jobs = sorted((report.answers.jobs[job_id] for job_id in item["jobs"]), key=final_gap)
    return [jobs.pop(len(jobs) // 2), *jobs]


def _update_marks(client: Client, report: Document) -> Marks:
    marks = {}
    for item in report.leaderboard["items"]:
        job = _median_first(report, item)[0]
        updates = client.hessian_updates(job)
        epochs_a_gradient = (job.latest.epochs or 0) / max(job.latest.grad_evals, 1) if job.latest else 0
        for axis, (key, factor) in {
            "iteration": ("iteration", 1),
            "grad_evals": ("grad_evals", 1),
            "epochs": ("grad_evals", epochs_a_gradient),
            "seconds": ("solver_seconds", 1),
        }.items():
            marks[item["problem"], item["optimizer"], axis] = [update[key] * factor for update in updates]
    return marks
