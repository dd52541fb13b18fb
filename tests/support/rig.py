"""The real agent as a process, beside the simulator as another.

with Rig(tmp_path, example("demo")) as rig:
    rig.wait_valid()
    rig.dcs.set("Utilities.mp_steam.Limit", 0.5)
    wait_for(lambda: rig.dcs.tag("areas.penta.advice") < 3)
"""

import base64
import contextlib
import json
import logging
import os
import signal
import subprocess
import time
import tomllib
import urllib.error
import urllib.request
from datetime import UTC, datetime

import psutil
import tomli_w
from asyncua import sync, ua

from agent.clock import Clock
from agent.files.site import load_site
from agent.logins.file import LoginFile
from agent.simulator.controls import NAMESPACE
from tests.support.cases import case_path
from tests.support.programs import SITEPILOT, free_port, wait_for
from tests.support.sites import merged

logging.getLogger("asyncua").setLevel(logging.ERROR)
OPERATOR, PASSWORD = "shift-a", "correct horse"


def example(name, **changes):
    """A site's data, without its orders, its HMI server or its risk."""
    data = tomllib.loads(case_path(name if name.endswith(".toml") else f"{name}/site.toml").read_text())
    for series in data.get("series", {}).values():
        series["file"] = str(case_path(name.partition("/")[0]) / series["file"])
    return (
        merged(
            data | {"dispatch": merged(data.get("dispatch", {}), {"risk": None})},
            {"orders": None, "hmi": None},
        )
        | changes
    )


def tagged(data):
    """Site data with tags for everything. Utility signals read 12 when normal and 0 when gone."""
    data = merged(data, {})
    for name, utility in data.get("utilities", {}).items():
        utility |= {"signal_tag": f"s={name}.PV", "curve": [[0.0, 0.0], [12.0, 1.0]]}
    for name, product in data["products"].items():
        product |= {"sales_tag": f"s={name}.SALES", "advice_tag": f"s={name}.SALES.ADV"}
        product |= {"level_tag": f"s={name}.LEVEL"} if "tank" in product else {}
    for name, area in data["areas"].items():
        area |= {"rate_tag": f"s={name}.RATE", "advice_tag": f"s={name}.ADV"}
        area |= {"following_tag": f"s={name}.REMOTE", "available_tag": f"s={name}.READY"}
    handshake = {f"{key}_tag": f"s=ADV.{key.upper()}" for key in ("heartbeat", "valid", "sequence")}
    return data | {"opcua": {"namespace": "urn:test:dcs", "security": "none", **handshake}}


class Controls:
    """A client of the simulator's control nodes, and of the site's tags."""

    def __init__(self, site):
        self._site, self._client = site, sync.Client(site.opcua.endpoints[0], timeout=30)
        self._client.aio_obj._watchdog_intervall = 3600
        self._client.aio_obj.session_timeout = 600_000
        self._client.connect()
        self._signals, self._uris = {s.name: s for s in site.signals()}, self._client.get_namespace_array()

    def close(self):
        with contextlib.suppress(Exception):
            self._client.disconnect()

    def _node(self, uri, identifier):
        return self._client.get_node(ua.NodeId(identifier, self._uris.index(uri)))

    def get(self, control):
        return self._node(NAMESPACE, control).read_value()

    def set(self, control, value):
        self._node(NAMESPACE, control).write_value(value)

    def tag(self, name):
        """A tag's value in site units, by its signal's name."""
        tag = self._signals[name].tag
        node = self._site.node_name(tag)
        return tag.to_site(self._node(node.uri, node.identifier).read_value())


