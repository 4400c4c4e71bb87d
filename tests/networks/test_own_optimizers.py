"""A user's optimizer is built and called as its author would, or the result says that it may not have been."""

import numpy as np
import pytest

from hessbench import networks
from hessbench.solver import SpecError
from hessbench.solver.plugins import PluginError
from support.needs import package
from support.plain_loops import DATA, MLP, NOISY, check_same_weights, plain_loop, train, vector
from support.resuming import check_resumes
from support.solving import job

torch, others = package("torch"), package("pytorch_optimizer")
Usage = networks.Usage


class Descent(torch.optim.Optimizer):
    def __init__(self, params, lr=0.1):
        super().__init__(params, {"lr": lr})
        self.parameters, self.steps = self.param_groups[0]["params"], 0

    @torch.no_grad()
    def descend(self):
        for each in self.parameters:
            each -= self.param_groups[0]["lr"] * each.grad
        self.steps += 1

    def step(self):
        self.descend()


def trained(kind, problem=MLP, settings=None, **declared):
    networks.register_torch_optimizer("own", kind, **declared)
    return train(problem, {"name": "own", **(settings or {})}, seed=3, iterations=7)


def remarks(result):
    return result.note.partition("no known optimum.")[2].strip()


def by_hand(kind, step=None, noisy=False):
    model, _, _, gradients = plain_loop(lambda model: kind(model.parameters()), noisy, step, epochs=1)
    return model, gradients


class Shifting(Descent):
    """It takes its gradient at a shifted point."""

    @torch.no_grad()
    def step(self, closure):
        shifts = [self.shift(each) for each in self.parameters]
        torch._foreach_add_(self.parameters, shifts)
        self.zero_grad()
        closure()
        torch._foreach_sub_(self.parameters, shifts)
        self.descend()


class GrowingSAM(Shifting):
    def shift(self, parameter):
        return 0.2 * self.steps * parameter.grad


class LateSAM(Shifting):
    def shift(self, parameter):
        return 0.2 * parameter.grad if self.steps >= 3 else 0 * parameter


class Shrunk(Shifting):
    def shift(self, parameter):
        return -0.05 * parameter


class Optimistic(Shifting):
    def shift(self, parameter):
        return 0 * parameter if parameter.grad is None else -0.1 * parameter.grad


class Tidy(Descent):
    def step(self, closure):
        for each in self.parameters:
            if each.grad is not None:
                each.grad.zero_()
        closure()
        self.descend()


class TestClosures:
    @pytest.mark.parametrize(
        ("kind", "first_needed", "noisy", "usage"),
        [
            (GrowingSAM, 0, False, None),
            (LateSAM, 3, False, None),
            (Shrunk, 99, True, None),
            (Tidy, 99, True, None),
            (Optimistic, 99, True, Usage(gradient_first=False)),
        ],
    )
    def test_a_gradient_comes_first_only_if_it_is_wanted(self, kind, first_needed, noisy, usage):
        def step(optimizer, closure):
            if optimizer.steps >= first_needed:
                closure()
            optimizer.step(torch.enable_grad()(closure))

        model, gradients = by_hand(kind, step, noisy)
        result = trained(kind, NOISY if noisy else MLP, usage=usage)
        check_same_weights(result, model)
        assert (result.grad_evals, "gradient_first" in result.note) == (gradients, first_needed < 99)

    @pytest.mark.parametrize(
        ("kind", "usage"), [(LateSAM, None), (Shrunk, None), (Optimistic, Usage(gradient_first=False))]
    )
    def test_they_resume(self, kind, usage, monkeypatch):
        networks.register_torch_optimizer("own", kind, usage=usage)
        check_resumes(job(NOISY, "own", iterations=9), monkeypatch, DATA)

    def test_batch_norm_is_updated_by_a_steps_first_pass_alone_and_not_by_a_step_that_is_cut_short(self):
        def make(model):
            return model[1], others.SAM(model.parameters(), torch.optim.SGD, lr=0.1, rho=0.5)

        def step(parts, closure):
            norm, optimizer = parts
            for norm.track_running_stats, half in (True, optimizer.first_step), (False, optimizer.second_step):
                closure()
                half()
            norm.track_running_stats = True

        networks.register_torch_optimizer("sam", others.SAM, base_optimizer=torch.optim.SGD, lr=0.1, rho=0.5)
        result = train(NOISY, "sam", seed=3, grad_evals=450)
        check_same_weights(result, plain_loop(make, True, step, epochs=1)[0])
        assert not remarks(result)

    def test_a_step_that_takes_the_loss_gets_it(self):
        class Polyak(Descent):
            def step(self, loss):
                self.param_groups[0]["lr"] = loss.item() / 10
                self.descend()

        check_same_weights(trained(Polyak), by_hand(Polyak, lambda optimizer, closure: optimizer.step(closure()))[0])


class Probing(Descent):
    """Call backward with create_graph=True."""

    def __init__(self, params, way="loop"):
        super().__init__(params)
        self.way = way

    def step(self):
        def product(*vectors, **more):
            gradients = [each.grad for each in self.parameters]
            return torch.autograd.grad(gradients, self.parameters, vectors, retain_graph=True, **more)

        vectors = [torch.ones(4, *each.shape) for each in self.parameters]
        if self.way == "loop":
            for each in zip(*vectors, strict=True):
                product(*each)
        elif self.way == "vmap":
            torch.vmap(product)(*vectors)
        else:
            product(*vectors, is_grads_batched=True)
        self.descend()


