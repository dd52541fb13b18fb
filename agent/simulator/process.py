"""The plant in continuous time, with its operators, its disturbances and its local control of sales."""

from bisect import bisect_right, insort
from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np

from agent.files.site import SiteFile, load_multi_grades
from agent.grades.simulated import GradePlant
from agent.simulator.operators import INSTANT_HOURS, Operators
from models.days import DAY, HOUR, day_begins
from models.formulation.steady import steady_state
from models.network import Array, Mask, Network, vector
from models.operation.ledger import Ledger
from models.orders import OrderLine
from models.series import TimeSeries
from models.study.plant import LEVEL_HOURS, Plant
from models.study.scenario import MOST_HOURS, TRIP_MINUTES, Disturbance, Scenario
from models.study.trading import Trading

LAG_MINUTES = 2.0
"""From advice to the operators' action, unless the scenario says otherwise."""
LONGEST_STEP = 5 / 60
"""In hours. Flows are constant within a step."""
DRIFT_STEP_HOURS = 1.0
"""The figures of a plant that drifts move this often."""
SECOND_HOURS = 1 / 3600
REACTION_SECONDS = 5.0
"""Real seconds that the agent gets, beyond its signal delay, before a squeezed area trips in fast time."""
LEVEL_MARGIN_SHARE = 0.05
"""Deliveries keep a tank this share of its span from its limits."""


def _tag_middles(site: SiteFile) -> dict[str, list[float]]:
    """For each series that has no file, the middle of its tag's range, or else 0."""
    return {
        name: [tag.to_site(sum(tag.range) / 2) if (tag := table.value_tag) and tag.range else 0.0]
        for name, table in site.series.items()
        if table.file is None
    }


