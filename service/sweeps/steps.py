"""What a search does next, once all its runs have ended. Pure: no store, no clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hessbench.service.sweeps.plan import Pairing, rung_sizes
from hessbench.service.sweeps.scores import Run, Score, score, scored
from hessbench.service.sweeps.search import first_settings, next_settings
from hessbench.service.sweeps.space import Settings
from hessbench.service.sweeps.spec import Search, SweepSpec

# A search's runs, by stage and then by trial, in the order of their seeds.
Stages = Mapping[int, Mapping[int, Sequence[Run]]]


@dataclass(frozen=True)
class Step:
    """Run these trials at this stage. With none to run, the search is done."""

    pairing: Pairing
    stage: int = 0
    trials: dict[int, Settings] = field(default_factory=dict)
    new: bool = False
    pruned_jobs: list[str] = field(default_factory=list)


def score_of(spec: SweepSpec, runs: Sequence[Run]) -> Score:
    return score(scored(runs), spec.goal, spec.budget.target_gap)


def best_first(spec: SweepSpec, trials: Mapping[int, Sequence[Run]]) -> list[int]:
    """Trials of which nothing is known come last."""
    return sorted(trials, key=lambda trial: (_is_unknown(trials[trial]), score_of(spec, trials[trial]), trial))


def _is_unknown(runs: Sequence[Run]) -> bool:
    """A setting that the solver refused has no runs, and is known to be bad."""
    return bool(runs) and all(run.missing for run in runs)


def _search_of(spec: SweepSpec, pairing: Pairing) -> Search:
    return spec.search.model_copy(update={"seed": spec.search.seed + pairing.seed_offset})


def first_step(spec: SweepSpec, pairing: Pairing) -> Step:
    # Searches with other seeds move a Latin hypercube's points, so that they do not share the luck of one grid.
    settings = first_settings(pairing.optimizer.space, _search_of(spec, pairing), centred=not pairing.seed_offset)
    stage = min(rung_sizes(spec, pairing.optimizer.trials))
    return Step(pairing, stage, dict(enumerate(settings, pairing.first_trial)), new=True)


def next_step(spec: SweepSpec, pairing: Pairing, tried: Mapping[int, Settings], stages: Stages) -> Step:
    stage = max(stages)
    runs = stages[stage]
    if len(tried) < pairing.optimizer.trials:
        past = [(tried[trial], runs.get(trial, ())) for trial in sorted(tried)]
        history = [(settings, None if _is_unknown(own) else score_of(spec, own)) for settings, own in past]
        batch = next_settings(pairing.optimizer.space, _search_of(spec, pairing), history)
        return Step(pairing, stage, dict(enumerate(batch, pairing.first_trial + len(tried))), new=True)

    order = best_first(spec, runs)
    sizes = rung_sizes(spec, pairing.optimizer.trials)
    if later := [rung for rung in sizes if rung > stage]:
        kept, pruned = order[: sizes[later[0]]], order[sizes[later[0]] :]
        # A trial that machines kept from showing its worth goes on too, and takes no other's place.
        kept += [trial for trial in pruned if all(run.blame == "machine" for run in runs[trial])]
        pruned_jobs = [run.job_id for trial in pruned for run in runs[trial]]
        return Step(pairing, later[0], {trial: tried[trial] for trial in kept}, pruned_jobs=pruned_jobs)
    if stage < spec.rungs and spec.confirm_seeds:
        return Step(pairing, spec.rungs, {order[0]: tried[order[0]]})
    return Step(pairing)
