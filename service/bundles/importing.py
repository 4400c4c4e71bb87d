"""Taking a bundle's results into the store. None of its code runs, then or later."""

from typing import Any

import sqlalchemy as sa
from pydantic import TypeAdapter
from sqlalchemy import Connection

from hessbench.service.analysis.leaderboard import leaderboard, run_list, trials
from hessbench.service.analysis.ranking import ranking
from hessbench.service.analysis.results import Results
from hessbench.service.bundles import format
from hessbench.service.bundles.format import Bundle, BundleError, damage_in
from hessbench.service.bundles.rows import SEARCH_TABLES, checked
from hessbench.service.errors import Conflict, TooLarge
from hessbench.service.models.jobs import ACTIVE
from hessbench.service.people import Person
from hessbench.service.settings import ServiceLimits
from hessbench.service.store import jobs as job_store
from hessbench.service.store import large_values, outputs, sources
from hessbench.service.store.curves import Curve
from hessbench.service.store.database import Store, batched
from hessbench.service.store.tables import jobs, now
from hessbench.service.sweeps import records
from hessbench.service.sweeps.models import Sweep
from hessbench.service.sweeps.plan import Plan
from hessbench.service.sweeps.tables import sweep_runs, sweeps
from hessbench.solver.specs.metrics import BASE_COLUMNS

Row = dict[str, Any]


def import_bundle(store: Store, bundle: Bundle, person: Person, limits: ServiceLimits) -> tuple[Sweep, bool]:
    """The sweep, which keeps its id, and whether the store has changed.

    A sweep that is here already stays as it is, unless it was imported and this bundle is of a later extension.
    """
    with damage_in("its stored rows"):
        stored = bundle.json(format.SWEEP_ROWS)
        sweep = checked(sweeps, stored["sweep"])
        searches = {table: [checked(table, row) for row in stored[table.name]] for table in SEARCH_TABLES}
        job_rows = [checked(jobs, row) for row in bundle.json(format.JOB_ROWS)]
        _check_shape(sweep, job_rows, searches[sweep_runs], limits)
        code = [sources.NewSource(bundle.source(each), each.offers, "imported") for each in bundle.manifest.code]
    with store.write() as tx:
        sweep_id, owner = sweep["id"], person.name
        if records.status_of(tx, sweep_id):
            here = records.get(tx, sweep_id)
            if not (here.imported_at and len(job_rows) > here.counts.total):
                return here, False
            person.check_owns(here.owner, f"Sweep {sweep_id}")
            owner = here.owner
            records.delete(tx, sweep_id)
        _check_ids_free(tx, job_rows)
        with damage_in("its stored rows"):
            try:
                tx.execute(sweeps.insert(), sweep | {"owner": owner, "imported_at": now()})
                for table, rows in searches.items():
                    tx.execute(table.insert().values(sweep_id=sweep_id), rows)
                sources.keep(tx, code)
                _add_jobs(tx, bundle, sweep_id, owner, job_rows)
            except (sa.exc.IntegrityError, sa.exc.DataError):
                raise BundleError("the bundle is damaged: its stored rows repeat or cannot be stored") from None
            _check_readable(tx, sweep_id)
            return records.get(tx, sweep_id), True


def _check_shape(sweep: Row, job_rows: list[Row], runs: list[Row], limits: ServiceLimits) -> None:
    if (planned := max(Plan.model_validate(sweep["plan"]).jobs, len(job_rows))) > limits.max_sweep_jobs:
        raise TooLarge(
            f"The bundle's sweep has {planned:,} jobs, and the limit is {limits.max_sweep_jobs:,} "
            "(HESSBENCH_MAX_SWEEP_JOBS)."
        )
    for row in (sweep, *job_rows):
        # Work that is under way would be run.
        if row["status"] in ACTIVE or not (row["id"].isascii() and row["id"].isalnum() and len(row["id"]) <= 32):
            raise BundleError(f"the bundle is damaged: {row['id']!r:.40} has not ended, or is no id")
    if {row["job_id"] for row in runs} != {row["id"] for row in job_rows}:
        raise BundleError("the bundle is damaged: its jobs are not those of its sweep")


def _check_ids_free(tx: Connection, job_rows: list[Row]) -> None:
    for ids in batched([row["id"] for row in job_rows]):
        if taken := tx.scalar(sa.select(jobs.c.id).where(jobs.c.id.in_(ids)).limit(1)):
            raise Conflict(f"The bundle's job {taken} has the id of another job in this store.")


def _add_jobs(tx: Connection, bundle: Bundle, sweep_id: str, owner: str | None, rows: list[Row]) -> None:
    tx.execute(jobs.insert().values(sweep_id=sweep_id, lane=sweep_id, owner=owner, imported_at=now()), rows)
    own = jobs.c.sweep_id == sweep_id
    # A reused job has its own copy of the output here, and still counts as reused.
    tx.execute(jobs.update().where(own, jobs.c.reused_from.is_not(None)).values(source_run=jobs.c.number))
    for row in tx.execute(sa.select(jobs).where(own)).all():
        job_store.to_job(row)
        _add_output(tx, bundle, row)


def _add_output(tx: Connection, bundle: Bundle, row: Any) -> None:
    def part(name: str) -> bytes | None:
        member = format.output_member(row.id, name)
        return bundle.read(member) if member in bundle else None

    if row.row_count:
        names = TypeAdapter(list[str]).validate_python(row.metric_names)
        if tuple(names[: len(BASE_COLUMNS)]) != BASE_COLUMNS:
            raise BundleError(f"the bundle is damaged: the curve of {row.id} lacks the usual columns")
        columns = outputs.unpack(part("curve.f8") or b"").reshape(len(names), row.row_count)
        Curve(tx, row.number, names, 0).append(columns.T)
    if log := part("log.txt"):
        outputs.add_printed(tx, row.number, 0, log.decode().replace("\0", ""))
    if row.update_count:
        updates = bundle.json(format.output_member(row.id, "hessian-updates.json"))
        outputs.add_updates(tx, row.number, 0, updates)
    _add_solution(tx, bundle, row)


def _add_solution(tx: Connection, bundle: Bundle, row: Any) -> None:
    members = {name: format.output_member(row.id, file) for name, file in format.SOLUTION_FILES.items()}
    sizes = {name: size for name, member in members.items() if member in bundle and (size := bundle.size(member))}
    if "x" not in sizes:
        return
    if sizes["x"] % 8 or sizes.get("hessian", 0) % sizes["x"]:
        raise BundleError(f"the bundle is damaged: the solution of {row.id} is not a vector and a matrix of float64")
    large_values.add_solution(tx, row.number, {name: bundle.pieces(members[name]) for name in sizes})


def _check_readable(tx: Connection, sweep_id: str) -> None:
    """Rows that do not fit together fail here, and not in each later request."""
    results = Results(tx, sweep_id)
    leaderboard(results)
    ranking(results)
    trials(results, results.pairings())
    run_list(results, results.pairings(), (0, 0, 0), None)
