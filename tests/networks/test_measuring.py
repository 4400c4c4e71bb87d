"""What is measured in chunks is what one call on all rows gives."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from hessbench.solver import SpecError
from support.own_networks import Network, torch, train_own
from support.plain_loops import weights_of

nn, functional = torch.nn, torch.nn.functional
entropy = functional.cross_entropy

# Sorted: a few long rows, then many short ones with another label, then some with no label at all.
_own = torch.Generator().manual_seed(1)
TOKENS, LABELS = (torch.randint(5, (300, 12), generator=_own) for _ in range(2))
LABELS[40:, 0], LABELS[40:, 1:], LABELS[260:] = 0, -100, -100
CLASS_WEIGHTS = torch.tensor([1.0, 9, 2, 5, 3])


def token_losses(logits, labels):
    return entropy(logits, labels, reduction="none")


SCORES = {
    "ignore_index": entropy,
    "flat": lambda logits, labels: entropy(logits.mT.flatten(0, 1), labels.flatten()),
    "weighted_and_smoothed": lambda logits, labels: entropy(logits, labels, CLASS_WEIGHTS, label_smoothing=0.1),
    "mask": lambda logits, labels: token_losses(logits, labels).sum() / (labels >= 0).sum().clamp(min=1),
    "python_count": lambda logits, labels: token_losses(logits, labels).sum() / max(1, int((labels >= 0).sum())),
    "selected": lambda logits, labels: (logits.argmax(1) == labels)[labels >= 0].float().mean(),
    "perplexity": lambda logits, labels: entropy(logits, labels).exp(),
    "two_terms": lambda logits, labels: torch.stack([entropy(logits, labels), logits.square().mean()]).sum(),
    "penalised": lambda logits, labels: entropy(logits, labels) + CLASS_WEIGHTS.square().sum(),
    "by_len": lambda logits, labels: token_losses(logits, labels).sum() / len(labels),
    "each_row": lambda logits, labels: token_losses(logits, labels).sum(1),
    "relative_norm": lambda logits, labels: (logits[:, 0] - labels).norm() / labels.float().norm(),
    "sum": lambda logits, labels: entropy(logits, labels, reduction="sum"),
}


class Tagger(nn.Embedding):
    def __init__(self):
        super().__init__(5, 5)

    def forward(self, tokens):
        return super().forward(tokens).mT


def trained(make):
    result, model = train_own(make, {"name": "torch.adam", "lr": 0.1, "batch_size": 100}, iterations=3), Tagger()
    model.load_state_dict(weights_of(result))
    return result, model


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr("hessbench.networks.problems.measuring.CHUNK_BYTES", 2**14)
    return lambda: monkeypatch.setattr("hessbench.networks.problems.measuring.JOINED_BYTES", 0)


@pytest.mark.parametrize("way", ["joined", "pairs apart", "dicts"])
def test_every_score_is_that_of_all_rows_at_once(way, small_chunks):
    data, scores, calls = (TOKENS, LABELS), SCORES | {"rows": lambda _, labels: calls.append(len(labels)) or 1}, []
    if way == "pairs apart":
        small_chunks()
    elif way == "dicts":
        data = {"tokens": TOKENS, "labels": LABELS}
        scores = {name: lambda model, b, f=f: f(model(b["tokens"]), b["labels"]) for name, f in scores.items()}
    result, model = trained(lambda: Network(Tagger(), scores["ignore_index"], data, data, scores))
    right = {name: score(model(TOKENS), LABELS).mean().item() for name, score in SCORES.items()}
    assert {name: result.final_metrics[name] for name in right} == pytest.approx(right, rel=2e-6)
    assert result.objective == result.final_metrics["holdout_loss"] == pytest.approx(right["ignore_index"], rel=1e-6)
    assert (max(calls) == 300) is (way == "joined") and "chunks" not in result.note


@pytest.mark.parametrize("are_joined", [True, False])
def test_a_score_that_is_no_function_of_sums_is_exact_if_outputs_can_be_joined_and_else_noted(are_joined, small_chunks):
    def area(logits, labels):
        return roc_auc_score(labels.flatten() > 1, logits[:, 0].detach().flatten())

    labels = TOKENS.roll(1, 0)
    if not are_joined:
        small_chunks()
    result, model = trained(lambda: Network(Tagger(), entropy, (TOKENS, labels), metrics={"area": area}))
    assert (result.final_metrics["area"] == area(model(TOKENS), labels)) is are_joined
    assert ("The area of the training rows is a mean over chunks" in result.note) is not are_joined


@pytest.mark.parametrize("batch_first", [True, False])
def test_batches_that_are_padded_to_different_lengths(batch_first, small_chunks):
    def collate(rows):
        pad = nn.utils.rnn.pad_sequence
        return pad(rows, batch_first), pad([row.flip(0) for row in rows], batch_first, -100)

    rows = [TOKENS[row, : 12 - row // 26] for row in range(300)]
    result, model = trained(lambda: Network(Tagger(), entropy, rows, collate=collate))
    tokens, labels = collate(rows)
    assert result.objective == pytest.approx(entropy(model(tokens), labels).item(), rel=1e-6)


def test_the_sample_is_the_same_for_every_seed_and_comes_from_all_over():
    def make():
        metrics = {"place": lambda _, targets: targets, "rows": lambda _, targets: len(targets.unique())}
        return Network(nn.Linear(1, 1), functional.mse_loss, (rows, rows), (rows, rows), metrics, measure_rows=400)

    rows = torch.linspace(0, 1, 10_000)[:, None]
    first, second = (train_own(make, seed=seed, iterations=1) for seed in (0, 1))
    assert first.final_metrics["place"] == second.final_metrics["holdout_place"] == pytest.approx(0.5, abs=0.05)
    assert first.final_metrics["rows"] == 400
    assert "The holdout split is measured on a fixed sample of 400 of its 10,000 rows." in first.note


def test_a_method_that_sums_single_rows_refuses_a_loss_that_is_no_mean_of_them():
    with pytest.raises(SpecError, match="the loss, which is no plain mean over the rows"):
        train_own(lambda: Network(Tagger(), entropy, (TOKENS[:260], LABELS[:260])), "lbfgs", iterations=1)


def test_and_a_method_that_takes_batches_gets_such_a_batch_whole():
    def loss(logits, labels):
        sizes.append(len(labels))
        return entropy(logits, labels, CLASS_WEIGHTS.to(logits.dtype))

    sizes, data = [], (TOKENS[:260], LABELS[:260])
    result = train_own(lambda: Network(Tagger(), loss, data), {"name": "adam", "batch_size": 2000}, iterations=2)
    assert sizes.count(2000) == 2 and np.isfinite(result.objective)


def test_a_loss_over_all_pairs_of_rows_gets_no_more_of_them_than_fit():
    def contrastive(outputs, targets):
        sizes.append(len(outputs))
        return entropy(outputs @ targets.T, torch.arange(len(outputs)))

    sizes, rows = [], torch.randn(7000, 2, generator=torch.Generator().manual_seed(1))
    result = train_own(lambda: Network(nn.Linear(2, 2), contrastive, (rows, rows)), iterations=1)
    assert 2**26 < 2 * 4 * max(sizes) ** 2 <= 2**28 and "mean over chunks" in result.note


def test_a_loss_may_need_more_than_a_few_rows():
    def hardest(logits, labels):
        return token_losses(logits, labels).sum(1).topk(50).values.mean()

    result, model = trained(lambda: Network(Tagger(), hardest, (TOKENS, LABELS)))
    assert result.objective == hardest(model(TOKENS), LABELS).item()
