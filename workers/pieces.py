"""Values too large for one message. A worker reports them in pieces, so that no process on the way holds a copy."""

from collections.abc import Generator, Iterable, Iterator
from itertools import chain

from hessbench.workers.messages import Piece, PieceOf

REPORTED_BYTES = 4 << 20

Pieces = Iterable[bytes | memoryview]


def sent_ahead(of: PieceOf, content: Pieces) -> Generator[Piece, None, bytes]:
    """Yields a long value as reports. Returns what its own report is to carry: a short value, or else nothing."""
    whole, pieces = whole_or_pieces(content, REPORTED_BYTES)
    for piece in pieces:
        yield Piece(of, piece)
    return whole


def whole_or_pieces(content: Pieces, size: int) -> tuple[bytes, Iterator[bytes]]:
    """The first is empty if the content is longer than `size`, and otherwise the second is."""
    pieces = regrouped(content, size)
    first, second = next(pieces, b""), next(pieces, None)
    return (first, pieces) if second is None else (b"", chain([first, second], pieces))


def regrouped(pieces: Pieces, size: int) -> Iterator[bytes]:
    """The same bytes in pieces of `size`, of which only the last may be shorter."""
    held = bytearray()
    for piece in pieces:
        rest = memoryview(piece)
        while len(held) + len(rest) >= size:
            wanted = size - len(held)
            yield b"".join([held, rest[:wanted]])
            held, rest = bytearray(), rest[wanted:]
        held += rest
    if held:
        yield bytes(held)
