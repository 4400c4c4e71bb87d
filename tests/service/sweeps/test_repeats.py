from collections import defaultdict
from itertools import combinations

import pytest

from hessbench.core.errors import SpecError
from hessbench.service.analysis.leaderboard import run_list
from hessbench.service.analysis.ranking import ranking
from support.scripted_sweeps import Script

NEAR_COPIES = [{"kind": "quadratic", "condition_number": {"grid": [10, 11, 12]}}]
TUNED = [{"name": {"grid": ["sgd", "adam"]}, "step": {"log_uniform": [0.1, 10]}}]
SWEEP = {"problems": NEAR_COPIES, "optimizers": TUNED, "search": {"method": "latin", "trials": 3}, "confirm_seeds": 2}


def script(spec):
    return Script([9, abs(spec["optimizer"]["step"] - 1 - spec["seed"] % 3) + spec["seed"] % 7])


def runs_of(bench, sweep_id):
    return bench.analyse(sweep_id, lambda results: run_list(results, results.pairings(), (0, 0, 0), None)).items


@pytest.mark.parametrize("method", ["latin", "random", "tpe"])
def test_optimizers_share_seeds_and_draws_and_nothing_else_does(bench, method):
    sweep_id = bench.submit(**SWEEP | {"search": {"method": method, "trials": 3}}, seeds=[4, 9], repeats=2)
    assert bench.sweep(sweep_id).counts.total == bench.finish(sweep_id, script).counts.succeeded == 3 * 2 * 2 * 8
    used = defaultdict(lambda: defaultdict(set))
    for run in runs_of(bench, sweep_id):
        used[run.problem, run.repeat][run.optimizer] |= {run.seed, run.settings["step"]}
    assert len(used) == 6 and all(each["sgd"] == each["adam"] for each in used.values())
    assert all(first["sgd"].isdisjoint(second["sgd"]) for first, second in combinations(used.values(), 2))
    assert {4, 9, 10, 11} < used["quadratic (condition_number=10)", 0]["sgd"]


def test_the_leaderboard_pools_each_repeats_winner(bench):
    sweep_id = bench.submit(**SWEEP, repeats=3)
    bench.finish(sweep_id, script)
    runs = [run for run in runs_of(bench, sweep_id) if run.confirmation]
    for item in bench.leaderboard(sweep_id):
        own = [run for run in runs if (run.problem, run.optimizer) == (item.problem, item.optimizer)]
        assert (item.jobs, item.seeds, item.repeats, item.trials) == ([run.job_id for run in own], 6, 3, 3)
        assert [winner.settings for winner in item.winners] == [run.settings for run in own[::2]]
        assert item.settings == sorted(item.winners, key=lambda winner: winner.score)[1].settings
    assert sum(trial.best for trial in bench.trials(sweep_id)) == 3 * 2 * 3


def test_more_repeats_give_what_the_whole_would_have_been_and_the_ranking_stays_meanwhile(bench):
    sweep_id = bench.submit(**SWEEP)
    bench.finish(sweep_id, script)
    before = bench.analyse(sweep_id, ranking)
    bench.extend(sweep_id, repeats=2)
    meanwhile = bench.analyse(sweep_id, ranking)
    assert (meanwhile.items, meanwhile.provisional, before.provisional) == (before.items, True, False)
    bench.finish(sweep_id, script)
    bench.extend(sweep_id, problems=[{"kind": "quadratic", "dim": 3}], seeds=1)
    whole = bench.finish(bench.submit(**bench.finish(sweep_id, script).spec), script)
    assert whole.counts.reused == whole.counts.total == bench.sweep(sweep_id).counts.total
    first, second = ([item.mean_rank_low for item in bench.analyse(id_, ranking).items] for id_ in (whole.id, sweep_id))
    assert first == second


def test_a_later_problem_is_reused_wherever_it_stands(bench):
    first, second, third = ({"kind": "quadratic", "dim": dim} for dim in (2, 3, 4))
    bench.finish(bench.submit(problems=[first, second, third]), script)
    assert bench.sweep(bench.submit(problems=[first, third])).counts.reused == 2


def test_one_seed_group_runs_the_seeds_as_written_on_every_problem(bench):
    sweep_id = bench.submit(problems=[NEAR_COPIES[0] | {"seed_group": 0}], seeds=2)
    assert sorted(job.spec["seed"] for job in bench.jobs(sweep_id)) == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"repeats": 0}, "repeats"),
        ({"repeats": 10**9}, "1,000,000,000 jobs"),
        *(
            ({"problems": [{"kind": "quadratic", "seed_group": bad}]}, "seed_group")
            for bad in (-1, True, "a", {"grid": [1]})
        ),
    ],
)
def test_refusals(bench, change, words):
    with pytest.raises(SpecError, match=words):
        bench.submit(**change)
