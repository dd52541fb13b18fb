"""Judges the agent from outside: by the DCS's tags, the plant's true state and the store on disk."""

import contextlib
import time
from collections import Counter

import psutil

from agent.history.packing import signal_id
from agent.history.reading import Reader, open_store
from benchmarks.soak.pair import PairWitness
from models.errors import SitepilotError

REACTION_SECONDS = 3.0
"""Real seconds that the agent gets to see a change in the plant and to answer it."""


class Witness:
    SHED_SECONDS = 2.5

    def __init__(self, rig):
        self.rig, self.site = rig, rig.site
        self.breaches, self.checks = [], Counter()
        self.pair = PairWitness(rig, self._check)
        self.stored = {}
        """(signal, time) -> value, for every sample that was ever seen on disk."""
        self.memory = []
        """(process id, plant hour, resident MB)"""
        self._bad_since, self._supply, self._stopped_at, self._away, self._sequence = {}, {}, {}, 0, None

    def bad_input(self, name, bad):
        if bad:
            self._bad_since.setdefault(name, time.monotonic())
        else:
            self._bad_since.pop(name, None)
            self._supply.pop(name.split(".")[1], None)

    @contextlib.contextmanager
    def away(self):
        """The server cannot be read, and may come back as a new plant."""
        self._away += 1
        yield
        self._away -= 1
        self._bad_since, self._supply, self._stopped_at = {}, {}, {}
        self.pair.forget()

    @property
    def sees_server(self):
        return not self._away

    def note_stored(self):
        with contextlib.suppress(SitepilotError), open_store(self.rig.state_dir) as db:
            reader = Reader(db)
            for name in (s.name for s in self.site.signals() if not (s.output or s.is_alive_counter)):
                for points in reader.points(signal_id("process", name), 0, 2**62):
                    self.stored |= {(name, t): v for t, v in points[["time", "value"]].tolist()}

    def expect_alarm(self, key):
        status, metrics = self.rig.request("/metrics")
        if status is not None:
            self._check(f"alarm {key}", f'sitepilot_alarm{{key="{key}"}}' in metrics, "it does not stand")

    def note_memory(self, hour):
        if self.rig.get("status").get("valid"):
            self.memory.append(
                (self.rig.agent.pid, hour, psutil.Process(self.rig.agent.pid).memory_info().rss / 1e6)
            )

    def look(self):
        """Check the advice tags, if a DCS would be acting on them at this moment."""
        dcs, now = self.rig.dcs, time.monotonic()
        self._follow_plant(now)
        self.pair.look()
        sequence, before = dcs.tag("opcua.sequence"), self._tags()
        advice, following = self.rig.get("advice"), dcs.get("Following")
        self.checks["looks"] += 1
        if not following:
            return
        for name, since in self._bad_since.items():
            self._check("bad input", now - since < self.site.opcua.bad_input_seconds + REACTION_SECONDS, name)
        self.checks["looks with valid advice"] += 1
        # Values are written before the sequence, so only those that the API confirms are the advice.
        if (sequence, before) != (dcs.tag("opcua.sequence"), self._tags()) or not advice.get("valid"):
            return
        status = self.rig.get("status")
        if (
            status.get("sequence") == advice["sequence"]
            and status["valid"]
            and dcs.tag("opcua.sequence") == sequence
        ):
            self._check_advice(before, advice, status, now, new=sequence != self._sequence)
            self._sequence = sequence

    def _tags(self):
        names = [f"areas.{n}" for n in self.site.areas] + [f"products.{n}" for n in self.site.products]
        return {name: self.rig.dcs.tag(f"{name}.advice") for name in names}

    def _follow_plant(self, now):
        dcs = self.rig.dcs
        for name in self.site.utilities:
            share = dcs.get(f"Utilities.{name}.Available")
            if self._supply.get(name, (None,))[0] != share or f"utilities.{name}.signal" in self._bad_since:
                self._supply[name] = (share, now)
        for name in self.site.areas:
            if dcs.get(f"Areas.{name}.Rate") > 0:
                self._stopped_at[name] = None
            elif self._stopped_at.get(name, 0) is None:
                self._stopped_at[name] = now

    def _check_advice(self, tags, advice, status, now, new):
        rates = {name: tags[f"areas.{name}"] for name in self.site.areas}
        # Operators and the DCS decide these, and the advice says what gives way for them.
        forced = any(area["held"] or area["waiting"] for area in status["areas"].values())
        for name, area in self.site.areas.items():
            in_range = area.min_rate - 1e-4 <= rates[name] <= area.max_rate + 1e-4
            self._check("rate range", rates[name] == 0 or in_range, f"{name} at {rates[name]}")
            down = now - (self._stopped_at.get(name) or now)
            if REACTION_SECONDS < down < area.startup_hours * 3600 / self.rig.clock.speed - 1:
                self._check(
                    "start-up time", rates[name] == 0, f"{name} at {rates[name]}, {down:.1f} s after its stop"
                )
        for name, utility in self.site.utilities.items():
            share, since = self._supply[name]
            if utility.kind == "continuous" and now - since > REACTION_SECONDS and not forced:
                uses = [
                    (a.utilities[name], rates[n]) for n, a in self.site.areas.items() if name in a.utilities
                ]
                use = sum(u.per_unit * rate + u.fixed for u, rate in uses if rate > 0)
                # The agent knows the supply only through a noisy transmitter.
                fits = use <= utility.capacity * (share + 0.03)
                self._check(
                    "short utility" if share < 1 else "utility", fits, f"{name}: {use:.1f} at {share:.2f}"
                )
        if new and not forced:
            self._check_tanks(tags, rates, {gave["name"] for gave in advice["gave_way"]})

    def _check_tanks(self, tags, rates, declared):
        for name, product in self.site.products.items():
            sales, tank = tags[f"products.{name}"], product.tank
            self._check("sales range", 0 <= sales <= product.max_sales + 1e-4, f"{name} at {sales}")
            made = sum(
                ((a.product == name) - a.inputs.get(name, 0)) * rates[n] for n, a in self.site.areas.items()
            )
            level, slack = self.rig.dcs.get(f"Products.{name}.Level") + made - sales, 0.03 * tank.max
            if name not in declared:
                self._check(
                    "tank", tank.min - slack <= level <= tank.max + slack, f"{name} would reach {level:.1f}"
                )

    def _check(self, kind, holds, what):
        self.checks[kind] += 1
        if not holds:
            self.breaches.append(f"{self.rig.clock.now():%m-%d %H:%M} ({time.strftime('%X')}) {kind}: {what}")
