"""Answering with a solution or its weights, of which only a piece is in memory at a time."""

from collections.abc import Iterator, Mapping

from fastapi import Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from hessbench.service.errors import NotFound
from hessbench.service.store.database import Store
from hessbench.service.store.large_values import LargeValue
from hessbench.service.store.outputs import unpack
from hessbench.workers.pieces import Pieces, regrouped

_FLOAT_BYTES = 8
_BLOCK_BYTES = 1 << 20  # of numbers that become text at once


def solution_response(store: Store, parts: Mapping[str, LargeValue]) -> Response:
    x, hessian = parts["x"], parts.get("hessian")
    dim = x.size // _FLOAT_BYTES

    def text() -> Iterator[bytes]:
        yield b'{"x":'
        yield from _json_array(_pieces(store, x))
        yield b',"hessian":'
        yield from _json_array(_pieces(store, hessian), hessian.size // dim) if hessian else [b"null"]
        yield b"}"

    return _response(text(), x.size + (hessian.size if hessian else 0), "application/json")


def file_response(store: Store, value: LargeValue, name: str) -> Response:
    response = _response(regrouped(_pieces(store, value), _BLOCK_BYTES), value.size, "application/octet-stream")
    response.headers["Content-Disposition"] = f'attachment; filename="{name}"'
    return response


def _response(content: Iterator[bytes], stored_bytes: int, media_type: str) -> Response:
    """A stream must not state its length: `web/pacing.py` takes an answer that does for one that comes whole."""
    if stored_bytes <= _BLOCK_BYTES:
        return Response(b"".join(content), media_type=media_type)
    return StreamingResponse(content, media_type=media_type)


def _pieces(store: Store, value: LargeValue) -> Iterator[bytes]:
    """Each piece has a transaction of its own, so that a slow download holds no connection."""
    for position in value.positions:
        with store.read() as tx:
            piece = value.piece(tx, position)
        if piece is None:
            # If the answer has begun, this breaks it off, which is the only way left to say that it is not whole.
            raise NotFound("The job was deleted during the download.")
        yield piece


def _json_array(pieces: Pieces, row_bytes: int | None = None) -> Iterator[bytes]:
    """Of numbers, or with `row_bytes` of rows. NaN and infinity become null."""
    unit = row_bytes or _FLOAT_BYTES
    yield b"["
    for place, block in enumerate(regrouped(pieces, max(1, _BLOCK_BYTES // unit) * unit)):
        values = unpack(block).reshape(-1, unit // _FLOAT_BYTES) if row_bytes else unpack(block)
        yield b"," * bool(place) + to_json(values.tolist(), inf_nan_mode="null")[1:-1]
    yield b"]"
