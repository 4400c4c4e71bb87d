"""Tables as CSV and Parquet downloads."""

import io
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
from fastapi.responses import StreamingResponse

FileFormat = Literal["csv", "parquet"]

MEDIA_TYPES = {"csv": "text/csv", "parquet": "application/vnd.apache.parquet"}
# For a route's `responses`.
DOWNLOADS: dict[int | str, dict[str, Any]] = {200: {"content": {kind: {} for kind in MEDIA_TYPES.values()}}}


def download(tables: Iterable[pa.Table], file_format: FileFormat, stem: str) -> StreamingResponse:
    """One or more tables of one schema as a file, written as it is sent. `stem` names it: never pass users' text."""
    pieces = _csv(tables) if file_format == "csv" else _parquet(tables)
    headers = {"Content-Disposition": f'attachment; filename="{stem}.{file_format}"'}
    return StreamingResponse(pieces, headers=headers, media_type=MEDIA_TYPES[file_format])


def _as_text(column: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return column
    return pc.replace_substring_regex(column, r"(?s)^(\s*[=+\-@].*|[\t\r].*)$", r"'\1")


def _csv(tables: Iterable[pa.Table]) -> Iterator[bytes]:
    for position, table in enumerate(tables):
        names = _as_text(pa.array(table.column_names, pa.string())).to_pylist()
        # Arrow would quote every name, which trips `cut` and `awk`.
        quoting = "none" if all(name.isidentifier() for name in names) else "needed"
        options = pyarrow.csv.WriteOptions(include_header=position == 0, quoting_header=quoting)
        sink = io.BytesIO()
        pyarrow.csv.write_csv(pa.table([_as_text(column) for column in table.columns], names=names), sink, options)
        yield sink.getvalue()


def _parquet(tables: Iterable[pa.Table]) -> Iterator[bytes]:
    sink, writer = io.BytesIO(), None
    for table in tables:
        writer = writer or pyarrow.parquet.ParquetWriter(sink, table.schema)
        writer.write_table(table)
        yield sink.getvalue()
        sink.seek(0)
        sink.truncate()
    if writer:
        writer.close()
    yield sink.getvalue()
