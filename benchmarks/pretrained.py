"""The fine-tuning examples against plain PyTorch loops, and through a service whose worker is killed.

It needs transformers, timm and torchvision, and downloads distilgpt2 and ResNet-18. The inputs are made here.
"""

import harness  # isort: skip

import argparse
import io
import math
import os
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from pydoc_data.topics import topics
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
import torch
import yaml
from serving import service, wait_for
from torch.nn.functional import cross_entropy

from hessbench.client import Client
from hessbench.service.settings import sqlite_url
from hessbench.service.store import checkpoints, tables
from hessbench.service.store.database import Store
from hessbench.solver import Result, run
from hessbench.solver.plugins.loading import load_plugins

EXAMPLES = Path(__file__).parents[1] / "examples" / "networks" / "fine_tuning"
TOLERANCE = 1e-5
LINES = 80
CLASSES, IMAGES, SIDE, EPOCHS = 4, 32, 64, 8


class Trained(NamedTuple):
    losses: list[float]
    weights: dict[str, torch.Tensor]
    holdout_loss: float  # of all its rows in one batch


def batches(rows: int, size: int, epochs: int) -> Iterator[torch.Tensor]:
    order = torch.Generator().manual_seed(0)
    for _ in range(epochs):
        yield from torch.randperm(rows, generator=order).split(size)


def write_text(folder: Path) -> None:
    """Lines of 2 to 12 words from Python's documentation, so that every batch needs padding."""
    words, lengths = iter(topics["execmodel"].split()), np.random.default_rng(0).integers(2, 13, LINES)
    (folder / "text.txt").write_text("".join(" ".join(next(words) for _ in range(n)) + "\n" for n in lengths), "utf-8")
    os.environ["TEXT_FILE"] = str(folder / "text.txt")


def plain_text() -> Trained:
    """It pads by itself, and takes the loss from the logits."""
    from transformers import AutoModelForCausalLM, AutoTokenizer

    torch.manual_seed(0)
    name = os.environ.get("TEXT_MODEL", "distilbert/distilgpt2")
    tokenizer, model = AutoTokenizer.from_pretrained(name), AutoModelForCausalLM.from_pretrained(name).train()
    lines = Path(os.environ["TEXT_FILE"]).read_text("utf-8").splitlines()
    train = [torch.tensor([*tokenizer.encode(line), tokenizer.eos_token_id]) for line in lines]
    held = train[::10]
    del train[::10]

    def loss_of(rows: list[torch.Tensor]) -> torch.Tensor:
        labels = torch.nn.utils.rnn.pad_sequence(rows, batch_first=True, padding_value=-100)
        logits = model(labels.where(labels >= 0, tokenizer.eos_token_id), attention_mask=(labels >= 0).long()).logits
        return cross_entropy(logits.flatten(0, 1), labels.roll(-1, 1).index_fill(1, torch.tensor(-1), -100).flatten())

    named = dict(model.named_parameters())
    spared = [key for key in named if "bias" in key or "ln_" in key]
    groups = [
        {"params": [each for key, each in named.items() if key not in spared], "weight_decay": 0.1},
        {"params": [named[key] for key in spared], "weight_decay": 0.0},
    ]
    optimizer, steps, losses = torch.optim.AdamW(groups, lr=5e-5), len(train) // 8, []
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimizer, lambda k: min((k + 1) / (0.1 * steps), 1, (steps - k) / (0.2 * steps))
    )
    for rows in batches(len(train), 8, epochs=1):
        optimizer.zero_grad()
        losses.append(0.0)
        for half in rows.split(4):
            (loss := loss_of([train[row] for row in half]) / 2).backward()
            losses[-1] += loss.item()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
        schedule.step()
    with torch.no_grad():
        model.eval()
        return Trained(losses, model.state_dict(), loss_of(held).item())


