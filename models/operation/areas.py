"""What is believed of every area, from its meter and from the second signs elsewhere on the site."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from models.network import Network, vector
from models.operation.running import AreaBelief, RunChange, Running, Sign, Signs, runnable
from models.operation.tank_balance import TankBalance
from models.schema import in_zone
from models.site import Site, Utility
from models.site.varying import Varying
from models.state import Hold

BALANCE_ERROR_SHARE = 0.15
"""Of a made utility's flows, what meters and the site file's ratios may be wrong by."""
AGREED_SECONDS = 10.0
"""A second meter that read 0 for this long while the rate meter did not, has failed, and is no sign."""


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
    utility_signals: Mapping[str, float] = field(default_factory=dict)
    routes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    implied_rates: Mapping[str, float] = field(default_factory=dict)
    """What an area's other meters show its rate to be: those of its routes, or of what it uses."""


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
        self.tripping: set[str] = set()
        """Believed to run, though the rate meter and a second sign now show a stop."""
        self._meters_fell: set[str] = set()
        self._ran_at: dict[str, float] = {}
        self._both_ran_at: dict[str, float] = {}
        """The last steady second at which the rate meter showed each area running, and its others too."""

    def see(self, now: Evidence) -> dict[str, RunChange]:
        changes = {}
        self._read_tanks(now)
        self._find_tripping(now)
        for name, reading in now.rates.items():
            running = self.areas.get(name) or self._begin(name, now)
            area = self._site.areas[name]
            if running.belief.runs:
                self._setpoint_fell.discard(name)
                self._meters_fell.discard(name)
            else:
                for fell, seen in (
                    (self._setpoint_fell, now.setpoints),
                    (self._meters_fell, now.implied_rates),
                ):
                    if name in seen and not area.is_running(seen[name]):
                        fell.add(name)
            if area.is_running(reading):
                self._ran_at[name] = now.seconds
                if area.is_running(now.implied_rates.get(name, 0.0)):
                    self._both_ran_at[name] = now.seconds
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

    def _find_tripping(self, now: Evidence) -> None:
        """A boiler's trip explains its turbine's, and that explains a user's, all at the same instant."""
        self.tripping = set()
        shown = {
            name
            for name, running in self.areas.items()
            if running.belief.runs and not self._site.areas[name].is_running(now.rates.get(name, math.inf))
        }
        while more := {name for name in shown - self.tripping if self._signs(name, now).stopped}:
            self.tripping |= more

    def _signs(self, name: str, now: Evidence) -> Signs:
        area, order = self._site.areas[name], self.areas[name].belief.order
        setpoint, tanks = now.setpoints.get(name), self.tanks_show_running(name)
        implied = now.implied_rates.get(name)
        agreed = self._ran_at.get(name, math.inf) - self._both_ran_at.get(name, -math.inf) < AGREED_SECONDS
        stopped: dict[Sign, bool] = {
            "order": order == "stop",
            "flag": not now.available.get(name, True),
            "setpoint": setpoint is not None and not area.is_running(setpoint),
            "maintenance": self._is_shut_for_work(name, now.time),
            "utility": self._lacks_a_utility(name, now.utility_shares) or self._is_starved(name, now),
            "header": self._its_header_sags(name, now.utility_signals),
            "meter": implied is not None and agreed and not area.is_running(implied),
            "tank": tanks is False,
        }
        running: dict[Sign, bool] = {
            "order": order == "restart",
            "setpoint": setpoint is not None and area.is_running(setpoint) and name in self._setpoint_fell,
            "meter": implied is not None and area.is_running(implied) and name in self._meters_fell,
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

    def _its_header_sags(self, name: str, signals: Mapping[str, float]) -> bool:
        """Whether the pressure has fallen in a header of which this area is a service, such as a boiler."""
        net = self._network
        a = net.areas.index(name)
        return bool(net.is_service[a]) and any(
            net.gives[c, a] and header.normal - signals.get(key, math.inf) > header.deadband
            for c, (key, utility) in enumerate(self._site.utilities.items(), len(net.products))
            if (header := utility.header) is not None
        )

    def _is_starved(self, name: str, now: Evidence) -> bool:
        """Whether the makers of a utility leave too little for this area's least rate, as after their trip.

        A maker counts as running until its own stop has a second sign, as two meters can fail together.
        """
        net, a = self._network, self._network.areas.index(name)
        if not (needed := net.needs[:, a] & net.is_made).any() or len(now.rates) < len(net.areas):
            return False
        believed = {key: max(now.rates[key], running.belief.rate) for key, running in self.areas.items()}
        believed |= dict.fromkeys(self.tripping, 0.0)
        makers, users, alone = (
            net.activities(vector(rates, net.areas), now.routes)[:, None]
            for rates in ({**now.rates, **believed}, {**now.rates, name: 0.0}, {name: net.least_rate[a]})
        )
        made, used = (net.flows(makers) + net.use(makers))[:, 0], net.use(users)[:, 0]
        spare = (1 + BALANCE_ERROR_SHARE) * made - (1 - BALANCE_ERROR_SHARE) * used
        need = net.use(alone)[:, 0] - net.use(0 * alone)[:, 0]
        return any(
            needed[c] and spare[c] + _most_beside_areas(utility, now.utility_shares.get(key, 1.0)) < need[c]
            for c, (key, utility) in enumerate(self._site.utilities.items(), len(net.products))
        )


def _most_beside_areas(utility: Utility, share: float) -> float:
    """The most that its free supply, purchases and tank can give at any time, less its least demand."""

    def values(value: Varying | None, unknown: float) -> list[float]:
        return (
            list(value.values())
            if isinstance(value, dict)
            else [value if isinstance(value, float) else unknown]
        )

    supply = (utility.capacity or 0.0) + sum(max(values(buy.max, math.inf)) for buy in utility.buy)
    return math.inf if utility.tank else (supply if share > 0 else 0.0) - min(values(utility.demand, 0.0))


def _first(signs: Mapping[Sign, bool]) -> Sign | None:
    return next((sign for sign, shown in signs.items() if shown), None)
