"""How a result depends on the tuning: on the number of trials, and on each setting."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from hessbench.core.arrays import Floats, Ints
from hessbench.service.analysis.blocks import ROUNDING_GAP
from hessbench.service.analysis.models import Sensitivity, SettingEffect, Tuning, TuningLine
from hessbench.service.analysis.results import Results, judged
from hessbench.service.sweeps.plan import Pairing
from hessbench.service.sweeps.runs import read_trials
from hessbench.service.sweeps.scores import Score, finite, goal_quantile, scored
from hessbench.service.sweeps.search import optuna_distributions, optuna_params
from hessbench.service.sweeps.space import Range, Settings, Space
from hessbench.service.sweeps.spec import USUAL_GOALS
from hessbench.service.sweeps.steps import score_of

_MOST_POINTS = 50
_TRIALS_PER_SETTING = 4  # With fewer, an importance is mostly noise.
_MOST_TRIALS = 300  # fANOVA's time grows fast with them.
_TREES = 16


class _Search(NamedTuple):
    """One repeat's trials that have ended, in the order in which they were proposed."""

    trials: list[int]
    scores: list[Score]
    values: Floats  # the medians of the measure


class _Tuned(NamedTuple):
    """One optimizer on one problem."""

    fields: dict[str, Any]  # those that both views have
    space: Space
    repeats: list[_Search]


def tuning(results: Results, pairings: Sequence[Pairing]) -> Tuning:
    """The expected best of n trials (Dodge and others, "Show your work", EMNLP 2019), drawn without replacement.

    TPE's trials depend on those before them, so its first n are taken as they came.
    """
    spec, items = results.spec, []
    for tuned in _tuned(results, pairings):
        most = min(len(search.trials) for search in tuned.repeats)
        counts = np.arange(1, most + 1)
        if most > _MOST_POINTS:
            counts = np.unique(np.geomspace(1, most, _MOST_POINTS).round().astype(int))
        weights = np.hstack([_best_of(each.scores, counts, spec.search.method == "tpe") for each in tuned.repeats])
        values = np.concatenate([search.values for search in tuned.repeats])
        found = np.isfinite(values)
        if geometric := tuned.fields["measure"] in USUAL_GOALS:
            least = (spec.budget.target_gap or 0) if tuned.fields["measure"] == "gap" else 0
            values = np.log(np.maximum(values, max(least, ROUNDING_GAP)))
        with np.errstate(invalid="ignore"):
            means = weights[:, found] @ values[found] / weights[:, found].sum(1)
        line = TuningLine(
            **tuned.fields,
            geometric=geometric,
            trials=counts.tolist(),
            expected=[finite(mean) for mean in (np.exp(means) if geometric else means).tolist()],
            no_result=(weights[:, ~found].sum(1) / len(tuned.repeats)).tolist(),
        )
        items.append(line)
    return Tuning(items=items)


def _best_of(scores: Sequence[Score], counts: Ints, in_order: bool) -> Floats:
    """(counts, trials): the probability that each trial is the best of so many."""
    total = len(scores)
    order = np.array(sorted(range(total), key=scores.__getitem__))
    weights = np.zeros((len(counts), total))
    for row, n in enumerate(counts):
        if in_order:
            weights[row, order[order < n][0]] = 1
        else:
            left = np.arange(total, 0, -1)
            none_so_far = np.cumprod(np.maximum(left - n, 0) / left)  # of the best 1, 2, ... is among the n
            weights[row, order] = -np.diff(none_so_far, prepend=1)
    return weights


