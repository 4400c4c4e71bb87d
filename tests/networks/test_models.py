"""A user's model and loss: their modes, their arguments, and that they come back as they were."""

import copy

import numpy as np
import pytest

from hessbench.solver import SpecError, run
from hessbench.solver.plugins import PluginError
from hessbench.solver.running.driver import new_run
from support.own_networks import (
    Network,
    check_weights,
    own_job,
    plainly_trained,
    shuffled,
    torch,
    train_own,
)
from support.plain_loops import weights_of
from support.resuming import check_resumes

nn, mse = torch.nn, torch.nn.functional.mse_loss

X = 1 + torch.randn(48, 4, generator=torch.Generator().manual_seed(1))
Y = X.sum(1, keepdim=True).sin()


def pair_loss(network, rows):
    return network.loss(network.model(X[rows]), Y[rows])


def backbone():
    return nn.Sequential(nn.Linear(4, 6), nn.BatchNorm1d(6), nn.Tanh(), nn.Dropout(0.3))


def with_head(body):
    return nn.Sequential(body, nn.Dropout(0.1), nn.Linear(6, 1))


class TestModes:
    @pytest.mark.parametrize("is_frozen", [True, False])
    def test_a_part_that_is_given_in_eval_mode_stays_so(self, is_frozen):
        def make():
            return Network(with_head(backbone().requires_grad_(not is_frozen).eval()), mse, (X, Y))

        result = train_own(make, epochs=2)
        check_weights(result, plainly_trained(make, pair_loss, shuffled(48, 2)))
        assert ("trained in eval() mode, in which they were given: 0." in result.note) is not is_frozen

    def test_a_model_that_is_all_in_eval_mode_trains_but_for_its_frozen_parts(self):
        def make(as_loaded=False):
            model = with_head(backbone().requires_grad_(False).eval())
            return Network(model.eval() if as_loaded else model, mse, (X, Y))

        check_weights(train_own(lambda: make(True), epochs=2), plainly_trained(make, pair_loss, shuffled(48, 2)))

    def test_a_models_own_train_method_is_followed(self):
        class KeepsStatistics(nn.Sequential):
            def train(self, mode=True):
                super().train(mode)
                self[1].eval()
                return self

        result = train_own(lambda: Network(KeepsStatistics(*backbone(), nn.Linear(6, 1)), mse, (X, Y)), epochs=1)
        assert weights_of(result)["1.num_batches_tracked"] == 0

    def test_frozen_batch_norm_does_not_bar_methods_that_need_single_samples(self):
        make = lambda: Network(with_head(backbone().requires_grad_(False).eval())[::2], mse, (X, Y))  # noqa: E731
        result = train_own(make, {"name": "lbfgs"}, iterations=5)
        assert result.objective < result.metrics["objective"][0]

    @pytest.mark.filterwarnings("ignore:`torch.jit:DeprecationWarning")
    def test_a_scripted_backbone_keeps_its_mode_through_measuring(self):
        def make():
            return Network(with_head(torch.jit.script(backbone().requires_grad_(False)).eval()), mse, (X, Y))

        result = train_own(make, record={"objective_every": 1}, epochs=1)
        check_weights(result, plainly_trained(make, pair_loss, shuffled(48, 1)))

    def test_a_compiled_model_is_trained_compiled(self):
        def backend(graph, _):
            return lambda *inputs: calls.append(torch.is_grad_enabled()) or graph(*inputs)

        calls = []
        train_own(lambda: Network(torch.compile(OfOne(4, 1), backend=backend), mse, ((X, X), Y)), iterations=2)
        assert calls.count(True) == 2

    def test_what_a_forward_pass_counts_does_not_depend_on_recording(self):
        class Annealed(nn.Linear):
            calls = 0

            def forward(self, inputs):
                self.calls += 1
                return super().forward(inputs) / self.calls

        def make():
            return Network(Annealed(4, 1), mse, (X, Y))

        result = train_own(make, record={"objective_every": 1}, epochs=2)
        check_weights(result, plainly_trained(make, pair_loss, shuffled(48, 2)))


