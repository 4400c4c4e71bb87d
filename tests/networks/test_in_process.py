"""Networks and torch optimizers, against plain PyTorch."""

import io
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_digits

from hessbench import networks
from hessbench.solver import Dataset, SpecError, run
from hessbench.solver.catalog import registry
from hessbench.solver.catalog.admission import _shape
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.catalog.ranges import search_ranges
from hessbench.solver.plugins import DataProblemSpec, PluginError, searched
from hessbench.solver.plugins.checking import check_plugins
from hessbench.solver.running.checkpoints import CannotCheckpoint
from hessbench.solver.running.driver import new_run
from support.needs import package
from support.plain_loops import (
    CONVNET,
    DATA,
    INPUTS,
    MLP,
    NOISY,
    TARGETS,
    X,
    Y,
    check_same_weights,
    plain_loop,
    plain_model,
    train,
    vector,
    whole_loss,
)
from support.resuming import check_resumes
from support.solving import LOGISTIC, QUADRATIC, built, for_kind, job, made_up, real, solve

torch, others = package("torch"), package("pytorch_optimizer")
nn, functional = torch.nn, torch.nn.functional

EXAMPLES = Path(__file__).parents[2] / "examples" / "networks"


class TestTheLoop:
    @pytest.mark.parametrize("noisy", [False, True])
    @pytest.mark.parametrize(
        ("name", "kind", "settings"),
        [
            ("torch.sgd", torch.optim.SGD, {"lr": 0.1, "momentum": 0.9}),
            ("torch.adamw", torch.optim.AdamW, {"lr": 0.01, "betas": (0.8, 0.9)}),
            ("pytorch-optimizer.soap", others.SOAP, {"lr": 0.01}),
        ],
    )
    def test_the_curve_is_a_plain_loops(self, name, kind, settings, noisy):
        model, batch_losses, objectives, _ = plain_loop(lambda model: kind(model.parameters(), **settings), noisy)
        result = train(NOISY if noisy else MLP, {"name": name, **settings}, seed=3, record={"every": 1}, epochs=3)
        assert result.metrics["batch_loss"][1:].tolist() == batch_losses
        assert result.metrics["objective"].tolist() == objectives
        assert (result.grad_evals, objectives[-1] < objectives[0]) == (600, True)
        check_same_weights(result, model)

    @pytest.mark.parametrize("name", ["torch.adamw", "pytorch-optimizer.schedulefreeadamw", "adam"])
    def test_recording_and_the_callers_generator_have_no_part_in_a_run(self, name):
        torch.manual_seed(1)
        before = torch.get_rng_state()
        often = train(NOISY | {"holdout": 0.2}, name, record={"objective_every": 1}, epochs=2)
        assert torch.equal(torch.get_rng_state(), before)
        torch.manual_seed(2)
        rarely = train(NOISY | {"holdout": 0.2}, name, epochs=2)
        assert (often.weights, often.final_metrics) == (rarely.weights, rarely.final_metrics)
        assert train(NOISY, name, seed=1, iterations=1).metrics["objective"][0] != often.metrics["objective"][0]

    def test_schedules_are_pytorchs_own(self):
        schedulers = torch.optim.lr_scheduler

        def make(model):
            optimizer = torch.optim.SGD(model.parameters(), 0.3)
            warm = schedulers.LinearLR(optimizer, 1 / 4, total_iters=3)
            both = schedulers.ChainedScheduler([schedulers.CosineAnnealingLR(optimizer, 21), warm])
            return optimizer, both

        def step(parts, closure):
            closure()
            nn.utils.clip_grad_norm_(parts[0].param_groups[0]["params"], 0.2)
            rates.append(parts[0].param_groups[0]["lr"])
            for part in parts:
                part.step()

        rates, settings = [], {"name": "torch.sgd", "lr": 0.3, "schedule": "cosine", "warmup": 4, "clip_norm": 0.2}
        model, *_ = plain_loop(make, step=step)
        result = train(MLP, settings, seed=3, iterations=21)
        np.testing.assert_allclose(result.metrics["lr"][1:], rates)
        np.testing.assert_allclose(result.x, vector(model), atol=1e-6)

    @pytest.mark.parametrize(
        ("settings", "rates"),
        [
            ({"schedule": "linear"}, [1, 0.75, 0.5, 0.25]),
            ({"warmup": 0.5}, [0.5, 1, 1, 1]),
            ({"schedule": "inverse-sqrt", "warmup": 2}, [0.5, 1, math.sqrt(2 / 3), math.sqrt(2 / 4)]),
        ],
    )
    def test_a_schedule_is_laid_over_a_budget_of_gradients(self, settings, rates):
        result = train(MLP, {"name": "torch.sgd", "lr": 1, "batch_size": 50, **settings}, epochs=1)
        np.testing.assert_allclose(result.metrics["lr"][1:], rates)

    def test_a_schedule_free_optimizer_is_measured_at_its_average(self):
        made = []
        model, *_ = plain_loop(lambda model: made.append(others.ScheduleFreeAdamW(model.parameters(), 0.05)) or made[0])
        at_gradients = whole_loss(model)
        made[0].eval()
        result = train(MLP, {"name": "pytorch-optimizer.schedulefreeadamw", "lr": 0.05}, seed=3, epochs=3)
        assert result.objective == whole_loss(model) != at_gradients
        check_same_weights(result, model)

    def test_and_with_batch_statistics_of_that_average(self):
        result = train(NOISY, {"name": "pytorch-optimizer.schedulefreeadamw", "lr": 0.05}, epochs=3)
        saved = torch.load(io.BytesIO(result.weights))
        torch.testing.assert_close(saved["1.running_mean"], (INPUTS @ saved["0.weight"].T + saved["0.bias"]).mean(0))

    def test_muon_gets_the_hidden_matrices_and_adamw_the_rest(self):
        def make(model):
            first, *rest = model.parameters()
            return torch.optim.Muon([first], 0.02), torch.optim.AdamW(rest, 0.005, weight_decay=0)

        model, *_ = plain_loop(make, step=lambda both, closure: [closure(), *(each.step() for each in both)], epochs=1)
        check_same_weights(train(MLP, {"name": "torch.muon", "lr": 0.02, "other_lr": 0.005}, seed=3, epochs=1), model)

    @pytest.mark.parametrize("name", ["torch.muon", "pytorch-optimizer.muon"])
    def test_muon_trains_filters_as_matrices(self, name):
        first = networks.build_network(CONVNET, DATA).model[0].weight.detach()
        result = train(CONVNET, {"name": name, "lr": 1, "weight_decay": 0}, iterations=1)
        step = torch.load(io.BytesIO(result.weights))["0.weight"] - first
        sizes = torch.linalg.svdvals(step.reshape(3, 9))
        assert 0.5 < sizes.min() < sizes.max() < 1.3

    def test_a_lone_last_row_is_left_out_with_batch_norm(self):
        result = train(NOISY, {"name": "torch.sgd", "batch_size": 199}, iterations=2)
        assert result.grad_evals == 398

    @pytest.mark.parametrize("name", ["torch.sgd", "pytorch-optimizer.soap", "pytorch-optimizer.shampoo"])
    @pytest.mark.parametrize("problem", [MLP, {"kind": "least-squares", "dataset": "-"}])
    def test_a_wild_rate_is_divergence_and_no_error(self, name, problem):
        assert train(problem, {"name": name, "lr": 1e30}, epochs=5).outcome == "diverged"


