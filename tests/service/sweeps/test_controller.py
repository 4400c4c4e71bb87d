import math

import pytest
import sqlalchemy as sa

from hessbench.core.errors import SpecError
from hessbench.service.datasets.library import Library
from hessbench.service.errors import Conflict, NotFound, TooMany
from hessbench.service.people import LOCAL_USER
from hessbench.service.store import datasets, jobs
from hessbench.service.store.tables import metadata
from hessbench.service.sweeps import launch, records
from hessbench.service.sweeps.steps import Step
from support.scripted_sweeps import Bench, Script

NINE_STEPS = [{"name": "sgd", "step": {"grid": list(range(1, 10))}}]
TUNED = [{"name": name, "step": {"log_uniform": [1e-3, 10]}} for name in ("sgd", "adam")]


def flat(spec):
    return Script([1, 0.5])


def bowl(spec):
    """Best at a step of 0.1, and a little different for each seed. Diverges above 1."""
    step = spec["optimizer"]["step"]
    return Script([9, abs(math.log10(step) + 1) + spec["seed"] / 100], "diverged" if step > 1 else "budget")


def test_a_sweep_goes_from_queued_to_succeeded(bench):
    sweep_id = bench.submit(optimizers=NINE_STEPS, seeds=2, confirm_seeds=3)
    bench.advance(sweep_id)
    sweep = bench.sweep(sweep_id)
    assert (sweep.status, sweep.counts.total, sweep.counts.queued, sweep.counts.waiting) == ("queued", 21, 18, 3)
    bench.work(flat, most=5)
    bench.advance(sweep_id)
    assert (bench.sweep(sweep_id).status, bench.sweep(sweep_id).counts.done) == ("running", 5)
    sweep = bench.finish(sweep_id, flat)
    assert (sweep.status, sweep.counts.total, sweep.counts.succeeded, sweep.counts.waiting) == ("succeeded", 21, 21, 0)


def test_halving_keeps_the_best_third_and_marks_the_rest_pruned(bench):
    def script(spec):
        step, budget = spec["optimizer"]["step"], spec["budget"]["grad_evals"]
        # Step 1 leads on the first rung only. Step 9 would win on the whole budget, but is pruned before.
        gap = {(1, 300): 50, (9, 900): 0}.get((step, budget), step) / budget
        return Script([9, gap], "diverged" if step == 8 else "budget")

    sweep_id = bench.submit(optimizers=NINE_STEPS, seeds=2, search={"halving": True})
    assert bench.sweep(sweep_id).counts.total == (9 + 3 + 1) * 2
    counts = bench.finish(sweep_id, script).counts
    assert (counts.total, counts.pruned, counts.diverged) == (26, 14, 2)
    trials = bench.trials(sweep_id)
    assert [trial.status for trial in trials] == ["pruned", "complete"] + ["pruned"] * 7
    assert [trial.budget_share for trial in trials] == [1 / 3, 1, 1 / 3] + [1 / 9] * 6
    (best,) = bench.leaderboard(sweep_id)
    assert (best.settings, best.median_gap, best.trials, best.trials_pruned) == ({"step": 2}, 2 / 900, 9, 8)
    assert best.runs_lost_in_search == 2

    # The verdict belongs to that sweep. In another, the same short runs have simply spent their budget.
    again = bench.submit(optimizers=NINE_STEPS, seeds=2, budget={"grad_evals": 100})
    assert {job.result.outcome for job in bench.jobs(again)} == {"budget", "diverged"}


def test_the_best_setting_is_reported_from_fresh_seeds(bench):
    def script(spec):
        lucky = spec["optimizer"]["step"] == 4 and spec["seed"] < 2
        return Script([9, 1e-9 if lucky else spec["seed"] + 1])

    sweep_id = bench.submit(optimizers=NINE_STEPS, seeds=2, confirm_seeds=3)
    bench.work(script)
    bench.advance(sweep_id)
    bench.work(script, most=1)
    (early,) = bench.leaderboard(sweep_id)
    assert (early.provisional, early.confirmed) == (True, False)
    bench.finish(sweep_id, script)
    (best,) = bench.leaderboard(sweep_id)
    assert (best.settings, best.tuning_score, best.median_gap, best.seeds) == ({"step": 4}, 1e-9, 4, 3)
    assert (best.provisional, best.confirmed, best.reached) == (False, True, 0)
    assert [job.spec["seed"] for job in bench.jobs(sweep_id) if job.id in best.jobs] == [2, 3, 4]


