"""The device, the threads and the random numbers that a job computes with. PyTorch keeps these for a whole process."""

import pickle
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch

from hessbench.networks import generators
from hessbench.solver.oracle.sampling import random_bits
from hessbench.solver.specs.budget import Resources

_STREAM_PLACE = 2**20  # in the seed's sequence, far from those that are used for other things


class Randomness:
    """The generators as one job has left them. They start from the seed."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.states: tuple[Any, ...] | None = None


@contextmanager
def generators_restored() -> Iterator[None]:
    """What is drawn inside it from the global generators of the CPU changes no later draw."""
    states = [each.state() for each in generators.GLOBAL]
    try:
        yield
    finally:
        for each, state in zip(generators.GLOBAL, states, strict=True):
            each.set_state(state)


class Machine:
    def __init__(self, resources: Resources) -> None:
        self._on_gpu = bool(resources.gpus) and torch.cuda.is_available()
        self._threads = resources.threads
        self.device = torch.device("cuda" if self._on_gpu else "cpu")
        self.lacks_its_gpu = bool(resources.gpus) and not self._on_gpu
        self._generators = list(generators.GLOBAL)
        if self._on_gpu:
            cuda = torch.cuda
            self._generators.append(generators.Generator(cuda.get_rng_state, cuda.set_rng_state, cuda.manual_seed))

    def adopt(self, of_training: Iterable[Any], of_splits: Iterable[Any], randomness: Randomness) -> None:
        """Treat the generators that a user's objects hold like the global ones. `randomness` goes on from their states.

        One that only a split holds is never seeded: it starts each measurement from its present state.
        """
        seen: dict[int, Any] = {}
        found = [
            each._replace(seed=partial(_seed_apart, each, place))
            for place, each in enumerate(generators.held_by(of_training, seen))
        ]
        for each in generators.held_by(of_splits, seen):
            found.append(each._replace(seed=partial(_rewind, each, each.state())))
        self._generators += found
        randomness.states = (*(randomness.states or ()), *(each.state() for each in found))

    def reseed_where_drawn(self, original: Randomness, copy: Randomness) -> None:
        """Keep the original from repeating the numbers that a copy of it has begun to draw."""
        with self.computing(original):
            for each, state in zip(self._generators, copy.states or (), strict=True):
                if _as_bytes(each.state()) != _as_bytes(state):
                    each.seed(int(random_bits(original.seed, _STREAM_PLACE)))

    @contextmanager
    def computing(self, randomness: Randomness) -> Iterator[None]:
        """It ends only when the device has finished, and leaves the caller's threads and generators as they were."""
        threads, callers = torch.get_num_threads(), self._states()
        if threads != self._threads:
            torch.set_num_threads(self._threads)
        try:
            if randomness.states is None:
                for each in self._generators:
                    each.seed(randomness.seed)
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

    def _states(self) -> tuple[Any, ...]:
        return tuple(each.state() for each in self._generators)

    def _set(self, states: tuple[Any, ...]) -> None:
        for each, state in zip(self._generators, states, strict=True):
            each.set_state(state)


def _seed_apart(generator: generators.Generator, place: int, seed: int) -> None:
    generator.seed(int(random_bits(seed, place)))


def _rewind(generator: generators.Generator, state: Any, _seed: int) -> None:
    generator.set_state(state)


def _as_bytes(state: Any) -> bytes:
    return pickle.dumps(state.numpy() if isinstance(state, torch.Tensor) else state)
