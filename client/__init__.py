"""The Python client of a hessbench service."""

from hessbench.client.api import Client
from hessbench.client.errors import ApiError, ClientError, JobFailed, Unreachable, WaitTimeout
from hessbench.client.models import Cluster, DatasetEntry, Event, Job, Me, Solution, Sweep, SweepPlan
from hessbench.solver.running.summary import JobResult

__all__ = [
    "ApiError",
    "Client",
    "ClientError",
    "Cluster",
    "DatasetEntry",
    "Event",
    "Job",
    "JobFailed",
    "JobResult",
    "Me",
    "Solution",
    "Sweep",
    "SweepPlan",
    "Unreachable",
    "WaitTimeout",
]
