"""A run's peak memory, against jobs that allocate a known amount."""

import platform
import re
from pathlib import Path

import numpy as np
import pytest

from hessbench.core import clock, peak_memory
from hessbench.core.peak_memory import measuring_memory
from hessbench.solver.plugins.loading import load, using
from hessbench.solver.problems.engine import NumpyEngine
from hessbench.solver.running.driver import gather, new_run, run
from hessbench.solver.specs.sources import Source

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs Linux with glibc")

MIB = 2**20
PLUGIN = """
import numpy as np
from hessbench.solver.plugins import Optimizer, OptimizerSpec, Problem, register_optimizer, register_problem

PINS = []


def take(mebibytes):
    # In small blocks under one that stays, which the allocator keeps for itself when they are freed.
    blocks = [np.ones(4096) for _ in range(32 * mebibytes)]
    PINS.append(np.ones(4097))
    return blocks


@register_problem("bowl")
class Bowl(Problem):
    dim = 2

    def __init__(self, *_):
        self.data = take(10)

    def gradients(self, x, samples):
        return np.tile(x, (len(samples), 1))

    def sample(self, rng, count):
        return np.zeros(count)

    def objective(self, x):
        take(25)
        return 0.0


class Settings(OptimizerSpec):
    state: int = 0
    spike: int = 0


@register_optimizer("hungry", Settings)
class Hungry(Optimizer):
    def iterate(self, x):
        state = take(self.settings.state)
        for k in range(100):
            take(self.settings.spike * (k == 1))
            self.oracle.mean_gradient(x, self.oracle.sample(1))
            yield x
"""


@pytest.fixture(autouse=True)
def _plugin():
    plugins = [load(Source("hungry.py", {"hungry.py": PLUGIN}))]
    with using(plugins, plugins):
        yield


def job(problem="bowl", **optimizer):
    return {"problem": {"kind": problem}, "optimizer": {"name": "hungry"} | optimizer, "budget": {"iterations": 3}}


def peak(spec):
    with measuring_memory():
        found = run(spec).peak_memory_bytes
    with measuring_memory():  # The first run may have loaded kernels.
        return run(spec).peak_memory_bytes if found is None else found


def test_the_state_and_a_spike_count_but_not_the_data_the_measuring_or_an_earlier_job():
    for state, spike in [(8, 10), (8, 0), (0, 0)]:
        assert peak(job(state=state, spike=spike)) / MIB == pytest.approx(state + spike, abs=3)


def test_on_a_compiled_problem():
    for state in (16, 8):
        assert peak(job("quadratic", state=state)) / MIB == pytest.approx(state, abs=3)


def test_a_run_in_the_callers_process_leaves_its_high_water_mark():
    def high_water_mark():
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024

    np.ones(80 * MIB // 8)
    before = high_water_mark()
    assert run(job()).peak_memory_bytes is None
    assert high_water_mark() > before - 3


def test_there_is_none_after_compiling_or_without_a_gauge(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(clock, "compile_seconds", iter(range(100)).__next__)
        assert peak(job()) is None
    monkeypatch.setattr(peak_memory, "_SIZES", re.compile(rb"(VmHWM):\s*(\d+)"))
    assert peak(job()) is None


@pytest.mark.parametrize(("before", "after"), [(700, 200), (200, 700)])
def test_an_engines_own_gauge_is_used_and_a_resumed_run_keeps_the_greater_peak(monkeypatch, before, after):
    class Device:
        def __init__(self, most):
            self.baseline, self.reset, self.peak = lambda: 50, lambda highest: None, lambda: 50 + most

    def attempt(most):
        monkeypatch.setattr(NumpyEngine, "memory_gauge", lambda _: Device(most))
        with measuring_memory():
            return new_run(job(name="sgd", step=0.1))

    run(job(name="sgd", step=0.1))
    first, second = attempt(before), attempt(after)
    while not first.iteration:
        first._advance()
    first._batch()
    second.restore(first.state())
    assert gather(second.events()).peak_memory_bytes == 700
