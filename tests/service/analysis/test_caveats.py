"""What makes a comparison mislead is carried to every answer that ranks or draws it."""

from hessbench.service.analysis import frames
from hessbench.service.analysis.bands import View, curves
from hessbench.service.analysis.models import Standing
from hessbench.service.analysis.profile import profile
from support.scripted_sweeps import Bench, Script

PROBLEMS = [{"kind": "quadratic", "dim": dim, "seed_group": 0} for dim in (2, 3)]
OPTIMIZERS = [{"name": name} for name in ("sgd", "sgd-bay", "adam")]


def script(spec):
    """adam stands for a plug-in, and so does the second problem. One seed of sgd-bay has no update."""
    name, caveats = spec["optimizer"]["name"], []
    caveats += ["no-hessian-update"] * (name == "sgd-bay" and spec["seed"] == 1)
    caveats += ["python-loop"] * (name == "adam" or spec["problem"]["dim"] == 3)
    return Script([1, 1e-9], caveats=caveats)


def test_caveats_reach_every_answer(store):
    bench = Bench(store)
    sweep = bench.finish(bench.submit(problems=PROBLEMS, optimizers=OPTIMIZERS, seeds=2), script)
    first = [[], ["no-hessian-update"], ["python-loop"]]
    expected = [*first, [], ["no-hessian-update"], []]  # Where every loop is Python, none is at a disadvantage.
    bands = bench.analyse(sweep.id, lambda results: curves(results, results.pairings(), View("seconds", 0.5, 10)))
    board = bench.leaderboard(sweep.id)
    for items in (board, bench.trials(sweep.id), bands.items):
        assert [item.caveats for item in items] == expected
    lines = bench.analyse(sweep.id, lambda results: profile(results, "seconds", None, "seed"))
    assert [line.caveats for line in lines.items] == first
    for table in (frames.summaries_table(Standing, board), frames.curves_table(bands), frames.profile_table(lines)):
        assert set(table["caveats"].to_pylist()) == {"", "no-hessian-update", "python-loop"}

    reused = bench.submit(problems=PROBLEMS, optimizers=OPTIMIZERS, seeds=2)
    assert [job.result.caveats for job in bench.jobs(reused)] == [job.result.caveats for job in bench.jobs(sweep.id)]
