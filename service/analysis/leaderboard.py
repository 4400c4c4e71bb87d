"""The leaderboard, and the lists of trials and runs behind it."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from hessbench.service.analysis.models import (
    Leaderboard,
    RepeatWinner,
    Standing,
    SweepRun,
    SweepRuns,
    Trial,
    Trials,
    TrialStatus,
)
from hessbench.service.analysis.results import ALL, Among, Entry, Results, all_runs
from hessbench.service.sweeps import runs
from hessbench.service.sweeps.plan import Pairing
from hessbench.service.sweeps.scores import Run, finite, goal_quantile, score, scored
from hessbench.service.sweeps.spec import Goal


def leaderboard(results: Results, target_gap: float | None = None, among: Among = ALL) -> Leaderboard:
    spec, goal = results.spec, results.goal
    entries = results.entries(results.pairings_among(among), target_gap)
    stored = runs.read_trials(results.tx, results.sweep_id, [each.trial for entry in entries for each in entry.winners])
    items = []
    for _, group in groupby(entries, lambda entry: entry.problem.label):
        found = [(score(scored(entry.runs), goal, spec.budget.target_gap), entry) for entry in group]
        ordered = sorted(found, key=lambda pair: pair[0])
        scores = [own for own, _ in ordered]
        items += [_standing(results, entry, 1 + bisect_left(scores, own), stored) for own, entry in ordered]
    return Leaderboard(goal=goal.metric, **results.aim(target_gap), maximize=goal.higher_is_better, items=items)


def _standing(results: Results, entry: Entry, rank: int, stored: Mapping[int, runs.StoredTrial]) -> Standing:
    spec, problem, typical = results.spec, entry.problem.label, results.typical(entry)

    def median_score(own: Iterable[Run], goal: Goal) -> float | None:
        return finite(goal_quantile(scored(own), results.ranked_by(problem, goal), goal.higher_is_better))

    stages = results.stages[typical.pairing.number]
    tried = len(stages[min(stages)])
    return Standing(
        **results.summary(entry.problem, entry.runs, results.goal),
        **results.entrant(entry.optimizer),
        problem=problem,
        rank=rank,
        trial=typical.trial,
        settings=stored[typical.trial].settings,
        trials=tried,
        trials_pruned=tried - len(stages[min(max(stages), spec.rungs - 1)]),
        runs_lost_in_search=sum(
            run.lost for winner in entry.winners for run in all_runs(results.stages[winner.pairing.number])
        ),
        confirmed=entry.stage == spec.rungs,
        tuning_score=median_score((run for winner in entry.winners for run in winner.tuning_runs), spec.goal),
        provisional=results.is_provisional(entry),
        budget_share=spec.budget_share(entry.stage),
        jobs=[run.job_id for run in entry.runs],
        caveats=results.caveats(problem, entry.runs),
        best_seen=results.best_seen(problem) if problem in results.against_best_seen else None,
        repeats=len(entry.winners),
        winners=[
            RepeatWinner(
                repeat=each.pairing.repeat,
                trial=each.trial,
                settings=stored[each.trial].settings,
                score=median_score(each.runs, results.goal),
            )
            for each in entry.winners
        ],
    )


def trials(results: Results, pairings: Sequence[Pairing], start: int = 0, limit: int | None = None) -> Trials:
    """The trials numbered from `start` on."""
    refused = set(runs.refused_trials(results.tx, results.sweep_id))
    made = []
    for pairing in sorted(pairings, key=lambda pairing: pairing.first_trial):
        stages = results.stages[pairing.number]
        numbers = range(max(start, pairing.first_trial), pairing.first_trial + pairing.optimizer.trials)
        made += [(trial, pairing) for trial in numbers if trial in stages[min(stages)] or trial in refused]
    page = made[:limit]
    stored = runs.read_trials(results.tx, results.sweep_id, [trial for trial, _ in page])
    best = {results.winner(pairing).trial for pairing in {pairing.number: pairing for _, pairing in page}.values()}
    items = []
    for trial, pairing in page:
        stages = results.stages[pairing.number]
        rungs = [stage for stage in stages if stage < results.spec.rungs]
        stage = max((rung for rung in rungs if trial in stages[rung]), default=min(rungs))
        own = stages[stage].get(trial, [])
        items.append(
            Trial(
                **results.summary(pairing.problem, own, results.spec.goal),
                **results.entrant(pairing.optimizer),
                problem=pairing.problem.label,
                repeat=pairing.repeat,
                trial=trial,
                number=trial - pairing.first_trial,
                status=_status(results, own, stage, max(rungs)),
                settings=stored[trial].settings,
                budget_share=results.spec.budget_share(stage),
                best=trial in best,
                error=stored[trial].error,
                jobs=[run.job_id for run in own],
                caveats=results.caveats(pairing.problem.label, own),
            )
        )
    return Trials(items=items, next=str(made[len(page)][0]) if len(page) < len(made) else None)


def run_list(results: Results, pairings: Sequence[Pairing], start: tuple[int, ...], limit: int | None) -> SweepRuns:
    """The runs in the order of (trial, stage, seed), from `start` on."""
    placed = sorted(
        ((trial, stage, run.seed), pairing.number, run)
        for pairing in pairings
        for stage, by_trial in results.stages[pairing.number].items()
        for trial, own in by_trial.items()
        for run in own
        if (trial, stage, run.seed) >= start
    )
    page = placed[:limit]
    stored = runs.read_trials(results.tx, results.sweep_id, {place[0] for place, _, _ in page})
    entries = results.entries(pairings) if results.spec.goal.report else []
    reported = {run.job_id: run.costs._asdict() for entry in entries for run in entry.runs}
    items = [
        SweepRun(
            **run._asdict(),
            problem=results.plan.pairings[number].problem.label,
            optimizer=results.plan.pairings[number].optimizer.label,
            repeat=results.plan.pairings[number].repeat,
            trial=trial,
            settings=stored[trial].settings,
            budget_share=results.spec.budget_share(stage),
            confirmation=stage == results.spec.rungs,
            lost=run.lost,
            missing=run.missing,
            caveats=run.caveats,
            final_metrics=run.final_metrics,
            peak_memory_bytes=run.peak_memory_bytes,
            reported_costs=reported.get(run.job_id, {}),
        )
        for (trial, stage, _), number, run in page
    ]
    return SweepRuns(items=items, next=":".join(map(str, placed[len(page)][0])) if len(page) < len(placed) else None)


def _status(results: Results, own: Sequence[Run], stage: int, top_rung: int) -> TrialStatus:
    if all(run.status == "failed" for run in own):
        return "failed"
    if all(run.missing for run in own):
        return "cancelled"
    if stage < top_rung:
        return "pruned"
    if not all(run.ended for run in own):
        return "running"
    if stage < results.spec.rungs - 1:
        return "running" if results.active else "cancelled"
    return "cancelled" if any(run.status == "cancelled" for run in own) else "complete"
