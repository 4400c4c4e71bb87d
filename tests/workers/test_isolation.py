"""What one plug-in's job does to its worker, and what the next job finds there."""

from importlib.util import find_spec

import psutil
import pytest

from support.server import Server, living, wait_for

PLUGIN = '''
import ctypes, logging, os, random, resource, signal, subprocess, sys, tempfile, threading, time, warnings

import numpy as np
import threadpoolctl

from hessbench.solver.plugins import Optimizer, OptimizerSpec, register_optimizer

{top}


class Settings(OptimizerSpec):
    code: str = ""


@register_optimizer("{name}", Settings)
class Runner(Optimizer):
    """Runs the code that it is given."""

    def iterate(self, x):
        exec(compile(self.settings.code, __file__, "exec"), globals().copy())
        while True:
            yield x - 0.1 * self.oracle.mean_gradient(x, self.oracle.sample(1))
'''
# How to change it, and how to see it.
STATE = {
    "os.environ['MODE'] = 'fast'; del os.environ['PATH']": "[os.environ.get(name) for name in ('MODE', 'PATH')]",
    "os.chdir(gone := tempfile.mkdtemp()); os.rmdir(gone)": "os.getcwd()",
    "os.umask(0o777)": "os.umask(0o22)",
    "sys.path.insert(0, '/nowhere'); sys.setrecursionlimit(999_999)": "sys.path, sys.getrecursionlimit()",
    "np.seterr(under='raise'); np.set_printoptions(precision=2)": "np.geterr(), str(np.ones(1) / 3)",
    "np.random.seed(1); random.seed(1)": "np.random.rand(), random.random()",
    "warnings.simplefilter('error')": "warnings.filters[0]",
    "logging.getLogger('mine').setLevel(5); logging.disable()": "logging.getLogger('mine').isEnabledFor(5)",
    "signal.signal(signal.SIGALRM, print); signal.alarm(99)": "signal.getsignal(signal.SIGALRM), signal.alarm(0)",
    "resource.setrlimit(7, (500, resource.getrlimit(7)[1]))": "resource.getrlimit(7)",
    "threadpoolctl.threadpool_limits(2)": "{pool['num_threads'] for pool in threadpoolctl.threadpool_info()}",
    "sys.stdout.close(); sys.stdout = None": "0",
}
TORCH_STATE = {
    "torch.set_default_dtype(torch.float64); torch.set_default_device('meta')": "torch.ones(1), torch.ones(1).dtype",
    "torch.set_grad_enabled(False); torch.set_num_threads(2)": "torch.is_grad_enabled(), torch.get_num_threads()",
    "torch.use_deterministic_algorithms(True)": "torch.are_deterministic_algorithms_enabled()",
    "torch.set_flush_denormal(True)": "sys.float_info.min / 2 > 0",
    "torch.set_float32_matmul_precision('medium')": "torch.get_float32_matmul_precision()",
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    top = "os.environ['AT_IMPORT'] = 'set'\nlogging.basicConfig(level=logging.INFO)"
    brittle = "if 'ray' in sys.modules: os._exit(1)"  # only on a worker
    for name, text in {"runner": "", "eager": top, "brittle": brittle}.items():
        (folder / f"{name}.py").write_text(PLUGIN.format(name=name, top=text))
    with Server(workers=1, plugins=sorted(folder.iterdir())) as running:
        yield running


def spec(code, name="runner"):
    return {"problem": {"kind": "quadratic"}, "optimizer": {"name": name, "code": code}, "budget": {"iterations": 2}}


def run(server, code, name="runner", status="succeeded"):
    """Returns the log, and the worker's id."""
    job = server.wait(server.submit(spec(code, name)), until=lambda job: job["finished_at"])
    assert job["status"] == status, job["error"]
    return server.get(f"/jobs/{job['id']}/log")["text"], job["provenance"]["pid"]


def look(state):
    return "".join(f"print({expression})\n" for expression in state.values())


def test_the_next_job_finds_the_same_worker_as_it_was(server):
    before = run(server, look(STATE))
    run(server, "\n".join(STATE))
    assert run(server, look(STATE)) == before
    run(server, "\n".join([*STATE, "1 / 0"]), status="failed")
    assert run(server, look(STATE)) == before


@pytest.mark.skipif(not find_spec("torch"), reason="PyTorch is not installed")
def test_pytorchs_defaults_end_with_the_job_that_imported_it(server):
    _, worker = run(server, "\n".join(["import torch", *TORCH_STATE]))
    found = "tensor([1.]) torch.float32\nTrue 1\nFalse\nTrue\nhighest\n"
    assert run(server, "import torch\n" + look(TORCH_STATE)) == (found, worker)


def test_what_a_file_sets_as_it_loads_holds_for_each_of_its_jobs_and_no_other(server):
    code = "logging.getLogger('a').info('logged'); print(os.environ.get('AT_IMPORT'))"
    logs = [run(server, code, name)[0] for name in ("eager", "runner", "eager")]
    assert logs == ["INFO:a:logged\nset\n", "None\n", "INFO:a:logged\nset\n"]


def test_what_a_package_sets_as_it_is_imported_holds_for_that_plugins_later_jobs_and_no_other(server, tmp_path):
    (tmp_path / "fussy.py").write_text("import os\nos.environ['FUSSY_HOME'] = 'here'")
    show = "print(os.environ.get('FUSSY_HOME'), os.environ.get('OWN'))"
    use = f"sys.path.append({str(tmp_path)!r}); import fussy; {show}; os.environ['OWN'] = '1'"
    logs = [run(server, *job)[0] for job in ((use, "eager"), (show, "runner"), (use, "eager"))]
    assert logs == ["here None\n", "None None\n", "here None\n"]


def test_each_jobs_log_has_all_that_it_wrote(server):
    code = """
logger = logging.getLogger("own")
logger.addHandler(logging.StreamHandler())
logger.warning("by logging")
ctypes.CDLL(None).printf(b"by C\\n")
subprocess.run(["echo", "by a program"])
warnings.warn("by a warning")
"""
    first, second = run(server, code), run(server, code)
    assert first == second
    assert first[0].startswith("by logging\nby C\nby a program\n") and "by a warning" in first[0]


START = "print(subprocess.Popen(['sleep', '600'], start_new_session=True).pid)\n"


def is_running(pid):
    return psutil.pid_exists(pid) and living([psutil.Process(pid)])


def test_a_crash_leaves_the_last_words_and_no_program(server):
    code = START + "ctypes.CDLL(None).printf(b'last words'); resource.setrlimit(4, (0, 0)); ctypes.string_at(0)"
    log, _ = run(server, code, status="failed")
    assert log.count("last words") == 1
    wait_for(lambda: not is_running(int(log.split()[0])), "the program to end")
    assert server.items("/jobs", status="failed")[0]["blame"] == "job"


@pytest.mark.parametrize(
    "code",
    [
        START,
        "threading.Thread(target=time.sleep, args=[600], daemon=True).start()",
        "np.linalg.cond = lambda *_: 0",
    ],
)
def test_a_worker_is_replaced_after_what_cannot_be_undone(server, code):
    log, worker = run(server, code)
    wait_for(lambda: not any(map(is_running, [worker, *map(int, log.split())])), "the worker and its program to end")


def test_a_package_that_no_node_has_fails_the_job_at_once_but_not_other_jobs_of_its_code(server):
    job = server.run(spec("import nowhere_to_be_found"))
    assert (job["status"], job["blame"], job["attempt"]) == ("failed", "machine", 1)
    assert "nowhere_to_be_found" in job["error"]
    run(server, "")


def test_a_crash_while_its_code_loads_is_the_nodes_fault(server):
    job = server.run(spec("", "brittle"))
    assert (job["status"], job["blame"], job["attempt"]) == ("failed", "machine", 1)
    assert "died as it loaded" in job["error"]
