"""The networks suite: its targets, its baselines, and what an entrant shares with them."""

import runpy
import sys
from pathlib import Path

import pytest

from hessbench.compare import entrants, suites
from hessbench.compare.conditions import conditions
from hessbench.local.errors import UsageError
from hessbench.solver.catalog.ranges import search_ranges
from hessbench.solver.plugins.loading import load
from hessbench.solver.specs.sources import read_source
from support.needs import package

package("torch")
package("pytorch_optimizer")

ROOT = Path(__file__).parents[2]
SUITE = suites.load("networks")
SHARED = {"batch_size": 128, "schedule": "linear", "warmup": 0.1}


@pytest.fixture(scope="module")
def lion():
    return load(read_source(ROOT / "examples" / "networks" / "lion.py"))


@pytest.mark.parametrize("problem", SUITE["problems"], ids=lambda problem: problem["label"])
def test_each_target_is_far_beyond_a_linear_models_best(problem):
    _, linear = runpy.run_path(ROOT / "benchmarks" / "linear_rivals.py")["linear_loss"](problem, "holdout")
    targets = [goal["target_value"][problem["label"]] for goal in (SUITE["goal"], SUITE["goal"]["report"])]
    # No model of this random text gets under 1.54.
    assert max(targets) < (linear - 0.7 if problem["kind"] == "transformer" else linear / 2.5)


@pytest.mark.parametrize("name", ["networks", "networks-large"])
def test_every_baseline_has_a_schedule_and_more_than_its_rate_tuned(name):
    for baseline in suites.load(name)["optimizers"]:
        assert {key for key, value in baseline.items() if isinstance(value, dict)} > {"lr"}
        assert baseline["schedule"] == "linear" and baseline["warmup"] > 0


def test_an_entrant_and_its_earlier_version_get_the_baselines_batch_size_and_schedule(lion):
    entry = lion.optimizers["lion"]
    spec = entrants.with_file(SUITE, lion)
    assert spec["optimizers"][0] == {"name": "lion", "label": "lion"} | search_ranges(entry) | SHARED
    assert search_ranges(entry).keys() == {"lr"}

    offered = {"search": {"lr": {"grid": [1, 2]}}, "settings": list(entry.settings.model_fields)}
    version = {"version": "abc", "number": 1, "offers": {"optimizers": {"old": offered}}}
    (earlier,) = entrants._entries(version, spec, lion)
    assert earlier == {"name": "old@abc", "label": "old v1"} | offered["search"] | SHARED


def test_a_suites_own_entry_for_the_entrant_holds(lion):
    listed = {"name": "lion", "label": "lion", "schedule": "fixed"}
    assert entrants.with_file(SUITE | {"optimizers": [*SUITE["optimizers"], listed]}, lion)["optimizers"][-1] == listed


def test_an_entrant_gets_only_the_settings_that_it_has_and_on_which_the_baselines_agree():
    baselines = SUITE["optimizers"]
    assert conditions(baselines, ["step", "batch_size", "schedule"]) == {"batch_size": 128}
    assert conditions(baselines, ["batch_size", "schedule", "warmup"]) == {"batch_size": 128}
    assert conditions(baselines, ["step"]) == {}
    other = [*baselines, baselines[0] | {"batch_size": 64}]
    assert conditions(other, ["lr", *SHARED]) == {"schedule": "linear", "warmup": 0.1}


def test_without_a_package_the_suite_runs_its_other_baselines_and_says_so(lion, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pytorch_optimizer", None)
    spec = suites.for_plugin("networks", lion).spec
    assert [each["name"] for each in spec["optimizers"]] == ["torch.sgd", "torch.adamw", "torch.muon"]
    assert spec["name"].endswith("without pytorch-optimizer.soap")
    assert "pytorch-optimizer.soap is left out" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(UsageError, match=r"cannot run: .*hessbench\[torch\]"):
        suites.for_plugin("networks", lion)


def test_a_file_of_networks_gets_the_baselines_with_lower_rates_too_and_no_targets():
    plugin = load(read_source(ROOT / "examples" / "networks" / "char_transformer.py"))
    spec = suites.for_plugin("convex", plugin).spec
    assert [each["kind"] for each in spec["problems"]] == list(plugin.problems)
    assert not spec.keys() & {"goal", "record"}
    low, high = spec["optimizers"][1]["lr"]["log_uniform"]
    assert low < 3e-4 and high > 0.1
