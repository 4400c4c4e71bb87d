"""The table of offered optimizers, against the installed libraries."""

import inspect
import pkgutil
import runpy
from pathlib import Path

import numpy as np
import pytest

from hessbench import networks
from hessbench.networks.optimizers import libraries
from hessbench.networks.optimizers.table import LEFT_OUT, OFFERED
from hessbench.solver import SpecError
from support.needs import package
from support.plain_loops import INPUTS, MLP, TARGETS, check_same_weights, plain_loop, train
from support.solving import LOGISTIC, solve

torch, others = package("torch"), package("pytorch_optimizer")


def test_every_optimizer_of_the_libraries_is_offered_or_left_out():
    own = [each for each in vars(torch.optim).values() if inspect.isclass(each) and each is not torch.optim.Optimizer]
    kinds = {*own, *others.optimizer.OPTIMIZER_LIST}
    names = {f"{kind.__module__.partition('.')[0].replace('_', '-')}.{kind.__name__.lower()}" for kind in kinds}
    assert sorted(names) == sorted(name for name in [*OFFERED, *LEFT_OUT] if "." in name)


def test_the_recorded_arguments_are_the_installed_ones():
    tool = runpy.run_path(str(Path(__file__).parents[2] / "tools" / "constructors.py"))
    assert tool["constructors"]().splitlines() == libraries.CONSTRUCTORS.read_text().splitlines()


def test_the_table_knows_which_need_a_closure_and_which_ignore_a_change_of_rate():
    """A few plain steps of each, at two rates. Those that need groups or a graph have tests of their own."""

    def stepped(kind, share=1, with_closure=True, **keywords):
        torch.manual_seed(0)
        np.random.seed(0)
        weight = torch.nn.Parameter(torch.randn(4, 3) * torch.tensor([1, 1, 1e-4]))
        optimizer = kind([weight], **keywords)
        getattr(optimizer, "train", lambda: None)()

        @torch.enable_grad()
        def closure():
            weight.grad = None
            loss = (weight - 1).square().sum()
            loss.backward()
            return loss.detach()

        def step():
            return optimizer.step(closure) if with_closure else [closure(), optimizer.step()]

        step()
        if rate := optimizer.param_groups[0].get("lr"):
            optimizer.param_groups[0]["lr"] = share * rate
        for _ in range(11):  # Some begin by gathering statistics.
            step()
        return weight

    for name, recipe in OFFERED.items():
        if "." in name and recipe.usage.takes != "marked groups" and not recipe.usage.create_graph:
            kind = pkgutil.resolve_name(recipe.place)
            keywords = {"LBFGS": {"max_iter": 1}, "Ranger21": {"num_iterations": 1}}.get(kind.__name__, {})
            usual = stepped(kind, **keywords)
            assert torch.equal(usual, stepped(kind, 0.01, **keywords)) == ("schedule" in recipe.ignores), name
            if recipe.usage.gradient_first is None:
                assert torch.equal(usual, stepped(kind, with_closure=False, **keywords)), name


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("GaLore", {"rank": 2, "update_proj_gap": 3, "scale": 0.5, "projection_type": "std"}),
        ("Fira", {"rank": 2, "update_proj_gap": 200, "scale": 0.25, "projection_type": "left"}),
        ("AdamWSN", {"sn": True}),
    ],
)
def test_the_matrices_group_gets_the_keys_that_switch_the_method_on(name, keys):
    def make(model):
        matrices = [model[0].weight, model[2].weight][: 1 + (name == "AdamWSN")]
        rest = [each for each in model.parameters() if not any(each is matrix for matrix in matrices)]
        return getattr(others, name)([{"params": matrices, **keys}, {"params": rest}])

    model, *_ = plain_loop(make, epochs=1)
    check_same_weights(train(MLP, {"name": f"pytorch-optimizer.{name}", **keys}, seed=3, epochs=1), model)


def test_scion_light_keeps_its_gradients_under_any_name():
    model, *_ = plain_loop(lambda model: others.SCION(model.parameters(), 0.01), epochs=1)
    networks.register_torch_optimizer("light", others.SCIONLight)
    for name in "pytorch-optimizer.scionlight", "light":
        result = train(MLP, {"name": name, "lr": 0.01}, seed=3, epochs=1)
        expected = torch.nn.functional.cross_entropy(model(INPUTS), TARGETS).item()
        assert result.objective == pytest.approx(expected, rel=1e-4)


def test_averaged_sgd_is_measured_at_its_average():
    made = []
    plain_loop(lambda model: made.append(torch.optim.ASGD(model.parameters(), 0.5, t0=1)) or made[0], epochs=1)
    result = train(MLP, {"name": "torch.asgd", "lr": 0.5, "t0": 1}, seed=3, record={"every": 1}, epochs=1)
    np.testing.assert_array_equal(result.x, torch.cat([each["ax"].flatten() for each in made[0].state.values()]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "pytorch-optimizer.muonclip"}, "not offered, because it needs each attention head's largest logit"),
        ({"name": "pytorch-optimizer.adafactor", "lr": 0.5}, "would ignore lr, unless relative_step is false"),
        ({"name": "pytorch-optimizer.a2grad", "warmup": 3}, "would ignore warmup"),
        ({"name": "torch.rprop", "schedule": "cosine"}, "would ignore schedule"),
        ({"name": "pytorch-optimizer.galore", "rank": 2.5}, "rank: Input should be a valid integer"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(SpecError, match=message):
        train(MLP, settings, iterations=1)


def test_one_that_is_tied_to_single_precision_is_refused_on_a_convex_problem():
    with pytest.raises(SpecError, match="does not work in this problem's double precision"):
        solve(LOGISTIC, "pytorch-optimizer.fadam", iterations=1)


def test_settings_that_switch_a_method_or_its_rate_on_or_off():
    assert "plain SGD" in train(MLP, "pytorch-optimizer.qhm", iterations=1).note
    assert "plain SGD" not in train(MLP, {"name": "pytorch-optimizer.qhm", "momentum": 0.9}, iterations=1).note
    settings = {"name": "pytorch-optimizer.adafactor", "relative_step": False}
    assert train(MLP, settings, iterations=1).weights != train(MLP, settings | {"lr": 0.5}, iterations=1).weights


def test_another_version_of_a_library_runs_what_the_spec_says_or_is_refused(monkeypatch):
    class SGD(torch.optim.SGD):
        def __init__(self, params, lr=0.1, momentum=0.9):
            super().__init__(params, lr, momentum)

    expected = train(MLP, "torch.sgd", iterations=3).weights
    monkeypatch.setattr(torch.optim, "SGD", SGD)
    monkeypatch.delattr(torch.optim, "Muon")
    assert train(MLP, "torch.sgd", iterations=3).weights == expected
    with pytest.raises(SpecError, match=r"installed torch .* has no argument dampening in SGD"):
        train(MLP, {"name": "torch.sgd", "dampening": 0.5}, iterations=1)
    with pytest.raises(SpecError, match="has no Muon"):
        train(MLP, "torch.muon", iterations=1)
