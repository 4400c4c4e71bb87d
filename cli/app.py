"""The commands, and the one place that turns errors into messages and exit codes."""

from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from hessbench.cli import bundles, catalog, datasets, jobs, nodes, tokens
from hessbench.cli.backup import backup
from hessbench.cli.check import check
from hessbench.cli.compare import compare
from hessbench.cli.demo import demo
from hessbench.cli.export import export
from hessbench.cli.report import report
from hessbench.cli.reproduce import reproduce
from hessbench.cli.run import run
from hessbench.cli.serve import serve
from hessbench.cli.terminal import CommandError, ExitCode, say
from hessbench.cli.worker import worker
from hessbench.local.progress import hint


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            if (explained := _explain(error)) is None:
                raise
            hint(f"Error: {explained}")
            raise typer.Exit(explained.code) from None


def _explain(error: Exception) -> CommandError | None:
    """None for a fault in the program or in a plug-in, whose traceback is what helps."""
    if isinstance(error, CommandError):
        return error
    if isinstance(error, typer.Exit | BrokenPipeError):
        return None

    from pydantic import ValidationError

    from hessbench.client import ApiError, ClientError, JobFailed, Unreachable, WaitTimeout
    from hessbench.core.errors import DataError, PluginError, SpecError
    from hessbench.local.errors import DownloadFailed, UsageError, WorkFailed

    if isinstance(error, SpecError | ApiError) and len(error.faults) > 1:
        lines = [f"  {field}: {message}" if field else f"  {message}" for field, message in error.faults]
        return CommandError("\n".join([f"{len(lines)} things need correcting:", *lines]))
    if isinstance(error, Unreachable) or (isinstance(error, ApiError) and error.status >= 500):
        return CommandError(str(error), ExitCode.UNREACHABLE)
    if isinstance(error, WaitTimeout | JobFailed):
        return CommandError(str(error), ExitCode.TIMED_OUT if isinstance(error, WaitTimeout) else ExitCode.FAILED)
    if isinstance(error, WorkFailed):
        return CommandError(str(error), ExitCode.UNREACHABLE if isinstance(error, DownloadFailed) else ExitCode.FAILED)
    if isinstance(error, ClientError | SpecError | DataError | PluginError | UsageError):
        return CommandError(str(error))
    if isinstance(error, ValidationError) and error.title == "Limits":
        fault = error.errors()[0]
        return CommandError(f"HESSBENCH_{str(fault['loc'][0]).upper()}: {fault['msg']}")
    if isinstance(error, OSError) and error.strerror:
        return CommandError(f"{error.filename}: {error.strerror}" if error.filename else error.strerror)
    return None


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit codes: 0 done, 1 the work failed or was cancelled, 2 bad input, 3 no service, 4 timed out, "
    "5 worse than what it was compared against.",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"hessbench {version('hessbench')}")
        raise typer.Exit


@app.callback()
def hessbench(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find which stochastic optimizer, with which settings, solves a problem at the least cost.

    Start with: hessbench demo
    """


_PANELS: dict[str, list[Callable[..., None]]] = {
    "Without a service": [demo, compare, run, check, catalog.optimizers, catalog.problems, reproduce, bundles.rerun],
    "Run a service": [serve, worker, nodes.nodes, nodes.drain, backup],
    "Use a service": [
        *(jobs.submit, jobs.extend, jobs.jobs, jobs.watch, jobs.log),
        *(jobs.edit, jobs.cancel, jobs.retry, jobs.delete, export, report, bundles.bundle, bundles.import_),
    ],
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(_command.__name__.rstrip("_"), rich_help_panel=_panel)(_command)
app.add_typer(tokens.app, name="tokens", rich_help_panel="Run a service")
app.add_typer(datasets.app, name="datasets", rich_help_panel="Use a service")
