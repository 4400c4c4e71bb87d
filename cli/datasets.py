"""`hessbench datasets` and its commands."""

import logging
import os
from pathlib import Path
from typing import Annotated

import typer

from hessbench.cli import views
from hessbench.cli.connection import Url, connect
from hessbench.cli.read_flags import with_read_flags
from hessbench.cli.terminal import AsJson, CommandError, print_json, print_table, say
from hessbench.data import reading
from hessbench.data.options import ReadOptions
from hessbench.local.progress import hint, progress_bar

app = typer.Typer()
# The commands show a data set's warnings themselves.
reading.log.addHandler(logging.NullHandler())


@app.callback(invoke_without_command=True)
def datasets(context: typer.Context, as_json: AsJson = False, url: Url = None) -> None:
    """List, upload, inspect, fetch and delete data sets. Alone, it lists them.

    Example: hessbench datasets upload measurements.csv --label-column outcome
    """
    if context.invoked_subcommand is None:
        list_datasets(as_json, url)
    else:
        # Flags before the command's name must not be lost: `datasets --url X delete NAME` means X.
        context.default_map = {context.invoked_subcommand: {"as_json": as_json}}
        if url:
            os.environ["HESSBENCH_URL"] = url


@app.command("list")
def list_datasets(as_json: AsJson = False, url: Url = None) -> None:
    """List the service's data sets.

    Example: hessbench datasets list --json
    """
    with connect(url) as client:
        entries = client.datasets()
    if as_json:
        print_json(entries)
        return
    rows = (
        [entry.name, f"{entry.rows:,}", f"{entry.features:,}", views.labels_text(entry), entry.reading.format]
        for entry in entries
    )
    print_table(["name", "rows", "features", "labels", "format"], rows, ["rows", "features"])


@app.command()
@with_read_flags
def upload(
    file: Annotated[Path, typer.Argument(help="CSV, LIBSVM, ARFF, Parquet, .xlsx, .npz or .mat; packed or not.")],
    name: Annotated[
        str | None, typer.Option(help="Its name in specs.", show_default="the file's, without endings")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    *,
    options: ReadOptions,
) -> None:
    """Upload a data file, and say how it was read.

    Example: hessbench datasets upload survey.csv.gz --name survey --missing drop
    """
    from hessbench.local.datasets import name_for, upload_file

    with connect(url) as client:
        entry = upload_file(client, name or name_for(file), file, options)
    if as_json:
        print_json(entry)
    else:
        say(f"Uploaded as {entry.name}")
        views.print_dataset(entry)


@app.command()
@with_read_flags
def inspect(
    source: Annotated[str, typer.Argument(metavar="FILE_OR_NAME", help="A file, or a data set of the service.")],
    as_json: AsJson = False,
    url: Url = None,
    *,
    options: ReadOptions,
) -> None:
    """Say how a file is read, which needs no service, or how an uploaded one was.

    Example: hessbench datasets inspect survey.csv --label-column 1
    """
    from hessbench.data.builtin import BUILTIN_NAMES
    from hessbench.local.datasets import name_for

    is_file = os.path.exists(source) and not os.path.isdir(source)
    if is_file or source in BUILTIN_NAMES:
        from hessbench.data.intake import resolve

        with progress_bar("Reading"):
            info = resolve(source, options).info
    elif options != ReadOptions() or "/" in source or name_for(Path(source)) != source:
        raise CommandError(f"There is no file {source}.")
    else:
        with connect(url) as client:
            info = client.dataset(source)
    (print_json if as_json else views.print_dataset)(info)


@app.command()
def delete(
    name: Annotated[str, typer.Argument(help="An uploaded data set.")], as_json: AsJson = False, url: Url = None
) -> None:
    """Delete a data set that no stored job refers to.

    Example: hessbench datasets delete survey
    """
    with connect(url) as client:
        client.delete_dataset(name)
    if as_json:
        print_json({"deleted": name})
    else:
        say(f"Deleted {name}")


@app.command()
def fetch(
    name: Annotated[
        str, typer.Argument(help="mushrooms, ijcnn1, w8a, cod-rna, a9a, higgs, mnist, or its test images mnist-10k.")
    ],
    upload: Annotated[bool, typer.Option("--upload", help="Also upload it to the service.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Download even if there is a copy or a sample.")] = False,
    mirror: Annotated[
        str | None, typer.Option(envvar="HESSBENCH_DATA_MIRROR", help="The URL of a folder to download from instead.")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
) -> None:
    """Download a published data set, unless it is in HESSBENCH_DATA_DIR, and print its path.

    Example: hessbench datasets fetch mushrooms --upload
    """
    from hessbench.local import fetch as fetching
    from hessbench.local.datasets import upload_file

    found = fetching.fetch(name, mirror=mirror, force=force)
    checksum = "its checksum is right" if found.verified else "not verified by a checksum"
    hint(f"{'Downloaded' if found.downloaded else 'Found'} {found.name}; {checksum}.")
    if upload:
        with connect(url) as client:
            hint(f"Uploaded as {upload_file(client, found.name, found.path).name}.")
    if as_json:
        print_json(found._asdict() | {"path": str(found.path)})
    else:
        say(found.path)
