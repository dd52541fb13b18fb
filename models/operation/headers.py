"""The load on each header, in the terms of a utility with a fixed supply."""

from collections.abc import Mapping

import numpy as np

from models.network import Network, vector
from models.site import Site
from models.state import State
from models.timeline import Timeline

_INSTANT_HOURS = 1 / 3600
_AHEAD_SECONDS = 5.0
"""Rates that a sag throttles may be read this many real seconds before the pressure is."""


class Headers:
    """A header's `size` is its supply in normal times, and its load is that less what is spare.

    For a utility that is made, the size is only a scale, and a share below 1 stands for missing supply.
    """

    def __init__(self, site: Site) -> None:
        self._net = net = Network(site)
        most = net.usual((exchange.max for exchange in net.exchanges), np.inf)
        supply = net.capacity + np.where(net.ports > 0, most, 0.0).sum(axis=1)
        self._rows = {n: c for c, (n, u) in enumerate(site.utilities.items(), len(net.products)) if u.header}
        self.made = [n for n, c in self._rows.items() if net.gives[c].any() or not 0 < supply[c] < np.inf]
        self.size = {n: float((net.flow if n in self.made else supply)[c]) for n, c in self._rows.items()}

    def loads(self, now: State, asked: Mapping[str, float]) -> dict[str, float]:
        """A maker that falls short is a known reason for a sag, so the users of a made utility count at what
        they are `asked` to run at, and its makers at what they do."""
        net, found = self._net, {}
        if not self._rows:
            return {}
        instant = Timeline(
            net, now.model_copy(update={"utilities": {}, "missing": {}}), np.array([0, _INSTANT_HOURS])
        )
        rates = instant.measured * instant.running
        wanted = np.maximum(rates, vector(asked, net.areas) * instant.running)
        headroom = net.capacity + np.maximum(net.ports, 0) @ instant.trade_max[:, 0] - instant.demand[:, 0]
        for name, c in self._rows.items():
            counted = np.where(net.gives[c], rates, wanted) if name in self.made else rates
            spare = headroom[c] + net.flows(net.activities(counted, now.routes)[:, None])[c, 0]
            found[name] = max(0.0, self.size[name] - float(spare))
        return found


class LoadBeforeSag:
    """Remembers what the users of a made utility ran at before its header sagged.

    A boiler's trip throttles them, even until they count as stopped. At those rates the remaining boilers
    would seem to cover the load, and the sag would be taken for a leak on top of the trip.
    """

    def __init__(self, site: Site) -> None:
        net, made = Network(site), Headers(site).made
        self._lowest = {
            name: header.normal - header.deadband
            for name, utility in site.utilities.items()
            if name in made and (header := utility.header)
        }
        self.makers = {name for a, name in enumerate(net.areas) if net.gives[net.utility_rows, a].any()}
        fixed = [n for n, utility in site.utilities.items() if utility.header and n not in made]
        self._as_measured = self.makers | {
            name for name, area in site.areas.items() if any(flow.name in fixed for flow in area.flows())
        }
        """A header with a fixed supply is judged by what its users really draw."""
        self._earlier: Mapping[str, float] = {}
        self._later: Mapping[str, float] = {}
        self._noted_at = -np.inf

    def counted(
        self,
        seconds: float,
        pressures: Mapping[str, float],
        rates: Mapping[str, float],
        asked: Mapping[str, float],
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The rates and the setpoints for `Headers.loads`. In a sag, the earlier rate stands in for a
        setpoint that is not known. `seconds` are from a steady clock."""
        if not any(pressures.get(name, np.inf) < lowest for name, lowest in self._lowest.items()):
            if seconds - self._noted_at >= _AHEAD_SECONDS:
                self._earlier, self._later, self._noted_at = self._later or dict(rates), dict(rates), seconds
            return dict(rates), dict(asked)
        wanted = {**self._earlier, **asked}
        users = {
            name: max(rate, wanted[name])
            for name, rate in rates.items()
            if self._earlier.get(name) and name not in self._as_measured
        }
        return {**rates, **users}, wanted
