"""The loss and the metrics of many rows: what each would give for all of them at once, in bounded memory."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain, islice, pairwise
from typing import TypeVar

import torch

from hessbench.core.errors import PluginError
from hessbench.networks.loading.columns import Columns
from hessbench.networks.loading.examples import Examples, joined
from hessbench.networks.loading.nested import leaves
from hessbench.networks.loading.source import Source
from hessbench.networks.machine import Machine, Randomness
from hessbench.networks.problems.allocations import bytes_of, most_rows
from hessbench.networks.problems.objective import Objective, Score
from hessbench.networks.problems.reductions import RunningScore, agree, mean_by_rows

CHUNK_BYTES = 2**26  # for all that a forward pass allocates, unless the weights themselves take more
JOINED_BYTES = 2**25  # for the outputs and targets that go into one call of a score
_LOSS_BYTES = 2**28  # for all that this call allocates
_CACHED_ROWS = 512  # Where the chunks' outputs are joined anyway, larger chunks are only slower.
_SIZING_ROWS = 4
_LEAST_PROBE_ROWS, _MOST_PROBE_ROWS = 6, 96

T = TypeVar("T")


class Evaluator:
    """Of one split. Make it and use it with the model in `eval()` mode. `seed` fixes the split's random numbers."""

    def __init__(
        self, objective: Objective, scores: Mapping[str, Score], source: Source, machine: Machine, seed: int
    ) -> None:
        self._objective, self._scores, self.source = objective, scores, source
        self._fixed = lambda: machine.computing(Randomness(seed))
        self.approximated: set[str] = set()
        """The scores for which it had to fall back to the mean of the chunks' values."""
        self.needs_gradients = False
        self._with_gradients_if_needed(self._size_chunks)

    def _with_gradients_if_needed(self, compute: Callable[[], T]) -> T:
        """The loss or a metric may differentiate the model, as a PDE's residual does."""
        if not self.needs_gradients:
            with suppress(RuntimeError):
                return compute()
            self.needs_gradients = True
            self._size_chunks()
        return compute()

    def _size_chunks(self) -> None:
        try:
            self._size_chunks_by(_SIZING_ROWS)
        except RuntimeError:  # A loss may need more rows, as one of the hardest ten does.
            self._size_chunks_by(_MOST_PROBE_ROWS)

    def _size_chunks_by(self, rows: int) -> None:
        with self._fixed(), torch.set_grad_enabled(self.needs_gradients):
            examples = self.source.probe(min(rows, self.source.sample_rows))(slice(None))
            predicted = self._objective.predict(examples.copied())
            self._first_loss(predicted.copied())
            allowed = max(CHUNK_BYTES, 2 * bytes_of(list(self._objective.parameters())))
            self.chunk_rows = self._joined_rows = most_rows(self._objective, examples, allowed)
            if self._can_join(predicted):
                self._joined_rows = most_rows(partial(self._value, self._scores["loss"]), predicted, _LOSS_BYTES)
                if isinstance(self.source, Columns):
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
        return self._with_gradients_if_needed(self._measure)

    def _measure(self) -> dict[str, float]:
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
        return float(self._objective.score(score, piece.copied()).detach())

    def _pieces(self) -> Iterator[Examples]:
        """The sample's predictions, joined as far as their shapes and sizes allow."""
        waiting: list[Examples] = []
        rows = size = 0
        for chunk in map(self._objective.predict, self.source.sample(self.chunk_rows)):
            rows, size = rows + chunk.rows, size + bytes_of(chunk)
            fits = rows <= self._joined_rows and size <= JOINED_BYTES
            if waiting and not (fits and self._can_join(waiting[0], chunk)):
                yield joined(waiting)
                waiting, rows, size = [], chunk.rows, bytes_of(chunk)
            waiting.append(chunk)
        yield joined(waiting)

    def _can_join(self, *chunks: Examples) -> bool:
        return (
            not self.needs_gradients
            and all(each.targets is not None and each.has_rows_first() for each in chunks)
            and len({tuple(leaf.shape[1:] for leaf in leaves(each[1:])) for each in chunks}) == 1
        )

    def _probe(self) -> tuple[Examples, list[Examples]]:
        """The predictions for a few rows at once, and for the same rows in parts of unequal sizes."""
        rows = min(max(self.chunk_rows, _LEAST_PROBE_ROWS), _MOST_PROBE_ROWS, self.source.sample_rows)
        cuts = [slice(*ends) for ends in pairwise(sorted({0, rows // 6, rows // 2, rows}))]
        with self._fixed():
            read = self.source.probe(rows)
            whole = read(slice(None))
            predicted = self._objective.predict(whole.copied())
            # Cutting comes first, since the model and `collate` may draw random numbers.
            if self._can_join(predicted):
                return predicted, [predicted.part(cut) for cut in cuts]
            parts = [whole.part(cut) if whole.has_rows_first() else read(cut) for cut in cuts]
            return predicted, [self._objective.predict(part) for part in parts]
