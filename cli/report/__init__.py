"""`hessbench report`: a sweep as one HTML page, and as figures and a table for a paper."""

from pathlib import Path
from typing import Annotated

import typer

from hessbench.cli.connection import Url, connect
from hessbench.cli.terminal import AsJson, hint, print_json, progress_bar, say


def report(
    sweep_id: Annotated[str, typer.Argument(metavar="SWEEP", help="The sweep's id.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="A folder, or a .html file for the page alone.", show_default="report-SWEEP"
        ),
    ] = None,
    target_gap: Annotated[
        float | None, typer.Option(help="The gap to which costs are measured.", show_default="the sweep's")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
) -> None:
    """Write a sweep as one self-contained HTML file, and as PDF figures and a LaTeX table for a paper.

    Example: hessbench report s4f0c21d9e7a35b8 --output figures
    """
    with connect(url) as client:
        sweep = client.get_sweep(sweep_id)
        if not sweep.ended:
            hint(f"The sweep is still {sweep.status}, so this report is provisional.")
        with progress_bar("Drawing"):
            from hessbench.cli.report.contents import Report, standard_plates

            document = Report.of(client, sweep, target_gap)
            document.plates += standard_plates(client, document)
            output = output or Path(f"report-{sweep.id}")
            alone = output.suffix.lower() in (".html", ".htm")
            files = [document.write_page(output)] if alone else document.write_folder(output, ["pdf"])
    if as_json:
        print_json({"files": [str(file) for file in files]})
    else:
        say("\n".join(map(str, files)))
