import json

import pytest
from typer.testing import CliRunner

from hessbench.cli.app import app
from hessbench.solver.catalog import registry


@pytest.fixture
def hessbench(tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)
    for entries in (registry.PROBLEMS, registry.OPTIMIZERS):
        monkeypatch.setattr(entries, "installed", {})

    def hessbench(*arguments, code=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return hessbench


@pytest.fixture
def spec_file(tmp_path):
    def spec_file(spec, name="spec.json"):
        (tmp_path / name).write_text(json.dumps(spec))
        return tmp_path / name

    return spec_file
