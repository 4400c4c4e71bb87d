"""Accumulation, schedules, parameter groups and autocast, against plain PyTorch."""

import numpy as np
import pytest

from hessbench import networks
from hessbench.solver import SpecError
from hessbench.solver.plugins import PluginError
from support.needs import package
from support.plain_loops import (
    INPUTS,
    MLP,
    NOISY,
    TARGETS,
    check_same_weights,
    plain_loop,
    plain_model,
    train,
    vector,
)
from support.resuming import check_resumes
from support.solving import LOGISTIC, job, solve

torch, _ = package("torch"), package("pytorch_optimizer")
nn, functional = torch.nn, torch.nn.functional


def network(make=plain_model, loss=functional.cross_entropy, data=(INPUTS, TARGETS), **more):
    networks.register_network("own")(lambda *_: networks.Network(make(), loss, data, **more))
    return {"kind": "own"}


class Augmented(torch.utils.data.Dataset):
    def __len__(self):
        return len(INPUTS)

    def __getitem__(self, row):
        return INPUTS[row] + 0.1 * torch.randn(64), TARGETS[row]


class TestAccumulating:
    @pytest.mark.parametrize(
        "settings",
        [
            {"name": "torch.sgd", "lr": 0.5, "clip_norm": 0.2, "schedule": "cosine", "warmup": 0.3},
            {"name": "torch.lbfgs", "max_iter": 2, "lr": 0.1},
            {"name": "pytorch-optimizer.adahessian", "lr": 0.01},
        ],
        ids=lambda settings: settings["name"],
    )
    def test_it_equals_one_large_batch_also_where_an_epoch_or_the_budget_ends(self, settings):
        problem = network(lambda: plain_model().double())
        whole, parts = (
            train(problem, settings | sizes, None, grad_evals=790)
            for sizes in ({"batch_size": 72}, {"batch_size": 24, "accumulate": 3})
        )
        assert parts.metrics["grad_evals"].tolist() == whole.metrics["grad_evals"].tolist()
        for name in "batch_loss", "lr":
            np.testing.assert_allclose(parts.metrics[name], whole.metrics[name], rtol=1e-8)
        np.testing.assert_allclose(parts.x, whole.x, atol=1e-8)

    def test_augmentation_dropout_and_batch_norm_go_in_a_plain_loops_order(self):
        torch.manual_seed(0)
        model, data = plain_model(noisy=True), Augmented()
        optimizer = torch.optim.AdamW(model.parameters())
        for batches in torch.randperm(200, generator=torch.Generator().manual_seed(0)).view(5, 2, 20):
            optimizer.zero_grad()
            for rows in batches:
                inputs, targets = torch.utils.data.default_collate([data[row] for row in rows])
                (functional.cross_entropy(model(inputs), targets) / 2).backward()
            optimizer.step()
        settings = {"name": "torch.adamw", "batch_size": 20, "accumulate": 2}
        check_same_weights(train(network(lambda: plain_model(True), data=data), settings, None, epochs=1), model)

    def test_a_second_call_of_the_closure_gets_the_rows_as_they_were_read(self):
        @networks.register_torch_optimizer("twice")
        class Twice(torch.optim.SGD):
            def step(self, closure):
                for _ in range(2 if self.state["began"] else 1):
                    closure()
                self.state["began"] = True

        def scribbling():
            model = plain_model()
            model.register_forward_pre_hook(lambda model, inputs: note(model, *inputs))
            return model

        def note(model, inputs):
            if model.training:
                seen.append(inputs.sum().item())
                inputs.mul_(2)

        seen = []
        train(network(scribbling, data=Augmented()), {"name": "twice", "accumulate": 2}, None, iterations=3)
        first, second = np.reshape(seen[-8:], (2, 2, 2)).swapaxes(0, 1)
        assert first.tolist() == second.tolist() and len(set(first.flat)) == 4


@pytest.mark.parametrize(
    ("settings", "rates"),
    [
        ({"schedule": "wsd", "warmup": 2, "decay_share": 0.5}, [0.5, 1, 1, 1, 1, 0.75, 0.5, 0.25]),
        ({"schedule": "wsd", "decay_share": 0.25, "min_lr_ratio": 0.2}, [1] * 7 + [0.6]),
        ({"schedule": "cosine", "min_lr_ratio": 0.1}, 0.1 + 0.45 * (1 + np.cos(np.pi * np.arange(8) / 8))),
        ({"schedule": "inverse-sqrt", "min_lr_ratio": 0.5}, [1, 2**-0.5, 3**-0.5] + [0.5] * 5),
    ],
)
def test_schedules(settings, rates):
    result = train(MLP, {"name": "torch.sgd", "lr": 1, "batch_size": 25, **settings}, epochs=1)
    np.testing.assert_allclose(result.metrics["lr"][1:], rates)


def by_layer(model):
    first = {"params": model[0].parameters(), "lr": 0.05, "weight_decay": 0.3}
    return [first, {"params": model[-1].named_parameters()}]


