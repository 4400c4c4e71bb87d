"""The service under load: many readers during a sweep, and its memory over many jobs."""

import http.client
import random
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from harness import print_table, quick
from serving import DATABASES, Server, service

# isort: split
import psutil

READERS = 50


def sweep_of(seeds: range, problem: dict, optimizer: str, budget: dict) -> dict:
    return {"problems": [problem], "optimizers": [{"name": optimizer}], "seeds": list(seeds), "budget": budget}


def read(server: Server, paths: list[str], seconds: float, pause: float, seed: int) -> list[tuple[float, bool]]:
    """One client, on the standard library's connection: the clients share the cores, and should cost little."""
    rng, answers = random.Random(seed), []
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(rng.uniform(0, 2 * pause))
        began = time.perf_counter()
        connection.request("GET", f"/api/v1{rng.choice(paths)}")
        response = connection.getresponse()
        response.read()
        answers.append((time.perf_counter() - began, response.status == 200))
    connection.close()
    return answers


def readers(server: Server, seconds: float, pause: float, jobs: int, first_seed: int) -> list[object]:
    """Each request is one of six kinds, with equal chance. Those about a job pick one of the first `jobs`."""
    problem = {"kind": "logistic", "dataset": "digits"}
    spec = sweep_of(range(first_seed, first_seed + 1000), problem, "svrg-bay", {"seconds": 0.25})
    sweep = server.post("/sweeps", spec)["id"]
    before = server.wait(sweep, "sweeps", until=lambda found: found["counts"]["succeeded"] >= jobs)["counts"][
        "succeeded"
    ]
    ids = [job["id"] for job in server.get("/jobs", sweep=sweep, status="succeeded", limit=jobs)["items"]]
    shared = [f"/jobs?sweep={sweep}&limit=25", "/cluster", f"/sweeps/{sweep}", f"/sweeps/{sweep}/leaderboard"]
    paths = [path for job in ids for path in (f"/jobs/{job}", f"/jobs/{job}/metrics?max_points=1000", *shared)]
    with ThreadPoolExecutor(READERS) as pool:
        clients = pool.map(lambda seed: read(server, paths, seconds, pause, seed), range(READERS))
        answers = [answer for client in clients for answer in client]
    counts = server.get(f"/sweeps/{sweep}")["counts"]
    assert counts["queued"], "the sweep ended before the readers did"
    server.post(f"/sweeps/{sweep}/cancel")
    cuts = statistics.quantiles([1000 * spent for spent, _ in answers], n=20)
    errors, locked = sum(not fine for _, fine in answers), server.log.count("database is locked")
    return [round(len(answers) / seconds), cuts[9], cuts[-1], errors, locked, counts["succeeded"] - before]


def processes(server: Server) -> dict[str, list[psutil.Process]]:
    api = psutil.Process(server.process.pid)
    [driver] = api.children()[0].children()
    return {"service": [api], "Ray's driver": [driver], "Ray and workers": driver.children(recursive=True)}


def run_jobs(server: Server, seeds: range, budget: dict) -> list[float]:
    """The CPU seconds a job in the two processes that all jobs pass through."""
    shared = [group[0] for group in processes(server).values()][:2]
    before = [sum(process.cpu_times()[:2]) for process in shared]
    spec = sweep_of(seeds, {"kind": "quadratic"}, "sgd", budget)
    assert server.wait(server.post("/sweeps", spec)["id"], "sweeps")["counts"]["succeeded"] == len(seeds)
    return [(sum(each.cpu_times()[:2]) - first) / len(seeds) for each, first in zip(shared, before, strict=True)]


def many_jobs(jobs: int) -> None:
    """Memory after each tenth of the jobs, of which the first warms the caches. Then what one job costs."""
    memory = []
    with service(workers=2) as server:
        for start in range(0, jobs, jobs // 10):
            tiny = run_jobs(server, range(start, start + jobs // 10), {"iterations": 100})
            groups = processes(server)
            memory.append({name: sum(each.memory_info().rss for each in group) for name, group in groups.items()})
        alone = run_jobs(server, range(jobs // 25), {"seconds": 0.1})
    print_table(
        "Memory over many jobs",
        ["process", *(f"after {jobs * k // 10:,} jobs (MiB)" for k in (1, 5, 10))],
        ([name, *(memory[k][name] >> 20 for k in (0, 4, 9))] for name in groups),
    )
    print_table(
        "What a job costs the two processes that all jobs pass through",
        ["job", "CPU time in the service (ms)", "in Ray's driver (ms)", "jobs a second, extrapolated"],
        (
            [name, *(1000 * cost for cost in costs), round(1 / max(costs))]
            for name, costs in (("100 iterations, in a job batch", tiny), ("0.1 s, in a task of its own", alone))
        ),
    )


def main() -> None:
    seconds, read_jobs, jobs = (2, 2, 100) if quick(__doc__) else (12, 25, 10_000)
    rows = []
    for database in DATABASES:
        with service(database, workers=2) as server:
            for number, pause in enumerate((0.5, 0)):
                rows.append([database, pause, *readers(server, seconds, pause, read_jobs, 1000 * number)])
    outcomes = ["failed requests", "lock errors", "jobs run meanwhile"]
    print_table(
        f"{READERS} clients reading jobs, curves, lists and the leaderboard during a sweep",
        ["store", "mean pause (s)", "requests a second", "median (ms)", "95th percentile (ms)", *outcomes],
        rows,
    )
    many_jobs(jobs)


if __name__ == "__main__":
    main()
