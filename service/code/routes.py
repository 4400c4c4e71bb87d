"""The stored sources of plug-ins. Only a service that was told to accept code takes any."""

import difflib
from typing import Annotated, Protocol

from fastapi import APIRouter, Depends, Request

from hessbench.service.code.library import CodeLibrary
from hessbench.service.models.code import Code, CodeDiff, CodeVersion, JobCode, SentCode
from hessbench.service.models.fields import PlainText
from hessbench.service.models.page import Page
from hessbench.service.store import jobs, sources
from hessbench.service.web.access import Caller
from hessbench.service.web.bodies import read_document
from hessbench.service.web.openapi import body_of
from hessbench.service.web.parts import PROVIDED, Parts
from hessbench.solver.specs.base import validated
from hessbench.solver.specs.sources import MAX_FOLDER_BYTES, Source

router = APIRouter(tags=["code"])


class CodeParts(Parts, Protocol):
    code: CodeLibrary


Ctx = Annotated[CodeParts, PROVIDED]


async def _sent_code(ctx: Ctx, caller: Caller, request: Request) -> SentCode:
    """The right is checked before the body is read."""
    ctx.code.check_may_send(caller)
    # JSON's escapes may make the largest folder that loads three times as long.
    room = max(ctx.data_limits.max_spec_bytes, 3 * MAX_FOLDER_BYTES)
    document = await read_document(request, ctx.data_limits.model_copy(update={"max_spec_bytes": room}))
    return validated(SentCode, document)


@router.post("/code", status_code=201, openapi_extra=body_of("SentCode"))
def send_code(ctx: Ctx, caller: Caller, sent: Annotated[SentCode, Depends(_sent_code)]) -> CodeVersion:
    """Store a plug-in as the caller's own. Their specs can then name its entries as NAME@VERSION.

    The service must run with --accept-code, and the token must have the right to send code.
    """
    return ctx.code.receive(Source(sent.name, sent.files), caller)


@router.get("/jobs/{job_id}/code")
def get_job_code(ctx: Ctx, job_id: str) -> Page[JobCode]:
    """The plug-in sources that the job is pinned to. There are none for built-in and installed code."""
    with ctx.store.read() as tx:
        pins = jobs.get(tx, job_id).code
        found = [sources.get(tx, version) for version in dict.fromkeys(version for _, version in pins if version)]
    items = [JobCode(**dict(code), roles=[role for role, pin in pins if pin == code.version]) for code in found]
    return Page[JobCode](items=items, next=None)


@router.get("/code")
def list_code(ctx: Ctx, name: PlainText | None = None, owner: PlainText | None = None) -> Page[CodeVersion]:
    """Every version that a stored job is pinned to, by its file's or folder's `name`, and the newest first.

    With an `owner`, they are those that this person sent, numbered among themselves.
    """
    with ctx.store.read() as tx:
        return Page[CodeVersion](items=sources.versions(tx, name, owner), next=None)


@router.get("/code/{version}")
def get_code(ctx: Ctx, version: str) -> Code:
    with ctx.store.read() as tx:
        return sources.get(tx, version)


@router.get("/code/{version}/diff")
def get_code_diff(ctx: Ctx, version: str, against: str) -> CodeDiff:
    """What leads from the version `against` to this one."""
    with ctx.store.read() as tx:
        old, new = sources.get(tx, against), sources.get(tx, version)
    # A single file is compared with a single file, even if it was renamed.
    pairs = [(*old.files, *new.files)] if len(old.files) == len(new.files) == 1 else None
    lines = [
        line
        for before, after in pairs or [(path, path) for path in sorted(old.files | new.files)]
        for line in difflib.unified_diff(
            old.files.get(before, "").splitlines(), new.files.get(after, "").splitlines(), before, after, lineterm=""
        )
    ]
    return CodeDiff(old=old, new=new, diff="\n".join(lines))
