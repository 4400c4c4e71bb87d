"""`hessbench run`: one job in this process, or a sweep on a service of its own."""

import os
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hessbench.cli import outputs, views
from hessbench.cli.connection import OwnHome, Plugins, Workers
from hessbench.cli.jobs import SpecFile, is_sweep, read_spec
from hessbench.cli.read_flags import with_read_flags
from hessbench.cli.terminal import AsJson, CommandError, ExitCode, print_json
from hessbench.data.options import ReadOptions
from hessbench.local.progress import Bar, hint, progress_bar
from hessbench.local.service import RESULTS, private_service

if TYPE_CHECKING:
    from hessbench.data.dataset import Dataset
    from hessbench.solver.running.results import Batch, Result
    from hessbench.solver.specs.budget import Budget


@with_read_flags
def run(
    spec: SpecFile,
    plugin: Plugins = None,
    metrics: Annotated[Path | None, typer.Option(help="Save the curve to this .csv or .parquet file.")] = None,
    solution: Annotated[Path | None, typer.Option(help="Save x, and any Hessian estimate, to this .npz file.")] = None,
    weights: Annotated[Path | None, typer.Option(help="Save a network's state_dict to this .pt file.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The folder for a sweep's report.", show_default=str(RESULTS / "SPEC")),
    ] = None,
    home: OwnHome = None,
    workers: Workers = None,
    as_json: AsJson = False,
    *,
    options: ReadOptions,
) -> None:
    """Run a job or a sweep here, with no service to start. A dataset may be a path.

    Example: hessbench run examples/job.yaml --metrics curve.csv
    """
    document = read_spec(spec)
    if is_sweep(document):
        if metrics or solution or weights:
            raise CommandError(
                "--metrics, --solution and --weights are for one job. `hessbench export` writes a sweep's tables."
            )
        output = output or RESULTS / (spec.stem if str(spec) != "-" and spec.stem != "home" else "sweep")
        _run_sweep(document, spec.parent, plugin or [], options, output, home or RESULTS / "home", workers, as_json)
        return
    if output or home or workers:
        raise CommandError("--output, --home and --workers are for a sweep, but this spec is a single job.")
    for file in filter(None, (metrics, solution, weights)):
        if file.is_dir() or not os.access(file.parent, os.W_OK):  # better said now than after the run
            raise CommandError(f"Cannot write {file}: its folder is missing or read-only, or it is a folder itself.")

    from hessbench import solver
    from hessbench.core.peak_memory import measuring_memory
    from hessbench.solver.catalog import registry
    from hessbench.solver.catalog.job import parse_job
    from hessbench.solver.plugins.loading import load_plugins

    with redirect_stdout(sys.stderr):  # what a plug-in prints must not spoil the JSON
        load_plugins(plugin or [])
        job = parse_job(document)
        if job.dataset is None and options != ReadOptions():
            raise CommandError(f"The problem {job.problem.kind} reads no data, so the flags for reading do not apply.")
        if weights and "torch" not in registry.PROBLEMS[job.problem.kind].libraries:
            raise CommandError(f"--weights: {job.problem.kind} is not a network. --solution saves x.")
        dataset = None if job.dataset is None else _load(job.dataset, spec.parent, options)
        splits = {key: _load(name, spec.parent, options) for key, name in job.splits.items() if isinstance(name, str)}
        with progress_bar(job.optimizer.name) as bar, measuring_memory():
            bar.show(None, "preparing; the first run compiles")
            result = solver.run(job, dataset, on_batch=lambda batch: _show(bar, batch, job.budget), **splits)
    (print_json if as_json else views.print_result)(result.summary())
    _save(result, metrics, solution)
    if weights and result.weights:
        weights.write_bytes(result.weights)


def _run_sweep(
    document: dict[str, Any],
    folder: Path,
    plugins: list[Path],
    options: ReadOptions,
    output: Path,
    home: Path,
    workers: int | None,
    as_json: bool,
) -> None:
    from hessbench.local.datasets import with_data
    from hessbench.local.sweeps import failed_jobs, failure_text, run_sweep
    from hessbench.reports import Report

    outputs.check_report(output)
    with private_service(home, workers, plugins) as client:
        sweep = run_sweep(client, with_data(client, document, folder, options))
        views.print_sweep(client, sweep, as_json)
        files, failed = outputs.write_report(Report(client, sweep), output), failed_jobs(client, sweep)
    outputs.say_where(files[0], home, plugins)
    if failed:
        raise CommandError(failure_text(failed), ExitCode.FAILED)


def _load(name: str, spec_folder: Path, options: ReadOptions) -> "Dataset":
    """A relative path is tried from the working folder, and then from the spec's."""
    from hessbench.data.builtin import RESERVED_NAMES
    from hessbench.data.intake import resolve

    beside_spec = name not in RESERVED_NAMES and not os.path.isfile(name) and os.path.isfile(spec_folder / name)
    with progress_bar("Reading the data"):
        dataset = resolve(spec_folder / name if beside_spec else name, options)
    info, reading = dataset.info, dataset.info.reading
    facts = [f"{info.rows:,} rows", f"{info.features:,} features", f"labels {views.labels_text(info)}"]
    facts += [f"{reading.dropped_rows:,} rows dropped"] * bool(reading.dropped_rows)
    facts += [f"{reading.filled_values:,} values filled"] * bool(reading.filled_values)
    facts += [f"{len(reading.categorical_columns)} of the columns one-hot coded"] * bool(reading.categorical_columns)
    hint(f"{name}: {'; '.join(facts)}.")
    for note in reading.notes if reading.format != "built-in" else []:
        views.print_note(note, stderr=True)
    return dataset


def _show(bar: Bar, batch: "Batch", budget: "Budget") -> None:
    import numpy as np

    columns = batch.columns
    if not (measured := np.flatnonzero(np.isfinite(columns["objective"]))).size:
        return
    gap, objective = columns["gap"][measured[-1]], columns["objective"][measured[-1]]
    limits = {
        "epochs": budget.epochs,
        "grad_evals": budget.grad_evals,
        "iteration": budget.iterations,
        "seconds": budget.seconds,
    }
    shares = [columns[name][-1] / limit for name, limit in limits.items() if limit]
    bar.show(min(1, max(shares)) if shares else None, views.standing_text(gap if np.isfinite(gap) else None, objective))


def _save(result: "Result", metrics: Path | None, solution: Path | None) -> None:
    if metrics:
        import pyarrow as pa
        from pyarrow import csv, parquet

        table = pa.table({name: pa.array(values, from_pandas=True) for name, values in result.metrics.items()})
        (parquet.write_table if metrics.suffix.lower() == ".parquet" else csv.write_csv)(table, metrics)
    if solution:
        import numpy as np

        with solution.open("wb") as file:
            if result.hessian is None:
                np.savez(file, x=result.x)
            else:
                np.savez(file, x=result.x, hessian=result.hessian)
