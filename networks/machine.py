"""The device, the threads and the random numbers that a job computes with. PyTorch keeps these for a whole process."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from hessbench.solver.specs.budget import Resources


class Randomness:
    """The global generators as one job has left them. They start from the seed."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.states: tuple[Any, ...] | None = None


@contextmanager
def generators_restored() -> Iterator[None]:
    """What is drawn inside it from the global generators of the CPU changes no later draw."""
    of_python, of_numpy = random.getstate(), np.random.get_state(legacy=False)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(of_python)
        np.random.set_state(of_numpy)


class Machine:
    def __init__(self, resources: Resources) -> None:
        self._on_gpu = bool(resources.gpus) and torch.cuda.is_available()
        self._threads = resources.threads
        self.device = torch.device("cuda" if self._on_gpu else "cpu")
        self.lacks_its_gpu = bool(resources.gpus) and not self._on_gpu

    @contextmanager
    def computing(self, randomness: Randomness) -> Iterator[None]:
        """It ends only when the device has finished, and leaves the caller's threads and generators as they were."""
        threads, callers = torch.get_num_threads(), self._states()
        if threads != self._threads:
            torch.set_num_threads(self._threads)
        try:
            if randomness.states is None:
                self._seed(randomness.seed)
            else:
                self._set(randomness.states)
            yield
            if self._on_gpu:
                torch.cuda.synchronize()
        finally:
            randomness.states = self._states()
            self._set(callers)
            if threads != self._threads:
                torch.set_num_threads(threads)

    def _seed(self, seed: int) -> None:
        random.seed(seed)
        np.random.seed(seed % 2**32)
        torch.default_generator.manual_seed(seed)
        if self._on_gpu:
            torch.cuda.manual_seed(seed)

    def _states(self) -> tuple[Any, ...]:
        of_gpu = torch.cuda.get_rng_state() if self._on_gpu else None
        return random.getstate(), np.random.get_state(legacy=False), torch.get_rng_state(), of_gpu

    def _set(self, states: tuple[Any, ...]) -> None:
        of_python, of_numpy, of_cpu, of_gpu = states
        random.setstate(of_python)
        np.random.set_state(of_numpy)
        torch.set_rng_state(of_cpu)
        if self._on_gpu:
            torch.cuda.set_rng_state(of_gpu)
