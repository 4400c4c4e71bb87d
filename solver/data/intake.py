"""The one way in for data files: uploads and local runs both come through here."""

import os
import re
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from hessbench.solver.data.blocks import assemble
from hessbench.solver.data.builtin import BUILTIN_NAMES, load_builtin
from hessbench.solver.data.dataset import Dataset, check_shape, describe
from hessbench.solver.data.delimited import read_delimited
from hessbench.solver.data.info import Reading
from hessbench.solver.data.locate import find_data_file
from hessbench.solver.data.npz import read_npy, read_npz
from hessbench.solver.data.options import Limits, ReadOptions
from hessbench.solver.data.parquet import read_parquet
from hessbench.solver.data.parsed import Parsed
from hessbench.solver.data.source import Source
from hessbench.solver.data.text import Text
from hessbench.solver.errors import DataError

_COLUMN_OPTIONS = {"label_column", "index_column", "drop_columns", "categorical", "missing_values"}
_OPTIONS_OF = {
    "libsvm": {"encoding", "skip_rows", "zero_based", "features"},
    "csv": {"encoding", "skip_rows", "delimiter", "decimal", "header", *_COLUMN_OPTIONS},
    "parquet": {"decimal", *_COLUMN_OPTIONS},
    "npz": _COLUMN_OPTIONS,
    "npy": _COLUMN_OPTIONS,
}
_BINARY_READERS = {"parquet": read_parquet, "npz": read_npz, "npy": read_npy}

# A label, or none, and then a pair; not a date and a time, nor a time in a row of cells.
_LIBSVM_LINE = re.compile(rb"\s*(?!\d+[-/]\d)([^\s:;]{1,200}\s+)?(qid:\S+|-?[\d.]+:[^\s;]*(\s+[^\s:]+:|\s*(#|$)))")


def read_dataset(
    path: str | os.PathLike[str], options: ReadOptions | None = None, limits: Limits | None = None
) -> Dataset:
    """Read a file in any supported format, or raise DataError with the cause."""
    options, limits = options or ReadOptions(), limits or Limits()
    if options.fill_value is not None and options.missing != "fill":
        raise DataError("fill_value needs missing=fill")
    with ExitStack() as cleanup:
        source = Source(_open(Path(path), cleanup), limits, cleanup)
        if form := _binary_format(source):
            _check_options(form, options)
            parsed = _BINARY_READERS[form](source.as_file(), options, limits)
        else:
            form, parsed = _read_text(source, options, limits)
    check_shape(len(parsed.labels), parsed.width)
    reading = Reading(format=form, compression=source.compression, notes=parsed.notes, **parsed.reading)
    return describe(assemble(parsed.blocks, parsed.width), parsed.labels, parsed.text_classes, reading, source.sha256)


def resolve(name_or_path: str | os.PathLike[str], options: ReadOptions | None = None) -> Dataset:
    """A built-in data set, a file, or a file of that name in HESSBENCH_DATA_DIR or among the downloads."""
    name = os.fspath(name_or_path)
    if name in BUILTIN_NAMES:
        if options and options != ReadOptions():
            raise DataError(f"{name} is built in, so options for reading files do not apply")
        return load_builtin(name)
    path = os.path.expanduser(name)
    if os.path.exists(path) and not os.path.isdir(path):
        return read_dataset(path, options)
    if found := find_data_file(name):
        return read_dataset(found, options)
    raise DataError(
        f"there is no data set {name!r}: it is not built in ({', '.join(BUILTIN_NAMES)}), not a file, and not in "
        "HESSBENCH_DATA_DIR. `hessbench datasets fetch` downloads the published ones"
    )


def _open(path: Path, cleanup: ExitStack) -> IO[bytes]:
    try:
        file = cleanup.enter_context(path.open("rb"))
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from error
    if file.seekable():
        return file
    copy = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(file, copy)
    copy.seek(0)
    return copy


def _binary_format(source: Source) -> str | None:
    if source.is_npz:
        return "npz"
    if source.head.startswith(b"PAR1\x15"):
        return "parquet"
    return "npy" if source.head.startswith(b"\x93NUMPY") else None


def _read_text(source: Source, options: ReadOptions, limits: Limits) -> tuple[str, Parsed]:
    text = Text(source, options, limits)
    with text:
        if not text.head.data.strip():
            raise DataError("the file has no rows of data")
        if options.format:
            is_libsvm = options.format == "libsvm"
        else:
            is_libsvm = not options.delimiter and _looks_like_libsvm(text.head.data)
        form = "libsvm" if is_libsvm else "csv"
        _check_options(form, options)
        if is_libsvm:
            from hessbench.solver.data.libsvm import read_libsvm  # only this reader needs Numba

            parsed = read_libsvm(text, options, limits)
        else:
            parsed = read_delimited(text, options, limits)
    parsed.reading["encoding"] = text.encoding
    parsed.notes += text.notes
    return form, parsed


def _looks_like_libsvm(head: bytes) -> bool:
    """By the majority of the first lines that have more than a label."""
    votes = []
    for found in re.finditer(rb"(?m)^(?![ \t]*([-+.\d]+[ \t]*)?(#|$))[^\n]+", head):
        votes.append(_LIBSVM_LINE.match(found[0]) is not None)
        if len(votes) == 20:
            break
    return 2 * sum(votes) >= len(votes) > 0


def _check_options(form: str, options: ReadOptions) -> None:
    """An option that would be ignored means that the user expects something else of the file."""
    if options.format and {"tsv": "csv"}.get(options.format, options.format) != {"npy": "npz"}.get(form, form):
        raise DataError(f"format is {options.format}, but the content is {form}")
    given = options.model_dump(exclude_none=True).keys() - {"format", "missing", "fill_value"}
    if foreign := sorted(given - _OPTIONS_OF[form]):
        raise DataError(f"{foreign[0]} does not apply to this file, which was read as {form}")
