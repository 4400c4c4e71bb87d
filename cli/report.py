"""`hessbench report`: a sweep as one HTML page, and as figures and a table for a paper."""

from pathlib import Path
from typing import Annotated

import typer

from hessbench.cli.connection import Home, Url
from hessbench.cli.flag_groups import with_flags_of
from hessbench.cli.report_flags import Flags, faults_as_flags
from hessbench.cli.terminal import AsJson, print_json, say
from hessbench.local.progress import hint, progress_bar


@with_flags_of(Flags, "flags")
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
    flags: Flags,
) -> None:
    """Write a sweep as one self-contained HTML file, and as figures and LaTeX tables for a paper.

    Example: hessbench report latest --output figures --axis epochs --size 3.3 2.8
    """
    from hessbench.reports import load

    with load(sweep_id, home=home, url=url) as whole, faults_as_flags():
        if not whole.sweep.ended:
            hint(f"The sweep is still {whole.sweep.status}, so this report is provisional.")
        chosen = whole.select(**flags.selection())
        chosen = chosen.select(rename=flags.new_labels(chosen.labels))
        with progress_bar("Drawing"):
            files = chosen.write(output or Path(f"report-{whole.sweep.id}"), **flags.writing())
    if as_json:
        print_json({"files": [str(file) for file in files]})
    else:
        say("\n".join(map(str, files)))