def write_images(folder: Path) -> None:
    """Noisy stripes of many sizes. Their width is the class."""
    from PIL import Image

    random = np.random.default_rng(0)
    for part, count in (("train", IMAGES), ("val", IMAGES // 2)):
        for label in range(CLASSES):
            (own := folder / part / f"class-{label}").mkdir(parents=True)
            for number in range(count):
                height, width = random.integers(SIDE, 2 * SIDE, 2)
                stripes = np.sin(np.arange(width) / 2**label + 6 * random.random())[:, None]
                pixels = 128 + 60 * stripes + random.normal(0, 30, (height, width, 3))
                Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(own / f"{number}.png")
    os.environ["IMAGE_FOLDER"] = str(folder)


def plain_images() -> Trained:
    import timm
    from torchvision import transforms as t
    from torchvision.datasets import ImageFolder

    torch.manual_seed(0)
    model = timm.create_model("resnet18.a1_in1k", pretrained=True, num_classes=CLASSES)
    folder, scaled = (
        Path(os.environ["IMAGE_FOLDER"]),
        [t.ToTensor(), t.Normalize(*map(model.pretrained_cfg.get, ("mean", "std")))],
    )
    train = ImageFolder(folder / "train", t.Compose([t.RandomResizedCrop(SIDE), t.RandomHorizontalFlip(), *scaled]))
    held = ImageFolder(folder / "val", t.Compose([t.Resize(SIDE), t.CenterCrop(SIDE), *scaled]))

    def loss_of(rows: list[Any]) -> torch.Tensor:
        images, labels = torch.utils.data.default_collate(rows)
        return cross_entropy(model(images), labels)

    optimizer = torch.optim.SGD(model.parameters(), lr=0.01, momentum=0.9, weight_decay=1e-4)
    steps, losses = EPOCHS * len(train) // 16, []
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda k: (1 + math.cos(math.pi * k / steps)) / 2)
    for rows in batches(len(train), 16, EPOCHS):
        optimizer.zero_grad()
        (loss := loss_of([train[row] for row in rows])).backward()
        losses.append(loss.item())
        optimizer.step()
        schedule.step()
    with torch.no_grad():
        model.eval()
        return Trained(losses, model.state_dict(), loss_of(list(held)).item())


def differences(result: Result, plain: Trained) -> list[float]:
    """The largest in a step's loss and in a final weight, and that in the holdout loss."""
    weights = torch.load(io.BytesIO(result.weights))
    assert weights.keys() == plain.weights.keys()
    return [
        float(np.abs(result.metrics["batch_loss"][1:] - plain.losses).max()),
        max(float((weights[name] - each).abs().max()) for name, each in plain.weights.items()),
        abs(result.final_metrics["holdout_loss"] - plain.holdout_loss),
    ]


def killed(job: dict[str, Any], plugin: Path, undisturbed: Result) -> tuple[float, int | None, bool]:
    """With default limits. Returns the checkpoint's MB and its step, and whether the job ended as if undisturbed."""
    with (
        service(workers=1, plugins=[plugin]) as server,
        closing(Store(sqlite_url(server.home), exclusive=False)) as store,
        Client(server.url) as client,
    ):
        job_id = server.submit(job)

        def saved_bytes() -> int | None:
            found = server.get(f"/jobs/{job_id}")
            assert found["status"] in ("queued", "running"), f"it ended before a checkpoint: {found['error']}"
            with store.read() as tx:
                state = checkpoints.state_of(tx, tx.scalar(sa.select(tables.jobs.c.number)))
            return state and state.size

        size = wait_for(saved_bytes, "a checkpoint", 1800)
        os.kill(server.get(f"/jobs/{job_id}")["provenance"]["pid"], signal.SIGKILL)
        ended = server.wait(job_id, timeout=1800)
        assert (ended["status"], ended["attempt"]) == ("succeeded", 2), ended["error"]
        client.save_weights(job_id, weights := io.BytesIO())
        curve, names = client.metrics(job_id), undisturbed.metrics.keys() - {"seconds"}
    is_same = all(np.array_equal(curve[name], undisturbed.metrics[name], equal_nan=True) for name in names)
    return size / 1e6, ended["provenance"]["resumed_at"], is_same and weights.getvalue() == undisturbed.weights


class Example(NamedTuple):
    plugin: str
    write_inputs: Callable[[Path], None]
    plain: Callable[[], Trained]
    changes: dict[str, Any]


MODELS = {
    "distilgpt2": Example("causal_lm.py", write_text, plain_text, {}),
    "resnet18": Example(
        "image_classifier.py",
        write_images,
        plain_images,
        {"problem": {"kind": "image-classifier", "size": SIDE}, "budget": {"epochs": EPOCHS}},
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=MODELS)
    only, against_loop, resumed = parser.parse_args().only, [], []
    for name, example in MODELS.items():
        if only in (None, name):
            job = yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text()) | example.changes | {"record": {"every": 1}}
            load_plugins([EXAMPLES / example.plugin])
            with tempfile.TemporaryDirectory() as folder:
                example.write_inputs(Path(folder))
                result = run(job)
                ends = result.metrics["holdout_loss"][[0, -1]].tolist()
                against_loop.append([name, f"{len(result.x):,}", result.iterations, *ends])
                against_loop[-1] += differences(result, example.plain())
                print(against_loop[-1], file=sys.stderr)
                resumed.append([name, *killed(job, EXAMPLES / example.plugin, result)])
    header = ["model", "weights", "steps", "holdout loss before", "after"]
    header += [f"difference in {what}" for what in ("a step's loss", "a weight", "the holdout loss")]
    harness.print_table("Against a plain loop", header, against_loop)
    harness.print_table("With the worker killed", ["model", "checkpoint, MB", "resumed at step", "same bits"], resumed)
    if not all(each <= TOLERANCE for row in against_loop for each in row[-3:]) or not all(map(all, resumed)):
        sys.exit("An example differs from its plain loop, or did not resume to the same numbers.")


if __name__ == "__main__":
    main()
