"""`hessbench check`: the conformance check for plug-ins."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from hessbench.cli.terminal import AsJson, ExitCode, print_json, say
from hessbench.core.wording import count
from hessbench.local.progress import progress_bar


def check(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE...", help="Plug-in files.", show_default="installed plug-ins")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Test that your own problems and optimizers keep the rules.

    The exit code is 1 if any check does not pass.

    Example: hessbench check examples/plugins/rosenbrock.py
    """
    from hessbench.solver.plugins.checking import check_plugins

    with redirect_stdout(sys.stderr), progress_bar("Checking"):
        findings = check_plugins(files or [])
    failures = sum(not finding.passed for finding in findings)
    if as_json:
        print_json([finding._asdict() for finding in findings])
    else:
        for finding in findings:
            detail = f": {finding.detail}" if finding.detail else ""
            say(f"{'ok    ' if finding.passed else 'FAILED'}  {finding.plugin}  {finding.check}{detail}")
        say(f"{len(findings) - failures} of {count(len(findings), 'check')} passed.")
    if failures:
        raise typer.Exit(ExitCode.FAILED)
