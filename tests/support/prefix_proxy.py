"""A loopback reverse proxy that serves a test's own service under a path prefix, and asks for a password."""

import base64
import http.client
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support.loopback import InBackground

PREFIX = "/tools/hessbench"
CREDENTIALS = {"username": "lab", "password": "door"}
_BASIC = "Basic " + base64.b64encode(":".join(CREDENTIALS.values()).encode()).decode()


class PrefixProxy(InBackground, ThreadingHTTPServer):
    """While `loses_answers`, a POST reaches the service, and its sender gets a 502."""

    request_queue_size = 128  # A page asks for dozens of modules at once.

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_address[1]}{PREFIX}"
        self.service_port, self.loses_answers = port, False


class _Handler(BaseHTTPRequestHandler):
    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if not self.path.startswith(f"{PREFIX}/"):
            return self.begin(404)
        if self.headers.get("Authorization") != _BASIC:
            return self.begin(401, [("WWW-Authenticate", 'Basic realm="lab"')])
        with closing(http.client.HTTPConnection("127.0.0.1", self.server.service_port)) as service, suppress(OSError):
            headers = {**self.headers, "X-Forwarded-For": "127.0.0.1"}
            service.request(self.command, self.path.removeprefix(PREFIX), body, headers)
            answer = service.getresponse()
            if self.command == "POST" and self.server.loses_answers:
                return self.begin(502)
            self.begin(answer.status, answer.getheaders())
            while piece := answer.read1(1 << 20):
                self.wfile.write(piece)
        return None

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = relay

    def begin(self, status, headers=()):
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in ("transfer-encoding", "connection"):
                self.send_header(name, value)
        self.end_headers()