class TestCounting:
    def test_every_call_of_the_closure_counts(self):
        settings = {"max_iter": 3, "line_search_fn": "strong_wolfe"}
        make = lambda model: torch.optim.LBFGS(model.parameters(), **settings)  # noqa: E731
        model, _, _, gradients = plain_loop(make, step=lambda optimizer, closure: optimizer.step(closure), epochs=1)
        result = train(MLP, {"name": "torch.lbfgs", **settings}, seed=3, iterations=7)
        assert result.grad_evals == gradients > 400
        check_same_weights(result, model)

    def test_sam_gets_its_gradient_first_and_a_step_that_is_cut_short_is_undone(self):
        networks.register_torch_optimizer("sam", others.SAM, base_optimizer=torch.optim.SGD, lr=0.1)
        make = lambda model: others.SAM(model.parameters(), torch.optim.SGD, lr=0.1)  # noqa: E731
        model, *_ = plain_loop(make, step=lambda optimizer, closure: [closure(), optimizer.step(closure)], epochs=1)
        for budget, spent in ((400, 400), (450, 432)):
            result = train(MLP, "sam", seed=3, grad_evals=budget)
            assert result.grad_evals == spent
            check_same_weights(result, model)

    @pytest.mark.parametrize(("problem", "data"), [(MLP, DATA), (LOGISTIC, made_up())])
    def test_hessian_vector_products_count(self, problem, data):
        settings = {"name": "pytorch-optimizer.adahessian", "num_samples": 3, "batch_size": 10}
        assert train(problem, settings, data, iterations=4).grad_evals == 4 * 10 * (1 + 3)
        assert train(problem, settings, data, grad_evals=65).grad_evals == 60


