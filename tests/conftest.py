import gc
import json
import os
from pathlib import Path

from hypothesis import settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# Importing and compiling make millions of objects that stay, which the collector need not go over so often.
gc.set_threshold(50_000)

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=50)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--list-passed", metavar="FILE", help="write the ids of the tests that pass to this file")
    parser.addoption("--except-listed", metavar="FILE", help="run all tests but those that --list-passed wrote there")


def pytest_terminal_summary(terminalreporter, config):
    """A list of those that skip would be incomplete: xdist reports only one of the files that skip for one reason."""
    if file := config.getoption("list_passed"):
        Path(file).write_text(json.dumps([report.nodeid for report in terminalreporter.stats.get("passed", ())]))


def pytest_collection_modifyitems(config, items):
    if file := config.getoption("except_listed"):
        listed = set(json.loads(Path(file).read_text()))
        items[:] = [item for item in items if item.nodeid not in listed]
