"""What the routes of jobs need of the service."""

from typing import Annotated, Protocol

from hessbench.service.code.library import CodeLibrary
from hessbench.service.datasets.library import Library
from hessbench.service.dispatch.changes import Changes
from hessbench.service.dispatch.dispatcher import Dispatcher
from hessbench.service.jobs.admission import Admission
from hessbench.service.web.parts import PROVIDED, Parts


class JobParts(Parts, Protocol):
    admission: Admission
    changes: Changes
    code: CodeLibrary
    dispatcher: Dispatcher
    library: Library


Ctx = Annotated[JobParts, PROVIDED]
