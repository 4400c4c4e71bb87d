"""`hessbench report`: a sweep as one HTML page, and as figures and a table for a paper."""

from pathlib import Path
from typing import Annotated

import typer

from hessbench.cli.connection import Home, Url, find_sweep, reach
from hessbench.cli.flag_groups import with_flags_of
from hessbench.cli.report.choices import Choices
from hessbench.cli.terminal import AsJson, hint, print_json, progress_bar, say


@with_flags_of(Choices, "choices")
def report(
    sweep_id: Annotated[str, typer.Argument(metavar="SWEEP", help="The sweep's id, or `latest`.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="A folder, or a .html file for the page alone.", show_default="report-SWEEP"
        ),
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    home: Home = None,
    *,
    choices: Choices,
) -> None:
    """Write a sweep as one self-contained HTML file, and as figures and LaTeX tables for a paper.

    Example: hessbench report latest --output figures --axis epochs --size 3.3 2.8
    """
    with reach(url, home) as client:
        sweep = find_sweep(client, sweep_id)
        if not sweep.ended:
            hint(f"The sweep is still {sweep.status}, so this report is provisional.")
        with progress_bar("Drawing"):
            from hessbench.cli.report.contents import write_report

            files = write_report(client, sweep, output or Path(f"report-{sweep.id}"), choices)
    if as_json:
        print_json({"files": [str(file) for file in files]})
    else:
        say("\n".join(map(str, files)))
