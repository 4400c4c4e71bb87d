"""What the solver's benchmarks share."""

import json
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import harness
import numpy as np

from hessbench.data.builtin import BUILTIN_NAMES, load_builtin
from hessbench.solver import Dataset, Result, run
from hessbench.solver.problems.linear import LinearProblem
from hessbench.solver.problems.losses.logistic import LogisticSpec

L2 = 1e-5
PAPER_SETTINGS = {"mushrooms": (100, 25, 5), "ijcnn1": (10, 5, 5), "w8a": (50, 20, 10), "cod-rna": (200, 40, 5)}
"""Epochs, epochs between Hessian updates, and batch size."""


@cache
def data(name: str) -> Dataset:
    from hessbench.solver import read_dataset  # which loads Arrow, and would add to the peak in scaling.py

    return load_builtin(name) if name in BUILTIN_NAMES else read_dataset(harness.data_file(name))


def problem_of(dataset: Dataset) -> LinearProblem:
    return LinearProblem(LogisticSpec(dataset="-", l2=L2), dataset)


def solve(dataset: Dataset, optimizer: dict[str, Any], seed: int = 0, **budget: float) -> Result:
    problem = {"kind": "logistic", "dataset": "-", "l2": L2}
    return run({"problem": problem, "optimizer": optimizer, "budget": budget, "seed": seed}, dataset)


def solve_quadratic(optimizer: dict[str, Any], kappa: float, noise: str, seed: int, gradients: int) -> Result:
    problem = {"kind": "quadratic", "condition_number": kappa, "noise": noise}
    return run({"problem": problem, "optimizer": optimizer, "budget": {"grad_evals": gradients}, "seed": seed})


def gap_of(result: Result) -> float:
    return np.inf if result.gap is None or result.outcome == "diverged" else result.gap


def ask_peer(script: str, **arrays: Any) -> dict[str, Any]:
    """Run a script beside the authors' GPL packages, in their own environment. It answers with one line of JSON."""
    python = harness.peer_python("authors", "bayhess==0.1.8", "mice", f"numpy=={np.__version__}")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "input.npz", **arrays)
        command = [python, "-I", Path(__file__).resolve().parent / script]
        return json.loads(subprocess.check_output(command, cwd=folder).splitlines()[-1])
