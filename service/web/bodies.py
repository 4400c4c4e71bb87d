"""Reading a spec from a request, and writing JSON without a second validation."""

from typing import Annotated, Any

from anyio.to_thread import run_sync
from fastapi import Depends, Header, Request, Response
from pydantic_core import to_json

from hessbench.data.specfile import parse_document
from hessbench.service.web.parts import Ctx
from hessbench.solver.specs.base import validated
from hessbench.solver.specs.labels import Labelled


def declared_size(request: Request) -> int:
    return int(request.headers.get("content-length", 0))


async def _document(request: Request, ctx: Ctx) -> dict[str, Any]:
    ctx.data_limits.check("max_spec_bytes", declared_size(request), "the spec's size in bytes")
    body = bytearray()
    async for piece in request.stream():
        body += piece
        ctx.data_limits.check("max_spec_bytes", len(body), "the spec's size in bytes")
    return await run_sync(parse_document, bytes(body), None, ctx.data_limits)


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
