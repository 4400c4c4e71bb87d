"""The stored sources of plug-ins. They can be read here, and never written."""

import difflib

from fastapi import APIRouter

from hessbench.service.models.code import Code, CodeDiff, CodeVersion, JobCode
from hessbench.service.models.fields import PlainText
from hessbench.service.models.page import Page
from hessbench.service.store import jobs, sources
from hessbench.service.web.parts import Ctx

router = APIRouter(tags=["code"])


@router.get("/jobs/{job_id}/code")
def get_job_code(ctx: Ctx, job_id: str) -> Page[JobCode]:
    """The plug-in sources that the job is pinned to. There are none for built-in and installed code."""
    with ctx.store.read() as tx:
        pins = jobs.get(tx, job_id).code
        found = [sources.get(tx, version) for version in dict.fromkeys(version for _, version in pins if version)]
    items = [JobCode(**dict(code), roles=[role for role, pin in pins if pin == code.version]) for code in found]
    return Page[JobCode](items=items, next=None)


@router.get("/code")
def list_code(ctx: Ctx, name: PlainText | None = None) -> Page[CodeVersion]:
    """Every version that a stored job is pinned to, by its file's or folder's `name`, and the newest first."""
    with ctx.store.read() as tx:
        return Page[CodeVersion](items=sources.versions(tx, name), next=None)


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
