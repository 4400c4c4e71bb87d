"""Fine-tunes a language model from `transformers` on the lines of the text file that TEXT_FILE names.

TEXT_FILE=corpus.txt hessbench run distilgpt2.yaml --plugin causal_lm.py --weights tuned.pt
"""

import os
from pathlib import Path

from pydantic import Field
from transformers import AutoModelForCausalLM, AutoTokenizer

from hessbench.networks import Network, register_network
from hessbench.solver.plugins import ProblemSpec


class Settings(ProblemSpec):
    max_tokens: int = Field(128, ge=2)
    """A longer line is cut off."""


def groups(model):
    """Biases and norms do not decay."""
    return [
        {"params": [each for each in model.parameters() if each.ndim > 1]},
        {"params": [each for each in model.parameters() if each.ndim <= 1], "weight_decay": 0.0},
    ]


@register_network("causal-lm", Settings)
def causal_lm(settings, dataset):
    """Predicts each next token. Every tenth line is held out."""
    # Paths are not settings: anyone who may submit a job could then have the worker read any file.
    lines = [line for line in Path(os.environ["TEXT_FILE"]).read_text("utf-8").splitlines() if line.strip()]
    name = os.environ.get("TEXT_MODEL", "distilbert/distilgpt2")
    tokenizer = AutoTokenizer.from_pretrained(name, padding_side="right")
    tokenizer.pad_token = tokenizer.eos_token

    def collate(lines):
        ended = [line + tokenizer.eos_token for line in lines]  # so that even one token has a next one
        batch = tokenizer(ended, padding=True, truncation=True, max_length=settings.max_tokens, return_tensors="pt")
        return {**batch, "labels": batch["input_ids"].masked_fill(batch["attention_mask"] == 0, -100)}

    return Network(
        AutoModelForCausalLM.from_pretrained(name),
        lambda model, batch: model(**batch).loss,
        data=[line for number, line in enumerate(lines) if number % 10],
        holdout=lines[::10],
        collate=collate,
        groups=groups,
        measure_rows=256,
    )
