"""`hessbench reproduce`: the experiments of Carlon, Espath and Tempone's paper, from the data to the figures."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hessbench.cli.connection import Url
from hessbench.cli.terminal import AsJson, CommandError, ExitCode, print_json, say


class Experiment(StrEnum):
    QUADRATIC = "quadratic"
    QUADRATIC_FLOOR = "quadratic-floor"
    MUSHROOMS = "mushrooms"
    IJCNN1 = "ijcnn1"
    W8A = "w8a"
    COD_RNA = "cod-rna"
    HIGGS = "higgs"


def reproduce(
    experiment: Annotated[Experiment, typer.Argument(case_sensitive=False, help="quadratic includes quadratic-floor.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The folder for the figures.", show_default="reproduce-NAME")
    ] = None,
    seeds: Annotated[int | None, typer.Option(min=1, show_default="5, or 10 on the quadratic")] = None,
    fraction: Annotated[float, typer.Option(min=1e-4, max=1, help="Run this share of the paper's budget.")] = 1.0,
    print_spec: Annotated[bool, typer.Option("--print-spec", help="Print the sweep's spec, and run nothing.")] = False,
    private: Annotated[bool, typer.Option("--private", help="Start a service even if one answers.")] = False,
    as_json: AsJson = False,
    url: Url = None,
) -> None:
    """Run one of the paper's experiments with its settings, and draw its figures.

    Fetches the data, and starts a service of its own if none answers.

    Example: hessbench reproduce mushrooms --seeds 2 --fraction 0.1
    """
    from hessbench.cli.reproduce import specs

    if not 0 < fraction <= 1:
        raise CommandError(f"--fraction must be a share of the budget, not {fraction}.")
    if print_spec:
        typer.echo(specs.spec_text(experiment.value, seeds, fraction), nl=False)
        return

    from hessbench.cli.reproduce.session import run_experiment
    from hessbench.cli.views import print_leaderboard

    output = output or Path(f"reproduce-{experiment}")
    finished, files = run_experiment(experiment.value, seeds, fraction, output, url, private)
    if as_json:
        answers = [{"sweep": sweep, "leaderboard": leaderboard["items"]} for sweep, leaderboard in finished]
        print_json({"sweeps": answers, "files": [str(file) for file in files]})
    else:
        for sweep, leaderboard in finished:
            say(f"\n{sweep.name}")
            print_leaderboard(sweep, leaderboard)
        say(f"\nThe figures are in {output}, and all of them on one page in {output / 'report.html'}")
    for sweep, _ in finished:
        if missing := sweep.counts.failed + sweep.counts.cancelled:
            advice = f"`hessbench jobs --sweep {sweep.id}` lists them."
            raise CommandError(f"{missing} jobs failed or were cancelled. {advice}", ExitCode.FAILED)
