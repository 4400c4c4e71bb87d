"""A bundle is a zip file. Its manifest says what it holds, and has the SHA-256 of every other member.

    manifest.json
    spec.json               the sweep, with every label, seed group and plug-in version spelled out
    code/VERSION/PATH       the plug-ins' sources
    results/*.json          the ranking, the leaderboard and the runs, as the routes answer them
    store/...               the sweep's and its jobs' rows, and each job's curve, for `hessbench import`

Reading one runs none of its code. A later release must go on reading each format version that was released.
"""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any, Literal

from pydantic import BaseModel, Field, ValidationError
from pydantic_core import to_json

from hessbench.core.errors import DataError, LimitError
from hessbench.data.options import Limits
from hessbench.data.reading import OptionValues
from hessbench.service.models.code import Offers
from hessbench.solver.specs.sources import Source

VERSION = 1
MANIFEST, SPEC, RUNS = "manifest.json", "spec.json", "results/runs.json"
SWEEP_ROWS, JOB_ROWS = "store/sweep.json", "store/jobs.json"
SOLUTION_FILES = {"x": "x.f8", "hessian": "hessian.f8", "weights": "weights.pt"}

_LARGEST_MEMBER = 1_000_000_000  # of those that are read whole, which are all but a solution's
_READ_BYTES = 1 << 20
_ALWAYS_UNPACKED = 64 << 20  # Under this size, no ratio of compression is suspect.
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError, ValueError)


class BundleError(DataError):
    """A file that is no bundle, or a damaged one."""


class DataDigest(BaseModel):
    """A data set that the spec names. The bundle does not hold its rows."""

    name: str
    builtin: bool
    sha256: str = Field(description="Of the uncompressed file.")
    fingerprint: str = Field(description="Of the parsed numbers, whatever the file's format.")
    rows: int
    features: int
    options: OptionValues = Field(description="With which the file was read.")


class CodeEntry(BaseModel):
    version: str
    name: str
    offers: Offers
    paths: list[str]


class Contents(BaseModel):
    sweep_id: str
    release: str = Field(description="Of the hessbench that wrote the bundle.")
    problems: list[str] = Field(description="Their labels, in the spec's order.")
    optimizers: list[str]
    datasets: list[DataDigest]
    code: list[CodeEntry]
    packages: dict[str, list[str]] = Field(description="The versions that the jobs ran with.")
    installed: dict[str, str] = Field(description="Every package of the Python that wrote the bundle.")
    caveats: list[str] = Field(description="Why a rerun may give other numbers.")


class Manifest(Contents):
    format: Literal["hessbench bundle"] = "hessbench bundle"
    version: int = VERSION
    files: dict[str, str]


def code_member(version: str, path: str) -> str:
    return f"code/{version}/{path}"


def output_member(job_id: str, part: str) -> str:
    return f"store/outputs/{job_id}/{part}"


def _is_solution(member: str) -> bool:
    return member.startswith("store/outputs/") and member.rpartition("/")[2] in SOLUTION_FILES.values()


class Writer:
    def __init__(self, file: IO[bytes]) -> None:
        self._zip = zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
        self._digests: dict[str, str] = {}

    def add(self, name: str, content: bytes) -> None:
        self._digests[name] = hashlib.sha256(content).hexdigest()
        self._zip.writestr(name, content)

    def add_pieces(self, name: str, pieces: Iterable[bytes], size: int) -> None:
        digest = hashlib.sha256()
        with self._zip.open(name, "w", force_zip64=2 * size > zipfile.ZIP64_LIMIT) as member:
            for piece in pieces:
                digest.update(piece)
                member.write(piece)
        self._digests[name] = digest.hexdigest()

    def add_json(self, name: str, content: Any, indent: int | None = None) -> None:
        self.add(name, to_json(content, indent=indent, inf_nan_mode="constants"))

    def finish(self, contents: Contents) -> None:
        self._zip.writestr(MANIFEST, Manifest(**dict(contents), files=self._digests).model_dump_json(indent=1))
        self._zip.close()


class Bundle:
    """An open bundle, all of whose members match their digests."""

    def __init__(self, file: IO[bytes], limits: Limits) -> None:
        try:
            self._zip = zipfile.ZipFile(file)
        except _UNREADABLE:
            raise BundleError("this is not a bundle, or it is damaged or cut short: it is no whole zip file") from None
        self._check_size(file.seek(0, 2), limits)
        self.manifest = self._read_manifest()
        self._sizes = {name: sum(map(len, self.pieces(name))) for name in self.manifest.files}

    def __contains__(self, name: str) -> bool:
        return name in self.manifest.files

    def read(self, name: str) -> bytes:
        return b"".join(self.pieces(name))

    def pieces(self, name: str) -> Iterator[bytes]:
        digest = hashlib.sha256()
        for piece in self._unpacked(name):
            digest.update(piece)
            yield piece
        if digest.hexdigest() != self.manifest.files.get(name):
            raise BundleError(f"the bundle is damaged: {name} does not match its digest in the manifest")

    def size(self, name: str) -> int:
        """Of a member that the manifest names, as it unpacks."""
        return self._sizes[name]

    def json(self, name: str) -> Any:
        with damage_in(name):
            return json.loads(self.read(name))

    def source(self, code: CodeEntry) -> Source:
        with damage_in(f"the code of {code.name}"):
            source = Source(
                code.name, {path: self.read(code_member(code.version, path)).decode() for path in code.paths}
            )
        if source.version != code.version:
            raise BundleError(f"the bundle is damaged: the text of {code.name} is not that of version {code.version}")
        return source

    def _check_size(self, packed: int, limits: Limits) -> None:
        sizes = [member.file_size for member in self._zip.infolist()]
        limits.check("max_unpacked_bytes", sum(sizes), "the bundle's unpacked size in bytes")
        if sum(sizes) > _ALWAYS_UNPACKED:
            limits.check("max_unpack_ratio", sum(sizes) / packed, "the bundle's ratio of compression")
        whole = (member.file_size for member in self._zip.infolist() if not _is_solution(member.filename))
        if max(whole, default=0) > _LARGEST_MEMBER:
            raise LimitError(f"a file in the bundle is past the limit of {_LARGEST_MEMBER:,} bytes")

    def _read_manifest(self) -> Manifest:
        if MANIFEST not in self._zip.namelist():
            raise BundleError(f"this is not a bundle, or it is damaged: it has no {MANIFEST}")
        with damage_in(MANIFEST):
            found = json.loads(b"".join(self._unpacked(MANIFEST)))
            if found["version"] > VERSION:
                raise BundleError(
                    f"the bundle has format version {found['version']}, and this release reads up to {VERSION}; "
                    "upgrade hessbench"
                )
            return Manifest.model_validate(found)

    def _unpacked(self, name: str) -> Iterator[bytes]:
        try:
            with self._zip.open(name) as member:
                # With no size, a member that understates its own would be unpacked whole before that is noticed.
                yield from iter(lambda: member.read(_READ_BYTES), b"")
        except KeyError:
            raise BundleError(f"the bundle is damaged: {name} is missing") from None
        except _UNREADABLE as error:
            raise BundleError(f"the bundle is damaged: {name} cannot be unpacked ({error})") from None


@contextmanager
def damage_in(part: str) -> Iterator[None]:
    """For working with a part whose digest is right, and whose content need not be."""
    try:
        yield
    except DataError:
        raise
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise BundleError(f"the bundle is damaged: in {part}, {place}: {first['msg']}") from None
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise BundleError(f"the bundle is damaged: {part} cannot be read ({type(error).__name__}: {error})") from None
