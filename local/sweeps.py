"""Running a sweep to its end."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from hessbench.client import Client, ClientError, Job, Sweep
from hessbench.core.wording import count
from hessbench.local.errors import WorkFailed
from hessbench.local.progress import hint, progress_bar


def run_sweep(client: Client, document: dict[str, Any]) -> Sweep:
    """Raises `WorkFailed` unless it succeeds."""
    sweep = client.sweep(document)
    hint(f"{sweep.name or 'The sweep'}: {sweep.counts.total:,} jobs, live at {client.url}")
    try:
        sweep = follow_sweep(client, sweep)
    except KeyboardInterrupt:
        # Left alone, it would hold up the next attempt, which reuses the jobs that did finish.
        with suppress(ClientError):
            client.cancel_sweep(sweep)
        raise
    if sweep.status != "succeeded":
        raise WorkFailed(f"Sweep {sweep.id} {sweep.status}. {sweep.error or ''}".strip())
    return sweep


def failure_text(failed: Sequence[Job]) -> str:
    first = f"The first was {failed[0].id}, with {failed[0].spec['optimizer']['name']}:\n{failed[0].error}"
    by_machines = sum(job.blame == "machine" for job in failed)
    fate = f": {by_machines:,} by a machine's fault, which are not scored" if by_machines else ", and count as lost"
    return f"{len(failed):,} of the jobs failed{fate}. {first}"


def failed_jobs(client: Client, sweep: Sweep) -> list[Job]:
    return client.jobs(sweep=sweep, status="failed", sort="created_at") if sweep.counts.failed else []


def follow_sweep(client: Client, sweep: Sweep, timeout: float | None = None) -> Sweep:
    """Wait, with a progress bar."""
    with progress_bar((sweep.name or "Sweep")[:30]) as bar:
        return client.wait_sweep(
            sweep,
            timeout=timeout,
            on_update=lambda now: bar.show(now.counts.done / max(1, now.counts.total), counts_text(now)),
        )


def counts_text(sweep: Sweep) -> str:
    kinds = {kind: getattr(sweep.counts, kind) for kind in ("diverged", "failed", "cancelled", "pruned", "reused")}
    remarks = [f"{amount:,} {kind}" for kind, amount in kinds.items() if amount]
    return ", ".join([f"{sweep.counts.done:,} of {count(sweep.counts.total, 'job')}", *remarks])
