"""The loss and the metrics of many rows: what each would give for all of them at once, in bounded memory."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from hessbench.core.errors import PluginError
from hessbench.networks.loading.columns import Columns
from hessbench.networks.loading.nested import has_rows_first, joined, leaves, map_tensors
from hessbench.networks.loading.source import Examples, Source
from hessbench.networks.machine import Machine, Randomness
from hessbench.networks.problems.objective import Objective, Score
from hessbench.networks.problems.reductions import RunningScore, agree, mean_by_rows

CHUNK_BYTES = 2**26  # for all that a forward pass allocates, unless the weights themselves take more
JOINED_BYTES = 2**25  # for the outputs and targets that go into one call of a score
_CACHED_ROWS = 512  # Where the chunks' outputs are joined anyway, larger chunks are only slower.
_SIZING_ROWS = 4
_LEAST_PROBE_ROWS, _MOST_PROBE_ROWS = 6, 96


class Measurer:
    """Of one split. Make it and use it with the model in `eval()` mode. `seed` fixes the split's random numbers."""

    def __init__(
        self, objective: Objective, scores: Mapping[str, Score], source: Source, machine: Machine, seed: int
    ) -> None:
        self._objective, self._scores, self.source = objective, scores, source
        self._fixed = lambda: machine.computing(Randomness(seed))
        self.approximated: set[str] = set()
        """The scores for which it had to fall back to the mean of the chunks' values."""
        self.needs_gradients = False
        try:
            self._size_chunks()
        except RuntimeError:  # as when the loss is a PDE's residual
            self.needs_gradients = True
            self._size_chunks()

    def _size_chunks(self) -> None:
        with self._fixed(), torch.set_grad_enabled(self.needs_gradients):
            examples = self.source.probe(min(_SIZING_ROWS, self.source.sample_rows))(slice(None))
            with _Allocations() as allocations:
                predicted = self._objective.predict(examples)
                self._first_loss(_copied(predicted))
        allowed = max(CHUNK_BYTES, 2 * _bytes_of(list(self._objective.parameters())))
        self.chunk_rows = max(2, allowed * examples.rows // (allocations.bytes + _bytes_of(examples)))
        if self._can_join(predicted) and isinstance(self.source, Columns):
            self.chunk_rows = min(self.chunk_rows, _CACHED_ROWS)

    def _first_loss(self, predicted: Examples) -> None:
        try:
            self._objective.score(self._scores["loss"], predicted)
        except (TypeError, AttributeError) as error:
            if predicted.targets is not None:
                raise
            called = "the batches are dicts, so the loss is called as loss(model, batch)"
            raise PluginError(f"{called}, and that raised {error!r}") from error

    def measure(self) -> dict[str, float]:
        with self._fixed(), torch.set_grad_enabled(self.needs_gradients):
            pieces = self._pieces()
            first = list(islice(pieces, 2))
            if len(first) == 1:
                return {name: self._value(score, first[0]) for name, score in self._scores.items()}
            whole, parts = self._probe()
            running = {
                name: RunningScore(partial(self._value, score), whole, parts, self._objective.dtype)
                for name, score in self._scores.items()
            }
            for piece in chain((first.pop(0) for _ in range(2)), pieces):
                for score in running.values():
                    score.add(piece)
        self.approximated |= {name for name, score in running.items() if not score.is_exact}
        return {name: score.value for name, score in running.items()}

    def is_mean_over_rows(self) -> bool:
        """Whether the loss of some rows is the mean of the losses of their parts. A random loss may be."""
        with self._fixed(), torch.set_grad_enabled(self.needs_gradients):
            loss, (whole, parts) = partial(self._value, self._scores["loss"]), self._probe()
            return loss(whole) != loss(whole) or agree(mean_by_rows(loss, parts), loss(whole), self._objective.dtype)

    def _value(self, score: Score, piece: Examples) -> float:
        """A score may change what it is given."""
        return float(self._objective.score(score, _copied(piece)).detach())

    def _pieces(self) -> Iterator[Examples]:
        """The sample's predictions, joined as far as their shapes and sizes allow."""
        waiting: list[Examples] = []
        size = 0
        for chunk in map(self._objective.predict, self.source.sample(self.chunk_rows)):
            size += _bytes_of(chunk)
            if waiting and not (size <= JOINED_BYTES and self._can_join(waiting[0], chunk)):
                yield _joined(waiting)
                waiting, size = [], _bytes_of(chunk)
            waiting.append(chunk)
        yield _joined(waiting)

    def _can_join(self, *chunks: Examples) -> bool:
        return (
            not self.needs_gradients
            and all(each.targets is not None and has_rows_first(each[1:], each.rows) for each in chunks)
            and len({tuple(leaf.shape[1:] for leaf in leaves(each[1:])) for each in chunks}) == 1
        )

    def _probe(self) -> tuple[Examples, list[Examples]]:
        """The predictions for a few rows at once, and for the same rows in parts of unequal sizes."""
        rows = min(max(self.chunk_rows, _LEAST_PROBE_ROWS), _MOST_PROBE_ROWS, self.source.sample_rows)
        cuts = [slice(*ends) for ends in pairwise(sorted({0, rows // 6, rows // 2, rows}))]
        with self._fixed():
            read = self.source.probe(rows)
            whole = read(slice(None))
            predicted = self._objective.predict(_copied(whole))
            # Cutting comes first, since the model and `collate` may draw random numbers.
            if self._can_join(predicted):
                return predicted, [_part(predicted, cut) for cut in cuts]
            parts = [_part(whole, cut) if has_rows_first(whole[1:], whole.rows) else read(cut) for cut in cuts]
            return predicted, [self._objective.predict(part) for part in parts]


class _Allocations(TorchDispatchMode):  # type: ignore[misc]
    """The bytes of all new tensors: more than is held at any one time."""

    bytes = 0

    def __torch_dispatch__(self, operation: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = operation(*args, **kwargs or {})
        self.bytes += 0 if operation.is_view else _bytes_of(result)
        return result


def _bytes_of(value: Any) -> int:
    return sum(each.numel() * each.element_size() for each in leaves(value) if isinstance(each, torch.Tensor))


def _copied(examples: Examples) -> Examples:
    copy: Examples = map_tensors(torch.clone, examples)
    return copy


def _part(examples: Examples, rows: slice) -> Examples:
    return Examples(rows.stop - rows.start, *map_tensors(lambda each: each[rows].clone(), examples[1:]))


def _joined(chunks: list[Examples]) -> Examples:
    if len(chunks) == 1:
        return chunks[0]
    return Examples(sum(each.rows for each in chunks), *joined([each[1:] for each in chunks]))