class TestTorchOptimizersOnConvexProblems:
    def test_full_batch_lbfgs_closes_the_gap_of_a_softmax(self):
        data = for_kind("softmax")
        settings = {"name": "torch.lbfgs", "batch_size": 300, "line_search_fn": "strong_wolfe", "tolerance_change": 0}
        result = train({"kind": "softmax", "dataset": "-", "l2": 0.01}, settings, data, iterations=3)
        assert result.gap < 1e-10 < result.metrics["gap"][0]
        assert (result.caveats, result.weights) == (["python-loop"], None)

    @pytest.mark.parametrize("name", ["torch.adamw", "torch.muon", "pytorch-optimizer.prodigy"])
    def test_an_expectations_gap_falls(self, name):
        result = solve(QUADRATIC, {"name": name, "lr": 1 if "prodigy" in name else 0.03}, iterations=100)
        assert result.gap < result.metrics["gap"][0] / 3

    def test_differentiating_the_gradient_gives_the_hessian(self):
        @networks.register_torch_optimizer("probe", create_graph=True)
        class Probe(torch.optim.SGD):
            def step(self):
                (weight,) = self.param_groups[0]["params"]
                products.append(torch.autograd.grad(weight.grad, weight, torch.ones_like(weight))[0])

        products, problem = [], built(LOGISTIC)
        solve(LOGISTIC, {"name": "probe", "batch_size": 300}, iterations=1)
        np.testing.assert_allclose(products[0][0], problem.hessian(np.zeros(6)).sum(1), atol=1e-6)


class TestOursOnNetworks:
    SMOOTH = MLP | {"hidden": [4], "activation": "tanh", "l2": 0.01, "class_weight": {"3": 5}}

    def test_gradients_agree_with_each_other_and_with_differences_of_the_objective(self):
        problem, counts = built(self.SMOOTH, DATA), np.zeros(20, np.int64)
        x, keys, mean = problem.start(), np.arange(200), np.zeros(problem.dim)
        problem.batch_oracle(counts, 0).mean_gradient(x, keys, mean)
        np.testing.assert_allclose(problem.gradients(x, keys).mean(0), mean, atol=1e-14)
        v = np.random.default_rng(0).standard_normal(problem.dim) * 1e-6
        assert (problem.objective(x + v) - problem.objective(x - v)) / 2 == pytest.approx(mean @ v, rel=1e-6)

    @pytest.mark.parametrize("name", ["sgd-bay", "svrg", "lbfgs", "newton-cg", "olbfgs"])
    def test_they_descend(self, name):
        batches = {} if name in ("lbfgs", "newton-cg") else {"batch_size": 50}
        result = train(self.SMOOTH, {"name": name, **batches}, epochs=12)
        assert result.objective < result.metrics["objective"][0] - 0.01

    def test_a_batch_is_one_pass_and_keeps_running_statistics(self):
        @networks.register_network("watched")
        def watched(settings, dataset):
            model = plain_model(noisy=True)
            model.register_forward_pre_hook(lambda model, inputs: seen.append((model.training, len(inputs[0]))))
            return networks.Network(model, functional.cross_entropy, (INPUTS, TARGETS))

        seen = []
        result = train({"kind": "watched"}, "adam", None, iterations=5)
        assert [size for is_training, size in seen if is_training and size > 1] == [32] * 5
        assert torch.load(io.BytesIO(result.weights))["1.num_batches_tracked"] == 5

    def test_dropouts_masks_hold_within_an_iteration_only(self):
        problem, counts = built(MLP | {"dropout": 0.5}, DATA), np.zeros(20, np.int64)
        oracle, x, keys = problem.oracle(counts, 0), problem.start(), np.zeros(2, np.int64)
        first, again = oracle.gradients(x, keys), oracle.gradients(x, keys)
        counts[0] += 1
        assert (first == again).all()
        assert (first[0] != first[1]).any()
        assert (first != oracle.gradients(x, keys)).any()

    def test_a_model_that_vmap_cannot_take_gets_its_gradients_one_by_one(self):
        class Branching(nn.Linear):
            def forward(self, inputs):
                return super().forward(inputs if inputs.sum() > 0 else -inputs)

        build = lambda *_: networks.Network(Branching(64, 10), functional.cross_entropy, (INPUTS, TARGETS))  # noqa: E731
        networks.register_network("branching")(build)
        found, expected = (
            problem.gradients(problem.start(), np.arange(3))
            for problem in (built({"kind": "branching"}), built(MLP | {"hidden": []}, DATA))
        )
        np.testing.assert_allclose(found, expected, atol=1e-14)


