"""The forms of a network's data, each against a plain loop."""

import random
import weakref
from functools import partial
from itertools import count, islice

import numpy as np
import pytest

from hessbench.solver import SpecError
from hessbench.solver.plugins import PluginError
from support.own_networks import BATCH, Network, check_weights, own_job, plainly_trained, shuffled, torch, train_own
from support.resuming import check_resumes

nn, data, mse = torch.nn, torch.utils.data, torch.nn.functional.mse_loss

X = torch.randn(40, 4, generator=torch.Generator().manual_seed(1))
Y = X.sum(1, keepdim=True)


def model(dropout=0.2):
    return nn.Sequential(nn.Linear(4, 6), nn.Dropout(dropout), nn.Linear(6, 1))


def with_data(given, loss=mse):
    return Network(model(), loss, given)


def loss_of_rows(network, rows):
    batch = (network.collate or data.default_collate)(rows)
    return (
        network.loss(network.model, batch)
        if isinstance(batch, dict)
        else network.loss(network.model(batch[0]), batch[1])
    )


def plain_on_dataset(make, epochs=2):
    loss_of = lambda network, rows: loss_of_rows(network, [network.data[row] for row in rows])  # noqa: E731
    return plainly_trained(make, loss_of, shuffled(40, epochs))


class Augmented(data.TensorDataset):
    """It draws from every global generator, and from each kind that an object may hold."""

    def __init__(self):
        super().__init__(X, Y)
        self.noise = [np.random.default_rng(1).normal, random.Random(2), np.random.RandomState(3)]
        own = torch.Generator().manual_seed(4)
        self.transform = lambda row: row + torch.rand(4, generator=own)

    def __getitem__(self, row):
        own = self.noise[0]() + self.noise[1].random() + self.noise[2].rand()
        return self.transform(X[row]) * torch.rand(4) + random.random() + np.random.rand() + own, Y[row]


TEXTS = [{"tokens": [1 + (row * place) % 7 for place in range(2 + row % 9)]} for row in range(40)]


def padded(rows):
    tokens = [torch.tensor(row.pop("tokens")) for row in rows]
    return {"tokens": nn.utils.rnn.pad_sequence(tokens, batch_first=True)}


def next_token_loss(model, batch):
    tokens = batch.pop("tokens")
    return nn.functional.cross_entropy(model(tokens[:, :-1]).mT, tokens[:, 1:], ignore_index=0)


class TestDatasets:
    def make(self):
        return Network(model(), mse, Augmented(), holdout=Augmented())

    @pytest.mark.parametrize("record", [{}, {"objective_every": 1}])
    def test_augmentation_is_a_plain_loops_whatever_is_recorded(self, record):
        check_weights(train_own(self.make, record=record, epochs=2), plain_on_dataset(self.make))

    def test_measuring_always_sees_the_same_augmentation(self):
        result = train_own(self.make, {"name": "torch.sgd", "lr": 0}, record={"objective_every": 1}, epochs=2)
        assert len({*result.metrics["objective"]}) == len({*result.metrics["holdout_loss"]}) == 1

    def test_a_data_set_that_jobs_share_keeps_its_generators(self):
        shared = Augmented()
        first, second = (train_own(lambda: Network(model(), mse, shared), epochs=1) for _ in range(2))
        assert first.weights == second.weights

    @pytest.mark.parametrize("optimizer", [None, {"name": "torch.sgd", "batch_size": 4, "accumulate": 3}, "adam"])
    def test_a_resumed_run_goes_on_with_the_same_random_numbers(self, optimizer, monkeypatch):
        check_resumes(own_job(self.make, optimizer, iterations=11), monkeypatch)

    @pytest.mark.parametrize("form", ["list", "columns", "loader"])
    def test_dict_rows_with_a_collate_that_pads(self, form):
        def make(rows=None, collate=padded):
            return Network(nn.Embedding(8, 8), next_token_loss, rows, collate=collate)

        given = {
            "list": (TEXTS, padded),
            "columns": ({"tokens": [row["tokens"] for row in TEXTS]}, padded),
            "loader": (data.DataLoader(TEXTS, 5, shuffle=True, collate_fn=padded), None),
        }
        loss_of = lambda network, rows: loss_of_rows(network, [dict(TEXTS[row]) for row in rows])  # noqa: E731
        result, plain = train_own(lambda: make(*given[form]), epochs=2), plainly_trained(make, loss_of, shuffled(40, 2))
        check_weights(result, plain)
        assert result.objective == loss_of(plain, range(40)).item()
        assert ("not the DataLoader's" in result.note) is (form == "loader")

    def test_a_loader_of_a_subset_gives_only_those_rows(self):
        loader = data.DataLoader(data.TensorDataset(X, Y), sampler=data.SubsetRandomSampler(range(10, 30)))
        found, right = (train_own(partial(with_data, each), epochs=1) for each in (loader, (X[10:30], Y[10:30])))
        assert found.weights == right.weights

    def test_weights_in_rows_are_those_of_tensors(self):
        weights, loss = torch.arange(40.0) % 3, nn.MSELoss(reduction="none")
        forms = list(zip(X, Y, weights, strict=True)), (X, Y, weights)
        found, right = (train_own(partial(with_data, each, loss), epochs=2) for each in forms)
        assert (found.weights, found.objective) == (right.weights, right.objective)

    def test_few_rows_of_a_large_data_set_are_read_and_fewer_held_at_once(self, monkeypatch):
        class Large:
            def __len__(self):
                return 10**6

            def __getitem__(self, row):
                held.add(inputs := torch.full((1024,), row / 10**6))
                read.append((row, len(held)))
                return inputs, inputs[:1]

        held, read = weakref.WeakSet(), []
        monkeypatch.setattr("hessbench.networks.problems.measuring.CHUNK_BYTES", 2**18)
        result = train_own(lambda: Network(nn.Linear(1024, 1), mse, Large(), measure_rows=500), iterations=3)
        rows, at_once = zip(*read, strict=True)
        assert len(set(rows)) <= 501 + 3 * BATCH and max(at_once) <= 64
        assert "measured on a fixed sample of 500 of its 1,000,000 rows" in result.note


