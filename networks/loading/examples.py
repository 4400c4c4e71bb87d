"""A batch, as it goes from the data to the model and the loss."""

from typing import Any, NamedTuple

import torch

from hessbench.networks.loading.nested import leaves, map_leaves, map_tensors


class Examples(NamedTuple):
    """Some rows, collated. They are copies, so a model may change them."""

    rows: int
    inputs: Any
    targets: Any = None
    """None if the batch is a mapping, which is then `inputs`."""
    weights: torch.Tensor | None = None
    """Of the rows, with a mean of 1 over all the data."""

    def copied(self) -> "Examples":
        return Examples(self.rows, *map_tensors(torch.clone, self[1:]))

    def has_rows_first(self) -> bool:
        """Whether it holds only tensors with the rows along their first axis, so that it can be cut and joined."""
        return all(isinstance(leaf, torch.Tensor) and leaf.shape[:1] == (self.rows,) for leaf in leaves(self[1:]))

    def part(self, rows: slice) -> "Examples":
        return Examples(rows.stop - rows.start, *map_tensors(lambda each: each[rows].clone(), self[1:]))


def joined(batches: list[Examples]) -> Examples:
    """They must have their rows first, and one structure."""
    if len(batches) == 1:
        return batches[0]
    columns = zip(*(leaves(each[1:]) for each in batches), strict=True)
    return Examples(sum(each.rows for each in batches), *map_leaves(lambda _: torch.cat(next(columns)), batches[0][1:]))