class TestBuiltInNetworks:
    @pytest.mark.parametrize(
        "problem",
        [
            NOISY,
            CONVNET | {"hidden": [5], "image": [2, 4, 8]},
            {"kind": "autoencoder", "dataset": "-", "batch_norm": True},
        ],
    )
    def test_the_size_is_known_without_building(self, problem):
        spec = parse_job(job(problem, "adam", iterations=1))
        assert _shape(spec, DATA.info).dim == len(vector(networks.build_network(problem, DATA).model))

    def test_the_holdout_is_scaled_as_the_training_rows_and_measured_in_eval_mode(self):
        features, labels = (part[200:300] for part in load_digits(return_X_y=True))
        problem = NOISY | {"holdout": "-"}
        result = run(job(problem, "torch.adamw", epochs=2), DATA, holdout=Dataset.from_arrays(features / 2, labels))
        network = networks.build_network(NOISY, DATA)
        network.model.load_state_dict(torch.load(io.BytesIO(result.weights)))
        outputs = network.model.eval()(inputs := network.prepare(features / 2)).detach()
        np.testing.assert_array_equal(inputs, features / 32)
        expected = (
            functional.cross_entropy(outputs, torch.tensor(labels)).item(),
            (outputs.argmax(1).numpy() == labels).mean(),
        )
        assert (result.final_metrics["holdout_loss"], result.final_metrics["holdout_accuracy"]) == pytest.approx(
            expected
        )

    def test_a_weight_is_a_repeated_row(self):
        weights = np.arange(200) % 3
        weighted = built(MLP, Dataset.from_arrays(X, Y, weights=weights))
        repeated = built(MLP, Dataset.from_arrays(X.repeat(weights, 0), Y.repeat(weights)))
        assert weighted.objective(weighted.start()) == pytest.approx(repeated.objective(repeated.start()))

    def test_regression_standardises_its_labels_and_keeps_small_differences_of_large_numbers(self):
        features = 1.7e12 + np.arange(200.0)[:, None]
        data, problem = Dataset.from_arrays(features, features[:, 0] / 7), MLP | {"scaling": "standard", "hidden": []}
        result = train(problem, {"name": "torch.sgd", "lr": 0.1}, data, epochs=10)
        assert result.objective < 1e-6
        np.testing.assert_allclose(result.x, [1, 0], atol=1e-3)

    def test_sparse_rows_made_dense_batch_by_batch_give_the_same_run(self, monkeypatch):
        data, problem = made_up("sparse"), {"kind": "autoencoder", "dataset": "-", "hidden": [3], "holdout": 0.2}
        assert sparse.issparse(data.features)
        whole = train(problem, "torch.adamw", data, epochs=1)
        monkeypatch.setattr("hessbench.networks.built_in.inputs.MOST_DENSE_BYTES", 0)
        assert train(problem, "torch.adamw", data, epochs=1).weights == whole.weights

    def test_mnists_missing_last_pixels_are_zero(self):
        inputs = networks.build_network(CONVNET, real("mnist-10k")).data[0]
        assert inputs.shape == (10_000, 1, 28, 28)
        assert inputs[..., 14, 14].mean() > 0.4 > 1000 * inputs[..., 27, 22:].max()

    @pytest.mark.parametrize(
        ("problem", "optimizer", "message"),
        [
            (NOISY, "svrg", "batch norm ties"),
            (MLP | {"hidden": [100]}, "sgd-bay", "limited to 2048"),
            (MLP | {"hidden": [10**6, 10**6]}, "torch.sgd", "needs at least 40,003.0 GB of memory"),
            (CONVNET | {"image": [7, 9]}, "torch.sgd", "64 features are no 7 x 9 image"),
            (MLP, {"name": "torch.sgd", "schedule": "cosine"}, "needs epochs, grad_evals or iterations"),
            (MLP, {"name": "torch.adamw", "betas": [2, 0.9]}, "torch.adamw refused its settings: Invalid beta"),
            (MLP, {"name": "torch.adamw", "maximize": True}, "unknown key 'maximize'"),
            (MLP, "torch.adamww", "did you mean 'torch.adamw'"),
            (MLP, "torch.optim.AdamW", "unknown optimizer"),
        ],
    )
    def test_refusals(self, problem, optimizer, message):
        with pytest.raises(SpecError, match=message):
            train(problem, optimizer, seconds=1)

    def test_the_clock_waits_for_the_device(self, monkeypatch):
        """There is no GPU here, so its queue is played by a clock that jumps when it is waited for."""
        spec = job(MLP, "torch.sgd", iterations=1) | {"resources": {"gpus": 1}}
        job_run, now = new_run(spec, DATA), [0.0]
        job_run.method.problem.machine._on_gpu = True
        for name in ("get_rng_state", "set_rng_state", "manual_seed"):
            monkeypatch.setattr(torch.cuda, name, lambda *_: None)
        monkeypatch.setattr(torch.cuda, "synchronize", lambda: now.append(now[-1] + 7))
        monkeypatch.setattr("hessbench.core.clock.now", lambda: now[-1])
        assert [*job_run.events()][-1].solver_seconds == 7


