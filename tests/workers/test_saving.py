from hessbench.solver.running.driver import new_run
from hessbench.workers.messages import Checkpoint, JobLimits
from hessbench.workers.saving import Saver
from support.specs import quadratic


def saver(seconds=0.0, most_bytes=10**6, code="a", dim=10):
    run = new_run(quadratic(10**9, "adam") | {"problem": {"kind": "quadratic", "dim": dim}})
    events = run.events()
    while not run.iteration:
        next(events)
    return Saver(run, JobLimits(10**9, 1e9, 1e9, seconds, most_bytes), {"code": code})


def test_checkpoints_are_bounded_in_rate_and_in_size(monkeypatch, capsys):
    assert saver(seconds=1000).checkpoint(1) is None
    monkeypatch.setattr("hessbench.workers.saving._BYTES_PER_SECOND", 1)
    slow = saver()
    assert slow.checkpoint(1) is not None
    assert slow.checkpoint(1) is None
    small = saver(most_bytes=100)
    assert small.checkpoint(1) is small.checkpoint(1) is None
    assert capsys.readouterr().out.count("the limit is 100") == 1


def test_a_checkpoint_that_is_damaged_or_from_other_code_costs_only_a_fresh_start():
    good = saver().checkpoint(1)
    damaged = Checkpoint(1, 1, good.state[:300] + bytes([good.state[300] ^ 1]) + good.state[301:])
    assert saver().resume(good) is None
    for lost in (saver(code="b").resume(good), saver().resume(damaged), saver(dim=11).resume(good)):
        assert (lost.blame, lost.start_afresh) == ("nobody", True)
