"""A loopback proxy in front of a test's own service, which breaks answers as a bad network would."""

import socket
import socketserver
import threading
from contextlib import suppress

from support.loopback import InBackground


class FlakyProxy(InBackground, socketserver.ThreadingTCPServer):
    """Each item of `cuts` breaks one connection after so many bytes of the answer. The service did get the request."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), None)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.cuts = []
        self._port = port

    def finish_request(self, client, _):
        with socket.create_connection(("127.0.0.1", self._port)) as service, suppress(OSError):
            threading.Thread(target=self._forward, args=(client, service), daemon=True).start()
            while data := service.recv(65536):
                if self.cuts and self.cuts[0] < len(data):
                    client.sendall(data[: self.cuts.pop(0)])
                    client.shutdown(socket.SHUT_RDWR)
                    return
                if self.cuts:
                    self.cuts[0] -= len(data)
                client.sendall(data)

    @staticmethod
    def _forward(client, service):
        with suppress(OSError):
            while data := client.recv(65536):
                service.sendall(data)
            service.shutdown(socket.SHUT_WR)
