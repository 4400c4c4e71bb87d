"""The flags that say where a service or its results are, and finding work there."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hessbench.cli.terminal import CommandError
from hessbench.local.service import RESULTS

if TYPE_CHECKING:
    from hessbench.client import Client, Job, Sweep

Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        envvar="HESSBENCH_URL",
        show_envvar=False,
        help="The service; also HESSBENCH_URL. Its token is HESSBENCH_TOKEN.",
        show_default="http://127.0.0.1:8000",
    ),
]

Home = Annotated[
    Path | None,
    typer.Option("--home", help="Read the results in this folder, with no service running.", show_default=False),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        envvar="HESSBENCH_PLUGIN",
        help="A Python file or folder with problems or optimizers. May be repeated.",
    ),
]

OwnHome = Annotated[
    Path | None, typer.Option("--home", help="Where runs are kept and reused from.", show_default=str(RESULTS / "home"))
]
Workers = Annotated[int | None, typer.Option(min=1, help="Jobs to run at once.", show_default="one a core")]


def connect(url: str | None) -> "Client":
    from hessbench.client import Client

    return Client(url)


def find(client: "Client", job_or_sweep: str) -> "Job | Sweep":
    from hessbench.client import ApiError
    from hessbench.local.reading import find_sweep

    if job_or_sweep == "latest":
        return find_sweep(client, job_or_sweep)
    for look_up in (client.job, client.get_sweep):
        try:
            return look_up(job_or_sweep)
        except ApiError as error:
            if error.status != 404:
                raise
    raise CommandError(f"{client.url} has no job or sweep {job_or_sweep!r}. `hessbench jobs` lists them.")
