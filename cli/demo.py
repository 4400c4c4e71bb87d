"""`hessbench demo`: a whole comparison, from starting the service to the plot."""

from pathlib import Path
from typing import Annotated

import typer

from hessbench.cli import views
from hessbench.cli.terminal import AsJson, CommandError, ExitCode, print_json, say
from hessbench.local.progress import hint
from hessbench.local.service import private_service, serve_command

# Wide, because the plain methods like far longer steps than the preconditioned one.
_STEPS = {"grid": [0.1, 0.3, 1, 3, 10, 30, 100]}

SWEEP = {
    "name": "Demo",
    "problems": [
        {"kind": "logistic", "dataset": "digits", "normalize": True, "label": "Digits, rows scaled to length 1"},
        {"kind": "logistic", "dataset": "breast-cancer", "label": "Breast cancer, badly scaled columns"},
    ],
    "optimizers": [
        *({"name": name, "step": _STEPS} for name in ("sgd", "svrg", "svrg-bay")),
        {"name": "lbfgs"},
        {"name": "auto-bay"},
    ],
    "seeds": 2,
    "confirm_seeds": 3,
    "budget": {"epochs": 100},
    "goal": {"target_gap": 1e-6},
    "reuse": False,
}


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the plot and the results.")] = Path(
        "hessbench-demo"
    ),
    workers: Annotated[int | None, typer.Option(min=1, help="Jobs to run at once.", show_default="up to 4")] = None,
    as_json: AsJson = False,
) -> None:
    """Compare plain and preconditioned optimizers on real data. It needs no set-up.

    Starts a service, runs a sweep through its REST API, prints the leaderboard, saves a plot, and stops.

    Example: hessbench demo --output /tmp/demo
    """
    from hessbench.local.sweeps import follow_sweep
    from hessbench.workers.quiet import usable_cores

    output.mkdir(parents=True, exist_ok=True)
    home, plot = output / "home", output / "convergence.png"
    hint("Logistic regression on real data. The -bay methods learn a Bayesian Hessian.")
    hint("Starting a private service; the first time, it compiles the optimizers.")
    with private_service(home, workers or min(4, usable_cores())) as client:
        sweep = client.sweep(SWEEP)
        hint(f"Running {sweep.counts.total} jobs. Watch them live at {client.url}")
        sweep = follow_sweep(client, sweep)
        if sweep.status != "succeeded" or sweep.counts.failed:
            causes = [job.error for job in client.jobs(sweep=sweep, status="failed", limit=1)]
            reason = sweep.error or next(iter(causes), f"the sweep was {sweep.status}")
            raise CommandError(f"The demo did not finish: {reason}", ExitCode.FAILED)
        leaderboard, curves = client.leaderboard(sweep), client.curves(sweep, axis="epochs")

    from hessbench.reports.convergence import convergence_figure

    convergence_figure(curves).savefig(plot)
    if as_json:
        print_json({"sweep": sweep, "leaderboard": leaderboard["items"], "plot": str(plot), "home": str(home)})
        return
    views.print_leaderboard(sweep, leaderboard)
    say("The gap is the objective above its exact minimum; 0 is down to rounding.")
    say(f"\nThe convergence plot is {plot}")
    say("To browse every run, start the service again and open http://127.0.0.1:8000")
    say(f"    {serve_command(home)}")
