"""A job against a plain PyTorch loop, a data set that is larger than memory, and optimizers on mnist-10k."""

import harness  # isort: skip

import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch
from torch import nn

from hessbench.client import Client
from hessbench.data.specfile import load_document
from hessbench.local.service import private_service
from hessbench.networks import Network, register_network
from hessbench.solver import Dataset, ReadOptions, read_dataset, run
from hessbench.solver.plugins import DataProblemSpec

COMPARISON = Path(__file__).resolve().parents[1] / "examples" / "networks" / "mnist.yaml"
CAP_BYTES, ROW_BYTES = 2**30, 2**18
OPTIMIZERS = {
    "torch.sgd": (torch.optim.SGD, {"lr": 0.05, "momentum": 0.9}),
    "torch.adamw": (torch.optim.AdamW, {"lr": 1e-3}),
}


class Images(torch.utils.data.Dataset):
    """Rows that are read one by one, and scaled as they are read."""

    def __init__(self, data: Dataset) -> None:
        self.pixels = torch.tensor(data.features.toarray() if data.info.sparse else data.features, dtype=torch.uint8)
        self.labels = torch.tensor(data.labels, dtype=torch.int64)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, row: int) -> tuple[torch.Tensor, torch.Tensor]:
        return self.pixels[row] / 255, self.labels[row]


def new_model(width: int) -> nn.Module:
    return nn.Sequential(nn.Linear(784, width), nn.ReLU(), nn.Linear(width, 10))


class Settings(DataProblemSpec):
    hidden: list[int]


@register_network("mlp-on-dataset", Settings)
def mlp_on_dataset(settings: Settings, dataset: Dataset) -> Network:
    return Network(new_model(*settings.hidden), nn.functional.cross_entropy, Images(dataset))


def plain_loop(data: Dataset, form: str, width: int, name: str, batch_size: int, epochs: int) -> tuple[float, float]:
    """The loop's seconds, and the final loss. The wall time around it has the same set-up as a job's."""
    kind, settings = OPTIMIZERS[name]
    images, order = Images(data), torch.Generator().manual_seed(0)
    inputs, targets = images[:]
    torch.manual_seed(0)
    model = new_model(width)
    optimizer = kind(model.parameters(), **settings)
    start = time.perf_counter()
    for _ in range(epochs):
        batches = torch.randperm(len(inputs), generator=order).split(batch_size)
        if form == "tensors":
            read = ((inputs[rows], targets[rows]) for rows in batches)
        else:
            read = torch.utils.data.DataLoader(images, batch_sampler=[rows.tolist() for rows in batches])
        for x, y in read:
            optimizer.zero_grad()
            nn.functional.cross_entropy(model(x), y).backward()
            optimizer.step()
    seconds = time.perf_counter() - start
    with torch.no_grad():
        return seconds, nn.functional.cross_entropy(model(inputs), targets).item()


def overhead(
    data: Dataset, form: str, width: int, name: str, batch_size: int, epochs: int, repeats: int
) -> list[object]:
    """The two take turns, and the ratios are medians over those pairs."""
    problem = {"kind": "mlp", "scaling": "pixels"} if form == "tensors" else {"kind": "mlp-on-dataset"}
    spec = {
        "problem": problem | {"dataset": "mnist-10k", "hidden": [width]},
        "optimizer": {"name": name, "batch_size": batch_size, **OPTIMIZERS[name][1]},
        "budget": {"epochs": epochs},
    }
    run(spec | {"budget": {"iterations": 2}}, data)
    pairs = []
    for _ in range(repeats):
        start = time.perf_counter()
        loop_seconds, loss = plain_loop(data, form, width, name, batch_size, epochs)
        middle = time.perf_counter()
        result = run(spec, data)
        wall = (time.perf_counter() - middle) / (middle - start)
        pairs.append((1e3 * loop_seconds / result.iterations, result.solver_seconds / loop_seconds, wall))
        np.testing.assert_allclose(result.objective, loss, rtol=1e-4)
    return [form, width, name, batch_size, *map(statistics.median, zip(*pairs, strict=True))]


class Generated(torch.utils.data.Dataset):
    """Each row is made from its number, in place of a file that would be read."""

    def __init__(self, rows: int) -> None:
        self.rows = rows

    def __len__(self) -> int:
        return self.rows

    def __getitem__(self, row: int) -> tuple[torch.Tensor, int]:
        label = row % 2
        return torch.rand(ROW_BYTES // 4, generator=torch.Generator().manual_seed(row)) - 0.49 - 0.02 * label, label


def under_a_cap(data_bytes: int) -> list[object]:
    """One epoch, in a process of its own. The kernel refuses it any allocation beyond the cap."""
    resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
    data, loss = Generated(data_bytes // ROW_BYTES), nn.functional.cross_entropy
    register_network("generated")(lambda *_: Network(nn.Linear(ROW_BYTES // 4, 2), loss, data))
    optimizer = {"name": "torch.adamw", "lr": 1e-4}
    result = run({"problem": {"kind": "generated"}, "optimizer": optimizer, "budget": {"epochs": 1}})
    status = Path("/proc/self/status").read_text()
    peak = 1024 * int(status.partition("VmHWM:")[2].split()[0])
    sizes = (each / 2**30 for each in (result.grad_evals * ROW_BYTES, CAP_BYTES, peak))
    return [*sizes, float(result.metrics["objective"][0]), result.objective]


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
    cases = [(128, name, *batches) for name in OPTIMIZERS for batches in ((32, 2), (128, 4))] + [
        (4, "torch.sgd", 32, 4)
    ]
    cases = [(128, "torch.sgd", 128, 1)] if quick else cases
    harness.print_table(
        "A job against a plain loop",
        ["data", "width", "optimizer", "batch size", "a plain step (ms)", "solver time", "wall time"],
        (overhead(data, form, *case, repeats=1 if quick else 9) for form in ("tensors", "Dataset") for case in cases),
    )
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        harness.print_table(
            "More data than memory",
            ["data read (GiB)", "cap (GiB)", "peak resident (GiB)", "first loss", "last loss"],
            [pool.submit(under_a_cap, CAP_BYTES // 100 if quick else 10 * CAP_BYTES).result()],
        )
    with private_service(None, None, []) as client:
        comparison(client, quick)


if __name__ == "__main__":
    main()
