"""docs/development.md adds a loss and an optimizer with one file and one line each. Here that is done, to a copy."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
JOB = """
from hessbench.solver import run
problem = {"kind": "pseudo-huber", "dataset": "digits", "normalize": True, "delta": 0.3, "l2": 1e-2}
gaps = run({"problem": problem, "optimizer": {"name": "momentum"}, "budget": {"epochs": 20}}).metrics["gap"]
print(gaps[-1] / gaps[0])
"""


def test_the_new_optimizer_solves_the_new_loss(tmp_path):
    copy, page = tmp_path / "hessbench", (ROOT / "docs" / "development.md").read_text()
    for folder in ("core", "data", "solver"):
        shutil.copytree(ROOT / folder, copy / folder)
    for file, code in re.findall(r"```python notest\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (copy / file).write_text(code)
    registry = copy / "solver" / "catalog" / "registry.py"
    for table, line in re.findall(r"Its line in `(\w+)` is `(.*?)`", page):
        registry.write_text(registry.read_text().replace(f"\n{table} = {{", f"\n{table} = {{{line}"))
    env = os.environ | {"PYTHONPATH": str(tmp_path), "HESSBENCH_CACHE_DIR": str(tmp_path / "cache")}
    assert float(subprocess.check_output([sys.executable, "-c", JOB], env=env)) < 0.01
