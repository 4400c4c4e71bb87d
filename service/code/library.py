"""The service's plug-ins. Their files are read again for each submission, and work keeps the version that it got."""

import logging
import os
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from hessbench.core.errors import PluginError, SpecError
from hessbench.service.code.offer import NAME_KEYS, Offer
from hessbench.service.code.trial import Fatal, try_out
from hessbench.service.errors import Forbidden, NotFound
from hessbench.service.models.code import CodeVersion, OfferedOptimizer, Offers
from hessbench.service.people import Person
from hessbench.service.store import jobs, sources
from hessbench.service.store.database import Store
from hessbench.service.store.queue import Candidate
from hessbench.service.store.sources import NewSource
from hessbench.solver.catalog.ranges import search_ranges
from hessbench.solver.catalog.versions import digests_in
from hessbench.solver.plugins.loading import Plugin, load, merged
from hessbench.solver.specs.sources import Source, read_source
from hessbench.workers.messages import Work

log = logging.getLogger("hessbench")

_RETRY_SECONDS = 5  # The same text may load once a missing package is installed.


@dataclass
class _Watched:
    path: Path
    plugin: Plugin  # the last version that loaded
    fault: str | None = None
    refused: tuple[str, float] = ("", 0.0)  # the version that did not load, and until when that stands


def _load(source: Source) -> Plugin:
    """Ray's workers inherit the service's variables, so those that a file sets as it loads must not stay."""
    before = dict(os.environ)
    try:
        return load(source)
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before.items() - os.environ.items())


def _nothing(path: Path) -> Plugin:
    """Stands for a file of which no version has loaded."""
    return Plugin(Source(str(path), {}), {}, {})


