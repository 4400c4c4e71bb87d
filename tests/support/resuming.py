"""Breaking a run off at a checkpoint, in this process."""

import numpy as np

from hessbench.solver.running.checkpoints import pack, unpack
from hessbench.solver.running.driver import gather, new_run
from hessbench.solver.running.results import Batch


def check_resumes(job, monkeypatch, data=None, after=5):
    """Going on from a checkpoint past iteration `after` gives the rows and the end of a run that never stopped."""
    whole = gather(new_run(job, data).events())
    first, batches = new_run(job, data), []
    with monkeypatch.context() as patch:
        patch.setattr("hessbench.solver.running.loop._BATCH_ROWS", 2)
        patch.setattr("hessbench.solver.running.loop._SLICE_SECONDS", 1e-7)
        first._slice = 1
        for batch in first.events():
            assert isinstance(batch, Batch), "the run ended before its checkpoint"
            batches.append(batch)
            if first.iteration >= after:
                saved = list(pack(first.state(), 10**8))
                break
    second = new_run(job, data)
    second.restore(unpack(saved))
    assert after <= second.iteration < whole.iterations
    resumed = gather(iter([*batches, *second.events()]))
    np.testing.assert_array_equal(resumed.x, whole.x)
    assert (resumed.final_metrics, resumed.weights) == (whole.final_metrics, whole.weights)
    assert resumed.metrics.keys() == whole.metrics.keys()
    for name in whole.metrics.keys() - {"seconds"}:
        np.testing.assert_array_equal(resumed.metrics[name], whole.metrics[name], name)
    assert (np.diff(resumed.metrics["seconds"]) >= 0).all()