class TestGroups:
    @pytest.mark.parametrize("name", ["torch.adamw", "torch.muon"])
    def test_a_schedule_scales_each_groups_own_rate(self, name):
        def make(model):
            (weight, bias), own = model[0].parameters(), {"lr": 0.05, "weight_decay": 0.3}
            head = {"params": model[-1].parameters()}
            if name == "torch.adamw":
                optimizers = [torch.optim.AdamW([{"params": [weight, bias], **own}, head])]
            else:
                adamw = torch.optim.AdamW([{"params": [bias], **own}, head], weight_decay=0)
                optimizers = [torch.optim.Muon([weight], **own), adamw]
            return optimizers + [torch.optim.lr_scheduler.LambdaLR(each, lambda k: 1 - k / 7) for each in optimizers]

        model, *_ = plain_loop(make, step=lambda parts, closure: [closure(), *(x.step() for x in parts)], epochs=1)
        result = train(network(groups=by_layer), {"name": name, "schedule": "linear"}, None, seed=3, iterations=7)
        check_same_weights(result, model)

    def test_a_models_parameter_in_no_group_is_not_trained_and_a_losss_is(self):
        class Tempered(nn.Module):
            def __init__(self):
                super().__init__()
                self.temperature = nn.Parameter(torch.ones(()))

            def forward(self, outputs, targets):
                return functional.cross_entropy(outputs * self.temperature, targets)

        problem = network(loss=Tempered(), groups=lambda model: model[-1].parameters())
        first, result = vector(networks.build_network(problem).model), train(problem, "torch.adamw", None, iterations=2)
        changed = result.x != [*first, 1]
        assert not changed[: 65 * 12].any() and changed[-11:].all()
        assert "in no group, and were not trained: 0.weight, 0.bias." in result.note

    @pytest.mark.parametrize(
        ("groups", "message"),
        [
            (lambda model: [{"params": plain_model().parameters()}], "must give that model's parameters"),
            (lambda model: [{"params": model.parameters()}, {"params": model[0].bias}], "0.bias twice"),
            (lambda model: {"params": model.parameters()}, "must return a list"),
            (lambda model: [{"params": set(model.parameters())}], "in a fixed order"),
            (lambda model: [], "gave no parameter"),
        ],
    )
    def test_refusals(self, groups, message):
        with pytest.raises(PluginError, match=message):
            train(network(groups=groups), "torch.sgd", None, iterations=1)

    def test_a_rate_that_does_nothing_is_named(self):
        assert "does not follow" in train(network(groups=by_layer), "pytorch-optimizer.prodigy", None, epochs=0.2).note
        problem = network(groups=lambda model: [{"params": model.parameters(), "lr": 0.1}])
        note = train(problem, {"name": "torch.sgd", "min_lr_ratio": 0.1}, None, iterations=1).note
        assert "optimizer's lr had no effect" in note and "min_lr_ratio had no effect" in note


def test_autocast_is_a_plain_loops():
    torch.manual_seed(0)
    model = plain_model()
    optimizer = torch.optim.AdamW(model.parameters())
    for rows in torch.randperm(200, generator=torch.Generator().manual_seed(0)).split(32):
        optimizer.zero_grad()
        with torch.autocast("cpu", torch.bfloat16):
            loss = functional.cross_entropy(model(INPUTS[rows]), TARGETS[rows])
        loss.backward()
        optimizer.step()
    result = train(MLP, {"name": "torch.adamw", "autocast": "bfloat16"}, epochs=1)
    check_same_weights(result, model)
    assert result.weights != train(MLP, "torch.adamw", epochs=1).weights


def test_autocast_is_refused_where_it_would_be_wrong():
    with pytest.raises(SpecError, match="only a network"):
        solve(LOGISTIC, {"name": "torch.sgd", "autocast": "bfloat16"}, iterations=1)
    with pytest.raises(SpecError, match="float16 needs its loss scaled"):
        train(NOISY, {"name": "torch.sgd", "autocast": "float16"}, iterations=1)


def test_sparse_gradients_are_clipped_as_dense_ones_or_refused_by_name():
    def problem(sparse):
        return network(lambda: nn.EmbeddingBag(17, 10, sparse=sparse).double(), data=((INPUTS * 16).long(), TARGETS))

    settings = {"name": "torch.sgd", "lr": 1, "clip_norm": 0.01, "accumulate": 2}
    dense, sparse = (train(problem(each), settings, None, epochs=1).x for each in (False, True))
    np.testing.assert_allclose(sparse, dense, atol=1e-12)
    with pytest.raises(SpecError, match="takes no sparse gradients"):
        train(problem(True), "torch.adamw", None, epochs=1)


@pytest.mark.parametrize("name", ["torch.muon", "pytorch-optimizer.scionlight", "pytorch-optimizer.asgd"])
def test_a_resumed_run_is_the_undisturbed_one(name, monkeypatch):
    problem = network(lambda: plain_model(True), data=Augmented(), groups=by_layer, measure_rows=20)
    settings = {"batch_size": 8, "accumulate": 3, "schedule": "wsd", "warmup": 8, "autocast": "bfloat16"}
    check_resumes(job(problem, {"name": name, **settings}, iterations=11), monkeypatch)


def test_a_constructors_argument_keeps_its_name_where_a_later_setting_of_the_loop_has_it_too():
    @networks.register_torch_optimizer("older")
    class Older(torch.optim.SGD):
        def __init__(self, params, accumulate="always"):
            super().__init__(params)
            given.append(accumulate)

    given = []
    result = train(MLP, {"name": "older", "accumulate": "never", "loop_accumulate": 2}, iterations=1)
    assert (given, result.grad_evals) == (["never"], 64)
