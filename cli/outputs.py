"""The report that a command writes after it has run a sweep."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hessbench.cli.terminal import CommandError
from hessbench.local.progress import hint, progress_bar
from hessbench.local.service import serve_command

if TYPE_CHECKING:
    from hessbench.reports import Report


def check_report(output: Path) -> None:
    """Better said now than after the run."""
    nearest = next(path for path in (output, *output.absolute().parents) if path.exists())
    if not os.access(nearest, os.W_OK) or (nearest.is_file() and nearest.suffix.lower() not in (".html", ".htm")):
        raise CommandError(f"Cannot write the report to {output}: {nearest} is a file, or is read-only.")


def write_report(report: "Report", output: Path, reference: str | None = None) -> list[Path]:
    with progress_bar("Drawing"):
        return report.write(output, reference=reference, brief=True)


def say_where(report: Path, home: Path | None, plugins: Sequence[Path]) -> None:
    hint(f"\nThe report is {report}, with its figures and tables beside it.")
    if home:
        hint(f"To browse every run: {serve_command(home, plugins)}")
