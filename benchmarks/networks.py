"""An MLP on mnist-10k: a job against a plain PyTorch loop, and a comparison of optimizers."""

import harness  # isort: skip

import statistics
import time
from pathlib import Path

import numpy as np
import torch
from torch import nn

from hessbench.client import Client
from hessbench.data.specfile import load_document
from hessbench.local.service import private_service
from hessbench.solver import Dataset, ReadOptions, read_dataset, run

COMPARISON = Path(__file__).resolve().parents[1] / "examples" / "networks" / "mnist.yaml"
OPTIMIZERS = {
    "torch.sgd": (torch.optim.SGD, {"lr": 0.05, "momentum": 0.9}),
    "torch.adamw": (torch.optim.AdamW, {"lr": 1e-3}),
}


def plain_loop(data: Dataset, name: str, batch_size: int, epochs: int) -> tuple[float, float]:
    """The loop's seconds, and the final loss. The wall time around it has the same set-up as a job's."""
    kind, settings = OPTIMIZERS[name]
    features = data.features.toarray() if data.info.sparse else data.features
    inputs, targets = torch.tensor(features / 255, dtype=torch.float32), torch.tensor(data.labels, dtype=torch.int64)
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(784, 128), nn.ReLU(), nn.Linear(128, 10))
    optimizer, order = kind(model.parameters(), **settings), torch.Generator().manual_seed(0)
    start = time.perf_counter()
    for _ in range(epochs):
        for rows in torch.randperm(len(inputs), generator=order).split(batch_size):
            optimizer.zero_grad()
            nn.functional.cross_entropy(model(inputs[rows]), targets[rows]).backward()
            optimizer.step()
    seconds = time.perf_counter() - start
    with torch.no_grad():
        return seconds, nn.functional.cross_entropy(model(inputs), targets).item()


def overhead(data: Dataset, name: str, batch_size: int, epochs: int, repeats: int) -> list[object]:
    """The two take turns, and the ratios are medians over those pairs."""
    spec = {
        "problem": {"kind": "mlp", "dataset": "mnist-10k", "scaling": "pixels"},
        "optimizer": {"name": name, "batch_size": batch_size, **OPTIMIZERS[name][1]},
        "budget": {"epochs": epochs},
    }
    run(spec | {"budget": {"iterations": 2}}, data)
    pairs = []
    for _ in range(repeats):
        start = time.perf_counter()
        loop_seconds, loss = plain_loop(data, name, batch_size, epochs)
        middle = time.perf_counter()
        result = run(spec, data)
        wall = (time.perf_counter() - middle) / (middle - start)
        pairs.append((1e3 * loop_seconds / result.iterations, result.solver_seconds / loop_seconds, wall))
        np.testing.assert_allclose(result.objective, loss, rtol=1e-4)
    return [name, batch_size, epochs, *map(statistics.median, zip(*pairs, strict=True))]


def comparison(client: Client, quick: bool) -> None:
    client.upload("mnist-10k", harness.data_file("mnist-10k"))
    spec = load_document(COMPARISON)
    if quick:
        spec |= {"search": {"method": "latin", "trials": 1}, "confirm_seeds": 1, "budget": {"grad_evals": 500}}
    sweep = client.wait_sweep(client.sweep(spec))
    columns = ("median_epochs_to_target", "median_final")
    harness.print_table(
        spec["name"],
        ["optimizer", "best setting", "runs on target", "epochs to it", "holdout accuracy", "holdout loss"],
        (
            [
                item["optimizer"],
                ", ".join(f"{name} {value:.2g}" for name, value in item["settings"].items()),
                f"{item['reached']}/{item['seeds']}",
                *(item[column] for column in columns),
                item["median_metrics"].get("holdout_loss"),
            ]
            for item in client.leaderboard(sweep)["items"]
        ),
    )


def main() -> None:
    quick = harness.quick(__doc__)
    data = read_dataset(harness.data_file("mnist-10k"), ReadOptions(features=784))
    cases = [("torch.sgd", 32, 2), ("torch.sgd", 128, 4), ("torch.adamw", 32, 2), ("torch.adamw", 128, 4)]
    cases = [("torch.sgd", 128, 1)] if quick else cases
    harness.print_table(
        "A job against a plain loop",
        ["optimizer", "batch size", "epochs", "a plain step (ms)", "ratio of solver time", "ratio of wall time"],
        (overhead(data, *case, repeats=1 if quick else 9) for case in cases),
    )
    with private_service(None, None, []) as client:
        comparison(client, quick)


if __name__ == "__main__":
    main()
