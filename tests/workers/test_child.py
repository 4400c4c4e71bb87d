import subprocess
import sys

import psutil
import pytest

from hessbench.workers.child import Child
from support.server import living, wait_for

MODULE = """
import os, subprocess
from hessbench.workers.child import serve_parent

def main(connection):
    subprocess.run("sleep 1000 &", shell=True, process_group=0)  # an orphan from the start, in a group of its own
    connection.send((os.getppid(), os.getpid(), dict(os.environ)))
    connection.recv()

serve_parent(main)
"""


@pytest.fixture(autouse=True)
def _module(tmp_path, monkeypatch):
    (tmp_path / "busy.py").write_text(MODULE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", ".")


@pytest.mark.parametrize("victim", [None, 0, 1], ids=["stopped", "keeper killed", "work killed"])
def test_nothing_is_left_of_a_child_however_it_ends(victim):
    child = Child("busy")
    pids = child.connection.recv()[:2]
    family = [psutil.Process(pids[0]), *psutil.Process(pids[0]).children(recursive=True)]
    assert (len(family), child.alive) == (3, True)
    if victim is not None:
        psutil.Process(pids[victim]).kill()
    child.stop()
    wait_for(lambda: not living(family), "its processes to end", 30)
    assert not child.scratch.exists()


def test_nothing_is_left_when_its_parent_is_killed(tmp_path):
    script = (
        "from hessbench.workers.child import *; c = Child('busy', Path.cwd()); c.connection.recv(); print(); input()"
    )
    with subprocess.Popen([sys.executable, "-uc", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        family = psutil.Process(parent.pid).children(recursive=True)
        assert (len(family), len(list(tmp_path.glob("hessbench-*")))) == (3, 1)
        parent.kill()
    wait_for(lambda: not living(family), "its processes to end", 30)
    assert not list(tmp_path.glob("hessbench-*"))


def test_a_child_inherits_no_secret(monkeypatch):
    for name in ("HESSBENCH_TOKEN", "HESSBENCH_READ_TOKEN", "HESSBENCH_DATABASE", "PGPASSWORD"):
        monkeypatch.setenv(name, "hunter22")
    child = Child("busy")
    environment = child.connection.recv()[2]
    child.stop()
    assert "hunter22" not in environment.values()
