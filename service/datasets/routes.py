"""Uploading, listing and deleting data sets."""

from typing import Annotated, Protocol

from fastapi import APIRouter, Path, Query, Request, Response

from hessbench.core.errors import SpecError
from hessbench.data.builtin import RESERVED_NAMES
from hessbench.data.options import ReadOptions
from hessbench.service.datasets.library import Library
from hessbench.service.datasets.uploads import Uploads
from hessbench.service.errors import Conflict
from hessbench.service.models.datasets import DatasetEntry
from hessbench.service.models.fields import PlainText
from hessbench.service.models.page import Page
from hessbench.service.store import datasets
from hessbench.service.web.access import Caller
from hessbench.service.web.bodies import FILE_BODY, check_file_body
from hessbench.service.web.parts import PROVIDED, Parts

router = APIRouter(prefix="/datasets", tags=["data sets"])


class DatasetParts(Parts, Protocol):
    library: Library
    uploads: Uploads


Ctx = Annotated[DatasetParts, PROVIDED]

Name = Annotated[
    str, Path(max_length=100, pattern=r"^[^\x00]*$", description="Printable text, without slashes or a leading dot.")
]


def _check_writable(name: str) -> None:
    if name in RESERVED_NAMES:
        raise Conflict(f"{name!r} is a built-in data set, which cannot be changed. Choose another name.")
    if not name.isprintable() or name != name.strip() or name.startswith(".") or "\\" in name:
        raise SpecError.at("name", "must be printable text, without slashes, a leading dot or spaces at its ends")


@router.put(
    "/{name}",
    status_code=201,
    responses={200: {"model": DatasetEntry, "description": "The name stood for other data, or the same, before"}},
    openapi_extra={"requestBody": FILE_BODY},
)
async def upload_dataset(
    ctx: Ctx, caller: Caller, name: Name, options: Annotated[ReadOptions, Query()], request: Request, response: Response
) -> DatasetEntry:
    """Store the body, a data file, under a name. Jobs that were submitted earlier keep the data that they had."""
    _check_writable(name)
    check_file_body(request, ctx.data_limits)
    entry, is_new = await ctx.uploads.receive(name, request.stream(), options, caller)
    response.status_code = 201 if is_new else 200
    return entry


@router.get("")
def list_datasets(
    ctx: Ctx,
    cursor: PlainText | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
    owner: PlainText | None = None,
) -> Page[DatasetEntry]:
    """The built-in and the uploaded data sets, by name."""
    with ctx.store.read() as tx:
        found = datasets.page(tx, cursor, limit + 1, owner)
    return Page[DatasetEntry](items=found[:limit], next=found[limit - 1].name if len(found) > limit else None)


@router.get("/{name}")
def get_dataset(ctx: Ctx, name: Name) -> DatasetEntry:
    ctx.library.add_builtins([name])
    with ctx.store.read() as tx:
        return datasets.get(tx, name)


@router.delete("/{name}", status_code=204)
def delete_dataset(ctx: Ctx, name: Name) -> None:
    """Refused while any stored job refers to the data."""
    _check_writable(name)
    with ctx.store.write() as tx:
        datasets.remove_name(tx, name)
    ctx.library.collect()
