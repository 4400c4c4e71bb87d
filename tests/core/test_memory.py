import psutil
import pytest

from hessbench.core.memory import usable_memory


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"memory.max": "5000"}, 5000),
        ("0::/batch/job", {"batch/memory.max": "4000", "batch/job/memory.max": "max", "other/memory.max": "1"}, 4000),
        ("5:cpu:/a\n4:memory:/docker/b", {"memory/memory.limit_in_bytes": "3000"}, 3000),
        ("4:memory:/", {"memory/memory.limit_in_bytes": str(2**63 - 4096)}, None),
        (None, {}, None),
    ],
)
def test_the_tightest_limit_holds(tmp_path, groups, files, expected):
    written = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (written | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_memory(tmp_path) == (expected or psutil.virtual_memory().total)
