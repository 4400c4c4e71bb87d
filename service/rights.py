"""What a member may change. An admin may change all, and a reader nothing.

Every route of the API passes through `authorize`. One that it does not know is for admins alone, so that a new route
cannot be left open by mistake.
"""

from anyio.to_thread import run_sync
from fastapi import APIRouter, Request
from pydantic import Field

from hessbench.service.errors import Forbidden
from hessbench.service.people import Person
from hessbench.service.store import datasets, jobs
from hessbench.service.store.database import Store
from hessbench.service.sweeps import records
from hessbench.service.web.access import READING, Caller
from hessbench.service.web.parts import Ctx

router = APIRouter(tags=["people"])

# By their functions' names. What they make is the caller's, and the last also asks for the right to send code.
_MAKING = ("submit_job", "submit_sweep", "import_sweep", "send_code")
_OF_A_DATASET = ("upload_dataset", "delete_dataset")


async def authorize(ctx: Ctx, caller: Caller, request: Request) -> None:
    route = request.scope["route"].name
    if request.method not in READING and caller.role != "admin" and route not in _MAKING:
        await run_sync(_check_owner, ctx.store, caller, route, request.path_params)


def _check_owner(store: Store, caller: Person, route: str, path: dict[str, str]) -> None:
    with store.read() as tx:
        if "job_id" in path:
            caller.check_owns(jobs.row_of(tx, path["job_id"]).owner, f"Job {path['job_id']}")
        elif "sweep_id" in path:
            caller.check_owns(records.row_of(tx, path["sweep_id"]).owner, f"Sweep {path['sweep_id']}")
        elif route in _OF_A_DATASET:
            datasets.check_may_change(tx, path["name"], caller)
        else:
            raise Forbidden("Only an admin may do this.")


class Me(Person, frozen=True):
    accepts_code: bool = Field(description="Whether the service was started with --accept-code.")


@router.get("/me")
async def get_me(ctx: Ctx, caller: Caller) -> Me:
    """Who the request's token stands for."""
    return Me(**caller.model_dump(include=set(Person.model_fields)), accepts_code=ctx.settings.accept_code)
