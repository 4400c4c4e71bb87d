"""The wall time of `hessbench compare` for the tutorial's optimizer: the first on a machine, and one after an edit."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness

TUTORIAL = Path(__file__).resolve().parents[1] / "docs" / "tutorial.md"


def tutorial_versions() -> list[str]:
    return re.findall(r'title="mine.py"\n(.*?)```', TUTORIAL.read_text(encoding="utf-8"), re.DOTALL)


def timed_compare(folder: Path) -> tuple[float, int]:
    """The seconds from the command's start to its end, and how many jobs it ran."""
    command = [
        sys.executable,
        "-m",
        "hessbench.cli",
        "compare",
        "mine.py",
        "--home",
        "home",
        "--workers",
        "2",
        "--json",
    ]
    env = os.environ | {"HESSBENCH_CACHE_DIR": str(folder / "cache")}
    start = time.perf_counter()
    counts = json.loads(subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True).stdout)["counts"]
    return time.perf_counter() - start, counts["total"] - counts["reused"]


def main(quick: bool) -> None:
    rows = []
    for batch_size in (16,) if quick else (16, 1):
        with tempfile.TemporaryDirectory() as name:
            folder, found = Path(name), []
            for version in tutorial_versions():
                (folder / "mine.py").write_text(
                    version.replace("sample(16)", f"sample({batch_size})"), encoding="utf-8"
                )
                found.append(timed_compare(folder))
        (first, first_jobs), (again, again_jobs) = found
        rows.append([batch_size, first, first_jobs, again, again_jobs])
    header = ["batch size", "first run (s)", "jobs in the first", "after an edit (s)", "jobs after an edit"]
    harness.print_table("`hessbench compare` on two workers", header, rows)


if __name__ == "__main__":
    main(harness.quick(__doc__))
