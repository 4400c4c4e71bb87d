"""LIBSVM (SVMlight) text: `label index:value index:value ...`."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy import sparse

from hessbench.core.errors import DataError
from hessbench.data.formats import libsvm_scan
from hessbench.data.options import Limits, ReadOptions
from hessbench.data.parsing.parsed import BlockList, Parsed, is_refused, mend, missing_error
from hessbench.data.parsing.text import Chunk, Text, quoted

_NUMBER = re.compile(rb"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)


def read_libsvm(text: Text, options: ReadOptions, limits: Limits) -> Parsed:
    zero_based = options.zero_based
    if zero_based is None and re.search(rb"(?m)^# Column indices are zero-based", text.head.data[:4096]):
        zero_based = True  # scikit-learn writes this comment

    # Until the base is known, an index is its own column.
    store, labels, width, zero_seen = BlockList(limits), [np.empty(0)], 1, False
    for chunk in text:
        chunk_labels, block = _read_chunk(chunk, options, limits)
        labels.append(chunk_labels)
        if block.nnz and not block.indices.min():
            if zero_based is False:
                raise _index_error(chunk, block, block.indices == 0, "is 0, but zero_based is false")
            zero_seen = True
        if options.features and block.shape[1] > options.features:
            # An index 0 further on would make the highest one too high as well: that is checked at the end.
            past = block.indices >= options.features + (0 if zero_based or zero_seen else 1)
            if past.any():
                raise _index_error(chunk, block, past, f"is past features={options.features}")
        width = max(width, block.shape[1]) if block.nnz else width
        store.add(block)

    notes = []
    if zero_based is None:
        zero_based = zero_seen
        notes.append(
            "Indices count from 0, since index 0 occurs."
            if zero_seen
            else "Indices count from 1, since index 0 never occurs; zero_based overrides that."
        )
    if not zero_based:
        width -= 1
        for number, block in enumerate(store.blocks):
            store.blocks[number] = _without_first_column(block)
    if options.features and width > options.features:
        raise DataError(f"the indices run from 0 to {width - 1}, which is more than features={options.features}")
    width = options.features or width
    limits.check("max_features", width, f"the feature count, {width:,},")
    parsed = Parsed(store.blocks, width, np.concatenate(labels), reading={"zero_based": zero_based}, notes=notes)
    mend(parsed, options)
    return parsed


def _without_first_column(block: Any) -> Any:
    if not sparse.issparse(block):
        return block[:, 1:]
    block.indices -= 1
    shape = (block.shape[0], max(1, block.shape[1] - 1))
    return sparse.csr_array((block.data, block.indices, block.indptr), shape=shape)


def _read_chunk(chunk: Chunk, options: ReadOptions, limits: Limits) -> tuple[NDArray[np.float64], Any]:
    text = np.frombuffer(chunk.data, np.uint8)
    room = chunk.lines + int(np.count_nonzero(text == ord(":")))
    numbers, indices = np.empty(room), np.empty(room, np.int32)
    starts, hard = np.empty(chunk.lines + 1, np.int32), np.empty((room, 3), np.int32)
    max_index = min(limits.max_features, 2**31 - 2)
    status, position, rows, count, hard_count = libsvm_scan.scan(text, max_index, numbers, indices, starts, hard)

    # The hard numbers come before the place where the scan stopped, so their faults are told first.
    hard = hard[:hard_count]
    if hard_count:
        numbers[hard[:, 0]] = _hard_numbers(chunk, hard, np.isin(hard[:, 0], starts[:rows]), options)
    if status != libsvm_scan.OK:
        token = chunk.data[position : position + 100].split()[:1] or [b""]
        where = f"line {_line_at(chunk, position)}"
        if status == libsvm_scan.INDEX_TOO_LARGE:
            raise limits.error("max_features", f"{where}: the index in {quoted(token[0])}")
        raise DataError(
            f"{where}: {quoted(token[0])} is not index:value, with a whole index of 0 or more. "
            "If this is not LIBSVM text, set format=csv; to pass over a title, set skip_rows"
        )

    is_value = np.ones(count, bool)
    is_value[starts[:rows]] = False
    columns = indices[:count][is_value]
    block = sparse.csr_array(
        (numbers[:count][is_value], columns, starts[: rows + 1] - np.arange(rows + 1, dtype=np.int32)),
        shape=(rows, int(columns.max(initial=0)) + 1),
    )
    if not block.has_canonical_format:
        block.sort_indices()
        repeated = np.append(False, np.diff(block.indices) == 0)
        repeated[block.indptr[block.indptr < block.nnz]] = False
        if repeated.any():
            raise _index_error(chunk, block, repeated, "is repeated")
    return numbers[starts[:rows]], block


def _hard_numbers(
    chunk: Chunk, hard: NDArray[np.int32], is_label: NDArray[np.bool_], options: ReadOptions
) -> NDArray[np.float64]:
    """Arrow's correctly rounded parser takes the tokens that the scanner left."""
    # Seen as strings, the tokens alternate with the text between them.
    bounds = pa.py_buffer(np.ascontiguousarray(hard[:, 1:]))
    pieces = pa.Array.from_buffers(pa.string(), 2 * len(hard) - 1, [None, bounds, pa.py_buffer(chunk.data)])
    try:
        values: NDArray[np.float64] = pieces.take(np.arange(0, len(pieces), 2)).cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        spans = zip(hard[:, 1].tolist(), hard[:, 2].tolist(), is_label, strict=True)
        values = np.array([_number(chunk, *span) for span in spans])
    refused = ~np.isfinite(values) & np.where(
        is_label, is_refused(options, label=True), is_refused(options, label=False)
    )
    if refused.any():
        first = refused.argmax()
        _, start, end = hard[first]
        pair = chunk.data[chunk.data.rfind(b"\n", 0, start) + 1 : end].split()[-1]
        raise missing_error(f"line {_line_at(chunk, start)}", quoted(pair), label=bool(is_label[first]))
    return values


def _number(chunk: Chunk, start: int, end: int, is_label: bool) -> float:
    token = chunk.data[start:end]
    if _NUMBER.fullmatch(token):
        return float(token)
    if token.lower() in {b"?", b"na", b"n/a", b"null", b"none"}:
        return np.nan
    where = f"line {_line_at(chunk, start)}"
    if not is_label:
        advice = "; LIBSVM text has decimal points, and spaces between pairs" if b"," in token else ""
        raise DataError(f"{where}: the value {quoted(token)} is not a number{advice}")
    if b":" in token:
        raise DataError(f"{where}: the row starts with {quoted(token)} and has no label")
    if all(_NUMBER.fullmatch(part) for part in token.split(b",")):
        raise DataError(f"{where}: {quoted(token)} is several labels; multi-label data is not supported")
    raise DataError(f"{where}: the label {quoted(token)} is not a number; to pass over a title, set skip_rows")


def _line_at(chunk: Chunk, position: int) -> int:
    return chunk.first_line + chunk.data.count(b"\n", 0, position)


def _index_error(chunk: Chunk, block: Any, at_fault: NDArray[np.bool_], complaint: str) -> DataError:
    first = at_fault.argmax()
    row = np.searchsorted(block.indptr, first, side="right") - 1
    lines = enumerate(chunk.data.split(b"\n"), chunk.first_line)
    line = [number for number, content in lines if content.partition(b"#")[0].strip(b" \t")][row]
    return DataError(f"line {line}: index {block.indices[first]} {complaint}")
