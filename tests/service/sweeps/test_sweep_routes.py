"""Sweeps through REST, on real Ray and the real solver."""

import csv
import io
import math
import sqlite3
from collections import Counter
from contextlib import closing

import numpy as np
import pyarrow.parquet
import pytest

from hessbench.solver import run
from support.server import Server

FORMULA = '=HYPERLINK("x")'
QUADRATIC = {"kind": "quadratic", "dim": 4, "condition_number": 10}
TINY = {"problems": [QUADRATIC], "optimizers": [{"name": "sgd"}], "budget": {"iterations": 20}}
GRID = {
    "problems": [QUADRATIC, {"kind": "least-squares", "dataset": "digits", "l2": 1, "normalize": True}],
    "optimizers": [
        {"name": "sgd", "step": {"grid": [0.01, 1]}},
        {"name": "sgd", "label": FORMULA, "step": 1e6, "schedule": "fixed"},
    ],
    "seeds": 3,
    "budget": {"grad_evals": 900},
    "goal": {"target_gap": 0.05},
}


@pytest.fixture(scope="module")
def server():
    with Server() as server:
        yield server


@pytest.fixture(scope="module")
def grid(server):
    return server.wait(server.post("/sweeps", GRID)["id"], "sweeps")


def test_the_leaderboard_agrees_with_runs_made_apart(server, grid):
    assert (grid["status"], grid["counts"]["succeeded"], grid["counts"]["diverged"]) == ("succeeded", 18, 6)
    best, diverged = server.get(f"/sweeps/{grid['id']}/leaderboard")["items"][:2]
    job = {"problem": QUADRATIC, "optimizer": {"name": "sgd", "step": 1}, "budget": GRID["budget"]}
    results = [run(job | {"seed": seed}) for seed in range(3)]
    costs = [result.metrics["grad_evals"][result.metrics["gap"] <= 0.05][0] for result in results]
    assert (best["problem"], best["optimizer"], best["settings"], best["seeds"]) == ("quadratic", "sgd", {"step": 1}, 3)
    quartiles = np.quantile([result.gap for result in results], [0.25, 0.5, 0.75])
    assert [best["q1_gap"], best["median_gap"], best["q3_gap"]] == pytest.approx(quartiles, rel=1e-12)
    assert best["median_grad_evals_to_target"] == np.median(costs)
    assert (diverged["rank"], diverged["diverged"], diverged["median_gap"]) == (2, 3, None)

    band = server.get(f"/sweeps/{grid['id']}/curves", problem="quadratic", max_points=1000)["items"][0]
    assert band["median"] == pytest.approx(np.median([result.metrics["gap"] for result in results], axis=0))
    lines = server.get(f"/sweeps/{grid['id']}/profile")["items"]
    assert [line["solved_share"] for line in lines] == [1, 0]


def test_each_job_is_listed_once_and_says_where_it_ran(server, grid):
    jobs = server.items("/jobs", sweep=grid["id"])
    runs = server.items(f"/sweeps/{grid['id']}/runs", limit=5)
    assert sorted((run["job_id"], run["trial"]) for run in runs) == sorted((job["id"], job["trial"]) for job in jobs)
    assert len(server.items(f"/sweeps/{grid['id']}/trials", limit=4)) == 6
    for job in jobs:
        provenance = job["provenance"]
        assert all([provenance["host"], provenance["cpu"], provenance["versions"]["numpy"], provenance["threads"]])
        assert bool(provenance["data_sha256"]) == (job["spec"]["problem"]["kind"] == "least-squares")
    assert server.api.delete(f"/jobs/{jobs[0]['id']}").status_code == 409


@pytest.mark.parametrize("route", ["leaderboard", "trials", "runs", "curves", "profile"])
def test_exports_hold_the_same_rows_and_no_formula(server, grid, route):
    path = f"/sweeps/{grid['id']}/{route}"
    rows = list(csv.DictReader(io.StringIO(server.api.get(path, params={"format": "csv"}).text)))
    table = pyarrow.parquet.read_table(io.BytesIO(server.api.get(path, params={"format": "parquet"}).content))
    items = server.get(path)["items"]
    assert len(rows) == len(table) == sum(len(item.get("x") or item.get("ratio") or [item]) for item in items)
    assert {row["optimizer"] for row in rows} == {"sgd", "'" + FORMULA}
    assert set(table["optimizer"].to_pylist()) == {"sgd", FORMULA}
    if route == "leaderboard":
        gaps = [item["median_gap"] or math.inf for item in items]
        assert [float(row["median_gap"]) for row in rows] == table["median_gap"].to_pylist() == gaps