def test_decisions_depend_neither_on_the_order_in_which_jobs_end_nor_on_restarts(bench):
    def decisions(shuffle):
        search = {"method": "tpe", "trials": 10, "batch": 3, "halving": {"rungs": 2}}
        sweep_id = bench.submit(optimizers=TUNED, seeds=2, search=search, confirm_seeds=1, reuse=False)
        planned = bench.sweep(sweep_id).counts.total
        assert bench.finish(sweep_id, bowl, shuffle).counts.succeeded == planned == 2 * ((10 + 4) * 2 + 1)
        return [(trial.trial, trial.settings, trial.status, trial.best) for trial in bench.trials(sweep_id)]

    in_order = decisions(None)
    assert len(in_order) == 20
    assert decisions(shuffle=1) == in_order


def test_a_step_that_two_controllers_decide_is_taken_once(bench):
    sweep_id = bench.submit(optimizers=NINE_STEPS, confirm_seeds=2)
    bench.work(flat)
    with bench.store.read() as tx:
        plan = records.plan_of(tx, sweep_id)
    late = launch.prepare(plan, bench.admission, Step(plan.pairings[0], 1, {0: {"step": 1}}), after_steps=1)
    bench.advance(sweep_id)
    with bench.store.write() as tx:
        launch.take_steps(tx, sweep_id, plan, [late])
    assert len(bench.jobs(sweep_id)) == 11


def test_a_setting_that_the_solver_refuses_fails_only_its_trial(bench):
    # A floor must lie under the condition number, and the score draws TPE towards higher ones.
    optimizers = [{"name": "sgd-bay", "hessian": {"floor": {"uniform": [1, 100]}}}]
    search = {"method": "tpe", "trials": 5, "batch": 1, "seed": 3}
    first = bench.trials(bench.submit(optimizers=optimizers, search=search))[0].settings["hessian.floor"]
    problems = [{"kind": "quadratic", "condition_number": first + 0.01}]
    sweep_id = bench.submit(problems=problems, optimizers=optimizers, search=search)
    sweep = bench.finish(sweep_id, lambda spec: Script([9, 1 / spec["optimizer"]["hessian"]["floor"]]))
    refused = [trial for trial in bench.trials(sweep_id) if trial.error]
    assert (sweep.status, sweep.counts.total) == ("succeeded", 5 - len(refused))
    assert {(trial.status, trial.error.split(":")[0]) for trial in refused} == {
        ("failed", "optimizers.0.hessian.floor")
    }


def test_a_sweep_whose_next_jobs_are_refused_fails_with_the_cause(bench):
    sweep_id = bench.submit(optimizers=NINE_STEPS, search={"halving": True})
    sweep = Bench(bench.store, max_grad_evals=200).finish(sweep_id, flat)
    assert sweep.status == "failed"
    assert "HESSBENCH_MAX_GRAD_EVALS" in sweep.error
    with pytest.raises(SpecError, match="HESSBENCH_MAX_GRAD_EVALS"):
        Bench(bench.store, max_grad_evals=200).submit(optimizers=NINE_STEPS, search={"halving": True})


def test_only_a_sweep_without_any_result_fails(bench):
    some = bench.finish(bench.submit(seeds=3), lambda spec: Script([1], "failed" if spec["seed"] else "budget"))
    assert (some.status, some.counts.failed, some.error) == ("succeeded", 2, None)
    none = bench.finish(bench.submit(seeds=[5]), lambda spec: Script([1], "failed"))
    assert none.status == "failed"
    assert none.error.endswith("ValueError: scripted")


def test_a_retried_job_takes_the_place_of_its_failure(bench):
    sweep_id = bench.submit(seeds=2)
    bench.finish(sweep_id, lambda spec: Script([1, 1e-7], "failed" if spec["seed"] else "budget"))
    assert bench.leaderboard(sweep_id)[0].median_gap is None
    with bench.store.write() as tx:
        jobs.retry(tx, bench.jobs(sweep_id)[1].id)
    assert bench.leaderboard(sweep_id)[0].provisional
    bench.work(lambda spec: Script([1, 1, 1, 1e-7]))
    (best,) = bench.leaderboard(sweep_id)
    assert (best.failed, best.median_gap, best.median_grad_evals_to_target) == (0, 1e-7, 200)