class TestCheckpoints:
    @pytest.mark.parametrize(
        "optimizer",
        [
            {"name": "torch.adamw", "schedule": "cosine"},
            {"name": "torch.muon"},
            {"name": "torch.lbfgs", "max_iter": 2, "lr": 0.1},
            *({"name": f"pytorch-optimizer.{name}"} for name in ("soap", "prodigy", "schedulefreeadamw", "sophiah")),
            {"name": "adam"},
            {"name": "sgd", "batch_size": 8},
        ],
        ids=lambda optimizer: optimizer["name"],
    )
    def test_a_resumed_run_is_the_undisturbed_one(self, optimizer, monkeypatch):
        check_resumes(job(CONVNET | {"holdout": 0.5}, optimizer, iterations=14), monkeypatch, DATA)

    def test_also_with_state_outside_the_state_dict_and_on_a_convex_problem(self, monkeypatch):
        @networks.register_torch_optimizer("untidy")
        class Untidy(torch.optim.Optimizer):
            def __init__(self, params):
                super().__init__(params, {})
                self.steps, self.flat, self.rng = 0, None, torch.Generator().manual_seed(1)

            def step(self):
                (weight,) = self.param_groups[0]["params"]
                self.steps += 1
                if self.flat is None:
                    self.flat, self.same = torch.zeros(weight.numel(), dtype=weight.dtype), weight.data
                    weight.mean_gradient = self.flat.view_as(weight)
                self.flat.mul_(np.random.rand() * torch.rand((), generator=self.rng))
                self.same -= weight.mean_gradient.add_(weight.grad) / self.steps

        check_resumes(job(LOGISTIC, "untidy", iterations=14), monkeypatch, made_up())

    def test_an_object_that_the_optimizer_makes_on_its_way_is_named_as_the_obstacle(self):
        job_run = new_run(job(MLP, "pytorch-optimizer.scalableshampoo", iterations=2), DATA)
        job_run._advance()
        with pytest.raises(CannotCheckpoint, match="holds a PreConditioner"):
            job_run.state()


