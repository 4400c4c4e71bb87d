import pytest

from hessbench.solver.catalog import registry
from hessbench.solver.plugins import loading
from support.solving import EXAMPLES


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    monkeypatch.setattr(registry.PROBLEMS, "installed", {})
    monkeypatch.setattr(registry.OPTIMIZERS, "installed", {})
    monkeypatch.setattr(loading, "_loaded", {})


@pytest.fixture
def edited(tmp_path):
    def edit(example, old, new):
        text = (EXAMPLES / example).read_text()
        assert old in text
        (tmp_path / example).write_text(text.replace(old, new))
        return tmp_path / example

    return edit
