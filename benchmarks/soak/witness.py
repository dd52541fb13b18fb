"""Judges the agent from outside: by the DCS's tags, the plant's true state and the store on disk."""

import contextlib
import time
from collections import Counter, defaultdict, deque
from datetime import UTC, datetime

import numpy as np
import psutil

from agent.history.packing import signal_id
from agent.history.reading import Reader, open_store
from benchmarks.soak.balances import NOISE_SHARE, flows, utility_excess
from benchmarks.soak.pair import PairWitness
from models.days import HOUR
from models.errors import SitepilotError

REACTION_SECONDS = 3.0
"""Real seconds that the agent gets to see a change in the plant and to answer it."""
ADVICE_SECONDS = 90.0
LEARNING_HOURS = 1.0
"""No agent can know an area's true figures before it has seen it run. Until then the file's are judged."""


class Witness:
    SHED_SECONDS = 2.5

    def __init__(self, rig):
        self.rig, self.site = rig, rig.site
        self.plant = rig.site
        """The true figures, by which the balances are judged."""
        self._seen_hours, self._looked_at = Counter(), rig.clock.now()
        self.breaches, self.checks = defaultdict(list), Counter()
        self.pair = PairWitness(rig, self._check)
        self.reaction = REACTION_SECONDS + 2 * self.site.dispatch.time_limit_seconds
        """For a change that needs a decision, which can take two solves."""
        rows = [line.split(",") for line in (rig.folder / "prices.csv").read_text().splitlines()[1:]]
        self._first_price = datetime.fromisoformat(rows[0][0]).replace(tzinfo=UTC)
        self._prices, self._out_since = [float(row[1]) for row in rows], {}
        self._standstills, self._stood_at = 0, 0.0
        self._stocks = {name: deque(maxlen=200) for name, u in self.site.utilities.items() if u.tank}
        """By utility with a tank, the plant time and the true level at each look."""
        self.stored = {}
        """(signal, time) -> value, for every sample that was ever seen on disk."""
        self.memory = []
        """(process id, plant hour, resident MB)"""
        self._bad_since, self._supply, self._stopped_at, self._away, self._sequence = {}, {}, {}, 0, None

    def bad_input(self, name, bad):
        if bad and not name.endswith(".flow"):  # advice does without a flow meter
            self._bad_since.setdefault(name, time.monotonic())
        else:
            self._bad_since.pop(name, None)
            self._supply.pop(name.split(".")[1], None)

    def outage(self, name, out):
        self._out_since = {name: time.monotonic()} if out else {}

    @contextlib.contextmanager
    def standstill(self):
        """Readings do stand still until the agent notices, which in fast time takes plant hours."""
        self._standstills += 1
        yield
        self._standstills, self._stood_at = self._standstills - 1, time.monotonic()

    @property
    def readings_stood_still(self):
        return self._standstills > 0 or time.monotonic() - self._stood_at < REACTION_SECONDS

    @contextlib.contextmanager
    def away(self):
        """The server cannot be read, and may come back as a new plant."""
        self._away += 1
        with self.standstill():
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

    def expect_advice(self):
        """With no fault standing. In very fast time, advice can be valid for less than a look takes."""
        before, until = self.rig.dcs.tag("opcua.sequence"), time.monotonic() + ADVICE_SECONDS
        while not (written := self.rig.dcs.tag("opcua.sequence") != before) and time.monotonic() < until:
            time.sleep(0.2)
        self._check("advice without a fault", written, "none was written")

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
        since, self._looked_at = self._looked_at, self.rig.clock.now()
        if not following:
            return
        hours = (self._looked_at - since).total_seconds() / 3600
        self._seen_hours.update({name: hours for name, at in self._stopped_at.items() if at is None})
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
        names = [s.name.removesuffix(".advice") for s in self.site.signals() if s.name.endswith(".advice")]
        return {name: self.rig.dcs.tag(f"{name}.advice") for name in names}

    def _follow_plant(self, now):
        dcs = self.rig.dcs
        for name in self.site.utilities:
            share = dcs.get(f"Utilities.{name}.Available")
            if self._supply.get(name, (None,))[0] != share or f"utilities.{name}.signal" in self._bad_since:
                self._supply[name] = (share, now)
        for name, levels in self._stocks.items():
            levels.append((self.rig.clock.now(), dcs.get(f"Utilities.{name}.Level")))
        for name in self.site.areas:
            if dcs.get(f"Areas.{name}.Rate") > 0:
                self._stopped_at[name] = None
            elif self._stopped_at.get(name, 0) is None:
                self._stopped_at[name] = now

    def _check_advice(self, tags, advice, status, now, new):
        site = self.site
        # Operators and the DCS decide these, and the advice says what gives way for them.
        forced = any((a["held"] and a["setpoint"]) or a["waiting"] for a in status["areas"].values())
        for name, area in site.areas.items():
            if (rate := tags.get(f"areas.{name}")) is None:
                continue
            in_range = area.min_rate - 1e-4 <= rate <= area.max_rate + 1e-4
            self._check("rate range", rate == 0 or in_range, f"{name} at {rate}")
            down = now - (self._stopped_at.get(name) or now)
            if (
                self.reaction
                < down
                < (area.startup_hours - area.warmup_hours) * 3600 / self.rig.clock.speed - 1
            ):
                self._check("start-up time", rate == 0, f"{name} at {rate}, {down:.1f} s after its stop")
            if now - self._out_since.get(name, now) > self.reaction and not self._bad_since:
                self._check("outage", rate == 0, f"{name} at {rate}")
        if new:
            self.checks["sets of fallback advice" if advice["fallback"] else "sets of optimised advice"] += 1
            self._check_prices(advice)
        if forced:
            return
        # A swing area gets no setpoint, and one that is warming up makes nothing yet.
        rates = {name: tags.get(f"areas.{name}", advice["rates"][name][0]) for name in site.areas}
        rates |= dict.fromkeys(advice["starts"], 0.0)
        declared = {gave["name"] for gave in advice["gave_way"] if gave["limit"] != "demand"}
        for name, utility in site.utilities.items():
            share, since = self._supply[name]
            if utility.kind == "continuous" and now - since > self.reaction and name not in declared:
                level = self._stock_at(name, advice["issued_at"]) if utility.tank else 0.0
                if new or not utility.tank:
                    excess = utility_excess(
                        self._knowable(), name, rates, share, level, advice["unmet"].get(name, [0])[0]
                    )
                    short = share < 1 or (self._out_since and not (utility.capacity or utility.buy))
                    what = f"{name}: {excess:.1f} too much at {share:.2f}"
                    self._check("short utility" if short else "utility", excess <= 1e-3, what)
        if new:
            self._check_tanks(tags, rates, declared)

    def _knowable(self):
        unseen = {
            name: area for name, area in self.site.areas.items() if self._seen_hours[name] < LEARNING_HOURS
        }
        return self.plant.model_copy(update={"areas": self.plant.areas | unseen})

    def _stock_at(self, name, issued_at):
        """In fast time, much of the hour's draw on an accumulator is over before the advice is seen."""
        times, levels = zip(*self._stocks[name], strict=True)
        hours = [(moment - datetime.fromisoformat(issued_at)) / HOUR for moment in times]
        return float(np.interp(0.0, hours, levels))

    def _check_prices(self, advice):
        """The advice must rest on the good price file, whatever stands in its place."""
        hours = (datetime.fromisoformat(advice["issued_at"]) - self._first_price).total_seconds() / 3600
        if 0 <= hours < len(self._prices) - 1:
            first, second = self._prices[int(hours) : int(hours) + 2]
            price, used = first + (second - first) * (hours % 1), advice["series"]["power_price"][0]
            self._check("price", abs(used - price) < 0.01, f"{used:.2f} for {price:.2f}")

    def _check_tanks(self, tags, rates, declared):
        for name, product in self.site.products.items():
            sales, tank = tags[f"products.{name}"], product.tank
            self._check("sales range", 0 <= sales <= product.max_sales + 1e-4, f"{name} at {sales}")
            made, used = flows(self._knowable(), name, rates)
            level, slack = (
                self.rig.dcs.get(f"Products.{name}.Level") + made - used - sales,
                NOISE_SHARE * tank.max,
            )
            if name not in declared:
                self._check(
                    "tank", tank.min - slack <= level <= tank.max + slack, f"{name} would reach {level:.1f}"
                )

    def _check(self, kind, holds, what):
        self.checks[kind] += 1
        if not holds:
            self.breaches[kind].append(f"{self.rig.clock.now():%m-%d %H:%M} ({time.strftime('%X')}) {what}")
