"""From a request's body to a stored data set.

The body streams into the scratch folder of a parser process, which removes that folder if the service dies.
"""

import asyncio
import logging
from collections.abc import AsyncIterator

import anyio
from anyio.to_thread import run_sync

from hessbench.core.errors import DataError
from hessbench.data.info import DatasetInfo
from hessbench.data.options import Limits, ReadOptions
from hessbench.service.datasets.library import Library
from hessbench.service.datasets.parser import ARCHIVE, UPLOAD
from hessbench.service.errors import TooLarge
from hessbench.service.models.datasets import DatasetEntry
from hessbench.service.people import Person
from hessbench.service.web.bodies import save_body
from hessbench.workers.child import Child

log = logging.getLogger("hessbench")

_AT_ONCE = 8
# After more than this a parser is dismissed, which gives its memory back.
_SMALL_BYTES = 32 << 20


class Uploads:
    def __init__(self, library: Library, limits: Limits) -> None:
        self._library = library
        self._limits = limits
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._warm: Child | None = None

    async def receive(
        self, name: str, body: AsyncIterator[bytes], options: ReadOptions, person: Person
    ) -> tuple[DatasetEntry, bool]:
        async with self._turns:
            parser = await self._parser()
            reusable = False
            try:
                with (parser.scratch / UPLOAD).open("wb") as file:
                    size = await save_body(body, file, self._limits)
                answer = await run_sync(self._parse, parser, options, abandon_on_cancel=True)
                if not isinstance(answer, DatasetInfo):
                    reusable = size <= _SMALL_BYTES and isinstance(answer, DataError)
                    raise answer
                stored = await run_sync(self._library.add, name, answer, parser.scratch / ARCHIVE, person)
                reusable = max(size, answer.nbytes) <= _SMALL_BYTES
                return stored
            finally:
                if reusable and self._warm is None:
                    (parser.scratch / UPLOAD).unlink(missing_ok=True)
                    self._warm = parser
                else:
                    with anyio.CancelScope(shield=True):
                        await run_sync(parser.stop)

    def close(self) -> None:
        if self._warm:
            self._warm.stop()

    async def _parser(self) -> Child:
        parser, self._warm = self._warm, None
        if parser and not parser.alive:
            await run_sync(parser.stop)
            parser = None
        return parser or await run_sync(Child, "hessbench.service.datasets.parser", self._library.incoming)

    def _parse(self, parser: Child, options: ReadOptions) -> DatasetInfo | Exception:
        try:
            parser.connection.send((options, self._limits))
            answer: DatasetInfo | Exception = parser.connection.recv()
        except (EOFError, OSError):
            log.error("The parser of an upload died: %s", parser.last_output() or "it was killed")
            return TooLarge("The process that read the file died, for want of memory or as the file is damaged.")
        return answer
