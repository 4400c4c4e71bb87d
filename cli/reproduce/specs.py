"""The experiments' spec files, and smaller forms of them."""

from importlib.resources import files
from typing import Any

import yaml

from hessbench.data.specfile import parse_document

FLOOR = "quadratic-floor"


def parts(experiment: str) -> list[str]:
    """The spec files that an experiment runs."""
    return [experiment, FLOOR] if experiment == "quadratic" else [experiment]


def spec_text(name: str, seeds: int | None = None, fraction: float = 1.0) -> str:
    """The file as it is shipped, with its comments, unless it is to be changed."""
    if seeds is None and fraction == 1:
        return (files(__package__) / "experiments" / f"{name}.yaml").read_text(encoding="utf-8")
    return as_yaml(load_spec(name, seeds, fraction))


def as_yaml(spec: dict[str, Any]) -> str:
    return yaml.safe_dump(spec, sort_keys=False, default_flow_style=None, width=110)


def load_spec(name: str, seeds: int | None, fraction: float) -> dict[str, Any]:
    spec = parse_document(spec_text(name).encode(), "yaml")
    spec["seeds"] = seeds or spec["seeds"]
    if fraction < 1:
        spec["name"] += f", on {100 * fraction:.3g}% of its budget"
        # The intervals shrink with the budget, so that a short run has as many updates.
        for limits in (spec["budget"], *(optimizer.get("hessian", {}) for optimizer in spec["optimizers"])):
            for key, value in limits.items():
                if key.endswith("epochs"):
                    limits[key] = float(f"{value * fraction:.6g}")
                elif key.endswith("grad_evals"):
                    limits[key] = max(1, round(value * fraction))
    return spec
