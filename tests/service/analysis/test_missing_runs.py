"""A run that was cancelled, or that a machine kept from ending, is no optimizer's and no setting's loss."""

import pytest

from hessbench.service.analysis.bands import View, curves
from hessbench.service.analysis.budgets import budgets
from hessbench.service.analysis.profile import profile
from hessbench.service.analysis.ranking import ranking
from hessbench.service.analysis.tuning import tuning
from hessbench.service.analysis.versus import versus
from hessbench.service.store import jobs
from hessbench.service.sweeps import search
from support.scripted_sweeps import Script

GAPS = {"sgd": 1e-9, "adam": 1e-3, "olbfgs": 1e-1}
RIVALS = [{"name": name} for name in GAPS]


def by_name(stranded):
    def script(spec):
        name = spec["optimizer"]["name"]
        return Script([1, GAPS[name]], "stranded" if stranded(name, spec["seed"]) else "budget")

    return script


@pytest.mark.parametrize("how", ["stranded", "cancelled"])
def test_no_view_scores_them_and_each_says_what_is_missing(bench, how):
    sweep_id = bench.submit(optimizers=RIVALS, seeds=20)
    gone = [job.id for job in bench.jobs(sweep_id) if job.spec["optimizer"]["name"] == "sgd" and job.spec["seed"] < 12]
    with bench.store.write() as tx:
        for job_id in gone if how == "cancelled" else ():
            jobs.cancel(tx, job_id)
    sweep = bench.finish(sweep_id, by_name(lambda name, seed: name == "sgd" and seed < 12))
    assert "12 of sgd" in sweep.notes[-1]
    assert ("no node has it" if how == "stranded" else "cancelled") in sweep.notes[-1]

    best = bench.leaderboard(sweep_id)[0]
    assert (best.optimizer, best.seeds, best.missing, best.failed, best.median_gap) == ("sgd", 8, 12, 0, 1e-9)
    assert (best.runs_lost_in_search, best.pending, best.provisional) == (0, 0, True)
    placed, verdict, early, lines = (
        bench.analyse(sweep_id, view)
        for view in (ranking, lambda r: versus(r, "sgd", "adam"), budgets, lambda r: profile(r, None, None, "seed"))
    )
    for answer in (placed, verdict, early, lines):
        assert (answer.missing_runs, answer.missing_blocks, answer.unranked) == ({"sgd": 12}, 12, [])
    assert [(item.optimizer, item.mean_rank, item.lost) for item in placed.items] == [
        (name, rank, 0) for rank, name in enumerate(GAPS, 1)
    ]
    assert (verdict.verdict, verdict.blocks, verdict.lost_a) == ("better", 8, 0) and "12 of sgd" in verdict.advice
    assert (early.items[0].mean_rank[-1], lines.cases, lines.items[0].solved_share) == (1, 8, 1)
    band = bench.analyse(sweep_id, lambda r: curves(r, r.pairings(), View("grad_evals"))).items[0]
    assert (band.seeds, band.missing, band.median, band.lost) == (8, 12, [1, 1e-9], [0, 0])
    assert bench.analyse(sweep_id, lambda r: versus(r, "adam", "olbfgs")).blocks == 20


def test_an_optimizer_without_any_run_is_unranked_and_the_others_are_compared(bench):
    sweep_id = bench.submit(optimizers=RIVALS, seeds=3, confirm_seeds=2)
    bench.finish(sweep_id, by_name(lambda name, _: name == "sgd"))
    placed = bench.analyse(sweep_id, ranking)
    assert ([item.optimizer for item in placed.items], placed.unranked) == (["adam", "olbfgs"], ["sgd"])
    verdict = bench.analyse(sweep_id, lambda r: versus(r, "sgd", "adam"))
    assert verdict.verdict == "undecided" and "runs of sgd are missing" in verdict.summary
    assert bench.analyse(sweep_id, lambda r: curves(r, r.pairings(), View("grad_evals"))).items[0].x == []


def test_a_search_judges_a_setting_by_the_runs_that_it_has(bench):
    sweep_id = bench.submit(optimizers=[{"name": "sgd", "step": {"grid": [0.1, 0.2, 0.3]}}], seeds=3, confirm_seeds=1)

    def script(spec):
        step = spec["optimizer"]["step"]
        return Script([1, step], "stranded" if step == 0.3 or (step == 0.1 and spec["seed"] < 2) else "budget")

    bench.finish(sweep_id, script)
    [best] = bench.leaderboard(sweep_id)
    assert (best.settings, best.confirmed) == ({"step": 0.1}, True)
    [line] = bench.analyse(sweep_id, lambda r: tuning(r, r.pairings())).items
    assert (line.trials, line.no_result, line.missing) == ([1, 2], [0, 0], 5)


def test_halving_prunes_no_setting_that_never_ran(bench):
    optimizer = {"name": "sgd", "step": {"grid": [0.1, 0.2, 0.3]}}
    sweep_id = bench.submit(optimizers=[optimizer], search={"halving": {"factor": 3, "rungs": 2}})

    def script(spec):
        step, is_early = spec["optimizer"]["step"], spec["budget"]["grad_evals"] < 900
        return Script([1, step], "stranded" if step == 0.1 and is_early else "budget")

    bench.finish(sweep_id, script)
    assert [trial.status for trial in bench.trials(sweep_id)] == ["complete", "complete", "pruned"]
    assert bench.leaderboard(sweep_id)[0].settings == {"step": 0.1}


def test_tpe_is_told_nothing_of_a_setting_that_never_ran(bench, monkeypatch):
    told, ask = [], search._ask_tpe
    monkeypatch.setattr(search, "_ask_tpe", lambda *given: told.extend(given[2]) or ask(*given))
    optimizer = {"name": "sgd", "step": {"log_uniform": [0.01, 1]}}
    sweep_id = bench.submit(optimizers=[optimizer], search={"method": "tpe", "trials": 9, "batch": 3})
    assert bench.finish(sweep_id, lambda _: Script([1, 0.5], "stranded")).counts.total == 9
    assert {score for _, score in told} == {None}