@pytest.mark.parametrize("settings", [{"clip_norm": 0.1}, {"way": "batched"}, {"way": "vmap", "clip_norm": 0.1}])
def test_every_hessian_vector_product_counts(settings):
    assert trained(Probing, settings=settings).grad_evals == 5 * 200


def test_a_missing_graph_is_named():
    with pytest.raises(PluginError, match="create_graph=True"):
        trained(Probing, create_graph=False)


class TestRates:
    def test_a_schedule_multiplies_a_rate_that_the_optimizer_adapts(self):
        class Growing(Descent):
            def step(self):
                self.descend()
                self.param_groups[0]["lr"] *= 1.3

        def make(model):
            optimizer = Growing(model.parameters())
            return optimizer, torch.optim.lr_scheduler.LinearLR(optimizer, 1 / 5, total_iters=4)

        model, *_ = plain_loop(make, step=lambda parts, closure: [closure(), *(x.step() for x in parts)], epochs=1)
        result = trained(Growing, settings={"warmup": 5})
        np.testing.assert_allclose(result.x, vector(model), atol=1e-6)
        assert not remarks(result)

    @pytest.mark.parametrize("first_read", [2, 99])
    def test_a_schedule_that_is_never_read_is_named(self, first_read):
        class Deaf(Descent):
            def step(self):
                if self.steps >= first_read:
                    self.descend()
                self.steps += 1

        assert ("never read" in trained(Deaf, settings={"schedule": "cosine"}).note) == (first_read == 99)


class TestWhatTheLoopWouldMiss:
    def test_a_hook_is_named_or_else_called(self):
        class Sophia(Descent):
            def update_hessian(self):
                calls.append((self.steps, self.parameters[0].grad is not None))

        calls = []
        assert "never calls Sophia's update_hessian." in trained(Sophia).note and not calls
        assert not remarks(trained(Sophia, usage=Usage(calls={"update_hessian": 3})))
        assert calls == [(0, True), (3, True), (6, True)]

    def test_momentum_in_the_gradient_is_named_or_else_kept(self):
        class Light(Descent):
            def step(self):
                self.descend()
                for each in self.parameters:
                    each.grad *= 0.5

        class Own(Descent):
            def zero_grad(self):
                for each in self.parameters:
                    each.grad = None if each.grad is None else 0.5 * each.grad

        model, *_ = plain_loop(lambda model: torch.optim.SGD(model.parameters(), 0.1, 0.5), epochs=1)
        assert "keeps_grad=True" in trained(Light).note
        for result in trained(Light, usage=Usage(keeps_grad=True)), trained(Own):
            np.testing.assert_allclose(result.x, vector(model), atol=1e-6)

    def test_a_key_of_a_group_is_named_or_else_given(self):
        class LowRank(torch.optim.SGD):
            def step(self):
                ranks.append([(group.get("rank"), len(group["params"])) for group in self.param_groups])

        ranks = []
        assert "looked for rank" in trained(LowRank).note
        assert not remarks(trained(LowRank, settings={"rank": 2}, usage=Usage(matrix_settings={"rank": 8})))
        assert (ranks[0], ranks[-1]) == ([(None, 4)], [(2, 1), (None, 3)])


class TestConstructors:
    def test_one_that_takes_the_model_gets_it(self):
        class Named(Descent):
            def __init__(self, model):
                super().__init__(model.parameters())

        class Unnamed(Descent):
            def __init__(self, layers):
                super().__init__(layers.parameters())

        class Beside(Descent):
            def __init__(self, params, model):
                assert isinstance(model, torch.nn.Sequential)
                super().__init__(params)

        for kind in Named, Unnamed, Beside:
            check_same_weights(trained(kind), by_hand(Descent)[0])

    def test_one_that_takes_marked_groups_gets_them(self):
        class Marked(torch.optim.SGD):
            def __init__(self, groups):
                marks[:] = [(group.pop("use_muon"), len(group["params"])) for group in groups]
                super().__init__(groups)

        marks = []
        assert "use_muon" in trained(Marked).note and marks == [(True, 1), (False, 3)]

    def test_any_other_failure_is_a_refusal_with_its_cause(self):
        class Needy(torch.optim.SGD):
            def __init__(self, groups):
                raise KeyError("fan_in")

        with pytest.raises(SpecError, match=r"could not be built: KeyError\('fan_in'\); if it needs keys"):
            trained(Needy)

    def test_matrices_only_gets_the_output_layer_too_unless_the_class_is_a_listed_muon(self):
        class Counting(Descent):
            def step(self):
                counts.add(len(self.parameters))
                self.descend()

        counts = set()
        assert "matrices: hidden" in trained(Counting, matrices_only=True).note and counts == {2}
        assert not remarks(trained(Counting, settings={"matrices": "hidden"}, matrices_only=True)) and counts == {1, 2}
        muon = trained(type("Mine", (torch.optim.Muon,), {}), matrices_only=True)
        assert muon.weights == train(MLP, "torch.muon", seed=3, iterations=7).weights

    def test_what_the_loop_cannot_call_is_refused_at_once(self):
        with pytest.raises(PluginError, match="step needs logits"):
            trained(type("Clip", (Descent,), {"step": lambda self, logits: None}))
        with pytest.raises(PluginError, match="has no method update"):
            trained(Descent, usage=Usage(calls={"update": 1}))
        with pytest.raises(PluginError, match="takes must be one of"):
            Usage(takes="layers")
