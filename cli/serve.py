"""`hessbench serve`."""

import logging
import signal
import time
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from hessbench.cli.connection import Plugins

ServiceHome = Annotated[
    Path | None,
    typer.Option(envvar="HESSBENCH_HOME", help="Where results are kept.", show_default="~/.local/share/hessbench"),
]
Database = Annotated[
    str | None,
    typer.Option(
        envvar="HESSBENCH_DATABASE",
        help="sqlite:///PATH or postgresql://USER@HOST/NAME.",
        show_default="SQLite, in the home",
    ),
]
Gpus = Annotated[
    int | None,
    typer.Option(envvar="HESSBENCH_GPUS", min=0, help="GPUs that this machine offers.", show_default="those found"),
]


def run_as_daemon() -> None:
    """Log to standard error in UTC, and take SIGTERM and a closed terminal as Ctrl-C, so that clean-up runs."""
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%SZ")
    logging.getLogger("hessbench").setLevel(logging.INFO)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))


def refuse(reason: object) -> NoReturn:
    typer.echo(f"Error: {reason}", err=True)
    raise typer.Exit(2)


def serve(
    host: Annotated[
        str, typer.Option(envvar="HESSBENCH_HOST", help="Any address but loopback needs a token.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(envvar="HESSBENCH_PORT", help="0 takes a free one.")] = 8000,
    home: ServiceHome = None,
    database: Database = None,
    workers: Annotated[
        int | None,
        typer.Option(
            envvar="HESSBENCH_WORKERS",
            help="Jobs to run at once on this machine.",
            show_default="one a core; 0 with --ray-address",
        ),
    ] = None,
    gpus: Gpus = None,
    ray_address: Annotated[
        str | None,
        typer.Option(envvar="HESSBENCH_RAY_ADDRESS", help="HOST:PORT of a Ray head to use, instead of a private Ray."),
    ] = None,
    node_ip: Annotated[
        str | None, typer.Option(envvar="HESSBENCH_NODE_IP", help="Where that cluster reaches this machine.")
    ] = None,
    plugin: Plugins = None,
    accept_code: Annotated[
        bool,
        typer.Option(
            "--accept-code",
            envvar="HESSBENCH_ACCEPT_CODE",
            help="Take plug-ins from people who have that right. They can then run anything here and on every node.",
        ),
    ] = False,
    idle: Annotated[bool, typer.Option("--idle", hidden=True, help="Only answer, and run no job.")] = False,
) -> None:
    """Run the service: the REST API, the dashboard and the workers.

    Example: hessbench serve --port 8000 --workers 4
    """
    from pydantic import ValidationError

    from hessbench.core.errors import PluginError
    from hessbench.service.errors import StartError
    from hessbench.service.settings import Settings

    run_as_daemon()
    given = {"host": host, "port": port, "home": home, "database": database, "workers": workers}
    given |= {"ray_address": ray_address, "node_ip": node_ip, "plugin": plugin or None, "gpus": gpus}
    given["accept_code"] = accept_code
    try:
        settings = Settings(**{name: value for name, value in given.items() if value is not None})  # type: ignore[arg-type]
        from hessbench.service import server

        server.serve(settings, idle)
    except ValidationError as error:
        # Never with the value, which may be a secret.
        detail = error.errors()[0]
        setting = f"HESSBENCH_{str(detail['loc'][0]).upper()}: " if detail["loc"] else ""
        refuse(setting + detail["msg"].removeprefix("Value error, "))
    except (StartError, PluginError, OSError) as error:
        refuse(error)
    except KeyboardInterrupt:
        pass
