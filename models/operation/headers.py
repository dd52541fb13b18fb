"""The load on each header, in the terms of a utility with a fixed supply."""

from collections.abc import Mapping

import numpy as np

from models.network import Network, vector
from models.site import Site
from models.state import State
from models.timeline import Timeline

_INSTANT_HOURS = 1 / 3600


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
