"""Which weights Muon and its kin get."""

import io

import pytest

from hessbench import networks
from hessbench.solver import SpecError, run
from support.needs import package
from support.solving import job

torch = package("torch")
nn, functional = torch.nn, torch.nn.functional

ROWS = torch.randn(16, 4, generator=torch.Generator().manual_seed(0))


class Wired(nn.Module):
    def __init__(self, compute, **parts):
        super().__init__()
        self.compute = compute
        for name, part in parts.items():
            setattr(self, name, part)

    def forward(self, rows):
        return self.compute(self, rows)


def linear(**frozen):
    return {name: nn.Linear(4, 4).requires_grad_(not is_frozen) for name, is_frozen in frozen.items()}


def matrix(*shape):
    return nn.Parameter(torch.randn(shape))


def tokens(rows):
    return (rows > 0).long()


@torch.enable_grad()
def slope(model, rows):
    rows = rows.clone().requires_grad_()
    return torch.autograd.grad(model.c(model.b(model.a(rows).tanh()).tanh()).sum(), rows, create_graph=True)[0]


def tied_transformer():
    parts = {"table": nn.Embedding(4, 4), "places": matrix(4, 4), "a": nn.TransformerEncoderLayer(4, 2, 8)}
    model = Wired(lambda m, x: m.head(m.a(m.table(tokens(x)) + m.places)).mean(1), **parts, **linear(head=0))
    model.head.weight = model.table.weight
    return model


def with_declared_head():
    model = Wired(lambda m, x: m.c(m.b(m.a(x))), **linear(a=0, b=0, c=0))
    model.get_output_embeddings = lambda: model.b
    return model


MODELS = {
    "head first": (lambda: Wired(lambda m, x: m.a(m.b(x)), **linear(a=0, b=0)), "b.weight"),
    "two heads": (
        lambda: Wired(lambda m, x: m.b(h := m.a(x)) + m.d(m.c(h)), **linear(a=0, b=0, c=0, d=0)),
        "a.weight c.weight",
    ),
    "hidden values in the loss": (lambda: Wired(lambda m, x: m.b(h := m.a(x)) + h, **linear(a=0, b=0)), "a.weight"),
    "frozen head": (lambda: Wired(lambda m, x: m.c(m.b(m.a(x))), **linear(a=0, b=0, c=1)), "a.weight b.weight"),
    "derivative in the loss": (lambda: Wired(slope, **linear(a=0, b=0, c=0)), "a.weight b.weight"),
    "fed back": (lambda: Wired(lambda m, x: m.b(m.a(m.b(m.a(x)))), **linear(a=0, b=0)), "a.weight"),
    "declared head": (with_declared_head, "a.weight"),
    "convolutions": (
        lambda: Wired(lambda m, x: m.b(m.a(x[:, None]))[:, 0], b=nn.Conv1d(3, 1, 1), a=nn.Conv1d(1, 3, 3, padding=1)),
        "a.weight",
    ),
    "recurrent": (
        lambda: Wired(lambda m, x: m.b(m.a(x[:, None])[0][:, 0]), a=nn.LSTM(4, 4, batch_first=True), **linear(b=0)),
        "a.weight_ih_l0 a.weight_hh_l0",
    ),
    "low-rank update": (
        lambda: Wired(
            lambda m, x: m.b(x @ (m.a.weight + m.u @ m.v)), u=matrix(4, 2), v=matrix(2, 4), **linear(a=1, b=0)
        ),
        "u v",
    ),
    "a gain of two dimensions": (
        lambda: Wired(lambda m, x: m.b(m.a(x) * m.gain), gain=matrix(1, 4), **linear(a=0, b=0)),
        "a.weight",
    ),
    "tied transformer": (
        tied_transformer,
        "a.self_attn.in_proj_weight a.self_attn.out_proj.weight a.linear1.weight a.linear2.weight",
    ),
}


def moved(make, optimizer, **more):
    """The names of the weights that one step changes, and the result."""
    networks.register_network("wired")(lambda *_: networks.Network(make(), functional.mse_loss, (ROWS, ROWS), **more))
    first = networks.build_network({"kind": "wired"}).model.state_dict()
    result = run(job({"kind": "wired"}, optimizer, iterations=1))
    last = torch.load(io.BytesIO(result.weights))
    return {name for name in first if not torch.equal(first[name], last[name])}, result


MUON = {"name": "torch.muon", "other_lr": 0}


@pytest.mark.parametrize("name", MODELS)
def test_muon_trains_the_hidden_matrices(name):
    make, hidden = MODELS[name]
    assert moved(make, MUON, l2=0.1)[0] == set(hidden.split())


def test_so_do_the_optimizers_that_bring_their_own_adamw():
    package("pytorch_optimizer")
    assert moved(MODELS["head first"][0], {"name": "pytorch-optimizer.normuon", "adamw_lr": 0})[0] == {"b.weight"}


def test_a_setting_or_the_groups_give_it_others():
    make = MODELS["head first"][0]
    assert moved(make, MUON | {"matrices": "all"})[0] == {"a.weight", "b.weight"}

    def groups(model):
        return [{"params": model.a.weight, "use_muon": True}, {"params": model.b.parameters(), "use_muon": False}]

    assert moved(make, MUON, groups=groups)[0] == {"a.weight"}


def test_without_a_hidden_layer_it_trains_the_only_one_and_says_so():
    names, result = moved(lambda: nn.Linear(4, 4), MUON)
    assert names == {"weight"} and "No hidden layer" in result.note
    with pytest.raises(SpecError, match="is for weight matrices"):
        moved(lambda: nn.LayerNorm(4), MUON)


def test_looking_for_them_leaves_no_trace():
    def counted(model, rows):
        model.calls += model.training
        return model.b(functional.dropout(model.norm(model.a(rows)), 0.5, model.training)) * (1 + model.calls)

    def make():
        return Wired(counted, calls=0, norm=nn.BatchNorm1d(4), **linear(a=0, b=0))

    def groups(model):
        return [{"params": [each], "use_muon": each is model.a.weight} for each in model.parameters()]

    (_, found), (_, told) = moved(make, "torch.muon"), moved(make, "torch.muon", groups=groups)
    assert (found.weights, found.grad_evals) == (told.weights, 16)


def test_nor_in_a_stream_that_draws_its_rows():
    class Drawn(torch.utils.data.IterableDataset):
        def __iter__(self):
            while True:
                yield (row := torch.randn(4)), row

    def weights(**more):
        def build(*_):
            model = nn.Sequential(nn.Linear(4, 4), nn.Dropout(), nn.Linear(4, 4))
            return networks.Network(model, functional.mse_loss, Drawn(), measure_rows=8, **more)

        networks.register_network("drawn")(build)
        return run(job({"kind": "drawn"}, "torch.muon", iterations=6)).weights

    assert weights() == weights(groups=lambda m: [{"params": p, "use_muon": p is m[0].weight} for p in m.parameters()])
