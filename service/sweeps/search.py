"""Which settings to try next.

A proposal is a pure function of the spec and of the order of the earlier trials' scores. So it is the same whatever
job finished first, and after a restart.
"""

import random
import zlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from hessbench.service.sweeps.space import Choice, Settings, Space, canonical
from hessbench.service.sweeps.spec import Search

if TYPE_CHECKING:
    from optuna.distributions import BaseDistribution


def trial_count(space: Space, search: Search) -> float:
    """No setting is tried twice, so a space with fewer points than `trials` is simply run whole."""
    return space.size if search.trials is None else min(space.size, search.trials)


def first_settings(space: Space, search: Search, centred: bool = True) -> list[Settings]:
    """All that can be proposed before any result is known. `centred` is for a Latin hypercube."""
    if search.trials is None or space.size <= search.trials:
        return list(space.points())
    count = search.trials
    if search.method == "latin":
        return _latin(space, search.seed, count, centred)
    if search.method == "tpe":
        count = min(count, max(search.batch, min(10, count // 3)))
    draws = _untried_draws(space, search.seed, set())
    return [next(draws) for _ in range(count)]


def next_settings(space: Space, search: Search, history: Sequence[tuple[Settings, Any]]) -> list[Settings]:
    """TPE's next batch, given every earlier trial with a sortable score or None. Empty once all trials are made."""
    count = min(search.batch, int(trial_count(space, search)) - len(history))
    if count <= 0:
        return []
    tried = {canonical(settings) for settings, _ in history}
    draws = _untried_draws(space, search.seed, tried)
    batch = []
    for settings in _ask_tpe(space, search.seed, history, count):
        batch.append(next(draws) if canonical(settings) in tried else settings)
        tried.add(canonical(batch[-1]))
    return batch


def survivors(count: int, factor: int) -> int:
    """How many of a rung's trials go on to the next."""
    return -(-count // factor)


def _latin(space: Space, seed: int, count: int, centred: bool) -> list[Settings]:
    """Each setting takes one value from each of `count` equal parts of its range, in an order of its own.

    The values are evenly spaced: at the parts' middles if `centred`, or else all moved by one random amount.
    """
    positions = {}
    for name in space.dimensions:
        stream = random.Random(f"{seed} {name}")
        order = stream.sample(range(count), count)
        shift = 0.5 if centred else stream.random()
        positions[name] = [(part + shift) / count for part in order]
    points = [
        {name: dimension.at(positions[name][k]) for name, dimension in space.dimensions.items()} for k in range(count)
    ]
    distinct = {canonical(settings): settings for settings in points}
    draws = _untried_draws(space, seed, set(distinct))
    return [*distinct.values(), *(next(draws) for _ in range(count - len(distinct)))]


def _untried_draws(space: Space, seed: int, tried: set[str]) -> Iterator[Settings]:
    # One stream for each setting's name: optimizers that share a range try the same values, so luck favours none.
    streams = {name: random.Random(f"{seed} {name}") for name in space.dimensions}
    while True:
        settings = {name: dimension.at(streams[name].random()) for name, dimension in space.dimensions.items()}
        if canonical(settings) not in tried:
            tried.add(canonical(settings))
            yield settings


def optuna_distributions(space: Space) -> dict[str, "BaseDistribution"]:
    """Optuna sees the positions of a grid's values, which may be objects. This also silences its log."""
    import optuna
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    distributions: dict[str, BaseDistribution] = {}
    for name, dimension in space.dimensions.items():
        if isinstance(dimension, Choice):
            distributions[name] = CategoricalDistribution(range(len(dimension.values)))
        elif dimension.whole:
            distributions[name] = IntDistribution(int(dimension.low), int(dimension.high), log=dimension.log)
        else:
            distributions[name] = FloatDistribution(dimension.low, dimension.high, log=dimension.log)
    return distributions


def optuna_params(space: Space, settings: Settings) -> dict[str, Any]:
    return {
        name: dimension.values.index(settings[name]) if isinstance(dimension, Choice) else settings[name]
        for name, dimension in space.dimensions.items()
    }


def _ask_tpe(space: Space, seed: int, history: Sequence[tuple[Settings, Any]], count: int) -> list[Settings]:
    import optuna

    distributions = optuna_distributions(space)
    sampler = optuna.samplers.TPESampler(
        seed=zlib.crc32(f"{seed} {len(history)}".encode()), n_startup_trials=0, constant_liar=True
    )
    # The store is the only memory: the study is told the past anew for each batch. TPE uses only the order of the
    # scores, so it is told ranks. A trial that diverged is then the worst, where Optuna would ignore it as failed.
    study = optuna.create_study(sampler=sampler)
    known = [(settings, score) for settings, score in history if score is not None]
    ranks = {score: rank for rank, score in enumerate(sorted({score for _, score in known}))}
    for settings, score in known:
        study.enqueue_trial(optuna_params(space, settings))
        study.tell(study.ask(distributions), ranks[score])
    asked = [study.ask(distributions).params for _ in range(count)]
    return [
        {
            name: dimension.values[params[name]] if isinstance(dimension, Choice) else params[name]
            for name, dimension in space.dimensions.items()
        }
        for params in asked
    ]
