"""Downloading the published data sets."""

import os
import uuid
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from hessbench.core.errors import DataError
from hessbench.data.locate import download_folder, find_data_file
from hessbench.data.options import Limits
from hessbench.data.parsing.source import Source
from hessbench.local.errors import DownloadFailed, UsageError, WorkFailed
from hessbench.local.progress import hint, progress_bar

_LIBSVM = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets"
_BINARY, _MULTICLASS = f"{_LIBSVM}/binary", f"{_LIBSVM}/multiclass"
_UCI = "https://archive.ics.uci.edu/ml/machine-learning-databases"


class Published(NamedTuple):
    folder: str
    file: str
    sha256: str | None = None  # of the uncompressed file
    sample: str | None = None  # the name of a part of it that users may have instead
    saved_as: str | None = None  # if its own name would not lead to it


PUBLISHED = {
    "mushrooms": Published(_BINARY, "mushrooms", "f39a4eb628dc61a7d43760815b061c9e497aa728ce1ad8bde57a09ef6043b538"),
    "ijcnn1": Published(_BINARY, "ijcnn1.bz2", "16506cad788cf7c9607454150ed1994788204bac2ff4c9cb3b320036b6950d3f"),
    "w8a": Published(_BINARY, "w8a", "6a9fa8fd5f524303240a5db07d4b3d4a51e8b7b4b20a914105d8e3e8c81640f2"),
    "cod-rna": Published(_BINARY, "cod-rna"),
    "a9a": Published(_BINARY, "a9a"),
    "higgs": Published(f"{_UCI}/00280", "HIGGS.csv.gz", sample="HIGGS-15k"),
    "mnist": Published(_MULTICLASS, "mnist.bz2"),
    "mnist-10k": Published(_MULTICLASS, "mnist.t.bz2", saved_as="mnist-10k.bz2"),
}


class Fetched(NamedTuple):
    name: str  # a sample goes by its own name, so that it cannot pass for the whole
    path: Path
    downloaded: bool = False
    verified: bool = False
    is_sample: bool = False


def fetch(name: str, *, mirror: str | None = None, force: bool = False) -> Fetched:
    """A published data set's file: from HESSBENCH_DATA_DIR or an earlier download, or else downloaded now."""
    name = name.strip().lower().replace("_", "-")
    if name not in PUBLISHED:
        raise UsageError(f"There is no published data set {name!r}; there are {', '.join(PUBLISHED)}.")
    published = PUBLISHED[name]
    if not force and (path := find_data_file(name)):
        verified = published.sha256 is not None and unpacked_sha256(path) == published.sha256
        if published.sha256 and not verified:
            hint(f"Warning: {path} does not have the checksum of the published {name}, so results may differ.")
        return Fetched(name, path, verified=verified)
    if not force and published.sample and (path := find_data_file(published.sample)):
        hint(f"Using {path}, which is only a sample. `hessbench datasets fetch {name} --force` downloads all of it.")
        return Fetched(published.sample, path, is_sample=True)

    folder = mirror or os.environ.get("HESSBENCH_DATA_MIRROR") or published.folder
    path = download_folder() / (published.saved_as or published.file)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        _download(f"{folder.rstrip('/')}/{published.file}", partial, published.file)
        _verify(partial, published)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return Fetched(name, path, downloaded=True, verified=published.sha256 is not None)


def _download(url: str, path: Path, label: str) -> None:
    import httpx

    from hessbench.client.transport import http_client

    limits = Limits()
    try:
        with (
            http_client(httpx.URL(url), follow_redirects=True, timeout=60) as http,
            http.stream("GET", url) as response,
            path.open("wb") as file,
            progress_bar(f"Downloading {label}") as bar,
        ):
            response.raise_for_status()
            size = int(response.headers.get("Content-Length", 0))
            for piece in response.iter_bytes():
                file.write(piece)
                limits.check("max_upload_bytes", max(size, file.tell()), "the download's size in bytes")
                bar.show_bytes(response.num_bytes_downloaded, size)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        cause = f"status {error.response.status_code}" if isinstance(error, httpx.HTTPStatusError) else error
        raise DownloadFailed(
            f"Cannot download {url} ({cause}). If you have the file, set HESSBENCH_DATA_DIR to its folder."
        ) from None


def _verify(path: Path, published: Published) -> None:
    """Unpacking also checks the file's own CRC, and that it is no error page."""
    try:
        with progress_bar(f"Checking {published.file}"):
            found = unpacked_sha256(path)
    except DataError as error:
        raise WorkFailed(f"The download of {published.file} was not kept: {error}.") from None
    if published.sha256 not in (None, found):
        raise WorkFailed(
            f"The download of {published.file} was not kept: its checksum is {found}, not {published.sha256}."
        )


def unpacked_sha256(path: Path) -> str:
    with ExitStack() as cleanup:
        source = Source(cleanup.enter_context(path.open("rb")), Limits(), cleanup)
        while source.read(1 << 20):
            pass
    return source.sha256
