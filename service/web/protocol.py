"""Uvicorn's quick HTTP parser, with the limit on a request's head that it lacks."""

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from hessbench.service.web.error_responses import MEDIA_TYPE, error_response

MAX_HEAD_BYTES = 64 << 10


class BoundedProtocol(HttpToolsProtocol):
    _room: int | None = MAX_HEAD_BYTES  # what is left for the head; None while the body is read

    def data_received(self, data: bytes) -> None:
        while data and not self.transport.is_closing():
            if self._room == 0:
                self._refuse()
                return
            piece = data if self._room is None else data[: self._room]
            if self._room is not None:
                self._room -= len(piece)
            super().data_received(piece)
            data = data[len(piece) :]

    def on_headers_complete(self) -> None:
        self._room = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._room = MAX_HEAD_BYTES
        super().on_message_complete()

    def _refuse(self) -> None:
        body = error_response(
            431, f"The request's line and headers are past the limit of {MAX_HEAD_BYTES:,} bytes."
        ).body
        head = f"content-type: {MEDIA_TYPE}\r\ncontent-length: {len(body)}\r\nconnection: close\r\n\r\n"
        self.transport.write(b"HTTP/1.1 431 Request Header Fields Too Large\r\n" + head.encode() + bytes(body))
        self.transport.close()
