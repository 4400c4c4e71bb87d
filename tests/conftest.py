import gc
import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# Importing and compiling make millions of objects that stay, which the collector need not go over so often.
gc.set_threshold(50_000)

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=50)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--list-skipped", metavar="FILE", help="write the ids of the tests that skip to this file")
    parser.addoption("--only-listed", metavar="FILE", help="run only the tests that --list-skipped wrote there")


def pytest_terminal_summary(terminalreporter, config):
    if file := config.getoption("list_skipped"):
        Path(file).write_text(json.dumps([report.nodeid for report in terminalreporter.stats.get("skipped", ())]))


def pytest_collection_modifyitems(config, items):
    """A file or a folder that skipped as a whole is listed by its path."""
    if file := config.getoption("only_listed"):
        listed = set(json.loads(Path(file).read_text()))
        wanted = [item for item in items if any(node.nodeid in listed for node in item.listchain())]
        if unknown := listed - {node.nodeid for item in wanted for node in item.listchain()}:
            raise pytest.UsageError(f"These skipped earlier, and are not found now: {sorted(unknown)}")
        items[:] = wanted
