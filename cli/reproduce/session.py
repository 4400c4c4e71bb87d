"""Running an experiment: a service, the data, the sweeps, and then the files."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hessbench.cli.connection import connect, private_service
from hessbench.cli.datasets import upload_file
from hessbench.cli.fetch import PUBLISHED, fetch, unpacked_sha256
from hessbench.cli.report.contents import Report
from hessbench.cli.report.table import latex_table
from hessbench.cli.report.wording import Item
from hessbench.cli.reproduce import specs
from hessbench.cli.reproduce.plates import floor_plate, paper_plates
from hessbench.cli.terminal import CommandError, ExitCode, hint, progress_bar
from hessbench.cli.views import follow_sweep
from hessbench.client import Client, ClientError, Sweep


def run_experiment(
    experiment: str, seeds: int | None, fraction: float, output: Path, url: str | None, private: bool
) -> tuple[list[tuple[Sweep, Item]], list[Path]]:
    """Each sweep with its leaderboard, and the files that were written."""
    output.mkdir(parents=True, exist_ok=True)
    documents = {name: specs.load_spec(name, seeds, fraction) for name in specs.parts(experiment)}
    files = []
    with _service(url, private, output / "home") as client:
        sweeps = {}
        for name, document in documents.items():
            if name in PUBLISHED:
                _provide_data(client, name, document)
            files.append(output / f"{name}.yaml")
            files[-1].write_text(specs.as_yaml(document), encoding="utf-8")
            sweeps[name] = _run(client, document)
        with progress_bar("Drawing"):
            reports = {name: Report.of(client, sweep) for name, sweep in sweeps.items()}
            main = reports[experiment]
            for name, report in reports.items():
                main.plates += [floor_plate(client, report)] if name == specs.FLOOR else paper_plates(client, report)
                if report is not main:
                    files.append(output / f"leaderboard-{name}.tex")
                    files[-1].write_text(latex_table(report.sweep, report.leaderboard), encoding="utf-8")
            for plate in main.plates if fraction < 1 else ():
                # A figure travels without its report.
                plate.figure.text(0.005, 0.005, f"{100 * fraction:.3g}% of the paper's budget", size=7, color="gray")
            files += main.write_folder(output, ["pdf", "png"])
    return [(sweeps[name], reports[name].leaderboard) for name in sweeps], files


@contextmanager
def _service(url: str | None, private: bool, home: Path) -> Iterator[Client]:
    """A service that the user named must answer. Only the default one may be missing."""
    if not private and (url or _default_answers()):
        with connect(url) as client:
            hint(f"Using the service at {client.url}")
            yield client
    else:
        hint(f"Starting a private service. To browse its runs later: hessbench serve --home {home}")
        with private_service(home) as client:
            yield client


def _default_answers() -> bool:
    with suppress(ClientError, ValueError), Client(timeout=5, retry_seconds=0) as client:
        return client.cluster().ready
    return False


def _provide_data(client: Client, name: str, document: dict[str, Any]) -> None:
    """Upload the data unless the service has it, and never over another data set of the same name."""
    stored = {entry.name: entry.sha256 for entry in client.datasets()}
    if name in stored and stored[name] == PUBLISHED[name].sha256:
        return
    fetched = fetch(name)
    stored_as, missing = fetched.name, True
    if stored_as in stored:
        sha256 = unpacked_sha256(fetched.path)
        stored_as += "" if stored[stored_as] == sha256 else f"-{sha256[:12]}"
        missing = stored.get(stored_as) != sha256
    if missing:
        upload_file(client, stored_as, fetched.path)

    (problem,) = document["problems"]
    problem.update(dataset=stored_as, label=name)
    if fetched.is_sample:
        sample = f"a sample of {client.dataset(stored_as).rows:,} rows"
        problem["label"] = f"{fetched.name} ({sample})"
        document["name"] += f", with only {sample}"
        hint(f"These results are for {sample}, and not for the data set of the paper.")


def _run(client: Client, document: dict[str, Any]) -> Sweep:
    sweep = client.sweep(document)
    hint(f"{sweep.name}: {sweep.counts.total} jobs, live at {client.url}")
    try:
        sweep = follow_sweep(client, sweep)
    except KeyboardInterrupt:
        # Left alone, it would hold up the next attempt, which reuses the jobs that did finish.
        with suppress(ClientError):
            client.cancel_sweep(sweep)
        raise
    if sweep.status != "succeeded":
        raise CommandError(f"Sweep {sweep.id} {sweep.status}. {sweep.error or ''}".strip(), ExitCode.FAILED)
    return sweep