def test_cancelling_ends_the_jobs_and_the_search(bench):
    sweep_id = bench.submit(optimizers=TUNED[:1], seeds=3, search={"method": "tpe", "trials": 20})
    bench.work(lambda spec: Script([1, 1e-9]), most=1)
    for _ in range(2):
        with bench.store.write() as tx:
            records.cancel(tx, sweep_id)
    bench.advance(sweep_id)
    sweep = bench.sweep(sweep_id)
    assert (sweep.status, sweep.counts.total, sweep.counts.done, sweep.counts.cancelled) == ("cancelled", 18, 18, 17)
    (best,) = bench.leaderboard(sweep_id)
    assert (best.seeds, best.cancelled, best.median_gap, best.provisional) == (1, 2, 1e-9, True)


def test_reuse(bench):
    first = bench.submit(seeds=2, name="first")
    bench.finish(first, lambda spec: Script([1, 1e-7]))
    second = bench.submit(seeds=3, name="second")
    assert [job.reused_from for job in bench.jobs(second)] == [job.id for job in bench.jobs(first)] + [None]
    with bench.store.write() as tx:
        records.delete(tx, first)
    assert bench.finish(second, flat).counts.reused == 2
    assert bench.leaderboard(second)[0].median_grad_evals_to_target == 100

    assert bench.finish(bench.submit(seeds=3, reuse=False), flat).counts.reused == 0
    for _ in range(2):
        assert bench.finish(bench.submit(budget={"seconds": 1}), flat).counts.reused == 0


def test_later_jobs_run_on_the_data_that_the_sweep_started_on(bench, tmp_path):
    Library(bench.store, tmp_path).add_builtins()

    def name_mine(builtin):
        with bench.store.write() as tx:
            entry = datasets.get(tx, builtin)
            info = datasets.DatasetInfo(**entry.model_dump(include=set(datasets.DatasetInfo.model_fields)))
            datasets.assign(tx, "mine", info, LOCAL_USER)
        return entry.fingerprint

    problems = [{"kind": "logistic", "dataset": "mine"}]
    original = name_mine("digits")
    sweep_id = bench.submit(problems=problems, confirm_seeds=1)
    name_mine("breast-cancer")
    bench.finish(sweep_id, flat)
    assert [job.dataset.fingerprint for job in bench.jobs(sweep_id)] == [original] * 2
    assert bench.sweep(bench.submit(problems=problems)).counts.reused == 0


def test_an_idempotency_key_makes_one_sweep(bench):
    assert bench.submit("key", seeds=2) == bench.submit("key", seeds=2)
    with pytest.raises(Conflict, match="another spec"):
        bench.submit("key", seeds=3)
    assert bench.work(flat) == 2


def test_neither_a_refused_nor_a_deleted_sweep_leaves_a_row(bench):
    with pytest.raises(TooMany):
        Bench(bench.store, max_queued_jobs=8).submit(optimizers=NINE_STEPS)
    sweep_id = bench.submit(optimizers=NINE_STEPS)
    with pytest.raises(Conflict, match="Cancel it first"), bench.store.write() as tx:
        records.delete(tx, sweep_id)
    bench.finish(sweep_id, flat)
    with bench.store.write() as tx:
        records.delete(tx, sweep_id)
        assert [table.name for table in metadata.sorted_tables if tx.execute(sa.select(table)).first()] == []
    with pytest.raises(NotFound):
        bench.sweep(sweep_id)


def test_listing(bench):
    ids = [bench.submit(name=name) for name in ("100% Alpha", "beta", "alpha")]
    with bench.store.write() as tx:
        records.cancel(tx, ids[1])

        def found(**wanted):
            return [sweep.id for sweep in records.find(tx, records.SweepFilter(**wanted)).items]

        assert found(name="ALPHA") == [ids[2], ids[0]]
        assert found(name="%") == found(cursor=records.find(tx, records.SweepFilter(limit=2)).next) == [ids[0]]
        assert found(status=["cancelled"]) == [ids[1]]
