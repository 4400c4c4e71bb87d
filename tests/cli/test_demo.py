import re
import subprocess

import psutil
from matplotlib.image import imread

from support.server import HESSBENCH, environment, living, wait_for


def start_demo(folder):
    # The user's own settings must not leak into the demo's service.
    env = environment(HESSBENCH_DATABASE=f"sqlite:///{folder}/mine.db", HESSBENCH_TOKEN="my-own-token")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    demo = subprocess.Popen([*HESSBENCH, "demo"], cwd=folder, env=env, **pipes)
    assert any("Watch them live" in line for line in demo.stderr)
    return demo, psutil.Process(demo.pid).children(recursive=True)


def test_the_demo_compares_plots_and_leaves_no_process(tmp_path):
    demo, family = start_demo(tmp_path)
    output, errors = demo.communicate()
    assert demo.returncode == 0, errors
    assert len(family) > 2
    assert not living(family)

    gaps = {
        name: float(gap)
        for name, gap in re.findall(r"(?m)^ *\d +(\S+) .*? (0|\d\.\de[-+]\d\d) ", output.split("\n\n")[0])
    }
    assert gaps["auto-bay"] < gaps["svrg-bay"] < gaps["svrg"]
    assert "serve --home hessbench-demo/home" in output
    assert imread(tmp_path / "hessbench-demo" / "convergence.png").std() > 0.05
    assert [path.name for path in tmp_path.iterdir()] == ["hessbench-demo"]


def test_a_terminated_demo_leaves_no_process(tmp_path):
    demo, family = start_demo(tmp_path)
    demo.terminate()
    assert "Traceback" not in demo.communicate()[1]
    assert demo.returncode == 130
    wait_for(lambda: not living(family), "the demo's service to end")