class Counting(data.IterableDataset):
    """It keeps its place in itself."""

    def __init__(self, rows=40):
        self.rows = rows

    def __iter__(self):
        self.place = -1
        return self

    def __next__(self):
        self.place += 1
        if self.place == self.rows:
            raise StopIteration
        return X[self.place % 40], Y[self.place % 40]


class Noise(data.IterableDataset):
    def __init__(self, draw):
        self.draw = draw

    def __iter__(self):
        for _ in count():
            inputs = torch.as_tensor(self.draw(4), dtype=torch.float32)
            yield inputs, inputs.sum(0, keepdim=True)


def plain_on_stream(make, steps):
    def loss_of(network, _):
        opened[:] = opened or [iter(network.data)]
        return loss_of_rows(network, list(islice(opened[0], BATCH)))

    opened = []
    return plainly_trained(make, loss_of, range(steps))


class TestStreams:
    def test_a_stream_that_ends_is_read_in_its_order_and_has_epochs(self):
        def make():
            return Network(model(), mse, Counting(), holdout=Counting(7))

        result = train_own(make, record={"objective_every": 1}, epochs=2)
        plain = plainly_trained(make, loss_of_rows, 2 * [list(Counting())[at : at + BATCH] for at in (0, 16, 32)])
        check_weights(result, plain)
        assert result.final_metrics["holdout_loss"] == mse(plain.model.eval()(X[:7]), Y[:7]).item()

    @pytest.mark.parametrize(
        ("new_draw", "dropout"),
        [(lambda: torch.randn, 0), (lambda: np.random.rand, 0.2), (lambda: np.random.default_rng(5).random, 0.2)],
        ids=["torch", "numpy", "own"],
    )
    def test_an_endless_random_stream_is_a_plain_loops_and_resumes(self, new_draw, dropout, monkeypatch):
        def make():
            return Network(model(dropout), mse, Noise(new_draw()), measure_rows=20)

        result = train_own(make, record={"objective_every": 2}, iterations=11)
        check_weights(result, plain_on_stream(make, 11))
        assert result.epochs is None and "fixed sample of 20 of its rows" in result.note
        check_resumes(own_job(make, iterations=11), monkeypatch)

    def test_a_stream_and_dropout_do_not_draw_the_same_numbers(self):
        class Drawing(nn.Linear):
            def forward(self, inputs):
                if self.training:
                    seen.append((inputs, torch.rand(inputs.shape)))
                return super().forward(inputs)

        seen = []
        train_own(lambda: Network(Drawing(4, 1), mse, Noise(torch.rand), measure_rows=20), iterations=2)
        assert not np.intersect1d(*(torch.cat(each) for each in zip(*seen, strict=True))).size

    @pytest.mark.parametrize("seed", [0, 1])
    def test_generated_splits_are_no_training_rows(self, seed):
        class Watched(nn.Linear):
            def forward(self, inputs):
                seen[self.training] |= set(inputs[:, 0].tolist())
                return super().forward(inputs)

        seen, noise = {True: set(), False: set()}, Noise(np.random.rand)
        result = train_own(
            lambda: Network(Watched(4, 1), mse, noise, noise, test=noise, measure_rows=20), seed=seed, iterations=2
        )
        assert not seen[True] & seen[False] and len(seen[False]) == 60
        assert len({result.objective, *result.final_metrics.values()}) == 3

    def test_what_needs_a_length_or_row_numbers_is_refused(self):
        def make():
            return Network(model(), mse, Noise(torch.randn), measure_rows=20)

        with pytest.raises(SpecError, match="stream of unknown length"):
            train_own(make, epochs=1)
        with pytest.raises(SpecError, match="the network's data is a stream"):
            train_own(make, "adam", iterations=1)


class Once(data.IterableDataset):
    def __init__(self):
        self.rows = zip(X, Y, strict=True)

    def __iter__(self):
        return self.rows


@pytest.mark.parametrize(
    ("given", "collate", "message"),
    [
        ([(torch.ones(1 + row), Y[row]) for row in range(9)], None, "collate function that pads"),
        ([(object(), 1)] * 9, None, "same tuple or dict of tensors"),
        ({"tokens": [[1], [1, 2]]}, None, "encodes and pads"),
        ((X, Y[:5]), None, r"equally many rows, and some; they have \[40, 5\]"),
        (list(X), None, "the data gives a Tensor"),
        ((X, Y), lambda rows: (X, Y, Y), "collate gives 3 values"),
        ([], None, "this list has none"),
        (Counting(0), None, "this Counting has none"),
        (X, None, "must be .inputs, targets., a dict of tensors"),
        (iter([]), None, "must be .inputs, targets., a dict of tensors"),
        (Once(), None, "other rows when it was opened again"),
        (data.DataLoader(TEXTS, sampler=data.WeightedRandomSampler([1] * 40, 9)), None, "a WeightedRandomSampler"),
        (data.DataLoader(TEXTS, batch_sampler=[[0, 1]]), None, "batch_sampler"),
    ],
)
def test_data_that_cannot_be_used_is_refused_by_name(given, collate, message):
    with pytest.raises(PluginError, match=message):
        train_own(lambda: Network(model(), mse, given, collate=collate), iterations=1)
