import pytest

from hessbench.bundles.agreement import Runs, differences

RUN = {
    "problem": "p",
    "optimizer": "o",
    "settings": {"step": 1},
    "repeat": 0,
    "budget_share": 1,
    "confirmation": True,
    "seed": 3,
    "status": "succeeded",
    "outcome": "budget",
    "objective": 2.0,
    "gap": 1e-15,
    "grad_evals": 9,
    "grad_evals_to_target": None,
    "final_metrics": {"test_loss": 0.5},
    "solver_seconds": 1.0,
}


@pytest.mark.parametrize(
    ("change", "words", "identical"),
    [
        ({"solver_seconds": 7.0}, None, True),
        ({"objective": 2 + 1e-12, "gap": 3e-15}, None, False),
        ({"objective": 2.001}, "o on p, seed 3", False),
        ({"final_metrics": {}}, "test_loss was 0.5, and is None", False),
        ({"outcome": "diverged"}, "outcome was budget", False),
        ({"settings": {"step": 2}}, "was not run again", False),
    ],
)
def test_a_rerun_is_the_same_only_if_its_numbers_are(change, words, identical):
    found, same = differences(Runs([RUN], ["p"], ["o"]), Runs([RUN | change | {"problem": "q"}], ["q"], ["o"]))
    assert (same, [words in line for line in found]) == (identical, [True] * bool(words))
