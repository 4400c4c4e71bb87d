"""The parts of a running service, put together. Each route receives them as its `Ctx`."""

from hessbench.core.errors import PluginError
from hessbench.data.options import Limits
from hessbench.service.code.library import CodeLibrary
from hessbench.service.code.routes import CodeParts
from hessbench.service.datasets.library import Library
from hessbench.service.datasets.routes import DatasetParts
from hessbench.service.datasets.uploads import Uploads
from hessbench.service.dispatch.changes import Changes
from hessbench.service.dispatch.dispatcher import Dispatcher
from hessbench.service.dispatch.routes import ClusterParts
from hessbench.service.jobs.admission import Admission
from hessbench.service.models.cluster import Capacity
from hessbench.service.settings import Settings
from hessbench.service.store.database import Store
from hessbench.service.sweeps.controller import SweepController
from hessbench.service.sweeps.routes import SweepParts
from hessbench.service.web.telemetry import Telemetry
from hessbench.solver.version import solver_version
from hessbench.workers.messages import JobLimits, LinkConfig


class Context(SweepParts, DatasetParts, ClusterParts, CodeParts):
    def __init__(self, settings: Settings, exclusive: bool = True) -> None:
        """Open the store. No job runs until `dispatcher.start()`."""
        job_limits = JobLimits(
            settings.max_rows,
            settings.max_job_seconds,
            settings.stuck_seconds,
            settings.checkpoint_seconds,
            settings.max_checkpoint_bytes,
        )
        link = LinkConfig(settings.node, job_limits, solver_version(), settings.autoscaled, settings.node_wait_seconds)
        self.settings = settings
        self.data_limits = Limits()
        self.store = Store(settings.database_url, exclusive)
        try:
            self.code = CodeLibrary(self.store, settings.plugin, settings.accept_code)
        except PluginError:
            self.store.close()
            raise
        self.library = Library(self.store, settings.home)
        self.uploads = Uploads(self.library, self.data_limits)
        self.changes = Changes()
        self.telemetry = Telemetry()
        self.dispatcher = Dispatcher(self.store, self.library, self.code, link, self.changes, self.telemetry)
        # The nodes of the moment say nothing of what an autoscaler can bring.
        capacity = Capacity if settings.autoscaled else self.dispatcher.capacity
        self.admission = Admission(settings, capacity, self.code, self.library)
        self.sweeps = SweepController(self.store, self.admission, self.dispatcher.wake)
        self.dispatcher.companions.append(self.sweeps)

    def close(self) -> None:
        self.dispatcher.stop()
        self.uploads.close()
        self.store.close()
