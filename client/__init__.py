"""The Python client of a hessbench service."""

from hessbench.client.api import Client
from hessbench.client.errors import ApiError, ClientError, JobFailed, Unreachable, WaitTimeout
from hessbench.client.models import Cluster, DatasetEntry, Event, Job, JobResult, Solution, Sweep, SweepPlan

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
    "Solution",
    "Sweep",
    "SweepPlan",
    "Unreachable",
    "WaitTimeout",
]
