"""`hessbench export`."""

import shutil
import sys
import tempfile
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hessbench.cli.connection import Home, Url, find
from hessbench.cli.jobs import Id
from hessbench.cli.terminal import AsJson, CommandError, ExitCode
from hessbench.local.progress import hint

if TYPE_CHECKING:
    from hessbench.client import Client


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"
    JSON = "json"


_JOB_TABLES = ("metrics", "hessian-updates", "solution", "weights")
_SWEEP_TABLES = ("leaderboard", "trials", "runs", "curves", "profile", "ranking", "budgets", "tuning", "sensitivity")


def export(
    id: Id,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A file.", show_default="standard output")
    ] = None,
    table: Annotated[
        str | None,
        typer.Option(
            help=f"Of a job: {', '.join(_JOB_TABLES)}. Of a sweep: {', '.join(_SWEEP_TABLES)}.",
            show_default="the first",
        ),
    ] = None,
    format: Annotated[
        Format | None, typer.Option(help="The format.", show_default="by the file's ending, or csv")
    ] = None,
    axis: Annotated[str | None, typer.Option(help="For curves: iteration, grad_evals, epochs or seconds.")] = None,
    quantity: Annotated[str | None, typer.Option(help="For curves: gap, objective or any recorded metric.")] = None,
    target_gap: Annotated[float | None, typer.Option(help="For a leaderboard, a profile or a ranking.")] = None,
    metric: Annotated[
        str | None, typer.Option(help="For a ranking or budgets: judge by this, such as seconds or test_loss.")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    home: Home = None,
) -> None:
    """Write a job's metrics or a sweep's analysis as CSV, Parquet or JSON, or a network's weights.

    Example: hessbench export ID --table curves --axis epochs -o curves.parquet
    """
    from hessbench.client import Job
    from hessbench.local.reading import reach

    ending = output.suffix[1:].lower() if output else ""
    chosen = Format.JSON if as_json else format or next((known for known in Format if known == ending), None)
    if chosen == Format.PARQUET and not output and sys.stdout.isatty():
        raise CommandError("Parquet is binary; name a file with --output.")
    with reach(url, home) as client, tempfile.TemporaryFile() as buffer:
        work = find(client, id)
        kind, tables = ("job", _JOB_TABLES) if isinstance(work, Job) else ("sweep", _SWEEP_TABLES)
        table = table or ("weights" if ending in ("pt", "pth") else tables[0])
        if table not in tables:
            raise CommandError(f"A {kind} has no table {table!r}; it has {', '.join(tables)}.")
        if table == "weights":
            if chosen or not output:
                raise CommandError("Weights are in PyTorch's own format; name a file, as in --output model.pt")
            client.save_weights(work.id, output)
            hint(f"Wrote {output}")
            return
        nested = table in _JOB_TABLES[1:]
        if nested and chosen not in (None, Format.JSON):
            raise CommandError(f"A job's {table} can be exported as JSON only.")
        if not work.ended:
            hint(f"The {kind} is still {work.status}: this is what it has stored so far.")

        route = f"/{kind}s/{work.id}/{table}"
        params = {"axis": axis, "quantity": quantity, "target_gap": target_gap, "metric": metric}
        if nested or chosen == Format.JSON:
            buffer.write(_whole_answer(client, route, params))
        else:
            client.download(route, buffer, format=(chosen or Format.CSV).value, **params)
        buffer.seek(0)
        if output is None:
            shutil.copyfileobj(buffer, sys.stdout.buffer)
            return
        with output.open("wb") as file:
            shutil.copyfileobj(buffer, file)
        hint(f"Wrote {output}")


def _whole_answer(client: "Client", route: str, params: dict[str, Any]) -> bytes:
    """A route's JSON with its pages joined."""
    from pydantic_core import to_json

    answer = client.get(route, **params)
    while answer.get("next"):
        page = client.get(route, **params, cursor=answer["next"])
        if page.get("attempt") != answer.get("attempt"):
            raise CommandError("The job started again during the export; run it again.", ExitCode.FAILED)
        answer["items"] += page["items"]
        answer["next"] = page["next"]
    return to_json(answer) + b"\n"
