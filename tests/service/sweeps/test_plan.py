import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hessbench.core.errors import SpecError
from hessbench.service.sweeps.plan import Plan, rung_sizes
from hessbench.service.sweeps.planning import make_plan
from hessbench.service.sweeps.space import KINDS
from hessbench.service.sweeps.spec import parse_sweep

BASE = {"problems": [{"kind": "quadratic"}], "optimizers": [{"name": "sgd"}], "budget": {"grad_evals": 900}}
RANDOM = {"method": "random", "trials": 4}


def plan(**changes):
    return make_plan(parse_sweep(BASE | changes), max_jobs=100_000)


def sgd(**settings):
    return {"optimizers": [{"name": "sgd", **settings}]}


def test_the_example_of_the_manual_has_twenty_jobs():
    made = plan(
        problems=[{"kind": "logistic", "dataset": "mushrooms"}],
        optimizers=[{"name": "svrg", "step": {"grid": [0.03, 0.1, 0.3]}}, {"name": "Auto_Bay"}],
        seeds=5,
        budget={"epochs": 30},
        search={"method": "grid"},
    )
    assert (made.jobs, made.trials) == (20, 4)
    assert [(p.problem.label, p.optimizer.label, p.first_trial) for p in made.pairings] == [
        ("mushrooms", "svrg", 0),
        ("mushrooms", "auto-bay", 3),
    ]


def test_nested_settings_and_problems_cross():
    made = plan(
        problems=[{"kind": "quadratic", "dim": {"grid": [2, 3]}, "noise": {"grid": ["additive", "multiplicative"]}}],
        optimizers=[{"name": "sgd-bay", "batch_size": {"int": [2, 4]}, "hessian": {"rho": {"grid": [1e-8, 1e-2]}}}],
    )
    assert made.jobs == 4 * 6
    assert made.problems[1].label == "quadratic (dim=2, noise=multiplicative)"
    job = made.job(made.problems[3], made.optimizers[0], {"batch_size": 3, "hessian.rho": 1e-2}, stage=0)
    assert (job.problem.dim, job.optimizer.batch_size, job.optimizer.hessian.rho) == (3, 3, 1e-2)


def test_optimizers_listed_twice_or_by_a_grid_of_names_are_rivals():
    made = plan(
        optimizers=[
            {"name": {"grid": ["sgd", "adam"]}, "batch_size": 5},
            {"name": "SGD", "batch_size": 10, "step": {"grid": [1, 2]}},
            {"name": "sgd", "label": "adam"},
        ]
    )
    labels = [optimizer.label for optimizer in made.optimizers]
    assert labels[0::2] == ["sgd (batch_size=5)", "sgd (batch_size=10, step tuned)"]
    assert len(set(labels)) == 4
    assert [optimizer.variant for optimizer in made.optimizers] == [0, 0, 1, 2]


def test_each_optimizer_gets_the_same_trials_unless_it_has_fewer_settings():
    step = {"log_uniform": [0.1, 1]}
    optimizers = [{"name": "sgd", "step": step}, {"name": "adam", "step": step}, {"name": "auto-bay"}]
    made = plan(optimizers=optimizers, search=RANDOM, seeds=[7, 3], confirm_seeds=3)
    assert [optimizer.trials for optimizer in made.optimizers] == [4, 4, 1]
    assert made.jobs == 9 * 2 + 3 * 3
    assert (made.spec.tuning_seeds(), made.spec.fresh_seeds()) == ([3, 7], [8, 9, 10])


def test_an_uneven_comparison_is_noted():
    made = plan(optimizers=[{"name": "sgd", "step": {"grid": [1, 2]}}, {"name": "adam", "step": {"grid": [1, 2, 3]}}])
    assert "sgd 2, adam 3" in made.notes()[0]
    assert "flatters" in made.notes()[1]
    assert plan().notes() == []


