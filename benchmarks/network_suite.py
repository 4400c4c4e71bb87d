"""The `networks` suite: a linear model's best, the baselines' table, the edit loop's time, and the targets."""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import harness

from hessbench.client import Client, Sweep
from hessbench.compare import suites
from hessbench.compare.edges import edge_warnings
from hessbench.local.service import private_service
from hessbench.local.sweeps import run_sweep

Spec = dict[str, Any]

ADAMW = "torch.adamw"
TABLE_REPEATS = 8  # the fewest that can decide each of five tasks, after Holm's correction
TARGET_SHARE = 0.75  # of the budget, as in AlgoPerf
TARGET_EFFORT = {"seeds": [1000], "confirm_seeds": 3, "repeats": 3}  # The suite's own seeds count from 0.
ENTRANT = """
from pytorch_optimizer import SOAP

from hessbench.networks import register_torch_optimizer
from hessbench.solver.plugins import searched

lr = searched(0.03, log_uniform=(0.012, 0.1))
register_torch_optimizer("mine", SOAP, lr=lr, betas=({}, 0.9), precondition_1d=True, precondition_frequency=3)
"""


def targets(suite: Spec, home: Path, workers: int) -> None:
    """What the best tuned baseline reaches with a whole schedule in a shorter budget."""
    spec = {key: value for key, value in suite.items() if key != "record"} | TARGET_EFFORT
    spec["search"] = suite["search"] | {"seed": TARGET_EFFORT["seeds"][0]}
    spec["budget"] = {"grad_evals": round(TARGET_SHARE * suite["budget"]["grad_evals"])}
    with private_service(home, workers) as client:
        sweep = run_sweep(
            client, spec | {"name": f"targets of the {suite['name']}", "goal": {"metric": "holdout_loss"}}
        )
        _print_targets(client, sweep)


def _print_targets(client: Client, sweep: Sweep) -> None:
    """AlgoPerf's rule: the median holdout loss, and the worst test loss among the runs that reach that."""
    board, finals = (
        client.leaderboard(sweep)["items"],
        {run["job_id"]: run["final_metrics"] for run in client.runs(sweep)},
    )
    rows = [[each["problem"], each["optimizer"], each["score"]] for each in board]
    harness.print_table("The target-setting runs", ["task", "baseline", "median holdout loss"], rows)
    rows = []
    for best in (each for each in board if each["rank"] == 1):
        reached = [
            finals[job] for job in best["jobs"] if (finals[job].get("holdout_loss") or math.inf) <= best["score"]
        ]
        rows.append([best["problem"], f"{best['score']:.4g}", f"{max(run['test_loss'] for run in reached):.4g}"])
    harness.print_table("The targets", ["task", "holdout_loss", "test_loss"], rows)


def linear(suite: Spec, home: Path, workers: int) -> None:
    from linear_rivals import linear_loss

    rows = []
    for problem in suite["problems"]:
        model, loss = linear_loss(problem, "test")
        rows.append([problem["label"], model, loss, suite["goal"]["report"]["target_value"][problem["label"]]])
    harness.print_table("A linear model's best", ["task", "linear model", "its test loss", "test target"], rows)


def table(suite: Spec, home: Path, workers: int) -> None:
    with private_service(home, workers) as client:
        sweep = run_sweep(client, suite)
        board = client.leaderboard(sweep)["items"]
        header = ["task", "baseline", "runs on target", "steps to target", "seconds to target", "final test loss"]
        harness.print_table("The baselines", [*header, "seconds a run", "peak memory (MB)"], map(_standing, board))
        header = ["task", "best baseline", "AdamW is", "AdamW's final test loss over the best's (95% interval)"]
        harness.print_table("AdamW against the best", header, _verdicts(client, sweep, board))
        for warning in edge_warnings(client, sweep, sweep.optimizers):
            print(warning, file=sys.stderr)


def _standing(each: Spec) -> list[Any]:
    steps, seconds, memory = (
        each[f"median_{name}"] for name in ("iterations_to_target", "seconds_to_target", "peak_memory_bytes")
    )
    costs = ["-", "-"] if steps is None else [round(steps), seconds]
    final, whole = each["median_final"] or "lost", each["median_solver_seconds"] or "-"
    on_target = f"{each['reached']} of {each['seeds']}"
    return [each["problem"], each["optimizer"], on_target, *costs, final, whole, round(memory / 1e6) if memory else "-"]


def _verdicts(client: Client, sweep: Sweep, board: list[Spec]) -> list[list[str]]:
    """Each verdict is by the cost to the target, and has Holm's correction for all the tasks."""
    rows = []
    for task in dict.fromkeys(each["problem"] for each in board):
        best = min((each for each in board if each["problem"] == task), key=lambda each: each["rank"])["optimizer"]
        if best == ADAMW:
            rows.append([task, best, "the best", "-"])
            continue
        by_cost, by_loss = (
            next(each for each in client.versus(sweep, ADAMW, best, **how)["items"] if each["problem"] == task)
            for how in ({}, {"metric": "test_loss"})
        )
        effect, low, high = (
            "?" if by_loss[key] is None else f"{by_loss[key]:.3g}" for key in ("effect", "low", "high")
        )
        rows.append([task, best, by_cost["verdict"], f"{effect} ({low} to {high})"])
    return rows


def rerank(suite: Spec, home: Path, workers: int) -> None:
    """The quick form, for an optimizer that is as costly as SOAP. After `table`, the baselines' runs are reused."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "suite.json").write_text(json.dumps(suite), encoding="utf-8")
        command = [sys.executable, "-m", "hessbench.cli", "compare", "mine.py", "--suite", "suite.json", "--json"]
        command += ["--home", str(home.absolute()), "--workers", str(workers)]
        for step, beta in (("first", 0.9), ("after an edit", 0.8)):
            # The comment makes each a new version, also in a home that has seen this benchmark.
            Path(folder, "mine.py").write_text(f"# {time.time()}{ENTRANT.format(beta)}", encoding="utf-8")
            start = time.perf_counter()
            counts = json.loads(subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)[
                "counts"
            ]
            rows.append([step, counts["total"] - counts["reused"], counts["reused"], time.perf_counter() - start])
    harness.print_table(f"The quick form on {workers} workers", ["comparison", "jobs run", "reused", "seconds"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (linear, table, rerank, targets)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all but targets")
    parser.add_argument("--home", type=Path, default=Path("build/network-suite"), help="keeps the runs, for reuse")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=TABLE_REPEATS, help="of the table")
    parser.add_argument("--quick", action="store_true", help="tiny sizes: shows only that the script runs")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}")

    suite = suites.load("networks")
    if options.quick:
        suite |= {"search": {"method": "latin", "trials": 1}, "confirm_seeds": 1, "repeats": 1}
        suite["budget"], options.repeats = {"grad_evals": 512}, 1
    for name in options.parts or ("linear", "table", "rerank"):
        parts[name](suite | ({"repeats": options.repeats} if name == "table" else {}), options.home, options.workers)


if __name__ == "__main__":
    main()