class Process:
    """Starts in the scenario's first state, whatever the time. Arrays follow the site file's order."""

    def __init__(
        self, site: SiteFile, scenario: Scenario, speed: float, orders: Sequence[OrderLine] | None = None
    ) -> None:
        scenario = scenario.model_copy(update={"series": _tag_middles(site) | scenario.series})
        self.site, self.scenario, self._orders = site, scenario, orders
        self._series = series = scenario.true_series(site)
        self._truth = truth = scenario.truth(site)
        self._drifted_at, errors = 0.0, truth.at(0)
        self.net = net = Network(truth.site, scenario.means(series), errors)
        steady = steady_state(truth.site, net.means, errors)
        rates, levels = scenario.first_state(net, steady.rates)
        self.routes = net.activities(rates, steady.routes)[len(rates) :]
        """The setpoints of the routes."""
        biases = None if scenario.noise is False else np.random.default_rng([scenario.seed, 2])
        self.lines = {line.name: GradePlant(line, biases) for line in load_multi_grades(site)}
        for name, line in self.lines.items():
            rates[net.areas.index(name)] = line.rate
        delay = max((utility.delay_seconds for utility in site.utilities.values()), default=0.0)
        fair = max(TRIP_MINUTES, (delay + REACTION_SECONDS) * speed / 60)
        minutes = fair if scenario.trip_minutes is None else scenario.trip_minutes
        noise = None if scenario.noise is False else np.random.default_rng([scenario.seed, 0])
        self.plant = Plant(
            truth.site,
            scenario.start,
            rates,
            levels,
            routes=self.routes,
            series=series,
            errors=errors,
            response_hours=scenario.response_minutes / 60,
            trip_hours=minutes / 60,
            noise=noise,
        )
        lag = LAG_MINUTES if scenario.lag_minutes is None else scenario.lag_minutes
        self.operators = Operators(site, lag / 60)

        self.setpoints = rates.copy()
        self.following = np.ones(len(net.areas), dtype=bool)
        self.may_run = np.ones(len(net.areas), dtype=bool)
        self.limit = np.ones(len(net.utilities))
        """A share that holds until it is changed, on top of the disturbances."""
        self.sold = np.zeros(len(net.products))
        self.profit = 0.0
        """Since the start."""
        self._ledger: Ledger | None = None
        self.begin(scenario.start)

    def begin(self, time: datetime) -> None:
        """Put the first state at `time`, which on a shared clock may be well into the scenario."""
        self._offset = (time - self.scenario.start) / HOUR
        self._edges = self.scenario.edges(self.site)
        self.plant.start, self.plant.hour = time, 0.0
        for line in self.lines.values():
            line.begin(time)
        if self._orders is not None:
            self._ledger = Ledger.open(self.site, time)
            self._ledger.take_orders(self._orders)
        self.plant.area_limit = self.scenario.area_shares(self.net.areas, self.hour)
        self.rates, self.sales = self.plant.rates, self._sales()
        self.available, self.shortfall = np.ones(len(self.limit)), np.zeros(len(self.limit))
        self.bought, self.disposed, self.unmet = np.zeros((3, len(self.net.commodities)))
        self.demand = self.use

    @property
    def hour(self) -> float:
        """Since the scenario's start."""
        return self._offset + self.plant.hour

    @property
    def can_run(self) -> Mask:
        """The areas that nothing keeps from running, as their `available_tag` shows."""
        most = self.plant.area_limit * self.net.max_rate
        return self.may_run & (most > 0) & (most >= self.net.least_rate)

    @property
    def route_rates(self) -> Array:
        return self.plant.legs[self.plant.flows.is_route]

    @property
    def use(self) -> Array:
        """By utility, what the areas, its `demand` and its base load now take."""
        plant = self.plant
        drawn = Trading(plant.site, self._series, plant.time, SECOND_HOURS, self.available).demand
        return (plant.use() + drawn + self.net.base_load - self.unmet)[self.net.utility_rows]

    def series_value(self, name: str) -> float:
        now = self.plant.time.timestamp()
        if name in self._series:
            return float(self._series[name].means([now, now + 1])[0])
        return self.scenario.series.get(name, [0.0])[0]

    def set_series(self, name: str, value: float) -> None:
        """From now on."""
        now = self.plant.time.timestamp()
        self._series[name] = TimeSeries(now + 3600.0 * np.array([0, MOST_HOURS]), np.array([value]))

    def disturb(self, disturbance: Disturbance) -> None:
        """Add a disturbance that begins now."""
        added = disturbance.model_copy(update={"start_hour": self.hour})
        current = tuple(d for d in self.scenario.disturbances if d.end_hour > self.hour)
        self.scenario = self.scenario.model_copy(update={"disturbances": (*current, added)})
        insort(self._edges, added.end_hour)

    def advance(self, time: datetime) -> None:
        """Run until `time`. The flows that are shown are those of the last step."""
        end = (time - self.scenario.start) / HOUR
        while end - self.hour > INSTANT_HOURS:
            self.operators.look(self.hour)
            edge = bisect_right(self._edges, self.hour + INSTANT_HOURS)
            until = min(
                end, self.hour + LONGEST_STEP, self.operators.next_action, *self._edges[edge : edge + 1]
            )
            self._step(until - self.hour)

    def _step(self, hours: float) -> None:
        net, advice = self.net, self.operators.in_force
        if self._truth.errors.drift_per_week and self.hour - self._drifted_at >= DRIFT_STEP_HOURS:
            self._drifted_at = self.hour
            self.plant.drift_to(self._truth.at(self.hour))
        for a, name in enumerate(net.areas):
            if self.following[a]:
                self._follow(a, advice)
            if line := self.lines.get(name):
                line.take(advice if self.following[a] else {})
                self.setpoints[a] = min(max(line.rate, net.min_rate[a]), net.max_rate[a])
        available = np.minimum(self.scenario.available(net.utilities, self.hour), self.limit)
        self.plant.area_limit = self.scenario.area_shares(net.areas, self.hour) * self.may_run
        step = self.plant.step(hours, self.setpoints * self.can_run, self._sales(), available, self.routes)
        self.rates, self.sales, self.available, self.demand = step[:4]
        self.bought, self.disposed, self.unmet = step.bought, step.disposed, step.unmet
        self.profit += float(step.profit)
        self.shortfall = self.plant.shortfall(step.available)
        self.sold += hours * step.sales
        for name, line in self.lines.items():
            line.step(self.plant.time, hours, float(step.rates[net.areas.index(name)]))
        if self._ledger is not None:
            self._ledger.record(
                self.plant.time, {}, dict(zip(net.products, step.sales.tolist(), strict=True))
            )

    def _follow(self, a: int, advice: Mapping[str, float]) -> None:
        """Take an area's advice. Routes that get none share what the others leave, as they did before."""
        net, name = self.net, self.net.areas[a]
        rate, own = advice.get(f"areas.{name}.advice"), net.route_owner == a
        signals = [f"areas.{name}.routes.{route}.advice" for route in self.site.areas[name].routes]
        advised = np.clip(vector(advice, signals, np.nan), 0.0, net.route_max[own])
        if (given := np.isfinite(advised)).any():
            before = self.routes[own] * ~given
            total = advised[given].sum() + before.sum() if rate is None else rate
            shares = before if before.any() else 1.0 * ~given
            rest = max(total - advised[given].sum(), 0.0) * shares / (shares.sum() or 1.0)
            self.routes[own] = np.where(given, advised, rest)
            rate = None if self.site.areas[name].swing else total
        if rate is not None:
            self.setpoints[a] = min(max(rate, 0.0), net.max_rate[a])

    def _sales(self) -> Array:
        """The advised sales where there are any, and otherwise what the site would do by itself."""
        net, levels = self.net, self.plant.levels
        flows, products = self.plant.flows, net.product_rows
        surplus = flows.gains(flows.legs(self._expected_rates(), self.routes))
        sales = (surplus + (levels - net.target) / LEVEL_HOURS)[products]
        if self._ledger is not None:
            # Deliver what is due today, but neither drain a tank on its users nor let it block its makers.
            margin = LEVEL_MARGIN_SHARE * (net.tank_max - net.tank_min)
            least, most = (surplus + levels - edge for edge in (net.tank_max - margin, net.tank_min + margin))
            sales = np.clip(self._due(self._ledger), least[products], most[products])
        for p, name in enumerate(net.products):
            sales[p] = self.operators.in_force.get(f"products.{name}.advice", sales[p])
        return np.clip(sales, 0.0, net.max_sales[products])

    def _expected_rates(self) -> Array:
        """The setpoints, less what is locked out or still warming up, and with swing areas where they are."""
        net, rates = self.net, self.plant.rates
        asked = np.minimum(self.setpoints * self.can_run, self.plant.area_limit * net.max_rate)
        asked *= ~self.plant.locked & ((rates > 0) | (net.warmup_hours == 0))
        return np.where([area.swing is not None for area in self.site.areas.values()], rates, asked)

    def _due(self, ledger: Ledger) -> Array:
        """What is owed or forecast, spread over the rest of the day."""
        parts = (ledger.balance(), ledger.demand(ledger.today), ledger.so_far().sold)
        owed, today, sold = (vector(part, self.net.products) for part in parts)
        left = (day_begins(self.site, ledger.today + DAY) - self.plant.time) / HOUR
        return (owed + today - sold) / max(left, LONGEST_STEP)