def test_rungs():
    spec = plan(search={"halving": True}, budget={"grad_evals": 900, "seconds": 9, "target_gap": 0.1}).spec
    assert rung_sizes(spec, 10) == {0: 10, 1: 4, 2: 2}
    assert rung_sizes(spec, 3) == {0: 3, 2: 1}
    assert rung_sizes(spec, 1) == {2: 1}
    assert spec.budget_at(0) == {"grad_evals": 100, "seconds": 1, "target_gap": 0.1}
    assert [spec.budget_at(stage)["grad_evals"] for stage in (1, 2, 3)] == [300, 900, 900]


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"seed": 3}, "seed", "did you mean 'seeds'"),
        ({"seeds": 0}, "seeds", "a count from 1"),
        ({"seeds": True}, "seeds", "a count from 1"),
        ({"seeds": [1, 1]}, "seeds", "twice"),
        ({"search": {"method": "tpe"}}, "search", "needs `trials`"),
        ({"search": {"trials": 5}}, "search", "takes no `trials`"),
        ({"search": {"method": "tpe", "trials": 1001}}, "search", "at most 1,000"),
        ({"search": {"halving": True}, "budget": {"target_gap": 1}}, "search.halving", "needs a budget"),
        ({"goal": {"metric": "seconds"}}, "goal.target_gap", "give the target"),
        ({"goal": {"target_gap": 1e-9}, "budget": {"target_gap": 1e-3}}, "goal.target_gap", "runs stop"),
        ({"problems": [{"kind": "quadratic", "dim": {"int": [2, 5]}}]}, "problems.0.dim", "`grid`"),
        ({"problems": [{"kind": "quadratic"}, {"kind": "quadratic", "dim": 1}]}, "problems.1.dim", "2"),
        ({"problems": [{"kind": "quadratic"}, {"kind": "quadratic", "dim": 10}]}, "problems.1", "counted twice"),
        ({"optimizers": [{"name": "sgd"}, {"name": "SGD"}]}, "optimizers.1", "counted twice"),
        ({"optimizers": [{"name": "sgd"}, {"name": "adan"}]}, "optimizers.1.name", "did you mean 'adam'"),
        ({"optimizers": [{"name": {"int": [1, 2]}}]}, "optimizers.0.name", "text"),
        (sgd(stepp={"grid": [1]}), "optimizers.0.stepp", "did you mean 'step'"),
        (sgd(step={"grid": []}), "optimizers.0.step", "one value or more"),
        (sgd(step={"grid": [1, 1.0]}), "optimizers.0.step", "twice"),
        (sgd(step={"grid": [1, -1]}), "optimizers.0.step", "greater than 0"),
        (sgd(step={"grid": [1], "uniform": [1, 2]}), "optimizers.0.step", "stand alone"),
        (sgd(step={"loguniform": [1, 2]}), "optimizers.0.step", "log_uniform"),
        (sgd(step=[0.1, 1]), "optimizers.0.step", '{"grid"'),
        (sgd(step={"uniform": [0, 1]}), "optimizers.0.step", "random, latin or tpe"),
        (sgd(step={"uniform": [2, 1]}), "optimizers.0.step", "low < high"),
        (sgd(step={"uniform": [1, 1 + 2**-52]}), "optimizers.0.step", "too narrow"),
        (sgd(step={"uniform": [1, "x"]}), "optimizers.0.step", "two numbers"),
        (sgd(step={"uniform": [1, 10**400]}), "optimizers.0.step", "within"),
        (sgd(step={"log_uniform": [0, 1]}), "optimizers.0.step", "positive"),
        (sgd(step={"uniform": [-1, 9]}) | {"search": RANDOM}, "optimizers.0.step", "greater than 0"),
        (sgd(batch_size={"int": [1, 2.5]}), "optimizers.0.batch_size", "whole"),
        (sgd(batch_size={"uniform": [1, 9]}) | {"search": RANDOM}, "optimizers.0.batch_size", "use `int`"),
        (sgd(label="a\nb"), "optimizers.0.label", "one line"),
        ({"seeds": 100_001}, "", "100,001 jobs, and the limit is 100,000"),
        # Expanding any of these would never end.
        (sgd(batch_size={"int": [1, 10**12]}, step={"int": [1, 10**12]}), "", "more than"),
        (sgd(**{f"a{k}": {"grid": [1, 2]} for k in range(2000)}), "", "more than"),
        ({"problems": [{"kind": "quadratic"} | {key: {"grid": list(range(999))} for key in "abcd"}]}, "", "limit"),
    ],
)
def test_a_bad_spec_is_refused_at_its_field(changes, field, words):
    with pytest.raises(SpecError) as caught:
        plan(**changes)
    assert caught.value.faults[0].field == field
    assert words in caught.value.faults[0].message


KEYS = st.sampled_from(["name", "kind", "step", "batch_size", "hessian", "rho", "dim", "label", "a.b", *KINDS])
VALUES = st.recursive(
    st.sampled_from([None, True, 0, 1, 2, 0.5, -1, 1e308, 10**30, "sgd", "sgd-bay", "", "\0"]),
    lambda values: st.lists(values, max_size=3) | st.dictionaries(KEYS, values, max_size=2),
    max_leaves=5,
)


@settings(max_examples=150)
@given(st.dictionaries(KEYS, VALUES, max_size=1), st.dictionaries(KEYS, VALUES, max_size=2), st.booleans())
def test_any_document_gives_a_plan_or_a_refusal(problem, optimizer, at_random):
    changes = {"problems": [{"kind": "quadratic"} | problem], "optimizers": [{"name": "sgd-bay"} | optimizer]}
    try:
        made = plan(**changes, search=RANDOM if at_random else {})
    except SpecError as error:
        assert all(fault.field.startswith(("problems.0", "optimizers.0")) for fault in error.faults)
    else:
        assert Plan.model_validate_json(made.model_dump_json()).model_dump() == made.model_dump()
