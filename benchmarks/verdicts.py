"""How often verdicts are false, how often intervals cover, and how often a real difference is found.

Real optimizers run on a real service. Copies of one algorithm draw other samples, and are otherwise equal.
"""

import sys
import tempfile
from pathlib import Path

import harness
from edit_loop import tutorial_versions
from serving import service

from hessbench.compare import compare, suites

COPY = '''
import itertools

from hessbench.solver.plugins import Optimizer, OptimizerSpec, register_optimizer


class Settings(OptimizerSpec):
    step: float = 1.0
    copy_number: int = 0
    waste: int = 1


@register_optimizer("copy", Settings)
class Copy(Optimizer):
    """SGD with a decaying step. It pays for each gradient `waste` times."""

    def iterate(self, x):
        self.oracle.sample(1 + 2000 * self.settings.copy_number)
        for k in itertools.count(1):
            samples = self.oracle.sample(8)
            for _ in range(self.settings.waste):
                gradient = self.oracle.mean_gradient(x, samples)
            x = x - self.settings.step / (self.oracle.L * k**0.5) * gradient
            yield x
'''

CONVEX = suites.load("convex")["problems"]
DIGITS = {"kind": "logistic", "dataset": "digits", "normalize": True}
NEAR_COPIES = [DIGITS | {"l2": {"grid": [1e-3 * 1.01**k for k in range(8)]}}]
HELD_OUT = [DIGITS | {"holdout": 0.25, "l2": {"grid": [10.0**-k for k in range(1, 7)]}}]
KINDS = {
    "the convex suite, by the gap": {"problems": CONVEX},
    "8 near copies, by the gap": {"problems": NEAR_COPIES},
    "the convex suite, by the cost to a gap of 0.2": {
        "problems": CONVEX,
        "goal": {"metric": "grad_evals", "target_gap": 0.2},
    },
    "6 penalties, by the holdout accuracy": {"problems": HELD_OUT, "goal": {"metric": "holdout_accuracy"}},
}


def verdicts(server, pairs: int, waste: int, **spec) -> list[dict]:
    """No two pairs share a run. In each, the first has that `waste`."""
    optimizers = [
        {"name": "copy", "label": str(k), "copy_number": k, "waste": 1 if k % 2 else waste}
        | {"step": {"log_uniform": [0.1, 100]}}
        for k in range(2 * pairs)
    ]
    spec |= {"optimizers": optimizers, "search": {"method": "latin", "trials": 6}, "budget": {"grad_evals": 320}}
    sweep = server.wait(server.post("/sweeps", spec)["id"], "sweeps", timeout=3600)
    if sweep["counts"]["failed"]:
        sys.exit(f"Jobs failed:\n{server.log}")
    return [server.get(f"/sweeps/{sweep['id']}/versus", a=2 * k, b=2 * k + 1) for k in range(pairs)]


def covers(effect: dict, truth: float) -> bool:
    return (effect["low"] is None or effect["low"] <= truth) and (effect["high"] is None or truth <= effect["high"])


def share(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}"


def tutorial(tuning_seed: int) -> list[object]:
    suite = suites.load("convex")
    suite |= {"seeds": [tuning_seed], "search": suite["search"] | {"seed": tuning_seed}}
    with tempfile.TemporaryDirectory() as folder:
        for against, version in zip([None, "previous"], tutorial_versions(), strict=True):
            (file := Path(folder, "mine.py")).write_text(version, encoding="utf-8")
            comparison = compare(file, suite, against=against, home=Path(folder, "home"), verbose=False)
        (verdict,), first = comparison.verdicts, comparison.ranking()["optimizer"][0]
    return [tuning_seed, verdict.verdict, verdict.effect, verdict.low, verdict.high, first]


def main(quick: bool) -> None:
    pairs = 1 if quick else 10
    with tempfile.TemporaryDirectory() as folder:
        (plugin := Path(folder, "copies.py")).write_text(COPY, encoding="utf-8")
        with service(plugins=[plugin]) as server:
            rows = []
            for repeats, seeds in [(1, 5)] if quick else [(1, 5), (1, 50), (2, 5), (2, 50)]:
                found = [
                    each
                    for kind in KINDS.values()
                    # Each row has seeds of its own.
                    for each in verdicts(
                        server, pairs, 1, **kind, repeats=repeats, confirm_seeds=seeds, seeds=[1000 * len(rows)]
                    )
                ]
                wrong = [each["verdict"] != "undecided" for each in found]
                covered = [covers(each, 1.0 if each["scale"] == "ratio" else 0.0) for each in found]
                rows.append([repeats, seeds, share(wrong), share(covered)])
            header = ["repeats", "fresh seeds", "false verdicts", "intervals that cover"]
            harness.print_table("Copies of one algorithm", header, rows)

            rows = []
            for name, kind in KINDS.items():
                if kind["problems"] is CONVEX:
                    found = verdicts(server, pairs, 2, **kind, repeats=2 if quick else 8, confirm_seeds=3)
                    covered = share([covers(each, 2.0) for each in found]) if "goal" in kind else ""
                    rows.append([name, share([each["verdict"] == "worse" for each in found]), covered])
            header = ["problems and goal", "found worse", "intervals that cover 2"]
            harness.print_table("A copy that needs twice the gradients, with 8 repeats of 3 seeds", header, rows)
    header = ["tuning seed", "verdict", "ratio of gaps", "interval from", "to", "first in the ranking"]
    harness.print_table("The tutorial's edit", header, map(tutorial, [0] if quick else range(0, 50, 10)))


if __name__ == "__main__":
    main(harness.quick(__doc__))