def test_frozen_weights_are_in_a_checkpoint_only_if_the_model_changes_them(monkeypatch):
    class WithAverage(nn.Module):
        def __init__(self):
            super().__init__()
            self.student, self.teacher = nn.Linear(4, 1), nn.Linear(4, 1).requires_grad_(False)
            self.unchanged = nn.Parameter(torch.ones(10**5), requires_grad=False)

        def forward(self, inputs):
            if self.training:
                self.teacher.weight.data.lerp_(self.student.weight.data, 0.1)
            return self.student(inputs) + self.teacher(inputs)

    spec = own_job(lambda: Network(WithAverage(), mse, (X, Y)), iterations=9)
    check_resumes(spec, monkeypatch)
    assert sum(content.nbytes for content, _ in new_run(spec).method.state()["snapshot"]["storages"]) < 10**5


class Gaussian(nn.Module):
    """It has a parameter, and a term that only training has."""

    def __init__(self):
        super().__init__()
        self.log_variance = nn.Parameter(torch.zeros(()))
        self.register_buffer("scale", torch.ones(1, 1))

    def forward(self, outputs, targets):
        error = mse(outputs @ self.scale, targets) + self.training * outputs.abs().mean()
        return error / self.log_variance.exp() + self.log_variance


class TestALossThatIsAModule:
    def make(self):
        return Network(nn.Linear(4, 1), Gaussian(), (X, Y))

    def test_it_is_trained_and_measured_in_eval_mode(self):
        result, plain = train_own(self.make, epochs=3), plainly_trained(self.make, pair_loss, shuffled(48, 3))
        check_weights(result, plain)
        assert result.objective == plain.loss.eval()(plain.model(X), Y).item()
        assert result.x[-1] == plain.loss.log_variance.item() != 0
        assert "The loss has 1 of the trained weights" in result.note

    @pytest.mark.parametrize("name", ["adam", "lbfgs"])
    def test_our_optimizers_train_it_too(self, name):
        assert train_own(self.make, {"name": name}, iterations=3).x[-1] != 0

    def test_it_is_in_checkpoints(self, monkeypatch):
        check_resumes(own_job(self.make, iterations=9), monkeypatch)


class TestSharedModels:
    def described(self, model):
        tensors = {name: (each.dtype, each.tolist()) for name, each in model.state_dict().items()}
        flags = [(each.training, len(each._forward_hooks)) for each in model.modules()]
        return tensors, flags, [each.grad for each in model.parameters()]

    @pytest.mark.parametrize("name", ["torch.adam", "torch.muon", "adam"])
    def test_a_model_that_all_jobs_share_comes_back_as_it_was(self, name):
        model = with_head(backbone()).eval()
        before = self.described(model)
        first, second = (train_own(lambda: Network(model, mse, (X, Y)), {"name": name}, epochs=2) for _ in range(2))
        assert first.weights == second.weights and first.objective != first.metrics["objective"][0]
        assert self.described(model) == before

    def test_also_when_the_run_is_refused_or_broken_off(self):
        def interrupt(batch):
            if batch.columns["iteration"].any():
                raise KeyboardInterrupt

        model = with_head(backbone()).eval()
        before, make = self.described(model), lambda: Network(model, mse, (X, Y))
        with pytest.raises(SpecError, match="batch norm ties"):
            train_own(make, {"name": "svrg"}, epochs=1)
        assert self.described(model) == before
        with pytest.raises(KeyboardInterrupt) as kept:
            run(own_job(make, {"name": "adam"}, seconds=60), on_batch=interrupt)
        assert kept.traceback and self.described(model) == before

    def test_a_module_outside_the_model_that_cannot_be_widened_is_the_named_cause(self):
        teacher = nn.Linear(1, 1).requires_grad_(False)
        with pytest.raises(SpecError, match="computes in double precision"):
            train_own(lambda: Network(nn.Linear(4, 1), lambda a, b: mse(teacher(a), b), (X, Y)), "adam", epochs=1)


class Sum(nn.Linear):
    def forward(self, first, second):
        return super().forward(first - 2 * second)


class OfOne(nn.Linear):
    def forward(self, both):
        first, second = both.values() if isinstance(both, dict) else both
        return super().forward(first - 2 * second)


