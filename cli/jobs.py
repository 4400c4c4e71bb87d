"""The commands that submit and manage jobs and sweeps."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hessbench.cli import views
from hessbench.cli.connection import Home, Url, connect, find
from hessbench.cli.terminal import AsJson, CommandError, ExitCode, number, print_json, print_table, say
from hessbench.core.wording import count
from hessbench.local.progress import harmless, hint
from hessbench.reports.wording import caveats_of, with_remarks

if TYPE_CHECKING:
    from hessbench.client import Client, Job, Sweep

SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="A JSON, YAML or TOML file, or - for standard input.")]
Id = Annotated[str, typer.Argument(metavar="ID", help="A job or a sweep.")]
Ids = Annotated[list[str], typer.Argument(metavar="ID...", help="Jobs or sweeps.")]
Key = Annotated[str | None, typer.Option(help="An idempotency key: the same key again makes nothing new.")]
Timeout = Annotated[float | None, typer.Option(min=0, help="Stop waiting after so many seconds, with exit code 4.")]


def read_spec(path: Path) -> dict[str, Any]:
    from hessbench.data.specfile import load_document

    return load_document("/dev/stdin" if str(path) == "-" else path)


def is_sweep(spec: dict[str, Any]) -> bool:
    """By the keys that only one kind has, so that a misspelt key is reported against the right kind."""
    return len(spec.keys() & {"problems", "optimizers", "seeds", "search"}) > len(
        spec.keys() & {"problem", "optimizer"}
    )


def submit(
    spec: SpecFile,
    wait: Annotated[bool, typer.Option("--wait", "-w", help="Follow it to its end, as watch does.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check a sweep and count its jobs; run nothing.")] = False,
    key: Key = None,
    timeout: Timeout = None,
    as_json: AsJson = False,
    url: Url = None,
) -> None:
    """Send a job or a sweep to the service, and print its id.

    Example: hessbench submit examples/sweep.yaml --wait
    """
    document = read_spec(spec)
    with connect(url) as client:
        if dry_run:
            if not is_sweep(document):
                raise CommandError("--dry-run counts the jobs of a sweep, but this spec is a single job.")
            plan = client.plan_sweep(document)
            if as_json:
                print_json(plan)
            else:
                say(
                    "\n".join(
                        [
                            f"The sweep would run {count(plan.jobs, 'job')} in {count(plan.trials, 'trial')}.",
                            *plan.notes,
                        ]
                    )
                )
            return
        work: Job | Sweep = (client.sweep if is_sweep(document) else client.submit)(document, idempotency_key=key)
        kind = type(work).__name__.lower()
        if wait or timeout is not None:
            hint(f"Submitted {kind} {work.id}. Ctrl-C stops watching; the {kind} goes on.")
            _follow(client, work, timeout, as_json)
        elif as_json:
            print_json(work)
        else:
            say(work.id)
            hint(f"Follow the {kind} with `hessbench watch {work.id}`, or at {client.url}")


def extend(
    sweep_id: Annotated[str, typer.Argument(metavar="SWEEP", help="A sweep that has succeeded, or `latest`.")],
    spec: Annotated[
        Path | None,
        typer.Argument(metavar="[SPEC]", help="A file with more `optimizers`, `problems`, `seeds` or `repeats`."),
    ] = None,
    seeds: Annotated[int | None, typer.Option(min=1, help="How many seeds to add.")] = None,
    repeats: Annotated[int | None, typer.Option(min=1, help="How many repeats of every search to add.")] = None,
    key: Key = None,
    wait: Annotated[bool, typer.Option("--wait", "-w", help="Follow it to its end, as watch does.")] = False,
    as_json: AsJson = False,
    url: Url = None,
) -> None:
    """Add optimizers, problems, seeds or repeats to a finished sweep. Only what is new runs.

    Example: hessbench extend latest --repeats 4 --wait
    """
    from hessbench.local.reading import find_sweep

    more = (read_spec(spec) if spec else {}) | {key: n for key, n in (("seeds", seeds), ("repeats", repeats)) if n}
    with connect(url) as client:
        sweep = client.extend_sweep(find_sweep(client, sweep_id), more, idempotency_key=key)
        if wait:
            _follow(client, sweep, None, as_json)
        elif as_json:
            print_json(sweep)
        else:
            say(sweep.id)


def watch(id: Id, timeout: Timeout = None, as_json: AsJson = False, url: Url = None) -> None:
    """Follow a job or a sweep to its end, and print the result.

    The exit code is 1 if it failed or was cancelled, or if any job of the sweep failed.

    Example: hessbench watch $(hessbench submit examples/job.yaml)
    """
    with connect(url) as client:
        _follow(client, find(client, id), timeout, as_json)


def _follow(client: "Client", work: "Job | Sweep", timeout: float | None, as_json: bool) -> None:
    from hessbench.client import Job
    from hessbench.local.sweeps import follow_sweep

    if isinstance(work, Job):
        queued = [work]
    else:
        queued = [] if work.counts.running else client.jobs(sweep=work, status="queued", sort="created_at", limit=1)
    if queued and queued[0].waiting:
        hint(f"Waiting: {queued[0].waiting}")
    if isinstance(work, Job):
        job = views.follow_job(client, work, timeout)
        (print_json if as_json else views.print_job)(job)
        failed = job.status != "succeeded"
    else:
        sweep = follow_sweep(client, work, timeout)
        views.print_sweep(client, sweep, as_json)
        if sweep.counts.failed:
            hint(f"See the failed jobs with `hessbench jobs --sweep {sweep.id} --status failed`.")
        failed = sweep.status != "succeeded" or sweep.counts.failed > 0
    if failed:
        raise typer.Exit(ExitCode.FAILED)


def jobs(
    status: Annotated[
        list[str] | None, typer.Option(help="queued, running, succeeded, failed or cancelled. May be repeated.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="A part of the name.")] = None,
    tag: Annotated[list[str] | None, typer.Option(help="A tag that it must have. May be repeated.")] = None,
    notes: Annotated[str | None, typer.Option(help="A part of the notes.")] = None,
    owner: Annotated[str | None, typer.Option(help="Only this person's.")] = None,
    optimizer: Annotated[str | None, typer.Option(help="Only this optimizer's jobs.")] = None,
    dataset: Annotated[str | None, typer.Option(help="Only jobs on this data set.")] = None,
    sweep: Annotated[str | None, typer.Option(help="Only this sweep's jobs.")] = None,
    sort: Annotated[str | None, typer.Option(help="Such as gap, or -solver_seconds for the slowest first.")] = None,
    limit: Annotated[int, typer.Option(min=0, help="The most to list; 0 lists all.")] = 20,
    sweeps: Annotated[bool, typer.Option("--sweeps", help="List sweeps instead.")] = False,
    as_json: AsJson = False,
    url: Url = None,
) -> None:
    """List jobs, or sweeps, the newest first.

    Example: hessbench jobs --status succeeded --dataset digits --sort gap
    """
    from hessbench.local.sweeps import counts_text

    filters: dict[str, Any] = {"status": status or None, "name": name, "tag": tag or None, "notes": notes}
    filters |= {"owner": owner, "limit": limit + 1 if limit else None}
    of_jobs: dict[str, Any] = {"optimizer": optimizer, "dataset": dataset, "sweep": sweep, "sort": sort}
    if sweeps and any(of_jobs.values()):
        raise CommandError("Sweeps can be filtered only by --status, --name, --tag, --notes and --owner.")
    with connect(url) as client:
        found: list[Any] = client.sweeps(**filters) if sweeps else client.jobs(**filters, **of_jobs)
    shown = found[: limit or None]
    if as_json:
        print_json(shown)
    elif not shown:
        hint(f"No {'sweeps' if sweeps else 'jobs'} found. `hessbench submit SPEC` starts one.")
    elif sweeps:
        rows = ([s.id, _name_of(s), s.owner or "", s.status, counts_text(s), _when(s)] for s in shown)
        print_table(["id", "name", "owner", "status", "progress", "created"], rows)
    else:
        header = ["id", "status", "optimizer", "problem", "gap", "seconds", "name"]
        named = len(header) if any(map(_name_of, shown)) else -1
        print_table(header[:named], (_job_row(job)[:named] for job in shown), ["gap", "seconds"])
        for reason, amount in Counter(job.waiting for job in shown if job.waiting).items():
            say(f"{count(amount, 'queued job')}: {reason}")
    if len(found) > len(shown):
        hint(f"There are more than these {limit}; --limit 0 lists all.")


def _name_of(work: "Job | Sweep") -> str:
    return " ".join([work.name or "", *(f"[{tag}]" for tag in work.tags)]).strip()


def _when(work: "Job | Sweep") -> str:
    return f"{work.created_at.astimezone():%Y-%m-%d %H:%M}"


def _job_row(job: "Job") -> list[str]:
    status = job.status
    if job.result and job.result.outcome in ("diverged", "pruned"):
        status = job.result.outcome
    elif job.activity:
        status = job.activity
    elif status == "running" and job.progress is not None:
        status = f"running {job.progress:.0%}"
    measures = job.result or job.latest
    gap, seconds = (measures.gap, measures.solver_seconds) if measures else (None, None)
    remarks = [caveat.brief for caveat in caveats_of(job.result.model_dump())] if job.result else []
    what = [with_remarks(job.spec["optimizer"]["name"], remarks), views.problem_of(job.spec)]
    return [job.id, status, *what, number(gap, 2), number(seconds, 2), _name_of(job)]


def edit(
    id: Id,
    name: Annotated[str | None, typer.Option(help="A new name. An empty one removes it.")] = None,
    tag: Annotated[list[str] | None, typer.Option(help="A tag to add. May be repeated.")] = None,
    untag: Annotated[list[str] | None, typer.Option(help="A tag to remove. May be repeated.")] = None,
    notes: Annotated[str | None, typer.Option(help="New notes. Empty ones remove them.")] = None,
    as_json: AsJson = False,
    url: Url = None,
) -> None:
    """Change the name, tags or notes of a job or a sweep.

    Example: hessbench edit latest --name "Figure 2" --tag paper
    """
    from hessbench.client import Job

    labels: dict[str, Any] = {key: text or None for key, text in (("name", name), ("notes", notes)) if text is not None}
    if not (labels or tag or untag):
        raise CommandError("Give --name, --tag, --untag or --notes.")
    with connect(url) as client:
        work = find(client, id)
        if tag or untag:
            labels["tags"] = [each for each in (*work.tags, *(tag or ())) if each not in (untag or ())]
        work = client.edit(work, **labels) if isinstance(work, Job) else client.edit_sweep(work, **labels)
    if as_json:
        print_json(work)
    else:
        say(f"{type(work).__name__} {work.id}: {_name_of(work) or 'no name'}")


def log(
    job_id: Annotated[str, typer.Argument(metavar="JOB", help="The job's id.")], url: Url = None, home: Home = None
) -> None:
    """Show what a job printed.

    Example: hessbench log ID
    """
    from hessbench.local.reading import reach

    with reach(url, home) as client:
        typer.echo(harmless(client.log(job_id)), nl=False)


def cancel(ids: Ids, as_json: AsJson = False, url: Url = None) -> None:
    """Stop jobs or sweeps. What they have stored stays readable.

    Example: hessbench cancel $(hessbench submit examples/sweep.yaml)
    """
    with connect(url) as client:
        _for_each(client, ids, client.cancel, client.cancel_sweep, as_json)


def retry(ids: Ids, as_json: AsJson = False, url: Url = None) -> None:
    """Queue failed or cancelled jobs again.

    Example: hessbench retry ID
    """

    def refuse(sweep: "Sweep") -> None:
        raise CommandError(f"{sweep.id} is a sweep. Submit it again: the jobs that it finished are reused.")

    with connect(url) as client:
        _for_each(client, ids, client.retry, refuse, as_json)


def delete(ids: Ids, as_json: AsJson = False, url: Url = None) -> None:
    """Delete jobs or sweeps that have ended, with all their results.

    Example: hessbench delete ID
    """
    with connect(url) as client:
        _for_each(client, ids, client.delete, client.delete_sweep, as_json)


def _for_each(
    client: "Client",
    ids: list[str],
    on_job: Callable[["Job"], "Job | None"],
    on_sweep: Callable[["Sweep"], "Sweep | None"],
    as_json: bool,
) -> None:
    """One refusal, as for a job that has just ended, does not spare the others. A deletion answers None."""
    from hessbench.client import ApiError, Job

    answers, refusals = [], []
    for id in ids:
        try:
            work = find(client, id)
            changed = on_job(work) if isinstance(work, Job) else on_sweep(work)
        except (ApiError, CommandError) as error:
            refusals.append(str(error))
            continue
        answers.append(changed or {"id": work.id, "status": "deleted"})
        if not as_json:
            say(f"{type(work).__name__} {work.id} {changed.status if changed else 'deleted'}.")
    if as_json:
        print_json(answers)
    if refusals:
        raise CommandError("\n".join(refusals))
