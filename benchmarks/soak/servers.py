"""Faults of the servers around the agent, a redundant DCS and InfluxDB 3, in the manner of `faults`."""

from benchmarks.soak.faults import Faults
from benchmarks.soak.witness import REACTION_SECONDS
from tests.support.influx3 import FAULTS, InfluxDB3

SERVERS = (1, 2)
INFLUX_ALARM_SECONDS = 25
"""Long enough for any of InfluxDB's faults to have raised the alarm: silence takes 15 s."""


class Influx3Front(InfluxDB3):
    """It answers as InfluxDB 3 does, and what it acknowledges goes on to a real InfluxDB 1.6."""

    def __init__(self, behind):
        super().__init__()
        self._behind = behind

    def _keep(self, body):
        self._behind.request("/write", body, db="plant")


class ServerFaults(Faults):
    def _unfit(self, servers, control, value, usual, grace=0.0):
        for n in servers:
            self._set(f"Servers.{n}.{control}", value)
            self.witness.pair.unfit(n, control, REACTION_SECONDS + grace)
        yield self.rng.uniform(2, 8)
        for n in servers:
            self.witness.pair.unfit(n, control, None)
            self._set(f"Servers.{n}.{control}", usual)

    def _some_servers(self):
        """Mostly the one in use, since a fault of the standby shows little."""
        return self.rng.choices([[self.witness.pair.in_use], [self.rng.choice(SERVERS)], SERVERS], [5, 2, 2])[
            0
        ]

    def no_data(self):
        return self._unfit(self._some_servers(), "ServiceLevel", self.rng.choice([0.0, 1.0]), 255.0)

    def suspended(self):
        return self._unfit(self._some_servers(), "Running", False, True)

    def frozen_gateway(self):
        grace = self.rig.site.opcua.alive_seconds
        with self.witness.standstill():
            yield from self._unfit(self._some_servers(), "Frozen", True, False, grace)

    def degraded(self):
        n = self.witness.pair.in_use
        self._set(f"Servers.{n}.ServiceLevel", float(self.rng.randrange(2, 200)))
        yield self.rng.uniform(2, 8)
        self._set(f"Servers.{n}.ServiceLevel", 255.0)

    def slow_session(self):
        """The server in use loses its data for a moment, and then takes 7 s over the agent's next session."""
        n = self.witness.pair.in_use
        self._set(f"Servers.{n}.SessionSeconds", 7.0)
        self._set(f"Servers.{n}.ServiceLevel", 1.0)
        yield 2
        self._set(f"Servers.{n}.ServiceLevel", 255.0)
        self._set(f"Servers.{n}.SessionSeconds", 0.0)

    def dead_plc(self):
        for n in SERVERS:
            self._set(f"Servers.{n}.HistoryOffline", True)
        yield self.rng.uniform(5, 15)
        for n in SERVERS:
            self._set(f"Servers.{n}.HistoryOffline", False)

    def late_write(self):
        name = self.rng.choice(self._outputs)
        self._set(f"Tags.{name}.DelaySeconds", self.rng.uniform(0.2, 1.0))
        yield self.rng.uniform(2, 5)
        self._set(f"Tags.{name}.DelaySeconds", 0.0)

    def changed_range(self):
        name = self.rng.choice([name for name in self._inputs if name.endswith("level")])
        self._set(f"Tags.{name}.Fault", "redefined")
        yield REACTION_SECONDS
        if self.rig.get("status").get("valid"):
            self.witness.expect_alarm("dcs.redefined")
        self._set(f"Tags.{name}.Fault", "")

    def influx_fault(self):
        agent, self.influx.fault = self.rig.agent, self.rng.choice(list(FAULTS))
        yield (seconds := self.rng.choice([3, INFLUX_ALARM_SECONDS]))
        if seconds == INFLUX_ALARM_SECONDS and agent is self.rig.agent:
            self.witness.expect_alarm("history.influx")
        self.influx.fault = None
