"""Data that is held in memory, as tensors with the rows along their first axis."""

from abc import ABC, abstractmethod
from typing import Any

import torch


class LazyColumn(ABC):
    """Stands for a tensor that would be too large. Indexing makes some of its rows."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, rows: Any) -> torch.Tensor: ...

    @abstractmethod
    def to(self, device: Any) -> "LazyColumn": ...