class TestRegistering:
    def test_a_users_class_gets_settings_and_ranges_from_its_constructor(self):
        class Mine(torch.optim.SGD):
            """My SGD.

            Args:
                lr: The rate. More about it.
            """

            def __init__(self, params, lr=0.5, warmup=3, mode: str = "a", decay=0.9, dtype=torch.float32):
                super().__init__(params, lr)
                given.append((lr, warmup, mode, decay, dtype))

        given = []
        networks.register_torch_optimizer("mine", Mine, decay=searched(0.8, uniform=(0, 1)))
        entry = registry.OPTIMIZERS["mine"]
        assert search_ranges(entry) == {"lr": {"log_uniform": [0.005, 50]}, "decay": {"uniform": [0, 1]}}
        assert entry.json_schema["properties"]["lr"]["description"] == "The rate."
        train(MLP, {"name": "mine", "own_warmup": 5, "mode": "b"}, iterations=1)
        assert given == [(0.5, 5, "b", 0.8, torch.float32)]

    def test_what_cannot_be_registered_says_why(self):
        with pytest.raises(PluginError, match="must be a class that derives"):
            networks.register_torch_optimizer("bad", "torch.optim.SGD")
        with pytest.raises(PluginError, match=r"pass base_optimizer=\.\.\."):
            networks.register_torch_optimizer("bad", others.SAM)

    def test_a_users_network_on_a_data_set_has_splits_and_its_own_metrics(self):
        @networks.register_network("own", DataProblemSpec)
        def own(settings, dataset):
            rows = [(row / 16, int(label)) for row, label in zip(dataset.features, dataset.labels, strict=True)]
            data = torch.utils.data.Subset(rows, range(len(rows)))
            metrics = {"accuracy": lambda outputs, targets: outputs.argmax(1) == targets}
            return networks.Network(plain_model(), functional.cross_entropy, data, metrics=metrics)

        found = train({"kind": "own", "dataset": "-", "holdout": 0.2, "test": 0.1}, "torch.adamw", epochs=1)
        built_in = train(MLP | {"holdout": 0.2, "test": 0.1}, "torch.adamw", epochs=1)
        assert found.final_metrics == built_in.final_metrics and "test_accuracy" in found.final_metrics

    def test_a_test_split_in_a_networks_code_is_measured_and_only_reported(self):
        @networks.register_network("tested")
        def tested(settings, dataset):
            data, test = (INPUTS[:150], TARGETS[:150]), (INPUTS[150:], TARGETS[150:])
            return networks.Network(plain_model(), functional.cross_entropy, data, test=test)

        result, model = train({"kind": "tested"}, "torch.adamw", None, epochs=1), plain_model()
        model.load_state_dict(torch.load(io.BytesIO(result.weights)))
        loss = functional.cross_entropy(model(INPUTS[150:]), TARGETS[150:]).item()
        assert (result.final_metrics, result.report_only_metrics) == ({"test_loss": pytest.approx(loss)}, ["test_loss"])

    def test_building_a_network_on_the_test_data_draws_nothing_from_training(self):
        @networks.register_network("drawing", DataProblemSpec)
        def drawing(settings, dataset):
            def loss(outputs, targets):
                return functional.cross_entropy(outputs, targets) * np.random.uniform(1, 2)

            inputs = dataset.features / 16 + np.random.normal(0, 0.01, dataset.features.shape)
            return networks.Network(plain_model(), loss, (inputs, dataset.labels.astype(int)))

        spec, test = job({"kind": "drawing", "dataset": "-"}, "torch.sgd", epochs=1), Dataset.from_arrays(X / 2, Y)
        assert run(spec, DATA, test=test).x.tolist() == run(spec, DATA).x.tolist()

    def test_the_examples_pass_their_checks(self):
        findings = check_plugins([EXAMPLES])
        assert {finding.plugin for finding in findings} == {"lion", "char-transformer"}
        assert [finding for finding in findings if not finding.passed] == []
