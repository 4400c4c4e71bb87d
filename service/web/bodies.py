"""Reading a spec or a file from a request, and writing JSON without a second validation."""

from collections.abc import AsyncIterator
from typing import IO, Annotated, Any

import anyio
from anyio.to_thread import run_sync
from fastapi import Depends, Header, Request, Response
from pydantic_core import to_json

from hessbench.data.options import Limits
from hessbench.data.specfile import parse_document
from hessbench.service.errors import TooSlow, WrongType
from hessbench.service.web.parts import Ctx
from hessbench.solver.specs.base import validated
from hessbench.solver.specs.labels import Labelled

FILE_BODY = {
    "required": True,
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}

_PATIENCE_SECONDS = 120
_WRITE_BYTES = 1 << 20


def declared_size(request: Request) -> int:
    return int(request.headers.get("content-length", 0))


def check_file_body(request: Request, limits: Limits) -> None:
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise WrongType("Send the file itself as the body, as `curl -T FILE` does, and not as a form.")
    limits.check("max_upload_bytes", declared_size(request), "the upload's size in bytes")


async def save_body(body: AsyncIterator[bytes], file: IO[bytes], limits: Limits) -> int:
    """Returns its size."""
    size, waiting = 0, bytearray()
    while True:
        try:
            with anyio.fail_after(_PATIENCE_SECONDS):
                piece = await anext(body, None)
        except TimeoutError:
            raise TooSlow(f"The upload sent nothing for {_PATIENCE_SECONDS} s.") from None
        if piece is None:
            await run_sync(file.write, waiting)
            return size
        size += len(piece)
        limits.check("max_upload_bytes", size, "the upload's size in bytes")
        waiting += piece
        if len(waiting) >= _WRITE_BYTES:
            await run_sync(file.write, waiting)
            waiting.clear()


async def read_document(request: Request, limits: Limits) -> dict[str, Any]:
    limits.check("max_spec_bytes", declared_size(request), "the spec's size in bytes")
    body = bytearray()
    async for piece in request.stream():
        body += piece
        limits.check("max_spec_bytes", len(body), "the spec's size in bytes")
    return await run_sync(parse_document, bytes(body), None, limits)


async def _document(request: Request, ctx: Ctx) -> dict[str, Any]:
    return await read_document(request, ctx.data_limits)


# The body as a mapping, from JSON, YAML or TOML. Repeated keys, and size or nesting past the limits, are refused.
Document = Annotated[dict[str, Any], Depends(_document)]


async def _labels(document: Document) -> dict[str, Any]:
    return validated(Labelled, document).model_dump(exclude_unset=True)


Labels = Annotated[dict[str, Any], Depends(_labels)]

IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        max_length=255,
        pattern=r"^[^\x00]*$",
        description="A request that repeats the key makes nothing new, and is answered with what the first made.",
    ),
]


def json_response(content: Any) -> Response:
    """For large answers that are right by construction. NaN and infinity become null."""
    return Response(to_json(content, inf_nan_mode="null"), media_type="application/json")
