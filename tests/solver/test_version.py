"""Which edits throw away reusable results and compiled kernels, and which do not."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CODE = """
from hessbench.core.jit import _kernel_folder
from hessbench.solver.version import solver_version
print(solver_version(), _kernel_folder("hessbench.solver.methods.sgd"))
"""


@pytest.mark.parametrize(
    ("file", "new_version", "new_kernels"),
    [
        ("data/tables/cells.py", False, False),
        ("data/detection.py", False, False),
        ("data/dataset.py", True, False),
        ("solver/methods/adam.py", True, False),
        ("solver/methods/shared/descent.py", True, True),
        ("solver/problems/losses/logistic.py", True, True),
        ("solver/oracle/linear.py", True, True),
    ],
)
def test_an_edit_outdates_only_what_it_can_change(tmp_path, file, new_version, new_kernels):
    for folder in ("core", "data", "solver"):
        shutil.copytree(ROOT / folder, tmp_path / "hessbench" / folder)

    def keys():
        return subprocess.check_output([sys.executable, "-c", CODE], env=os.environ | {"PYTHONPATH": tmp_path}).split()

    before = keys()
    with (tmp_path / "hessbench" / file).open("a") as edited:
        edited.write("# An edit.\n")
    assert [old != new for old, new in zip(before, keys(), strict=True)] == [new_version, new_kernels]
