"""A spec that runs a stored sweep again in any home: nothing in it depends on that home's files or history."""

from typing import Any

from hessbench.service.bundles.format import DataDigest
from hessbench.service.models.datasets import DatasetEntry
from hessbench.service.sweeps.plan import Optimizer, Plan, Problem
from hessbench.service.sweeps.planning import MAX_LABEL


def pinned_spec(plan: Plan) -> tuple[dict[str, Any], list[DataDigest]]:
    """The spec, and the data sets that it names."""
    digests: dict[str, DataDigest] = {}

    def name_of(entry: DatasetEntry) -> str:
        # Between two extensions of a sweep, a name may have come to mean other data.
        taken = entry.name in digests and digests[entry.name].fingerprint != entry.fingerprint
        name = f"{entry.name}-{entry.fingerprint[:8]}" if taken else entry.name
        digests.setdefault(name, DataDigest(**dict(entry) | {"name": name}, options=entry.reading.options))
        return name

    problems = [
        _entry(problem, "kind")
        | {key: name_of(entry) for key, entry in problem.datasets.items()}
        | {"seed_group": problem.seed_group}
        for problem in plan.problems
    ]
    entries = {"problems": problems, "optimizers": [_entry(optimizer, "name") for optimizer in plan.optimizers]}
    return plan.spec.model_dump(mode="json") | entries, list(digests.values())


def _entry(entry: Problem | Optimizer, name_key: str) -> dict[str, Any]:
    label = {"label": entry.label} if len(entry.label) <= MAX_LABEL else {}
    return label | entry.document | ({name_key: f"{entry.document[name_key]}@{entry.code}"} if entry.code else {})


def rerun_caveats(plan: Plan) -> list[str]:
    spec, caveats = plan.spec, []
    if spec.is_timed or spec.budget.seconds:
        caveats.append("Its goal or its budget is in seconds, so its results depend on the machine.")
    if plan.earlier_sizes and not spec.confirm_seeds and (spec.search.halving or spec.search.method == "tpe"):
        caveats.append("It was extended. If that added seeds, its searches decided on fewer than a rerun has.")
    return caveats
