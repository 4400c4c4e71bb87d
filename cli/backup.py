"""`hessbench backup`."""

from pathlib import Path
from typing import Annotated

import typer

from hessbench.cli.serve import Database, ServiceHome
from hessbench.cli.terminal import CommandError, ExitCode
from hessbench.local.progress import hint, progress_bar


def backup(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.", show_default=False)],
    home: ServiceHome = None,
    database: Database = None,
) -> None:
    """Copy a store with its data sets, also while jobs run. The folder then works as a --home.

    Example: hessbench backup /backups/monday
    """
    from hessbench.service.backup import back_up
    from hessbench.service.errors import StartError
    from hessbench.service.settings import default_home, sqlite_url

    try:
        with progress_bar("Backing up"):
            back_up(database or sqlite_url((home or default_home()).expanduser().absolute()), folder)
    except StartError as error:
        raise CommandError(str(error), ExitCode.FAILED) from None
    hint(f"Backed up to {folder}. To restore it: hessbench serve --home {folder}")
