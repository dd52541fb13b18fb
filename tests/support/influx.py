"""Real history servers on loopback: InfluxDB 1.6, and VictoriaMetrics for the v2 write API.

with InfluxDB(tmp_path / "influx") as influx:      # with the database "plant"
    influx.url, influx.stop(), influx.start(), influx.query("SELECT ..."), influx.points("process")
"""

import base64
import contextlib
import json
import subprocess
import urllib.request
from urllib.parse import urlencode

from tests.support.programs import free_port, need, wait_for

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class _Server:
    """Keeps its port and its data over `stop` and `start`."""

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port, self.process, self.login = folder, free_port(), None, None
        self.url = f"http://127.0.0.1:{self.port}"

    def __enter__(self):
        try:
            self.start()
            self._set_up()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self._command(), cwd=self.folder, stdout=log, stderr=log)
        wait_for(self._answers, what=f"the server in {self.folder}")

    def stop(self):
        """By SIGKILL, which InfluxDB's own log survives."""
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def request(self, path, body=None, **query):
        headers = (
            {"Authorization": f"Basic {base64.b64encode(self.login.encode()).decode()}"} if self.login else {}
        )
        request = urllib.request.Request(f"{self.url}{path}?{urlencode(query)}", body, headers)
        with _DIRECT.open(request, timeout=120) as response:
            return response.read()

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()[-2000:]
        with contextlib.suppress(OSError):
            self.request(self.PING)
            return True

    def _set_up(self):
        """Runs after the first start only."""


class InfluxDB(_Server):
    """`login` is "user:password", and turns authentication on. `max_body` is in bytes."""

    PING = "/ping"

    def __init__(self, folder, database="plant", login=None, max_body=25_000_000):
        super().__init__(folder)
        self.database, self.login, self.max_body, self._rpc_port = database, login, max_body, free_port()

    def _command(self):
        (self.folder / "influxdb.conf").write_text(
            f"""reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{self._rpc_port}"
            [meta]
            dir = "meta"
            [data]
            dir = "data"
            wal-dir = "wal"
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            log-enabled = false
            auth-enabled = {json.dumps(self.login is not None)}
            max-body-size = {self.max_body}
            """
        )
        return [need("influxd", "influxdb"), "run", "-config", "influxdb.conf"]

    def _set_up(self):
        if self.login:
            user, password = self.login.split(":", 1)
            self.query(f"CREATE USER {user} WITH PASSWORD '{password}' WITH ALL PRIVILEGES")
        if self.database:
            self.query(f'CREATE DATABASE "{self.database}"')

    def query(self, statement, database=None, **values):
        """Rows as dicts, with tags, and `time` in ns. `$name` in the statement takes `values[name]`."""
        form = urlencode({"q": statement, "params": json.dumps(values)}).encode()
        answer = json.loads(self.request("/query", form, db=database or self.database or "", epoch="ns"))
        rows = []
        for result in answer["results"]:
            assert "error" not in result, f"{statement}: {result['error']}"
            for series in result.get("series", []):
                tags = series.get("tags", {})
                rows += [
                    tags | dict(zip(series["columns"], row, strict=True)) for row in series.get("values", [])
                ]
        return rows

    def points(self, measurement, signal=None):
        """All points of a measurement, or of one signal in it, in order of time."""
        where = 'WHERE "signal" = $signal' if signal else ""
        return self.query(f'SELECT * FROM "{measurement}" {where}', signal=signal or "")

    def count(self, measurement="process"):
        field = "status" if measurement == "process" else "value"
        return sum(row["count"] for row in self.query(f'SELECT count("{field}") FROM "{measurement}"'))


class VictoriaMetrics(_Server):
    PING = "/health"

    def _command(self):
        options = ["-storageDataPath=data", "-retentionPeriod=100y", "-dedup.minScrapeInterval=1ms"]
        return [
            need("victoria-metrics", "victoria-metrics"),
            f"-httpListenAddr=127.0.0.1:{self.port}",
            *options,
        ]

    def points(self, measurement, field="value"):
        """Rows like InfluxDB's, with times cut to ms. A write takes about a second to show."""
        self.request("/internal/force_flush")
        lines = self.request("/api/v1/export", **{"match[]": f"{measurement}_{field}"}).splitlines()
        return [
            series["metric"] | {"time": time_ms * 10**6, field: value}
            for series in map(json.loads, lines)
            for time_ms, value in zip(series["timestamps"], series["values"], strict=True)
        ]