class CodeLibrary:
    def __init__(self, store: Store, paths: Sequence[Path] = (), accept_code: bool = False) -> None:
        """A file that does not load is left out until it is mended, so that it cannot keep a service from restarting.

        Raises `PluginError` only if the store has no jobs yet, and a path is wrong or no file loads.
        """
        self._store, self._lock, self._accept_code = store, threading.Lock(), accept_code
        self._watched = [_Watched(path.absolute(), _nothing(path)) for path in dict.fromkeys(paths)]
        self._sources: dict[str, Source] = {}
        self._offered: set[str] = set()  # the versions that the files have had since the start
        self._offers: dict[str, Offers] = {}
        for watched in self._watched:
            # Trying a file out takes seconds, and a lone one can take no other file's jobs along.
            self._look_at(watched, is_trusted=len(self._watched) == 1)
        faulty = [watched for watched in self._watched if watched.fault]
        if faulty and (len(faulty) == len(self._watched) or not all(each.path.exists() for each in faulty)):
            with store.read() as tx:
                if not jobs.count_by_status(tx):
                    raise PluginError(faulty[0].fault)

    def offer(self, person: Person | None = None) -> Offer:
        """With the files as they are now. What that person has sent can be named too, as NAME@VERSION."""
        with self._lock:
            for watched in self._watched:
                self._look_at(watched)
            faults = [(watched.plugin, watched.fault) for watched in self._watched if watched.fault]
            return Offer(self._plugins(), faults, partial(self._stored, person=person))

    def check_may_send(self, person: Person) -> None:
        if not self._accept_code:
            raise Forbidden("This service accepts no code. Its operator can allow that with `serve --accept-code`.")
        if not person.may_send_code:
            raise Forbidden("Sending code needs a token with that right: `hessbench tokens add NAME --code`.")

    def receive(self, source: Source, person: Person) -> CodeVersion:
        """Load and store what a person who may do so has sent. Only its version leads to it, and no name."""
        try:
            if not self._is_known(source.version):
                try_out(source)
            new = NewSource(source, _offers_of(_load(source)), "sent")
        except PluginError as error:
            raise SpecError.at("files", str(error)) from None
        with self._store.write() as tx:
            return sources.keep_sent(tx, new, str(person.name))

    def for_stored(self, pinned: bool) -> Offer:
        """For work that was submitted earlier. What the first release stored is not pinned, and gets what is loaded."""
        return Offer([] if pinned else self._plugins(), (), self._stored)

    def work(self, job: Candidate) -> Work:
        pins = [job.problem_source, job.optimizer_source]
        found = [self._source(version) if version else None for version in pins]
        if digests_in(job.code_version) and not any(pins):
            offer = self.for_stored(pinned=False)
            versions = (offer.pin(role, job.spec[role], role)[1] for role in NAME_KEYS)
            found = [self._source(version) if version else None for version in versions]
        return Work(job.spec, job.code_version, bool(job.lane.sweep), found[0], found[1])

    def record(self, version: str | None) -> NewSource | None:
        """What the store keeps of a version that is in use."""
        if not version:
            return None
        source = self._source(version)
        if version not in self._offers:
            self._offers[version] = _offers_of(_load(source))
        return NewSource(source, self._offers[version], "offered" if version in self._offered else "sent")

    def _plugins(self) -> list[Plugin]:
        plugins = [watched.plugin for watched in self._watched if watched.plugin.source.files]
        self._sources.update((plugin.source.version, plugin.source) for plugin in plugins)
        self._offered.update(plugin.source.version for plugin in plugins)
        return plugins

    def _look_at(self, watched: _Watched, is_trusted: bool = False) -> None:
        version = ""
        if watched.plugin.source.files and not watched.path.exists():
            return  # The version that was read last stays on offer.
        try:
            source = read_source(watched.path)
            if (version := source.version) == watched.refused[0] and time.monotonic() < watched.refused[1]:
                return
            if version != watched.plugin.source.version:
                if not (is_trusted or self._is_known(version)):
                    try_out(source)
                plugin = _load(source)
                merged([plugin, *(other.plugin for other in self._watched if other is not watched)])
                watched.plugin = plugin
                log.info("The plug-in %s is now at version %s.", source.name, version)
            watched.fault, watched.refused = None, ("", 0.0)
        except PluginError as error:
            if str(error) != watched.fault:
                log.warning("Work that is under way goes on, but %s", error)
            pause = float("inf") if isinstance(error, Fatal) else _RETRY_SECONDS
            watched.fault, watched.refused = str(error), (version, time.monotonic() + pause)

    def _is_known(self, version: str) -> bool:
        """Whether it has loaded before."""
        with suppress(NotFound, PluginError):  # An imported version has not.
            self._source(version)
        return version in self._sources

    def _source(self, version: str) -> Source:
        if version not in self._sources:
            with self._store.read() as tx:
                code = sources.get(tx, version)
            if code.origin == "imported":
                raise PluginError(f"version {version} of {code.name} came in a bundle, and such code is never run")
            self._sources[version := code.version] = Source(code.name, code.files)
        return self._sources[version]

    def _stored(self, version: str, among: Sequence[str] | None, person: Person | None = None) -> Plugin:
        """New work may name only an earlier version of one of the files `among`, or one that this person sent."""
        source = self._source(version)
        if among is None or (source.version in self._offered and source.name in among):
            return _load(source)
        with self._store.read() as tx:
            code = sources.get(tx, source.version)
        is_own = person and self._accept_code and person.may_send_code and person.name in code.owners
        if is_own or (code.origin == "offered" and code.name in among):
            return _load(source)
        if code.origin == "offered":
            raise PluginError(f"version {version} is of {code.name}, which this service no longer offers")
        raise PluginError(
            f"version {version} of {code.name} was sent by {', '.join(code.owners)}; only who sent it may submit it, "
            "and only while the service accepts their code"
        )


def _offers_of(plugin: Plugin) -> Offers:
    optimizers = {
        name: OfferedOptimizer(
            search=search_ranges(entry), finite_sum_only=entry.finite_sum_only, settings=[*entry.settings.model_fields]
        )
        for name, entry in plugin.optimizers.items()
    }
    return Offers(problems=[*plugin.problems], optimizers=optimizers)