class Rig:
    """`data` is a site file's content; its ports are chosen here. With `simulate=False`, bring a DCS."""

    def __init__(
        self,
        folder,
        data,
        *,
        speed=1.0,
        start=None,
        orders=None,
        scenario=None,
        simulate=True,
        shadow=False,
        env=None,
        quiet=False,
    ):
        self.folder, self.state_dir, self.site_path = folder, folder / "state", folder / "site.toml"
        self.url = f"http://127.0.0.1:{(port := free_port())}"
        ports = {
            "opcua": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}"},
            "hmi": {"http": f"127.0.0.1:{port}"},
        }
        self.data = merged(merged(data, {"opcua": {"sampling_ms": 100}}), ports)
        if orders is not None:
            self.data = merged(self.data, {"orders": {"file": "orders.csv"}})
            self.write_orders(orders)
        self.write_site({})
        self.site = load_site(self.site_path)
        fast = speed != 1 or start is not None
        self.clock = (
            Clock.from_spec(Clock.starting(start or datetime.now(UTC), speed).spec) if fast else Clock()
        )
        self._scenario, self._simulate, self.shadow, self.env = scenario, simulate, shadow, env or {}
        self._web = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        self._token, self._quiet = None, quiet
        self.agent = self.simulator = self.dcs = None

    def __enter__(self):
        try:
            self.start_agent()
            if self._simulate:
                self.start_simulator()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill_agent()
        self.kill_simulator()
        if not self._quiet:
            print(self.log[-6000:])

    def write_site(self, changes):
        self.data = merged(self.data, changes)
        self.site_path.write_text(tomli_w.dumps(self.data))

    def write_orders(self, text):
        (self.folder / "orders.csv").write_text(text)

    def command(self, name, *more):
        clock = ["--clock", self.clock.spec] if self.clock != Clock() else []
        return [
            *SITEPILOT,
            name,
            str(self.site_path),
            "--state-dir",
            str(self.state_dir),
            *clock,
            *map(str, more),
        ]

    def _start(self, name, *more, env=None):
        with (self.folder / f"{name}.log").open("ab") as log:
            return subprocess.Popen(
                self.command(name, *more), stdout=log, stderr=log, env=os.environ | (env or {})
            )

    def start_agent(self):
        self.agent = self._start("run", *["--shadow"] * self.shadow, env=self.env)

    def stop_agent(self):
        """A clean stop. Returns the exit code."""
        self.agent.send_signal(signal.SIGTERM)
        return self.agent.wait(60)

    def kill_agent(self):
        if self.agent is not None and self.agent.poll() is None:
            solvers = psutil.Process(self.agent.pid).children()
            self.agent.kill()
            self.agent.wait()
            for solver in solvers:
                with contextlib.suppress(psutil.Error):
                    solver.kill()

    def solver(self, name):
        """The agent's solver process of this name, or None."""
        for child in psutil.Process(self.agent.pid).children():
            with contextlib.suppress(psutil.Error):
                if child.cmdline()[-1:] == [name]:
                    return child
        return None

    def start_simulator(self):
        log, more = self.folder / "simulate.log", []
        log.write_text("")
        if self._scenario is not None:
            data = {"start": self.clock.now().isoformat(), "hours": 8000} | self._scenario
            (self.folder / "scenario.toml").write_text(tomli_w.dumps(data))
            more = ["--scenario", self.folder / "scenario.toml"]
        self.simulator = self._start("simulate", *more)
        wait_for(
            lambda: "sitepilot run" in log.read_text() or self.simulator.poll() is not None,
            90,
            "the simulator",
        )
        assert self.simulator.poll() is None, log.read_text()
        self.dcs = Controls(self.site)

    def kill_simulator(self):
        if self.simulator is not None:
            self.simulator.kill()
            self.simulator.wait()
        if self.dcs is not None:
            self.dcs.close()
            self.dcs = None

    @property
    def log(self):
        return (self.folder / "run.log").read_text()

    def request(self, path, body=None):
        """The status and the JSON (or text) of a reply; (None, None) if the agent does not answer."""
        headers = {"Content-Type": "application/json"} | (self._token or {})
        data = None if body is None else json.dumps(body).encode()
        try:
            reply = self._web.open(urllib.request.Request(self.url + path, data, headers), timeout=60)
        except urllib.error.HTTPError as error:
            reply = error
        except OSError:
            return None, None
        with reply:
            text = reply.read().decode()
            return reply.status, json.loads(text) if "json" in reply.headers.get("Content-Type", "") else text

    def get(self, name):
        """`/api/v1/<name>`, or an empty table if the agent does not answer."""
        return self.request(f"/api/v1/{name}")[1] or {}

    def act(self, name, **body):
        """POST as a logged-in operator. Returns the status and the reply."""
        if self._token is None:
            LoginFile(self.state_dir).add(OPERATOR, PASSWORD)
            self._token = {
                "Authorization": "Basic " + base64.b64encode(f"{OPERATOR}:{PASSWORD}".encode()).decode()
            }
        return self.request(f"/api/v1/{name}", body)

    def wait_status(self, condition, what=None, seconds=60):
        """The first reply of `/api/v1/status` that meets `condition`."""

        def met():
            assert self.agent.poll() is None, "the agent has ended"
            time.sleep(0.05)
            status = self.get("status")
            return status if status and condition(status) else None

        return wait_for(met, seconds, what)

    def wait_valid(self, after=-1):
        """Valid advice with a sequence number above `after`."""
        return self.wait_status(lambda s: s["valid"] and s["sequence"] > after, "valid advice", 90)
