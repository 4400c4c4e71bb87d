"""The client's methods: one for each thing that a user does with a service."""

import io
import os
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Self, TypeVar
from urllib.parse import quote

import httpx

from hessbench.client.errors import ApiError, ClientError, JobFailed, WaitTimeout
from hessbench.client.models import Cluster, DatasetEntry, Event, Job, Me, Solution, Sweep, SweepPlan
from hessbench.client.payloads import WEIGHTS, SpecSource, data_file, pieces, spec_body
from hessbench.client.transport import Transport
from hessbench.solver.specs.sources import Source, read_source

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import NDArray

DEFAULT_URL = "http://127.0.0.1:8000"

Work = TypeVar("Work", Job, Sweep)
Json = dict[str, Any]
Progress = Callable[[int, int], None]


class Client:
    """A connection to a service. It may be shared between threads.

    `url` and `token` default to HESSBENCH_URL and HESSBENCH_TOKEN. A request that fails for a passing reason, such
    as a restart of the service, is repeated for `retry_seconds`; a repeated submission never makes a second job.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, *, timeout: float = 60, retry_seconds: float = 60
    ) -> None:
        url = url or os.environ.get("HESSBENCH_URL") or DEFAULT_URL
        token = os.environ.get("HESSBENCH_TOKEN") if token is None else token
        self._transport = Transport(url, token, timeout, retry_seconds)
        self._timeout = timeout

    @property
    def url(self) -> str:
        return self._transport.url

    def close(self) -> None:
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    # Data sets

    def upload(
        self, name: str, source: Any, *, on_progress: Callable[[int, int], None] | None = None, **options: Any
    ) -> DatasetEntry:
        """Store a path, bytes, a data frame, (X, y) or (X, y, weights) under a name. `options` are `ReadOptions`.

        The reader's warnings are logged. If a table is refused, `ApiError.options` has those that would read it.
        """
        if isinstance(source, tuple) and len(source) == 3 and source[2] is not None:
            options["weight_column"] = WEIGHTS
        lists = {key: ",".join(map(str, given)) for key, given in options.items() if isinstance(given, list | tuple)}
        answer = self._send_file("PUT", _path("datasets", name), source, options | lists, on_progress)
        entry = DatasetEntry.model_validate(answer)
        entry.reading.log_warnings(name)
        return entry

    def dataset(self, name: str) -> DatasetEntry:
        return DatasetEntry.model_validate(self.get(_path("datasets", name)))

    def datasets(self, *, owner: str | None = None) -> list[DatasetEntry]:
        return [DatasetEntry.model_validate(item) for item in self._transport.pages("/datasets", {"owner": owner})]

    def delete_dataset(self, name: str) -> None:
        self._transport.json("DELETE", _path("datasets", name), done_if=404)

    # Jobs

    def submit(self, spec: SpecSource, *, idempotency_key: str | None = None) -> Job:
        """Queue a job from a dict, a `JobSpec` or a spec file. With your own key, a rerun script finds the same job."""
        return Job.model_validate(self._create("/jobs", spec, idempotency_key))

    def run(self, spec: SpecSource, *, timeout: float | None = None) -> Job:
        """Submit and wait. Raises `JobFailed` unless the job succeeds; diverging is a result, not a failure."""
        job = self.wait(self.submit(spec), timeout=timeout)
        if job.status != "succeeded":
            raise JobFailed(job)
        return job

    def job(self, job: Job | str) -> Job:
        """The job as it is now."""
        return Job.model_validate(self.get(_path("jobs", job)))

    def jobs(
        self,
        *,
        status: str | Sequence[str] | None = None,
        sweep: Sweep | str | None = None,
        limit: int | None = None,
        **filters: Any,
    ) -> list[Job]:
        """The newest first. Also by outcome, optimizer, problem, dataset, name, tag, notes, owner, trial and sort."""
        filters |= {"status": status, "sweep": sweep.id if isinstance(sweep, Sweep) else sweep}
        return [Job.model_validate(item) for item in self._list("/jobs", filters, limit)]

    def wait(
        self, job: Job | str, *, timeout: float | None = None, on_update: Callable[[Job], None] | None = None
    ) -> Job:
        """The job once it has ended, however it did."""
        return _poll(lambda: self.job(job), timeout, on_update)

    def stream(self, job: Job | str) -> Iterator[Json]:
        """Rows of metrics as they are stored, to the job's end. If its `attempt` changes, the rows start again."""
        for kind, data in self.events(job):
            if kind == "metrics":
                yield from (row | {"attempt": data["attempt"]} for row in data["items"])

    def events(self, job: Job | str, *, max_points: int | None = None) -> Iterator[Event]:
        """Everything that happens to a job, to its end. `max_points` thins each event's rows."""
        return self._transport.events(_path("jobs", job, "events"), {"max_points": max_points})

    def cancel(self, job: Job | str) -> Job:
        return Job.model_validate(self._transport.json("POST", _path("jobs", job, "cancel")))

    def retry(self, job: Job | str) -> Job:
        """Queue a failed or cancelled job again."""
        answer = self._transport.json("POST", _path("jobs", job, "retry"), done_if=409)
        return Job.model_validate(answer) if answer else self.job(job)

    def edit(self, job: Job | str, **labels: Any) -> Job:
        """Replace those of `name`, `tags` and `notes` that are given."""
        return Job.model_validate(self._send("PATCH", _path("jobs", job), labels))

    def delete(self, job: Job | str) -> None:
        self._transport.json("DELETE", _path("jobs", job), done_if=404)

    # A job's results

    def metrics(
        self, job: Job | str, *, after: int | None = None, max_points: int | None = None
    ) -> "dict[str, NDArray[Any]]":
        """An array for each column, with NaN where a value was not measured."""
        table = self._table(_path("jobs", job, "metrics"), after=after, max_points=max_points)
        return {name: table[name].to_numpy().copy() for name in table.column_names}

    def metrics_frame(
        self, job: Job | str, *, after: int | None = None, max_points: int | None = None
    ) -> "pd.DataFrame":
        return self._table(_path("jobs", job, "metrics"), after=after, max_points=max_points).to_pandas()

    def hessian_updates(self, job: Job | str) -> list[Json]:
        return list(self._transport.pages(_path("jobs", job, "hessian-updates")))

    def log(self, job: Job | str) -> str:
        """What the job printed."""
        return str(self.get(_path("jobs", job, "log"))["text"])

    def code(self, job: Job | str) -> list[Json]:
        """The plug-in sources that the job ran, each with its `version` and its `files`."""
        return list(self._transport.pages(_path("jobs", job, "code")))

    def solution(self, job: Job | str) -> Solution:
        import numpy as np

        answer = self.get(_path("jobs", job, "solution"))
        hessian = answer["hessian"]
        return Solution(np.array(answer["x"], float), None if hessian is None else np.array(hessian, float))

    def save_weights(self, job: Job | str, file: str | os.PathLike[str] | IO[bytes]) -> None:
        """A network's final `state_dict`, for `torch.load`."""
        self.download(_path("jobs", job, "weights"), file)

    # Sweeps

    def sweep(self, spec: SpecSource, *, idempotency_key: str | None = None) -> Sweep:
        """Start a sweep from a dict or a spec file."""
        return Sweep.model_validate(self._create("/sweeps", spec, idempotency_key))

    def plan_sweep(self, spec: SpecSource) -> SweepPlan:
        """Check a sweep and count its jobs, without starting it."""
        return SweepPlan.model_validate(self._create("/sweeps", spec, None, dry_run=True))

    def get_sweep(self, sweep: Sweep | str) -> Sweep:
        """The sweep as it is now."""
        return Sweep.model_validate(self.get(_path("sweeps", sweep)))

    def sweeps(self, *, limit: int | None = None, **filters: Any) -> list[Sweep]:
        """The newest first. Filters: status, name, tag, notes and owner."""
        return [Sweep.model_validate(item) for item in self._list("/sweeps", filters, limit)]

    def wait_sweep(
        self, sweep: Sweep | str, *, timeout: float | None = None, on_update: Callable[[Sweep], None] | None = None
    ) -> Sweep:
        return _poll(lambda: self.get_sweep(sweep), timeout, on_update)

    def cancel_sweep(self, sweep: Sweep | str) -> Sweep:
        return Sweep.model_validate(self._transport.json("POST", _path("sweeps", sweep, "cancel")))

    def edit_sweep(self, sweep: Sweep | str, **labels: Any) -> Sweep:
        """Replace those of `name`, `tags` and `notes` that are given."""
        return Sweep.model_validate(self._send("PATCH", _path("sweeps", sweep), labels))

    def extend_sweep(self, sweep: Sweep | str, more: SpecSource, *, idempotency_key: str | None = None) -> Sweep:
        """Add `optimizers`, `problems`, `seeds` or `repeats` to a sweep that has succeeded."""
        return Sweep.model_validate(self._create(_path("sweeps", sweep, "extend"), more, idempotency_key))

    def delete_sweep(self, sweep: Sweep | str) -> None:
        self._transport.json("DELETE", _path("sweeps", sweep), done_if=404)

    def save_bundle(
        self, sweep: Sweep | str, file: str | os.PathLike[str] | IO[bytes], *, solutions: bool = True
    ) -> None:
        """Save a sweep that has ended as a bundle. `solutions` are the reported runs' final iterates and weights."""
        self._download(_path("sweeps", sweep, "bundle"), file, {"solutions": solutions}, self._patience(0))

    def import_bundle(self, file: str | os.PathLike[str]) -> Sweep:
        """Store a bundle's results, unless the service has them. None of its code runs."""
        return Sweep.model_validate(self._send_file("POST", "/bundles", Path(file)))

    def leaderboard(self, sweep: Sweep | str, **params: Any) -> Json:
        """The route's answer, with a row in `items` for each problem and optimizer. `params` go to the route."""
        return self.get(_path("sweeps", sweep, "leaderboard"), **params)

    def curves(self, sweep: Sweep | str, **params: Any) -> Json:
        return self.get(_path("sweeps", sweep, "curves"), **params)

    def profile(self, sweep: Sweep | str, **params: Any) -> Json:
        return self.get(_path("sweeps", sweep, "profile"), **params)

    def ranking(self, sweep: Sweep | str, **params: Any) -> Json:
        """The route's answer, with a row in `items` for each optimizer, across all problems."""
        return self.get(_path("sweeps", sweep, "ranking"), **params)

    def versus(self, sweep: Sweep | str, a: str, b: str, **params: Any) -> Json:
        """The `verdict` of the optimizer labelled `a` against `b`, the effect, and in `items` each problem's."""
        return self.get(_path("sweeps", sweep, "versus"), a=a, b=b, **params)

    def budgets(self, sweep: Sweep | str, **params: Any) -> Json:
        """The mean ranks as the budget grows."""
        return self.get(_path("sweeps", sweep, "budgets"), **params)

    def tuning(self, sweep: Sweep | str, **params: Any) -> Json:
        """The expected best score as the number of trials grows."""
        return self.get(_path("sweeps", sweep, "tuning"), **params)

    def sensitivity(self, sweep: Sweep | str, **params: Any) -> Json:
        """The trials' scores against each setting, with its importance."""
        return self.get(_path("sweeps", sweep, "sensitivity"), **params)

    def trials(self, sweep: Sweep | str, **params: Any) -> list[Json]:
        return list(self._transport.pages(_path("sweeps", sweep, "trials"), params))

    def runs(self, sweep: Sweep | str, **params: Any) -> list[Json]:
        return list(self._transport.pages(_path("sweeps", sweep, "runs"), {"limit": 10_000} | params))

    def sweep_frame(self, sweep: Sweep | str, table: str = "leaderboard", **params: Any) -> "pd.DataFrame":
        """One of the sweep's analysis routes, such as `ranking`, `versus` or `runs`, as a data frame."""
        return self._table(_path("sweeps", sweep, table), **params).to_pandas()

    # The service

    def optimizers(self) -> list[Json]:
        """Each with its name, summary, JSON schema and defaults."""
        return list(self._transport.pages("/optimizers"))

    def problems(self) -> list[Json]:
        return list(self._transport.pages("/problems"))

    def code_versions(self, name: str | None = None, *, owner: str | None = None) -> list[Json]:
        """The stored versions of plug-ins, the newest first: all, those of one file, or those that one person sent."""
        return list(self._transport.pages("/code", {"name": name, "owner": owner}))

    def send_code(self, plugin: "str | os.PathLike[str] | Source") -> Json:
        """Send a plug-in file or folder to a service that accepts code. Your specs can then name NAME@`version`."""
        source = plugin if isinstance(plugin, Source) else read_source(Path(plugin))
        answer: Json = self._send("POST", "/code", {"name": source.name, "files": source.files})
        return answer

    def me(self) -> Me:
        """The name and the rights that this client's token has."""
        try:
            return Me.model_validate(self.get("/me"))
        except ApiError as error:
            if error.status != 404:
                raise
            return Me()

    def code_diff(self, old: str, new: str) -> str:
        """What changed from one version to another, in the unified format."""
        return str(self.get(_path("code", new, "diff"), against=old)["diff"])

    def cluster(self) -> Cluster:
        return Cluster.model_validate(self.get("/cluster"))

    def drain(self, node: str) -> Cluster:
        """Give the node with this host name, address or id no new jobs. Those that are running there go on."""
        return Cluster.model_validate(self._transport.json("POST", "/cluster" + _path("nodes", node, "drain")))

    def undrain(self, node: str) -> Cluster:
        return Cluster.model_validate(self._transport.json("POST", "/cluster" + _path("nodes", node, "undrain")))

    def get(self, route: str, /, **params: Any) -> Json:
        """The JSON of any route under /api/v1."""
        answer: Json = self._transport.json("GET", _relative(route), params=params)
        return answer

    def download(self, route: str, file: str | os.PathLike[str] | IO[bytes], /, **params: Any) -> None:
        """Save a route's answer, such as `format="csv"`. A path gets the whole answer or is left as it was."""
        self._download(route, file, params, httpx.USE_CLIENT_DEFAULT)

    def _download(self, route: str, file: str | os.PathLike[str] | IO[bytes], params: Json, timeout: Any) -> None:
        if isinstance(file, str | os.PathLike):
            partial = Path(file).with_name(f".{uuid.uuid4().hex}.partial")
            try:
                with partial.open("wb") as opened:
                    self._download(route, opened, params, timeout)
                partial.replace(file)
            finally:
                partial.unlink(missing_ok=True)
            return
        start = file.tell()

        def save(response: httpx.Response) -> None:
            file.seek(start)
            file.truncate()
            file.writelines(response.iter_bytes())

        self._transport.send("GET", _relative(route), save, params=params, timeout=timeout)

    def _send_file(
        self, method: str, route: str, source: Any, params: Json | None = None, on_progress: Progress | None = None
    ) -> Any:
        with data_file(source) as file:
            size = file.seek(0, os.SEEK_END)
            return self._transport.json(
                method,
                route,
                params=params,
                body=lambda: pieces(file, size, on_progress),
                headers={"Content-Length": str(size), "Content-Type": "application/octet-stream"},
                timeout=self._patience(size),
            )

    def _patience(self, size: int) -> httpx.Timeout:
        """For an answer that comes only once a whole file is read or written, which can take many minutes."""
        return httpx.Timeout(self._timeout, read=max(self._timeout, 600) + size / 1e5)

    def _create(self, route: str, spec: SpecSource, key: str | None, **params: Any) -> Any:
        return self._send("POST", route, spec, {"Idempotency-Key": quote(key or uuid.uuid4().hex)}, params)

    def _send(
        self, method: str, route: str, document: SpecSource, headers: Json | None = None, params: Json | None = None
    ) -> Any:
        body, headers = spec_body(document), {"Content-Type": "application/json"} | (headers or {})
        return self._transport.json(method, route, body=lambda: body, headers=headers, params=params)

    def _list(self, route: str, filters: Json, limit: int | None) -> Iterator[Json]:
        return islice(self._transport.pages(route, filters | {"limit": min(limit or 1000, 1000)}), limit)

    def _table(self, route: str, **params: Any) -> Any:
        from pyarrow import parquet

        file = io.BytesIO()
        self.download(route, file, format="parquet", **params)
        return parquet.ParquetFile(file).read(use_threads=False)


def _path(kind: str, named: Job | Sweep | str, *rest: str) -> str:
    name = named if isinstance(named, str) else named.id
    # These would lead to another route, however they are escaped.
    if not name.strip(".") or "/" in name:
        raise ClientError(f"{name!r} cannot be a name or an id: it may not be empty, all dots, or hold a slash.")
    return "/".join(["", kind, quote(name, safe="", errors="replace"), *rest])


def _relative(route: str) -> str:
    """The token goes to the service alone, even if a whole URL is given."""
    return "/" + route.lstrip("/")


def _poll(look: Callable[[], Work], timeout: float | None, on_update: Callable[[Work], None] | None) -> Work:
    start = time.monotonic()
    while True:
        work = look()
        if on_update:
            on_update(work)
        waited = time.monotonic() - start
        if work.ended:
            return work
        if timeout is not None and waited >= timeout:
            raise WaitTimeout(f"{type(work).__name__} {work.id} is still {work.status} after {timeout:g} s.")
        # Short jobs are noticed at once, and long ones cost the service little.
        time.sleep(min(0.02 + waited / 10, 0.5))