def sensitivity(results: Results, pairings: Sequence[Pairing]) -> Sensitivity:
    items = []
    for tuned in _tuned(results, pairings):
        trials = [trial for search in tuned.repeats for trial in search.trials]
        stored = read_trials(results.tx, results.sweep_id, trials)
        settings = [stored[trial].settings for trial in trials]
        ranks = np.concatenate([_relative_ranks(search.scores) for search in tuned.repeats])
        importances = _importances(tuned.space, settings, ranks)
        scores = [finite(value) for search in tuned.repeats for value in search.values.tolist()]
        items += [
            SettingEffect(
                **tuned.fields,
                setting=name,
                importance=importances.get(name),
                trial=trials,
                value=[each[name] for each in settings],
                score=scores,
            )
            for name in _searched(tuned.space)
        ]
    return Sensitivity(items=items)


def _searched(space: Space) -> list[str]:
    return [name for name, dimension in space.dimensions.items() if dimension.size > 1]


def _relative_ranks(scores: Sequence[Score]) -> Floats:
    """From 0 to 1. Unlike the scores they are finite, and one wild trial cannot outweigh all the others."""
    places = {score: place for place, score in enumerate(sorted(set(scores)))}
    levels = np.array([places[score] for score in scores])
    sizes = np.bincount(levels)
    return np.asarray((np.cumsum(sizes) - sizes / 2)[levels] / len(scores))


def _importances(space: Space, settings: Sequence[Settings], ranks: Floats) -> dict[str, float]:
    """By Optuna's fANOVA (Hutter, Hoos and Leyton-Brown, ICML 2014)."""
    names = _searched(space)
    if np.ptp(ranks) == 0 or (len(names) > 1 and len(ranks) < _TRIALS_PER_SETTING * len(names)):
        return {}
    if len(names) == 1:
        return {names[0]: 1.0}

    import optuna

    space, settings = _on_linear_scales(space, settings)
    distributions = optuna_distributions(space)
    study = optuna.create_study()
    study.add_trials(
        optuna.trial.create_trial(params=optuna_params(space, settings[k]), distributions=distributions, value=ranks[k])
        for k in np.random.default_rng(0).permutation(len(ranks))[:_MOST_TRIALS]
    )
    evaluator = optuna.importance.FanovaImportanceEvaluator(n_trees=_TREES, seed=0)
    try:
        found = optuna.importance.get_param_importances(study, evaluator=evaluator, params=names)
    except RuntimeError:  # No tree found any variance to share out.
        return {}
    return {name: float(value) for name, value in found.items() if math.isfinite(value)}


def _on_linear_scales(space: Space, settings: Sequence[Settings]) -> tuple[Space, list[Settings]]:
    """Optuna's fANOVA averages evenly over a range, even a logarithmic one, where it would miss the lower decades."""
    logarithmic = {
        name: Range(math.log(each.low), math.log(each.high), log=False, whole=False)
        for name, each in space.dimensions.items()
        if isinstance(each, Range) and each.log
    }
    moved = [each | {name: math.log(each[name]) for name in logarithmic} for each in settings]
    return Space(space.document, space.dimensions | logarithmic), moved


def _tuned(results: Results, pairings: Sequence[Pairing]) -> Iterator[_Tuned]:
    """With halving, only the first rung counts: no later one has all the trials."""
    spec = results.spec
    with_choice = [pairing for pairing in pairings if pairing.optimizer.trials > 1]
    for (problem, optimizer), group in groupby(with_choice, lambda each: (each.problem.label, each.optimizer)):
        measure, repeats, missing = results.ranked_by(problem, spec.goal), [], 0
        for pairing in group:
            first_rung = results.stages[pairing.number][0]
            missing += sum(run.missing for own in first_rung.values() for run in own)
            if ended := judged(first_rung):
                values = [goal_quantile(scored(own), measure, spec.goal.higher_is_better) for own in ended.values()]
                repeats.append(_Search(list(ended), [score_of(spec, own) for own in ended.values()], np.array(values)))
        if repeats:
            fields = {"problem": problem, "measure": measure, "budget_share": spec.budget_share(0), "missing": missing}
            yield _Tuned(results.entrant(optimizer) | fields, optimizer.space, repeats)
