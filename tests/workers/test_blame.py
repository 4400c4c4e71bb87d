"""Which errors are a job's own, and which are its node's."""

import errno

import pytest

from hessbench.core.errors import SpecError
from hessbench.data.intake import resolve
from hessbench.networks import extra
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.catalog.versions import code_version
from hessbench.workers import blame
from hessbench.workers.messages import Failed, JobLimits, Unfit, Work
from hessbench.workers.task import _reports


def raised_from(cause):
    error = RuntimeError("install it")
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "ending"),
    [
        (ModuleNotFoundError("No module named 'x'", name="x"), Unfit),
        (raised_from(ImportError("cannot import name 'new'", name="numpy")), Unfit),
        (OSError("libfast.so: cannot open shared object file"), Unfit),
        (OSError(errno.ENOSPC, "No space left on device"), Unfit),
        (ImportError("cannot import name 'typo'", name="hessbench_plugin_0123.helpers"), Failed),
        (FileNotFoundError(errno.ENOENT, "No such file"), Failed),
        (raised_from(KeyError()), Failed),
        (KeyboardInterrupt(), Failed),
        (SpecError.at("optimizer", "needs full gradients"), Failed),
    ],
)
def test_an_exception(error, ending):
    assert type(blame.for_exception(error, has_started=True)) is ending
    assert type(blame.for_exception(error, has_started=False)) is Unfit


def test_a_missing_pytorch_shows_before_a_job_has_started(monkeypatch):
    spec = parse_job(
        {"problem": {"kind": "mlp", "dataset": "digits"}, "optimizer": {"name": "sgd"}, "budget": {"iterations": 1}}
    )
    work = Work(spec.model_dump(mode="json"), code_version(spec), False, None, None)
    monkeypatch.setattr(extra, "folder_of", lambda _: None)
    with pytest.raises(SpecError, match="PyTorch"):
        next(_reports(work, {"dataset": resolve("digits")}, JobLimits(60, 100, 60, 1e9, 1)))