def test_a_repeated_sweep_is_reused_and_gives_the_same_answers(server, grid):
    again = server.wait(server.post("/sweeps", GRID | {"name": "again"})["id"], "sweeps")
    assert again["counts"]["reused"] == 18
    bands = server.items(f"/sweeps/{again['id']}/curves")
    assert [band | {"sweep": grid["id"]} for band in bands] == server.items(f"/sweeps/{grid['id']}/curves")
    assert server.api.delete(f"/sweeps/{again['id']}").status_code == 204
    assert server.api.get(f"/sweeps/{again['id']}/leaderboard").status_code == 404


def test_a_dry_run_counts_and_stores_nothing(server):
    before = server.items("/sweeps")
    assert server.post("/sweeps?dry_run=true", GRID | {"confirm_seeds": 2})["jobs"] == 26
    assert server.api.post("/sweeps?dryrun=true", json=GRID).status_code == 422
    assert [sweep["id"] for sweep in server.items("/sweeps")] == [sweep["id"] for sweep in before]


@pytest.mark.parametrize("query", ["", "?dry_run=true"])
@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"problems": [QUADRATIC, {"kind": "logistic", "dataset": "nowhere"}]}, "problems.1.dataset"),
        ({"optimizers": [{"name": "sgd"}, {"name": "svrg"}]}, "optimizers.1.name"),
        ({"seeds": 10**9}, ""),
    ],
)
def test_refusals_name_the_field(server, query, changes, field):
    response = server.api.post(f"/sweeps{query}", json=TINY | changes)
    assert (response.status_code, response.json()["errors"][0]["field"]) == (422, field)


def test_an_idempotency_key_is_honoured(server):
    first, second = (server.api.post("/sweeps", json=TINY, headers={"Idempotency-Key": "k"}) for _ in range(2))
    assert (first.status_code, second.status_code, second.json()["id"]) == (201, 200, first.json()["id"])


def test_a_large_sweep_starves_nobody_and_can_be_cancelled(server):
    large = server.post("/sweeps", TINY | {"seeds": 2000, "budget": {"seconds": 0.1}})["id"]
    small = server.post("/sweeps", TINY | {"seeds": 3, "reuse": False})["id"]
    job = server.run({"problem": QUADRATIC, "optimizer": {"name": "sgd"}, "budget": {"iterations": 5}})
    assert job["status"] == server.wait(small, "sweeps")["status"] == "succeeded"
    cancelled = server.post(f"/sweeps/{large}/cancel")
    assert (cancelled["status"], cancelled["counts"]["done"]) == ("cancelled", 2000)
    assert cancelled["counts"]["cancelled"] > 1000
    assert server.api.post(f"/sweeps/{small}/cancel").status_code == 409


def test_a_tpe_sweep_survives_a_kill_and_decides_as_if_undisturbed(server):
    spec = TINY | {
        "optimizers": [{"name": "sgd", "step": {"log_uniform": [0.01, 100]}, "batch_size": {"log_int": [1, 30]}}],
        "seeds": 2,
        "budget": {"grad_evals": 90_000},
        "search": {"method": "tpe", "trials": 36, "batch": 2, "halving": {"rungs": 2}},
        "confirm_seeds": 2,
        "reuse": False,
    }
    killed = server.post("/sweeps", spec)["id"]
    server.wait(killed, "sweeps", until=lambda sweep: sweep["counts"]["done"] > 20)
    server.kill()
    with closing(sqlite3.connect(server.home / "hessbench.db")) as database:
        ((proposed,),) = database.execute("SELECT count(*) FROM sweep_trials WHERE sweep_id = ?", [killed])
    assert 10 < proposed < 36, "TPE had begun to propose, and had not finished"
    server.start()
    undisturbed = server.post("/sweeps", spec)["id"]

    def outcome(sweep_id):
        assert server.wait(sweep_id, "sweeps")["counts"]["succeeded"] == (36 + 12) * 2 + 2
        jobs = server.items("/jobs", sweep=sweep_id)
        return Counter((job["trial"], str(job["spec"]), job["result"]["gap"], job["result"]["outcome"]) for job in jobs)

    assert outcome(killed) == outcome(undisturbed)
    assert set(outcome(killed).values()) == {1}
