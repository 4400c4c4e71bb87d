"""Building a job's run. Only that shows how large a plug-in's network is, and so how much memory the job needs."""

from collections.abc import Mapping

from hessbench.data.dataset import Dataset
from hessbench.solver.catalog.admission import memory_needed
from hessbench.solver.catalog.job import JobSpec
from hessbench.solver.catalog.network_memory import TooManyWeights, is_network
from hessbench.solver.problems.engine import engine_of
from hessbench.solver.running.driver import build_with_splits
from hessbench.solver.running.loop import Run
from hessbench.workers.messages import Returned

_SLACK_BYTES = 256 << 20  # A small network is not worth building twice.


def run_within(memory: float, spec: JobSpec, datasets: Mapping[str, Dataset]) -> Run | Returned:
    """The run, unless it needs far more than the `memory` that is set aside. The service then places it anew."""
    named = {setting: data for setting, data in datasets.items() if setting != "dataset"}
    training = datasets.get("dataset")

    def too_large(weights: int) -> Returned | None:
        infos = {split: data.info for split, data in named.items()}
        needed = memory_needed(spec, training.info if training else None, infos, weights)
        return Returned(needed) if needed > memory + _SLACK_BYTES else None

    try:
        problem, splits = build_with_splits(spec, training, named)
    except TooManyWeights as error:  # for this node, but perhaps not for another
        if returned := too_large(error.weights):
            return returned
        raise
    if is_network(spec) and (returned := too_large(problem.dim)):
        engine_of(problem).close()
        return returned
    return Run(spec, problem, splits)
