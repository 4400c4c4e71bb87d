"""The signal convnet, the transformer, the physics-informed network and the pretrained kind."""

import io
import math
import sys

import numpy as np
import pytest

from hessbench import networks
from hessbench.data.builtin import load_builtin
from hessbench.solver import Dataset, SpecError, run
from hessbench.solver.catalog import registry
from hessbench.solver.catalog.job import parse_job
from support.needs import package
from support.solving import job

torch = package("torch")
functional = torch.nn.functional


def first_rows(name, rows=96):
    data = load_builtin(name)
    return Dataset.from_arrays(data.features[:rows], data.labels[:rows])


def classes_loss(model, data, rows):
    logits = model(data[0][rows])
    return functional.cross_entropy(logits.flatten(0, -2), data[1][rows].flatten())


def poisson_loss(model, data, rows):
    """With the Hessian's trace from `torch.func`."""
    hessians = torch.func.vmap(torch.func.hessian(lambda point: model(point)[0]))(data["point"][rows])
    residuals = hessians.diagonal(dim1=1, dim2=2).sum(1) + data["source"][rows]
    on_boundary = model(data["boundary"][rows]).square().mean()
    return residuals.square().mean() / data["source"].square().mean() + 3 * on_boundary


CONVNET = {"kind": "convnet", "dataset": "-", "image": [40], "channels": [3, 4, 5], "batch_norm": True}
TRANSFORMER = {"kind": "transformer", "dataset": "-", "vocabulary": 20, "width": 8, "heads": 2}
PINN = {"kind": "pinn", "dataset": "-", "hidden": [6, 5], "boundary_weight": 3}


@pytest.mark.parametrize(
    ("problem", "name", "loss"),
    [(CONVNET, "mnist-1d", classes_loss), (TRANSFORMER, "trigrams", classes_loss), (PINN, "poisson-2d", poisson_loss)],
)
def test_a_job_has_the_size_that_its_spec_says_and_trains_as_a_plain_loop(problem, name, loss):
    data = first_rows(name)
    network = networks.build_network(problem, data, seed=3)
    model, spec = network.model, parse_job(job(problem, "adam", iterations=1)).problem
    assert registry.PROBLEMS[spec.kind].shape(spec, data.info).dim == sum(each.numel() for each in model.parameters())

    optimizer = torch.optim.SGD(model.parameters(), 0.05)
    for rows in torch.randperm(96, generator=torch.Generator().manual_seed(3)).split(32):
        optimizer.zero_grad()
        loss(model, network.data, rows).backward()
        optimizer.step()
    result = run(job(problem, {"name": "torch.sgd", "lr": 0.05}, epochs=1) | {"seed": 3}, data)
    torch.testing.assert_close(torch.load(io.BytesIO(result.weights)), model.state_dict())
    assert result.objective == pytest.approx(loss(model.eval(), network.data, slice(None)).item(), rel=1e-5)


def test_the_transformer_predicts_each_token_from_all_earlier_ones_and_no_others():
    data = first_rows("trigrams")
    network = networks.build_network(TRANSFORMER, data)
    inputs, targets = network.data
    np.testing.assert_array_equal(torch.cat([inputs[:, :1], targets], 1), data.features)
    np.testing.assert_array_equal(inputs[:, 1:], targets[:, :-1])
    for place in range(inputs.shape[1]):
        changed = inputs.clone()
        changed[:, place] = (changed[:, place] + 1) % 20
        differs = (network.model(changed) != network.model(inputs)).any(2).all(0)
        assert differs.tolist() == [later >= place for later in range(inputs.shape[1])]
        torch.testing.assert_close(network.model(changed)[:, :place], network.model(inputs)[:, :place])


def test_attention_is_pytorchs_and_can_be_differentiated_twice():
    from hessbench.networks.built_in.transformer import causal_attention

    parts = torch.randn(3, 1, 2, 4, 3, dtype=torch.float64, requires_grad=True).unbind()
    torch.testing.assert_close(
        causal_attention(*parts), functional.scaled_dot_product_attention(*parts, is_causal=True)
    )
    assert torch.autograd.gradgradcheck(causal_attention, parts, fast_mode=True)


def test_the_true_solution_has_no_residual_and_no_error_and_a_shifted_one_breaks_the_boundary_condition():
    def solution(points):
        x, y = (math.pi * points).split(1, dim=1)
        return x.sin() * y.sin() + 0.3 * (2 * x).sin() * (3 * y).sin()

    network = networks.build_network(PINN, first_rows("poisson-2d"))
    loss, error = (
        lambda u, score=score: score(u, network.data).mean().item()
        for score in (network.loss, network.metrics["error"])
    )
    assert loss(solution) < 1e-10 > error(solution)
    assert loss(lambda points: solution(points) + 0.5) == pytest.approx(3 * 0.25)
    assert error(lambda points: 1.5 * solution(points)) == pytest.approx(0.25)
    on_faces = [(network.data["boundary"][:, axis] == side).sum() for axis in (0, 1) for side in (0, 1)]
    assert on_faces == [24] * 4


@pytest.mark.parametrize(
    ("problem", "features", "words"),
    [
        (TRANSFORMER, [[0, 1], [2, 20]], "from 0 to 19, and one is 20"),
        (TRANSFORMER, [[0, 1], [2, 0.5]], "one is 0.5"),
        (TRANSFORMER, [[0], [1]], "at least two tokens"),
        (TRANSFORMER | {"heads": 3}, [[0, 1], [1, 0]], "must divide the width"),
        (PINN, [[0.5, 1], [1.5, 1]], "between 0 and 1"),
        (PINN, [[0.5], [0.1]], "coordinates, the source"),
        ({"kind": "pretrained", "dataset": "-", "model": "/tmp/model"}, [[0], [1]], "dinov2-small"),
        ({"kind": "pretrained", "dataset": "-", "image": [2]}, [[0, 1], [1, 0]], "a height and a width"),
    ],
)
def test_unfit_data_and_settings_are_refused(problem, features, words):
    with pytest.raises(SpecError, match=words):
        run(job(problem, "torch.sgd", iterations=1), Dataset.from_arrays(features, [0, 1]))


def test_a_pretrained_model_names_the_package_that_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(SpecError, match="needs the package transformers"):
        run(job({"kind": "pretrained", "dataset": "digits-10"}, "torch.sgd", iterations=1))
