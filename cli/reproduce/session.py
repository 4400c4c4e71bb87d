"""Running an experiment: a service, the data, the sweeps, and then the files."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hessbench.cli.connection import connect
from hessbench.cli.reproduce import specs
from hessbench.cli.reproduce.plates import floor_plate, paper_plates
from hessbench.client import Client, ClientError, Sweep
from hessbench.local.datasets import provide_file
from hessbench.local.fetch import PUBLISHED, fetch
from hessbench.local.progress import hint, progress_bar
from hessbench.local.service import private_service
from hessbench.local.sweeps import run_sweep
from hessbench.reports.answers import Answers
from hessbench.reports.document import Document
from hessbench.reports.selection import Selection
from hessbench.reports.wording import Item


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
            sweeps[name] = run_sweep(client, document)
        with progress_bar("Drawing"):
            reports = {name: Document(Answers(client, sweep, Selection())) for name, sweep in sweeps.items()}
            main = reports[experiment]
            for name, report in reports.items():
                main.plates += [floor_plate(client, report)] if name == specs.FLOOR else paper_plates(client, report)
                if report is not main:
                    files.append(output / f"leaderboard-{name}.tex")
                    files[-1].write_text(report.latex()["leaderboard"], encoding="utf-8")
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
    if any(entry.name == name and entry.sha256 == PUBLISHED[name].sha256 for entry in client.datasets()):
        return
    fetched = fetch(name)
    stored_as = provide_file(client, fetched.name, fetched.path)
    (problem,) = document["problems"]
    problem.update(dataset=stored_as, label=name)
    if fetched.is_sample:
        sample = f"a sample of {client.dataset(stored_as).rows:,} rows"
        problem["label"] = f"{fetched.name} ({sample})"
        document["name"] += f", with only {sample}"
        hint(f"These results are for {sample}, and not for the data set of the paper.")
