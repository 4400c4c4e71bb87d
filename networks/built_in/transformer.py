"""A causal transformer with layer norm before each branch and learned positions, as in GPT-2."""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import nn
from torch.nn import functional

from hessbench.core.errors import SpecError
from hessbench.data.dataset import Dataset
from hessbench.networks.built_in.specs import EXPANSION, TransformerSpec
from hessbench.networks.problems.network import Network


class Block(nn.Module):  # type: ignore[misc]
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.norm = nn.LayerNorm(width, bias=False)
        self.query_key_value = nn.Linear(width, 3 * width, bias=False)
        self.projection = nn.Linear(width, width, bias=False)
        self.feedforward = nn.Sequential(
            nn.LayerNorm(width, bias=False),
            nn.Linear(width, EXPANSION * width, bias=False),
            nn.ReLU(),
            nn.Linear(EXPANSION * width, width, bias=False),
        )

    def forward(self, states: torch.Tensor) -> torch.Tensor:
        # 3, rows, heads, positions, a head's width
        parts = self.query_key_value(self.norm(states)).unflatten(2, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        states = states + self.projection(causal_attention(*parts).transpose(1, 2).flatten(2))
        return states + self.feedforward(states)


def causal_attention(queries: torch.Tensor, keys: torch.Tensor, values: torch.Tensor) -> torch.Tensor:
    """PyTorch's fused kernel has no second derivative, which optimizers with Hessian-vector products need."""
    positions, width = keys.shape[-2:]
    later = keys.new_full((positions, positions), -torch.inf).triu(1)
    return (queries @ keys.mT / width**0.5 + later).softmax(-1) @ values


class Transformer(nn.Module):  # type: ignore[misc]
    """From tokens (rows, positions) to the logits of each next token (rows, positions, vocabulary)."""

    def __init__(self, spec: TransformerSpec, context: int) -> None:
        super().__init__()
        self.tokens, self.positions = nn.Embedding(spec.vocabulary, spec.width), nn.Embedding(context, spec.width)
        self.blocks = nn.Sequential(*(Block(spec.width, spec.heads) for _ in range(spec.blocks)))
        self.norm, self.output = nn.LayerNorm(spec.width, bias=False), nn.Linear(spec.width, spec.vocabulary)

    def forward(self, tokens: torch.Tensor) -> torch.Tensor:
        states = self.tokens(tokens) + self.positions.weight[: tokens.shape[1]]
        return self.output(self.norm(self.blocks(states)))


def build(spec: TransformerSpec, dataset: Dataset, held: dict[str, Dataset]) -> Network:
    splits: dict[str, Any] = {name: next_tokens(part, spec.vocabulary) for name, part in held.items()}
    return Network(
        model=Transformer(spec, dataset.info.features - 1),
        loss=token_losses,
        data=next_tokens(dataset, spec.vocabulary),
        metrics={"accuracy": is_right},
        **splits,
    )


def next_tokens(part: Dataset, vocabulary: int) -> tuple[torch.Tensor, ...]:
    """Each row without its last token, and without its first; and the rows' weights, if they have any."""
    rows = part.features.toarray() if sparse.issparse(part.features) else part.features
    if len(strangers := rows[(rows < 0) | (rows >= vocabulary) | (rows != np.floor(rows))]):
        fault = f"the features must be tokens, whole numbers from 0 to {vocabulary - 1:,}, and one is {strangers[0]:g}"
        raise SpecError.at("problem.dataset", fault)
    tokens = torch.tensor(rows, dtype=torch.int64)
    return tokens[:, :-1], tokens[:, 1:], *([] if part.weights is None else [torch.tensor(part.weights)])


def token_losses(logits: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    return functional.cross_entropy(logits.flatten(0, 1), targets.flatten(), reduction="none").view(targets.shape)


def is_right(logits: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    return logits.argmax(-1) == targets
