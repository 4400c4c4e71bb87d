"""`hessbench bundle`, `rerun` and `import`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hessbench.cli.connection import Home, OwnHome, Url, Workers
from hessbench.cli.terminal import AsJson, CommandError, ExitCode, print_json, say
from hessbench.local.progress import hint, progress_bar

BundleFile = Annotated[Path, typer.Argument(metavar="FILE", help="A bundle, as `hessbench bundle` writes it.")]


def bundle(
    sweep_id: Annotated[str, typer.Argument(metavar="SWEEP", help="A sweep that has ended, or `latest`.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The zip file to write.")],
    solutions: Annotated[bool, typer.Option(help="Whether to include the reported runs' iterates and weights.")] = True,
    url: Url = None,
    home: Home = None,
) -> None:
    """Save a sweep's spec, code, data digests, package versions and results in one file, for others to rerun.

    Example: hessbench bundle latest sweep.zip --home hessbench-results/home
    """
    from hessbench.bundles import save

    with progress_bar("Bundling"):
        sweep = save(sweep_id, file, home=home, url=url, solutions=solutions)
    hint(f"Wrote sweep {sweep.id} to {file}")


def rerun(
    file: BundleFile,
    trust_code: Annotated[
        bool, typer.Option("--trust-code", help="Run the bundle's plug-ins. They can do anything that you can.")
    ] = False,
    data: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=PATH", help="The file of one of its data sets. May be repeated.", show_default=False
        ),
    ] = None,
    home: OwnHome = None,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Run a bundle's sweep again on this machine, and say whether the numbers are the same.

    The exit code is 1 if they are not.

    Example: hessbench rerun sweep.zip --trust-code
    """
    from hessbench import bundles

    files = {name: path for name, _, path in (given.partition("=") for given in data or ())}
    if not all(files.values()):
        raise CommandError("--data takes NAME=PATH.")
    outcome = bundles.rerun(file, trust_code=trust_code, data=files, home=home, workers=workers)
    if as_json:
        print_json(
            asdict(outcome) | {"sweep": outcome.sweep.id, "home": str(outcome.home), "reproduced": outcome.reproduced}
        )
    else:
        say(outcome)
    hint(f"For its report: hessbench report {outcome.sweep.id} --home {outcome.home}")
    if not outcome.reproduced:
        raise typer.Exit(ExitCode.FAILED)


def import_(
    file: BundleFile,
    url: Url = None,
    home: Annotated[
        Path | None, typer.Option(help="Write to this home, with no service running.", show_default=False)
    ] = None,
    database: Annotated[
        str | None, typer.Option(help="Write to this database, with no service running.", show_default=False)
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Store a bundle's results in a service or a home, and print the sweep's id. None of its code runs.

    Example: hessbench import sweep.zip --home lab-results
    """
    from hessbench.bundles import import_results

    with progress_bar("Importing"):
        sweep = import_results(file, home=home, database=database, url=url)
    if as_json:
        print_json(sweep)
    else:
        say(sweep.id)
