"""Sweeps: throughput on long jobs, the overhead of a tiny one, and the leaderboard of many."""

import harness  # isort: skip

import multiprocessing
import os
import tempfile
import time
from datetime import datetime
from pathlib import Path
from typing import Any

import optuna
from bare_ray import solve
from serving import Server, service

from hessbench.workers.child import Child

WORKERS = 2
ROUNDS = 6
PROBLEM = {"kind": "quadratic", "dim": 10}
TINY = 10  # iterations


def steps(count: int) -> list[float]:
    return [(k + 1) / count for k in range(count)]


def specs(trials: int, seeds: int, iterations: int) -> list[dict[str, Any]]:
    job = {"problem": PROBLEM, "budget": {"iterations": iterations}}
    return [
        job | {"optimizer": {"name": "sgd", "step": step}, "seed": seed}
        for step in steps(trials)
        for seed in range(seeds)
    ]


def sweep(server: Server, trials: int, seeds: int, iterations: int) -> tuple[float, str]:
    """The seconds from before the request to the sweep's recorded end, and its id. The jobs are those of `specs`."""
    start = time.time()
    spec = {
        "problems": [PROBLEM],
        "optimizers": [{"name": "sgd", "step": {"grid": steps(trials)}}],
        "seeds": seeds,
        "budget": {"iterations": iterations},
        "reuse": False,
    }
    ended = server.wait(server.post("/sweeps", spec)["id"], "sweeps", timeout=1800)
    assert ended["counts"]["succeeded"] == trials * seeds, ended["counts"]
    return datetime.fromisoformat(ended["finished_at"]).timestamp() - start, ended["id"]


def warm_up(all_warm: Any) -> None:
    solve(specs(1, 1, 10**5)[0])
    all_warm.wait()


def bare_processes(jobs: list[dict[str, Any]]) -> float:
    context = multiprocessing.get_context("spawn")
    all_warm = context.Barrier(WORKERS + 1)
    with context.Pool(WORKERS, warm_up, [all_warm]) as pool:
        all_warm.wait(600)
        return harness.best_seconds(lambda: pool.map(solve, jobs, chunksize=max(1, len(jobs) // 50)), repeats=1)


def bare_ray(jobs: list[dict[str, Any]]) -> float:
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.getenv("PYTHONPATH")]))
    child = Child("bare_ray")
    try:
        child.connection.send(WORKERS)
        for batch in (specs(WORKERS, 4, 10**6), specs(WORKERS, 4, 10**6), jobs):  # only the last counts
            child.connection.send(batch)
            seconds = child.connection.recv()
        return float(seconds)
    except EOFError:
        raise SystemExit(child.last_output()) from None
    finally:
        child.stop()


def optuna_on_sqlite(jobs: list[dict[str, Any]]) -> float:
    def objective(trial: optuna.Trial) -> float:
        optimizer = {"name": "sgd", "step": trial.suggest_float("step", 1e-3, 1)}
        return solve(jobs[trial.number] | {"optimizer": optimizer}) or 0.0

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        study = optuna.create_study(storage=f"sqlite:///{folder}/study.db", sampler=optuna.samplers.RandomSampler(0))
        return harness.best_seconds(lambda: study.optimize(objective, n_trials=len(jobs)), repeats=1)


def throughput(trials: int, job_seconds: float) -> None:
    probe = specs(1, 1, 2_000_000)[0]
    iterations = round(2_000_000 * job_seconds / harness.best_seconds(lambda: solve(probe)))
    long_jobs = specs(trials, 2, iterations)
    with service(workers=WORKERS) as server:
        sweep(server, WORKERS, 4, 10**6)
        # The two take turns, and each one's best round counts: a shared machine's speed drifts a lot.
        rounds = [(sweep(server, trials, 2, iterations)[0], bare_processes(long_jobs)) for _ in range(ROUNDS)]
    long_seconds, bare_long = (min(times) for times in zip(*rounds, strict=True))
    share = bare_long / long_seconds
    harness.print_table(
        f"Throughput: {len(long_jobs)} jobs of {bare_long * WORKERS / len(long_jobs):.2f} s on {WORKERS} workers",
        ["sweep (s)", "bare processes (s)", "share of bare throughput", "target"],
        [[long_seconds, bare_long, share, f"0.85: {harness.verdict(share >= 0.85)}"]],
    )


def overhead(few: int, many: int, seeds: int = 5) -> None:
    tiny_jobs = specs(few, seeds, TINY)
    with service(workers=WORKERS) as server:
        sweep(server, WORKERS, 4, 10**6)
        few_seconds, _ = sweep(server, few, seeds, TINY)
        many_seconds, sweep_id = sweep(server, many, seeds, TINY)
        board_seconds = [
            harness.best_seconds(lambda: server.get(f"/sweeps/{sweep_id}/leaderboard"), repeats=1) for _ in range(5)
        ]

    # A slot's time, less the job's own: twice what a user waits for with two workers.
    own = 1e3 * WORKERS * bare_processes(tiny_jobs) / len(tiny_jobs)

    def row(name: str, jobs: int, seconds: float, slots: int = WORKERS) -> list[Any]:
        return [name, jobs, slots, 1e3 * seconds / jobs, 1e3 * seconds * slots / jobs - own]

    small, large = row("sweep", few * seeds, few_seconds), row("sweep", many * seeds, many_seconds)
    peers = [
        row("bare Ray tasks (nothing stored)", len(tiny_jobs), bare_ray(tiny_jobs)),
        row("Optuna on SQLite (no curve stored)", len(tiny_jobs), optuna_on_sqlite(tiny_jobs), slots=1),
    ]
    growth = large[3] / small[3]
    targets = [
        f"25 ms: {harness.verdict(small[4] <= 25)}",
        f"{growth:.2f} times the cost, 1.5: {harness.verdict(growth <= 1.5)}",
    ]
    harness.print_table(
        f"Overhead on tiny jobs, which take {own:.2f} ms each in a bare process",
        ["", "jobs", "workers", "wall ms a job", "overhead, worker ms a job", "first row's overhead / this", "target"],
        [
            [*cells, small[4] / cells[4], target]
            for cells, target in zip([small, large, *peers], [*targets, "", ""], strict=True)
        ],
    )

    slowest = max(board_seconds)
    harness.print_table(
        f"The leaderboard of {many * seeds:,} jobs, five requests",
        ["fastest (s)", "slowest (s)", "target"],
        [[min(board_seconds), slowest, f"0.5 s: {harness.verdict(slowest < 0.5)}"]],
    )


if __name__ == "__main__":
    quick = harness.quick(__doc__)
    throughput(*((2, 0.1) if quick else (3, 1.4)))
    overhead(*((2, 6) if quick else (200, 2000)))
