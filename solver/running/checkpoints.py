"""A run's state as bytes: a zip of plain arrays, and JSON that says where they belong. Nothing in it is a pickle."""

import io
import json
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

_BLOCK_BYTES = 1 << 20


class CannotCheckpoint(Exception):
    """The run holds something that a checkpoint has no form for."""


def pack(state: Any, most_bytes: int) -> Iterator[bytes]:
    """`state` is made of what JSON can hold, and of arrays of numbers. Tuples come back as lists.

    The bytes come a little at a time, so that the arrays are never copied whole. They must not change meanwhile.
    """
    arrays: dict[str, Any] = {}

    def set_aside(array: Any) -> Any:
        if isinstance(array, np.generic):
            return array.item()
        arrays[f"arr_{len(arrays)}"] = array
        return {"$array": len(arrays) - 1}

    arrays["outline"] = np.frombuffer(json.dumps(state, default=set_aside).encode(), np.uint8)
    if (size := sum(array.nbytes for array in arrays.values())) > most_bytes:
        raise CannotCheckpoint(
            f"its state takes {size:,} bytes, and the limit is {most_bytes:,} (HESSBENCH_MAX_CHECKPOINT_BYTES)"
        )
    return _zipped(arrays)


def unpack(pieces: Iterable[bytes]) -> Any:
    with io.BytesIO() as file:
        file.writelines(pieces)
        file.seek(0)
        with np.load(file, allow_pickle=False) as saved:
            return json.loads(
                saved["outline"].tobytes(),
                object_hook=lambda found: saved[f"arr_{found['$array']}"] if "$array" in found else found,
            )


def _zipped(arrays: dict[str, Any]) -> Iterator[bytes]:
    """The file that `np.savez` would write."""
    written = _Outbox()
    with zipfile.ZipFile(written, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = np.lib.format.header_data_from_array_1_0(array)
                np.lib.format.write_array_header_1_0(member, header)
                content = array.ravel("F" if header["fortran_order"] else "C").view(np.uint8)
                for start in range(0, len(content), _BLOCK_BYTES):
                    member.write(content[start : start + _BLOCK_BYTES].data)
                    yield written.take()
    yield written.take()


class _Outbox(io.RawIOBase):
    """A file that cannot seek, and keeps only what has not been taken."""

    def __init__(self) -> None:
        self._held: list[bytes] = []

    def write(self, data: Any) -> int:
        self._held.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        held, self._held = self._held, []
        return b"".join(held)
