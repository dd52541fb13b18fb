"""What is believed of every area, from its meter and from the second signs elsewhere on the site."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from models.network import Network, vector
from models.operation.running import AreaBelief, RunChange, Running, Sign, Signs, runnable
from models.operation.tank_balance import TankBalance
from models.schema import in_zone
from models.site import Site
from models.state import Hold


@dataclass(frozen=True)
class Evidence:
    """The good readings at one instant, each by its area, product or utility."""

    time: datetime
    seconds: float
    """From a steady clock."""
    rates: Mapping[str, float]
    setpoints: Mapping[str, float] = field(default_factory=dict)
    following: Mapping[str, float] = field(default_factory=dict)
    available: Mapping[str, float] = field(default_factory=dict)
    levels: Mapping[str, float] = field(default_factory=dict)
    sales: Mapping[str, float] = field(default_factory=dict)
    utility_shares: Mapping[str, float] = field(default_factory=dict)


class AreaBeliefs:
    """`remembered` holds the beliefs from before a restart, and `meter_tops` the meters' ranges."""

    def __init__(
        self,
        site: Site,
        remembered: Mapping[str, AreaBelief],
        confirm_seconds: float,
        meter_tops: Mapping[str, float],
    ) -> None:
        self._site, self._network = site, Network(site)
        self._confirm_seconds, self._meter_tops = confirm_seconds, meter_tops
        self.remembered = {name: belief for name, belief in remembered.items() if name in site.areas}
        self.areas: dict[str, Running] = {}
        """Those whose meters have been read since the start."""
        self._balances: dict[str, TankBalance] = {}
        self._setpoint_fell: set[str] = set()
        """Stopped areas whose setpoint has shown it. One that a trip left standing is no sign of a start."""

    def see(self, now: Evidence) -> dict[str, RunChange]:
        changes = {}
        self._read_tanks(now)
        for name, reading in now.rates.items():
            running = self.areas.get(name) or self._begin(name, now)
            area = self._site.areas[name]
            if running.belief.runs:
                self._setpoint_fell.discard(name)
            elif name in now.setpoints and not area.is_running(now.setpoints[name]):
                self._setpoint_fell.add(name)
            agrees = area.is_running(reading) == running.belief.runs
            signs = Signs() if agrees else self._signs(name, now)
            following = bool(now.following.get(name, True))
            if change := running.see(reading, now.time, now.seconds, signs, following=following):
                changes[name] = change
                self._balances.pop(name, None)
        return changes

    def tanks_show_running(self, area: str) -> bool | None:
        return self._balances[area].runs if area in self._balances else None

    def holds(self) -> dict[str, Hold]:
        """An area whose meter is in doubt keeps its setpoint."""
        holds = {}
        for name, running in self.areas.items():
            if running.belief.suspicion is not None:
                rate = runnable(self._site.areas[name], running.belief.rate) if running.belief.runs else 0.0
                cause = "its rate meter has failed"
                if running.suspected:
                    cause = f"its rate meter shows a {running.suspected} that nothing confirms"
                holds[name] = Hold(low=rate, high=rate, cause=cause)
        return holds

    def _begin(self, name: str, now: Evidence) -> Running:
        area = self._site.areas[name]
        belief = self.remembered.get(name)
        # A changed site file can put a remembered rate on the other side of `running_above`.
        if belief is None or area.is_running(belief.rate) != belief.runs:
            belief = Running.first_belief(area, now.rates[name], now.setpoints.get(name), now.time)
        self.remembered[name] = belief
        self.areas[name] = Running(area, belief, self._confirm_seconds, self._meter_tops.get(name, math.inf))
        return self.areas[name]

    def _read_tanks(self, now: Evidence) -> None:
        doubted = {name: running.belief for name, running in self.areas.items() if running.belief.suspicion}
        self._balances = {name: balance for name, balance in self._balances.items() if name in doubted}
        trusted = {name: rate for name, rate in now.rates.items() if name not in doubted} if doubted else {}
        for name, belief in doubted.items():
            if name not in self._balances:
                rate = belief.rate if belief.runs else self._site.areas[name].max_rate
                self._balances[name] = TankBalance(self._site, name, rate)
            self._balances[name].read(now.time, now.levels, trusted, now.sales)

    def _signs(self, name: str, now: Evidence) -> Signs:
        area, order = self._site.areas[name], self.areas[name].belief.order
        setpoint, tanks = now.setpoints.get(name), self.tanks_show_running(name)
        stopped: dict[Sign, bool] = {
            "order": order == "stop",
            "flag": not now.available.get(name, True),
            "setpoint": setpoint is not None and not area.is_running(setpoint),
            "maintenance": self._is_shut_for_work(name, now.time),
            "utility": self._lacks_a_utility(name, now.utility_shares),
            "tank": tanks is False,
        }
        running: dict[Sign, bool] = {
            "order": order == "restart",
            "setpoint": setpoint is not None and area.is_running(setpoint) and name in self._setpoint_fell,
            "tank": tanks is True,
        }
        return Signs(_first(stopped), _first(running))

    def _is_shut_for_work(self, name: str, time: datetime) -> bool:
        area, zone = self._site.areas[name], self._site.zone
        return any(
            work.area == name
            and work.available * area.max_rate < area.least_rate
            and in_zone(work.start, zone) <= time < in_zone(work.end, zone)
            for work in self._site.maintenance
        )

    def _lacks_a_utility(self, name: str, shares: Mapping[str, float]) -> bool:
        """Whether a utility's signal shows less than this area alone needs at its least rate."""
        net = self._network
        alone = net.activities(vector({name: self._site.areas[name].least_rate}, net.areas))[:, None]
        only_free = net.needs[:, net.areas.index(name)] & ~(net.is_made | net.has_tank)
        needs, is_bought = net.use(alone)[:, 0] * only_free, (net.ports > 0).sum(axis=1)
        return any(
            needs[c] > 0 and (share <= 0 or (share * net.capacity[c] < needs[c] and not is_bought[c]))
            for c, share in enumerate(vector(shares, net.utilities, 1.0), len(net.products))
        )


def _first(signs: Mapping[Sign, bool]) -> Sign | None:
    return next((sign for sign, shown in signs.items() if shown), None)
