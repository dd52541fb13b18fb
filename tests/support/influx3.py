"""A mock of InfluxDB 3 Core's v2 write API, since the real one is in no package that the tests can install.

with InfluxDB3() as influx:              # like `InfluxDB`: url, stop(), start(), points(...), count(...)
    influx.fault = "disk full"           # one of FAULTS, or None

Its behaviour follows `influxdb3_server/src/http.rs` and `influxdb3_write`. A write is answered at the next
flush of the write-ahead log. One bad line refuses the whole request, the server's own faults are 400 too,
and any bucket is created. Of two points with one key the real server keeps either; this keeps the older.
"""

import contextlib
import json
import re
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.programs import free_port

MOST_BYTES = 10 * 2**20
_WAL = "write buffer error: error from wal: "
FAULTS = {
    "wal shut down": (400, _WAL + "wal is shutdown and not accepting writes"),
    "wal full": (400, _WAL + "wal buffer full with 100000 ops"),
    "disk full": (400, _WAL + "error writing wal file: No space left on device (os error 28)"),
    "too many databases": (
        400,
        "write buffer error: catalog update error: Adding a new database would exceed limit of 5 databases",
    ),
    "busy": (429, _WAL + "wal buffer full with 1 ops"),
    "object store": (500, "Operation with object store failed: request timed out"),
    "silent": None,
}
"""Status and message. "disk full" comes only at the flush, and "silent" never answers."""
_CODES = {400: "invalid", 413: "request too large", 429: "too many requests", 500: "internal error"}
_LINE = re.compile(r"((?:[^ \\]|\\.)+) (.+) (\d+)")
_PAIR = re.compile(r'(\w+)=("(?:[^"\\]|\\.)*"|(?:[^,\\]|\\.)+)')
_BACKSLASH_BEFORE_SEPARATOR = re.compile(rb"^(?:[^ \\\n]|\\.)*?\\\\[ ,]", re.MULTILINE)


def _field(text):
    if text.startswith('"'):
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    return int(text[:-1]) if text.endswith("i") else float(text)


class InfluxDB3:
    """`refuses` is a part of a line that makes it unfit, as a conflict of types would."""

    def __init__(self, flush_seconds=1.0):
        self.flush_seconds, self.port = flush_seconds, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.fault = self.refuses = self._server = None
        self.requests = []
        """The number of lines and the status of each write."""
        self._bodies, self._connections = [], set()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._server = _Server(("127.0.0.1", self.port), _Handler)
        self._server.mock = self
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        """Like a crash: writes that wait for the flush get no answer, and are not stored."""
        if (server := self._server) is not None:
            self._server = None
            server.shutdown()
            server.server_close()
            for connection in list(self._connections):
                with contextlib.suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)

    def lines(self):
        """All that were acknowledged, in order, repeats included."""
        return (line for body in list(self._bodies) for line in body.decode().split("\n") if line)

    def points(self, measurement, signal=None):
        """Rows like those of `InfluxDB.points`."""
        found = {}
        for line in self.lines():
            if line.startswith(f"{measurement},"):
                key, fields, time_ns = _LINE.fullmatch(line).groups()
                tags = {name: re.sub(r"\\([ ,=])", r"\1", text) for name, text in _PAIR.findall(key)}
                if signal in (None, tags["signal"]):
                    values = {name: _field(text) for name, text in _PAIR.findall(fields)}
                    found.setdefault(
                        (int(time_ns), key), {"time": int(time_ns), "value": None} | tags | values
                    )
        return [found[key] for key in sorted(found)]

    def count(self, measurement="process"):
        return len(self.points(measurement))

    def _write(self, body):
        """Status and message, or None for no answer."""
        server = self._server
        if len(body) > MOST_BYTES:
            return 413, f"max request size ({MOST_BYTES} bytes) exceeded"
        if not body.strip():
            return 400, "write buffer error: incoming write was empty"
        misread = b"\\\\" in body and _BACKSLASH_BEFORE_SEPARATOR.search(body)
        if misread or (self.refuses and self.refuses.encode() in body):
            return 400, "write buffer error: parsing for line protocol failed"
        if self.fault in (None, "disk full"):
            time.sleep(self.flush_seconds - time.monotonic() % self.flush_seconds)
        while self.fault == "silent" and self._server is server:
            time.sleep(0.02)
        if self._server is not server:
            return None
        if (fault := self.fault) is not None:
            return FAULTS[fault]
        self._keep(body)
        return 204, ""

    def _keep(self, body):
        self._bodies.append(body)


class _Server(ThreadingHTTPServer):
    def handle_error(self, *_):
        """A client that has given up closes its connection, which is no news."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        self.server.mock._connections.add(self.connection)
        try:
            super().handle()
        finally:
            self.server.mock._connections.discard(self.connection)

    def log_message(self, *_):
        pass

    def _answer(self, status, content=None):
        data = json.dumps(content).encode() if content else b""
        self.send_response(status)
        self.send_header("X-Influxdb-Version", "3.6.0")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def do_GET(self):
        self._answer(200 if self.path.endswith("/ping") else 404)

    def do_POST(self):
        mock, size = self.server.mock, int(self.headers["Content-Length"])
        body = self.rfile.read(size)
        if "/api/v2/write?" not in self.path:
            self._answer(404)
        elif len(body) < size or (answer := mock._write(body)) is None:
            self.close_connection = True
        else:
            status, message = answer
            mock.requests.append((body.count(b"\n") + 1, status))
            self._answer(status, message and {"code": _CODES[status], "message": message})
