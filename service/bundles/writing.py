"""Writing a sweep of the store as a bundle."""

from collections import defaultdict
from collections.abc import Sequence
from importlib import metadata
from typing import IO, Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.analysis.leaderboard import leaderboard, run_list
from hessbench.service.analysis.ranking import ranking
from hessbench.service.analysis.results import Results
from hessbench.service.bundles import format
from hessbench.service.bundles.pinning import pinned_spec, rerun_caveats
from hessbench.service.bundles.rows import SEARCH_TABLES, carried
from hessbench.service.errors import Conflict
from hessbench.service.models.jobs import ACTIVE
from hessbench.service.store import large_values, outputs, sources
from hessbench.service.store.curves import Curve
from hessbench.service.store.tables import jobs
from hessbench.service.sweeps import records
from hessbench.service.sweeps.tables import sweeps


def write_bundle(tx: Connection, sweep_id: str, file: IO[bytes], solutions: bool = True) -> None:
    """With `solutions`, the reported runs' final iterates and weights go in too."""
    results = Results(tx, sweep_id)
    if results.active or records.any_job(tx, sweep_id, ACTIVE):
        raise Conflict(f"Sweep {sweep_id} is still at work. Wait for its end, or cancel it.")
    plan, writer, board = results.plan, format.Writer(file), leaderboard(results)
    spec, datasets = pinned_spec(plan)
    writer.add_json(format.SPEC, spec, indent=1)
    writer.add_json("results/ranking.json", ranking(results), indent=1)
    writer.add_json("results/leaderboard.json", board, indent=1)
    writer.add_json(format.RUNS, run_list(results, results.pairings(), (0, 0, 0), None))

    rows = tx.execute(sa.select(jobs).where(jobs.c.sweep_id == sweep_id).order_by(jobs.c.number)).all()
    _add_rows(tx, writer, sweep_id, rows)
    reported = {job_id for item in board.items for job_id in item.jobs}
    for row in rows:
        _add_output(tx, writer, row, solutions and row.id in reported)
    versions = dict.fromkeys([*(problem.code for problem in plan.problems if problem.code), *plan.code.values()])
    contents = format.Contents(
        sweep_id=sweep_id,
        release=metadata.version("hessbench"),
        problems=[problem.label for problem in plan.problems],
        optimizers=[optimizer.label for optimizer in plan.optimizers],
        datasets=datasets,
        code=[_add_code(tx, writer, version) for version in versions],
        packages=_packages(rows),
        installed=dict(sorted((each.name, each.version) for each in metadata.distributions() if each.name)),
        caveats=rerun_caveats(plan),
    )
    writer.finish(contents)


def _add_rows(tx: Connection, writer: format.Writer, sweep_id: str, job_rows: Sequence[Any]) -> None:
    tables: dict[str, Any] = {
        table.name: list(
            map(dict, tx.execute(sa.select(*carried(table)).where(table.c.sweep_id == sweep_id)).mappings())
        )
        for table in SEARCH_TABLES
    }
    sweep = tx.execute(sa.select(*carried(sweeps)).where(sweeps.c.id == sweep_id)).mappings().one()
    writer.add_json(format.SWEEP_ROWS, {"sweep": dict(sweep)} | tables)
    names = [column.name for column in carried(jobs)]
    writer.add_json(format.JOB_ROWS, [{name: getattr(row, name) for name in names} for row in job_rows])


def _add_output(tx: Connection, writer: format.Writer, row: Any, with_solution: bool) -> None:
    parts: dict[str, bytes] = {"log.txt": outputs.printed(tx, row).encode()}
    if row.row_count:
        # Column by column, which packs better than row by row.
        parts["curve.f8"] = outputs.pack(np.array([*Curve.of(tx, row).rows(0, row.row_count).values()]))
    for part, content in parts.items():
        if content:
            writer.add(format.output_member(row.id, part), content)
    if with_solution:
        for name, value in large_values.solution_parts(tx, outputs.run_number(row)).items():
            writer.add_pieces(format.output_member(row.id, format.SOLUTION_FILES[name]), value.pieces(tx), value.size)
    if updates := outputs.updates(tx, row, 0, row.update_count):
        writer.add_json(format.output_member(row.id, "hessian-updates.json"), updates)


def _add_code(tx: Connection, writer: format.Writer, version: str) -> format.CodeEntry:
    code = sources.get(tx, version)
    for path, text in code.files.items():
        writer.add(format.code_member(version, path), text.encode())
    return format.CodeEntry(version=version, name=code.name, offers=code.offers, paths=list(code.files))


def _packages(job_rows: Sequence[Any]) -> dict[str, list[str]]:
    found = defaultdict(set)
    for provenance in (row.provenance for row in job_rows if row.provenance):
        for name, version in provenance["versions"].items():
            found[name].add(version)
    return {name: sorted(versions) for name, versions in sorted(found.items())}
