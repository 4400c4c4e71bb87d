"""SciPy's L-BFGS-B on the whole finite sum, with its own stopping tests turned off."""

import queue
import threading
from typing import Any

import numpy as np
from pydantic import Field
from scipy.optimize import minimize

from hessbench.core.arrays import Floats
from hessbench.solver.methods.shared.base import Steps, Stepwise
from hessbench.solver.methods.shared.sample_average import Averager
from hessbench.solver.problems.base import Problem
from hessbench.solver.specs.entries import OptimizerEntry
from hessbench.solver.specs.optimizers import OptimizerSpec


class LbfgsSpec(OptimizerSpec):
    """SciPy's full-batch L-BFGS-B, for finite sums."""

    name: str = "lbfgs"
    memory: int = Field(10, ge=1, le=1000)
    """Curvature pairs kept."""


class _Abandoned(Exception):
    """Unwinds SciPy when the run is over."""


class Lbfgs(Stepwise):
    """SciPy insists on driving, so it runs in a thread and asks for each evaluation. The two never work at once."""

    def __init__(self, settings: LbfgsSpec, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        self._averager = Averager(problem, self.engine.bulk(self.meter.counts, self.seed), 0, self.reserve, pool=0)
        self._requests: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def steps(self) -> Steps:
        scipy = threading.Thread(target=self._drive, daemon=True)
        scipy.start()
        request, x = self._requests.get()
        base: tuple[float, Floats] | None = None
        try:
            while request != "end":
                if request == "evaluate":
                    average = yield from self._averager.at(x, self.oracle.rows)
                    value = average.value
                    if np.isnan(value):  # There are no losses: integrate the gradient from the last iterate.
                        value = base[0] + 0.5 * (base[1] + average.gradient) @ (x - self.x) if base else 0.0
                    last = value, average.gradient
                    base = base or last
                    self._replies.put((value, average.gradient.copy()))
                else:
                    base = last
                    self.arrive(x)
                    yield
                    self._replies.put(())
                request, x = self._requests.get()
            if x is not None:
                raise x
        finally:
            self._replies.put(None)
            scipy.join()

    def _drive(self) -> None:
        def ask(request: str, x: Floats) -> Any:
            self._requests.put((request, x.copy()))
            if (reply := self._replies.get()) is None:
                raise _Abandoned
            return reply

        failure = None
        options = {"maxcor": self.settings.memory, "ftol": 0, "gtol": 0, "maxiter": 2**31 - 1, "maxfun": 2**31 - 1}
        try:
            minimize(
                lambda x: ask("evaluate", x),
                self.x.copy(),
                jac=True,
                method="L-BFGS-B",
                callback=lambda x: ask("arrive", x),
                options=options,
            )
        except Exception as error:
            failure = error
        self._requests.put(("end", failure))


LBFGS = OptimizerEntry(LbfgsSpec, Lbfgs, finite_sum_only=True, vectors=lambda settings: 2 * settings.memory)
