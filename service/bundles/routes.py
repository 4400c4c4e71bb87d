"""Downloading a sweep as a bundle, and importing one."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Annotated

from anyio.to_thread import run_sync
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from hessbench.service.bundles.format import Bundle
from hessbench.service.bundles.importing import import_bundle
from hessbench.service.bundles.writing import write_bundle
from hessbench.service.datasets.routes import Ctx
from hessbench.service.sweeps.models import Sweep
from hessbench.service.web.access import Caller
from hessbench.service.web.bodies import FILE_BODY, check_file_body, save_body

router = APIRouter(tags=["bundles"])

_MEDIA_TYPE = "application/zip"


@router.get("/sweeps/{sweep_id}/bundle", response_class=Response, responses={200: {"content": {_MEDIA_TYPE: {}}}})
def get_bundle(
    ctx: Ctx,
    sweep_id: str,
    solutions: Annotated[bool, Query(description="Whether it holds the reported runs' iterates and weights.")] = True,
) -> Response:
    """A sweep that has ended, as one file: its spec, code, data digests, package versions and results."""
    with ExitStack() as on_failure, ctx.store.read() as tx:
        file = on_failure.enter_context(tempfile.TemporaryFile(dir=ctx.library.incoming))
        write_bundle(tx, sweep_id, file, solutions)
        on_failure.pop_all()
    headers = {"Content-Disposition": f'attachment; filename="{sweep_id}.zip"'}
    return StreamingResponse(_pieces(file), headers=headers, media_type=_MEDIA_TYPE)


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(lambda: file.read(1 << 20), b"")


@router.post(
    "/bundles",
    status_code=201,
    responses={200: {"model": Sweep, "description": "The store had this sweep already"}},
    openapi_extra={"requestBody": FILE_BODY},
)
async def import_sweep(ctx: Ctx, caller: Caller, request: Request, response: Response) -> Sweep:
    """Store the results of the body, a bundle. Its code can then be read, and is never run."""
    check_file_body(request, ctx.data_limits)
    with tempfile.TemporaryFile(dir=ctx.library.incoming) as file:
        await save_body(request.stream(), file, ctx.data_limits)
        bundle = await run_sync(Bundle, file, ctx.data_limits)
        sweep, changed = await run_sync(import_bundle, ctx.store, bundle, caller, ctx.settings)
    response.status_code = 201 if changed else 200
    response.headers["Location"] = f"/api/v1/sweeps/{sweep.id}"
    return sweep
