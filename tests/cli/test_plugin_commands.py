"""In processes of their own, since a plug-in stays registered."""

import json
import subprocess
from pathlib import Path

from support.server import HESSBENCH, environment

SIGN_SGD = Path(__file__).parents[2] / "examples" / "plugins" / "sign_sgd.py"
JOB = {"problem": {"kind": "quadratic"}, "optimizer": {"name": "sign-sgd"}, "budget": {"iterations": 5}}


def hessbench(*arguments, stdin=None):
    return subprocess.run([*HESSBENCH, *arguments], input=stdin, env=environment(), capture_output=True, text=True)


def test_run_takes_a_plugin_whose_prints_stay_out_of_the_json(tmp_path):
    (tmp_path / "chatty.py").write_text(SIGN_SGD.read_text() + "\nprint('loaded')\n")
    done = hessbench("run", "-", "--plugin", tmp_path / "chatty.py", "--json", stdin=json.dumps(JOB))
    assert json.loads(done.stdout)["iterations"] == 5
    assert "loaded" in done.stderr


def test_check_fails_only_the_faulty_plugin(tmp_path):
    faulty = SIGN_SGD.read_text().replace("sign-sgd", "faulty").replace("yield x", "yield x[1:]")
    (tmp_path / "faulty.py").write_text(faulty)
    done = hessbench("check", SIGN_SGD, tmp_path / "faulty.py", "--json")
    findings = json.loads(done.stdout)
    assert done.returncode == 1
    assert {finding["plugin"] for finding in findings} == {"sign-sgd", "faulty"}
    assert {finding["plugin"] for finding in findings if not finding["passed"]} == {"faulty"}
