from types import SimpleNamespace

import pytest

from hessbench.solver.running.driver import new_run
from hessbench.workers.messages import JobLimits, Piece
from hessbench.workers.saving import Saver
from support.specs import quadratic


def saver(seconds=0.0, most_bytes=10**6, code="a", dim=10):
    run = new_run(quadratic(10**9, "adam") | {"problem": {"kind": "quadratic", "dim": dim}})
    events = run.events()
    while not run.iteration:
        next(events)
    return Saver(run, JobLimits(10**9, 1e9, 1e9, seconds, most_bytes), {"code": code})


def test_checkpoints_are_bounded_in_rate_and_in_size(monkeypatch, capsys):
    assert not list(saver(seconds=1000).checkpoint(1))
    monkeypatch.setattr("hessbench.workers.saving._BYTES_PER_SECOND", 1)
    slow, resumed = saver(), saver()
    [saved] = slow.checkpoint(1)
    assert resumed.resume([saved.state]) is None
    assert not [*slow.checkpoint(1), *resumed.checkpoint(1)]
    small = saver(most_bytes=100)
    assert not [*small.checkpoint(1), *small.checkpoint(1)]
    assert capsys.readouterr().out.count("the limit is 100 (HESSBENCH_MAX_CHECKPOINT_BYTES)") == 1


def test_a_slow_store_takes_a_tenth_of_the_time_at_most(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr("hessbench.workers.saving.time", clock)
    monkeypatch.setattr("hessbench.workers.pieces.REPORTED_BYTES", 500)
    own, paused = saver(seconds=1), 0
    while clock.now < 10_000:
        clock.now += 1
        for report in own.checkpoint(1):
            clock.now += isinstance(report, Piece)
            paused += isinstance(report, Piece)
    assert paused == pytest.approx(1000, rel=0.03)


def test_a_long_state_goes_ahead_in_pieces(monkeypatch):
    monkeypatch.setattr("hessbench.workers.pieces.REPORTED_BYTES", 500)
    *pieces, last = saver().checkpoint(1)
    assert (last.state, {len(piece.data) for piece in pieces[:-1]}) == (b"", {500})
    assert saver().resume(piece.data for piece in pieces) is None


def test_a_checkpoint_that_is_damaged_or_from_other_code_costs_only_a_fresh_start():
    [good] = (each.state for each in saver().checkpoint(1))
    place = good.index(b"versions")
    damaged = [good[:place], b"w", good[place + 1 :]]
    assert saver().resume([good]) is None
    for lost in (saver(code="b").resume([good]), saver().resume(damaged), saver(dim=11).resume([good])):
        assert (lost.blame, lost.start_afresh) == ("nobody", True)
    assert "CRC" in saver().resume(damaged).cause
