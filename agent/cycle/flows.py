"""The flows that follow from the readings: each route's rate, and what is made and used of each utility."""

from collections.abc import Mapping
from datetime import datetime
from time import monotonic

from agent.cycle.areas import AreaWatch
from agent.files.site import SiteFile
from agent.runtime.inputs import Inputs
from models.dispatch.result import Advice
from models.network import Network, vector
from models.operation.headers import LoadBeforeSag
from models.operation.supply import Supply
from models.state import State


class PresentFlows:
    def __init__(self, site: SiteFile, inputs: Inputs, areas: AreaWatch) -> None:
        self._site, self._inputs, self._areas = site, inputs, areas
        self._network = Network(site)
        self._before = LoadBeforeSag(site)
        self.routes: dict[str, dict[str, float]] = {}
        """The rate of each route: measured, or else its advised share of what the others leave."""

    def read_routes(self, written: Advice | None) -> None:
        for name, rate in self._areas.rates.items():
            if not (routes := self._site.areas[name].routes):
                continue
            read = {route: self._inputs.good(f"areas.{name}.routes.{route}.rate") for route in routes}
            measured = {route: max(0.0, value) for route, value in read.items() if value is not None}
            advised = written.routes.get(name, {}) if written else {}
            shares = {route: advised.get(route, [0.0])[0] for route in routes if route not in measured}
            total, rest = sum(shares.values()), max(0.0, rate - sum(measured.values()))
            guessed = {r: rest * (share / total if total else 1 / len(shares)) for r, share in shares.items()}
            self.routes[name] = {route: (measured | guessed)[route] for route in routes}

    def utilities(self) -> tuple[dict[str, float], dict[str, float]]:
        """What the areas draw of each utility, and what they make of it."""
        net = self._network
        activities = net.activities(vector(self._running_rates(), net.areas), self.routes)[:, None]
        used, gained = (flows(activities)[net.utility_rows, 0] for flows in (net.use, net.flows))
        made = (used + gained).clip(0.0) * net.is_made[net.utility_rows]
        names = net.utilities
        return dict(zip(names, used.tolist(), strict=True)), dict(zip(names, made.tolist(), strict=True))

    def header_loads(
        self, supply: Supply, time: datetime, series: Mapping[str, float], written: Advice | None
    ) -> dict[str, float]:
        """A maker counts at what it is seen to make, so that its trip is not taken for missing supply."""
        seen = {name: rate for name, rate in self._areas.made().items() if name in self._before.makers}
        following = self._inputs.table("areas", "following")
        asked = {n: r[0] for n, r in written.rates.items() if following.get(n, True)} if written else {}
        rates, asked = self._before.counted(
            monotonic(),
            self._inputs.table("utilities", "signal", bridged=False),
            self._running_rates() | seen,
            asked | self._inputs.table("areas", "setpoint"),
        )
        now = State.model_construct(
            time=time,
            rates=rates,
            routes=self.routes,
            series={name: [value] for name, value in series.items()},
        )
        return supply.loads(now, asked)

    def _running_rates(self) -> dict[str, float]:
        running = self._areas.running
        return {name: rate * running[name] for name, rate in self._areas.rates.items()}
