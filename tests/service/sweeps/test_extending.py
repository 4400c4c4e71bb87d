import pytest

from hessbench.core.errors import SpecError
from hessbench.service.datasets.library import Library
from hessbench.service.errors import Conflict
from support.scripted_sweeps import Script

TUNED = {"name": "sgd", "step": {"grid": [1, 2, 3]}}


def script(spec):
    return Script([9, abs(spec["optimizer"]["step"] - 2) + spec["seed"] / 10 + spec["problem"].get("dim", 0)])


def numbers(bench, sweep_id):
    return sorted(
        (item.optimizer_name, item.median_gap, item.seeds, item.trials) for item in bench.leaderboard(sweep_id)
    )


@pytest.mark.parametrize("confirm_seeds", [0, 2])
def test_an_extended_sweep_is_what_the_whole_would_have_been(bench, confirm_seeds):
    sweep_id = bench.submit(optimizers=[TUNED], seeds=2, confirm_seeds=confirm_seeds)
    bench.finish(sweep_id, script)
    before = {job.id for job in bench.jobs(sweep_id)}
    more = {"optimizers": [TUNED | {"name": "adam"}], "problems": [{"kind": "quadratic", "dim": 3}], "seeds": 3}
    assert bench.extend(sweep_id, "key", **more).status == "running"
    extended = bench.finish(sweep_id, script)
    assert bench.extend(sweep_id, "key", **more) == extended
    assert before < {job.id for job in bench.jobs(sweep_id)}
    assert extended.problems == ["quadratic", "quadratic (dim=3)"]

    whole = bench.submit(**extended.spec | {"reuse": False})
    assert bench.finish(whole, script).counts.total == extended.counts.total
    assert numbers(bench, whole) == numbers(bench, sweep_id)
    assert {seeds for _, _, seeds, _ in numbers(bench, sweep_id)} == {5}


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({}, "give more"),
        ({"optimizers": [{"name": "sgd"}]}, "optimizers.0: repeats"),
        ({"optimizers": [{"name": "adam", "step": -1}]}, "optimizers.0.step"),
        ({"optimizers": [{"name": "svrg"}]}, "optimizers.0.name"),
        ({"seeds": [0]}, "listed twice"),
        ({"seeds": 10**9}, "seeds"),
    ],
)
def test_a_refused_extension_changes_nothing(bench, more, words):
    sweep_id = bench.submit()
    with pytest.raises(Conflict, match="has succeeded"):
        bench.extend(sweep_id, seeds=1)
    before = bench.finish(sweep_id, script)
    with pytest.raises(SpecError, match=words):
        bench.extend(sweep_id, **more)
    assert bench.sweep(sweep_id) == before


def test_two_kinds_on_one_data_set_are_labelled_by_both(bench, tmp_path):
    Library(bench.store, tmp_path).add_builtins()
    problems = [{"kind": "logistic", "dataset": "digits"}, {"kind": "huber", "dataset": "breast-cancer"}]
    sweep_id = bench.submit(problems=problems)
    assert bench.sweep(sweep_id).problems == ["logistic on digits", "huber on breast-cancer"]
    (by_released_label,) = bench.analyse(sweep_id, lambda results: results.pairings("digits"))
    assert by_released_label.problem.label == "logistic on digits"
