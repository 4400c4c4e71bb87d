"""A user's plug-in from before `huber` was built in."""

from contextlib import contextmanager
from unittest import mock

import pytest

from hessbench.solver.catalog import registry
from hessbench.solver.plugins import loading
from support.solving import EXAMPLES


@contextmanager
def own_huber():
    """The Cauchy loss of the example, under the name `huber`."""
    text = (EXAMPLES / "robust_regression.py").read_text().replace('"robust-regression"', '"huber"')
    with mock.patch.dict(registry.PROBLEMS.plugins), mock.patch.dict(loading._installed):
        with pytest.warns(UserWarning, match="mine.py hides the built-in problem 'huber'"):
            loading.install_plugins([loading.PluginSource("mine.py", text)])
        yield
