"""The faults. Each is a generator that causes one, yields how many real seconds it lasts, and mends it."""

import contextlib
import resource
import signal

import psutil


class Faults:
    def __init__(self, rig, influx, witness, rng):
        self.rig, self.influx, self.witness, self.rng = rig, influx, witness, rng
        signals = rig.site.signals()
        self._inputs = [s.name for s in signals if not s.output and s.key[0] not in ("history", "opcua")]
        self._outputs = [s.name for s in signals if s.output]

    def _set(self, control, value):
        """The simulator may be down, and then forgets its faults anyway."""
        with contextlib.suppress(Exception):
            self.rig.dcs.set(control, value)

    def bad_input(self):
        name = self.rng.choice(self._inputs)
        number = name.endswith(("rate", "level", "sales", "signal", "flow"))
        self._set(f"Tags.{name}.Fault", self.rng.choice(["bad", "uncertain", "nan"][: 2 + number]))
        self.witness.bad_input(name, True)
        yield self.rng.uniform(0.3, 4)
        self.witness.bad_input(name, False)
        self._set(f"Tags.{name}.Fault", "")

    def refused_write(self):
        name = self.rng.choice(self._outputs)
        # A DCS that cannot be told that advice is invalid must rely on the heartbeat, which then stops.
        self._set(
            f"Tags.{name}.Fault",
            "refuse" if name.startswith("opcua") else self.rng.choice(["refuse", "ignore"]),
        )
        yield self.rng.uniform(1, 2.5)
        self._set(f"Tags.{name}.Fault", "")

    def clamped_write(self):
        name, area = self.rng.choice([pair for pair in self.rig.site.areas.items() if pair[1].advice_tag])
        self._set(f"Tags.areas.{name}.advice.ClampHigh", 1.2 * area.min_rate)
        yield self.rng.uniform(1, 2.5)
        self._set(f"Tags.areas.{name}.advice.ClampHigh", float("inf"))

    def utility_loss(self):
        name = self.rng.choice(
            [n for n, u in self.rig.site.utilities.items() if u.kind == "continuous" and u.curve]
        )
        self._set(f"Utilities.{name}.Limit", self.rng.uniform(0.5, 0.85))
        yield self.rng.uniform(6, 12)
        self._set(f"Utilities.{name}.Limit", 1.0)

    def not_following(self):
        name = self.rng.choice([name for name, area in self.rig.site.areas.items() if area.following_tag])
        self._set(f"Areas.{name}.Following", False)
        yield self.rng.uniform(1, 4)
        self._set(f"Areas.{name}.Following", True)

    def trip(self):
        self._set("Areas.resin.Trip", True)
        yield 0

    def boiler_outage(self):
        name = self.rng.choice(["boiler_1", "boiler_2", "turbine"])
        self._set(f"Areas.{name}.Available", False)
        self.witness.outage(name, True)
        yield self.rng.uniform(8, 20)
        self.witness.outage(name, False)
        self._set(f"Areas.{name}.Available", True)

    def broken_prices(self):
        path = self.rig.folder / "prices.csv"
        good = path.read_text()
        path.write_text(
            self.rng.choice(["", "<html>Try again later</html>", good[: self.rng.randrange(len(good) // 2)]])
        )
        yield 5
        path.write_text(good)

    def broken_orders(self):
        good = (self.rig.folder / "orders.csv").read_text()
        self.rig.write_orders(good[: self.rng.randrange(30, len(good) // 2)].rstrip("\n"))
        yield 3
        self.rig.write_orders(good)

    def reload(self):
        good = self.rig.site_path.read_text()
        if self.rng.random() < 0.5:
            self.rig.site_path.write_text(good.replace("max_rate", "max_rat", 1))
        else:
            self.rig.write_site({"areas": {"resin": {"shutdown_cost": self.rng.randrange(2000, 4000)}}})
        if self.rig.get("status"):  # the process is past its imports
            self.rig.agent.send_signal(signal.SIGHUP)
        yield 1.5
        self.rig.write_site({})

    def killed_solver(self):
        with contextlib.suppress(psutil.Error, AttributeError):
            self.rig.solver(self.rng.choice(["dispatch", "plan"])).kill()
        yield 0

    def hung_solver(self):
        with contextlib.suppress(psutil.Error, AttributeError):
            self.rig.solver("dispatch").suspend()
        yield 0

    def influx_down(self):
        self.influx.stop()
        yield self.rng.choice([2, 5, 50])
        self.influx.start()

    def full_disk(self):
        """Every write to a file fails, as on a full disk."""
        agent, no_limit = self.rig.agent, resource.RLIM_INFINITY
        resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, (1, no_limit))
        yield self.rng.uniform(2, 5)
        if agent.poll() is None:
            resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, (no_limit, no_limit))

    def frozen_server(self):
        with self.witness.away():
            self.rig.simulator.send_signal(signal.SIGSTOP)
            yield self.rng.uniform(1, 7)
            self.rig.simulator.send_signal(signal.SIGCONT)

    def restarted_server(self):
        with self.witness.away():
            self.rig.kill_simulator()
            yield 1
            self.rig.start_simulator()
            self.rig.dcs.set("ShedSeconds", self.witness.SHED_SECONDS)

    def killed_agent(self):
        self.witness.note_stored()
        self.rig.kill_agent()
        self.rig.start_agent()
        yield 4