class TestArguments:
    @pytest.mark.parametrize("kind", [Sum, OfOne])
    @pytest.mark.parametrize("inputs", [(X, X.flip(1)), {"first": X, "second": X.flip(1)}], ids=["tuple", "dict"])
    def test_several_inputs_are_unpacked_if_forward_has_their_arguments(self, kind, inputs):
        def loss_of(network, rows):
            return mse(network.model(X[rows], X[rows].flip(1)), Y[rows])

        plain = plainly_trained(lambda: Network(Sum(4, 1), mse, (X, Y)), loss_of, shuffled(48, 1))
        check_weights(train_own(lambda: Network(kind(4, 1), mse, (inputs, Y)), epochs=1), plain)

    def test_lazy_layers_get_the_weights_that_a_plain_loop_gives_them(self):
        def make():
            layers = nn.LazyLinear(6), nn.LazyBatchNorm1d(), nn.LazyLinear(1), nn.Dropout(0.1)
            return Network(nn.Sequential(*layers), mse, (X, Y))

        check_weights(train_own(make, epochs=2), plainly_trained(make, pair_loss, shuffled(48, 2)))

    def test_a_model_and_a_loss_may_change_their_batches(self):
        def loss(outputs, targets):
            return mse(outputs, targets.mul_(2))

        def make(data=(X, X)):
            metrics = {"twice": lambda outputs, targets: loss(outputs.zero_(), targets)}
            return Network(nn.Sequential(nn.ReLU(inplace=True), nn.Linear(4, 4)), loss, data, metrics=metrics)

        stored = X.clone()
        result = train_own(lambda: make((stored, stored)), epochs=2)
        plain = plainly_trained(make, lambda network, rows: loss(network.model(X[rows]), X[rows]), shuffled(48, 2))
        check_weights(result, plain)
        assert torch.equal(stored, X) and result.objective == loss(plain.model(X.clone()), X.clone()).item()

    def test_a_frozen_part_in_half_precision_gets_its_inputs_as_they_are(self):
        class Mixed(nn.Sequential):
            def forward(self, inputs):
                return self[1](self[0](inputs).float())

        model = Mixed(nn.Linear(4, 6).bfloat16().requires_grad_(False), nn.Linear(6, 1))
        result = train_own(lambda: Network(copy.deepcopy(model), mse, (X.bfloat16(), Y)), epochs=1)
        assert result.metrics["objective"][0] == mse(model(X.bfloat16()), Y).item()


def residual(model, batch):
    """Of u' = cos, with u(0) = 0."""
    points = batch["x"].requires_grad_()
    (slope,) = torch.autograd.grad(model(points).sum(), points, create_graph=True)
    return mse(slope, points.cos()) + model(points.new_zeros(1, 1)).square().sum()


class TestALossThatCallsTheModel:
    def make(self, points=X[:, :1]):
        return Network(nn.Sequential(nn.Linear(1, 8), nn.Tanh(), nn.Linear(8, 1)), residual, {"x": points})

    def test_a_residual_is_trained_and_measured(self):
        loss_of = lambda network, rows: residual(network.model, {"x": X[rows, :1]})  # noqa: E731
        stored = X[:, :1].clone().requires_grad_()
        result, plain = (
            train_own(lambda: self.make(stored), epochs=2),
            plainly_trained(self.make, loss_of, shuffled(48, 2)),
        )
        check_weights(result, plain)
        assert (result.objective, stored.grad) == (loss_of(plain, range(48)).item(), None)

    def test_a_metric_alone_may_need_gradients(self):
        def make():
            fitted = lambda model, batch: mse(model(batch["x"]), batch["x"].sin())  # noqa: E731
            return Network(self.make().model, fitted, {"x": X[:, :1]}, metrics={"residual": residual})

        result, model = train_own(make, epochs=1), self.make().model
        model.load_state_dict(weights_of(result))
        assert result.final_metrics["residual"] == residual(model, {"x": X[:, :1].clone()}).item()

    def test_our_optimizers_solve_it(self):
        result = train_own(self.make, {"name": "lbfgs"}, iterations=25)
        assert result.objective < result.metrics["objective"][0] / 10 and np.isfinite(result.x).all()

    def test_a_loss_of_outputs_and_targets_is_refused_for_dict_batches(self):
        with pytest.raises(PluginError, match=r"dicts, so the loss is called as loss\(model, batch\)"):
            train_own(lambda: Network(nn.Linear(4, 1), mse, {"x": X, "y": Y}), epochs=1)
