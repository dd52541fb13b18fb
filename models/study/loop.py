"""One policy against the plant, in simulated time.

The policy learns of a shortage as the agent does: from the utility's signal and from operators' predictions.
It decides on the hour, when a day begins, and at once on news or a stop.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime

import numpy as np

from models.days import DAY, HOUR, day_begins, plant_day
from models.dispatch.grid import hours_in_view
from models.formulation.steady import SteadyState, stock_prices
from models.network import Array, Network, vector
from models.operation.feedback.figures import level_name
from models.operation.feedback.loop import Feedback
from models.operation.feedback.sample import PlantSample
from models.operation.supply import Supply
from models.plan.problem import hours_in_plan
from models.series import TimeSeries
from models.site import Site
from models.state import State
from models.study.plant import Plant, signal_of
from models.study.policies import Policy, PolicyDecision
from models.study.record import Row, Run
from models.study.scenario import INSTANT_HOURS, SLIVER_HOURS, TRIP_MINUTES, Disturbance, Scenario
from models.study.truth import Instruments

SHORT_STEP = 5 / 60
"""The longest step while a header is short, or the plant differs from its file: both answer every change."""
LATE_SHARE = 0.01
"""An order is late if more than this share of it is open when its day ends."""


def named(names: Sequence[str], values: Array) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def first_state(net: Network, scenario: Scenario, steady: SteadyState) -> State:
    rates, levels = scenario.first_state(net, steady.rates)
    return State(
        time=scenario.start, rates=named(net.areas, rates), levels=_tanks(net, levels), routes=steady.routes
    )


def _tanks(net: Network, levels: Array) -> dict[str, float]:
    return {net.commodities[c]: float(levels[c]) for c in np.flatnonzero(net.has_tank)}


def published(site: Site, series: Mapping[str, TimeSeries], time: datetime) -> dict[str, TimeSeries]:
    """What is known of each series at `time`."""
    known, local = dict(series), time.astimezone(site.zone)
    for name, values in series.items():
        if (at := site.series[name].published) is not None:
            last = local.date() + DAY * (local.time() >= at)
            known[name] = values.until(
                datetime.combine(last + DAY, datetime.min.time(), site.zone).timestamp()
            )
    return known


def _told_at(disturbance: Disturbance) -> float:
    return disturbance.start_hour - disturbance.notice_hours


class ClosedLoop:
    def __init__(self, site: Site, scenario: Scenario, first: State, policy: Policy) -> None:
        self.site, self.scenario, self.policy = site, scenario, policy
        self.net = net = policy.net
        rates, self._first_levels = vector(first.rates, net.areas), net.stock(first.levels)
        routes, self._series = net.activities(rates, first.routes)[len(rates) :], scenario.true_series(site)
        minutes = TRIP_MINUTES if scenario.trip_minutes is None else scenario.trip_minutes
        noise = np.random.default_rng([scenario.seed, 0]) if scenario.noise else None
        self._truth = scenario.truth(site)
        self.feedback = Feedback(site, time_scale=0.0)
        self._instruments = Instruments(scenario.meter_faults, scenario.meter_noise, scenario.seed)
        self.plant = Plant(
            self._truth.site,
            first.time,
            rates,
            self._first_levels,
            routes=routes,
            series=self._series,
            errors=self._truth.at(0),
            response_hours=scenario.response_minutes / 60,
            trip_hours=minutes / 60,
            noise=noise,
        )
        self.supply = Supply(site, time_scale=0.0)
        # Drawn by the hour, so that every policy meets the same errors however often it decides.
        draw = np.random.default_rng([scenario.seed, 1]).normal
        errors = [
            draw(size=(math.ceil(scenario.hours), len(names))) for names in (net.products, net.utilities)
        ]
        self._level_errors = np.hstack(errors) * net.level_noise * bool(scenario.noise)
        self._untold = sorted((d for d in scenario.disturbances if d.predicted), key=lambda d: d.start_hour)
        self._headers = np.array([u.header is not None for u in site.utilities.values()], dtype=bool)
        self._in_force = PolicyDecision(
            rates, np.maximum(self.plant.flows.gains(self.plant.legs), 0.0)[net.product_rows]
        )
        self._waiting: deque[tuple[float, PolicyDecision]] = deque()
        self._expected = self._maintained = np.ones(len(net.utilities))
        self._first_day = plant_day(site, first.time)
        self._planned: dict[int, Array] = {}
        self._made: dict[int, Array] = {}
        self._late = 0

    def run(self, progress: Callable[[float], None] = lambda _: None) -> Run:
        """`progress` is given the hours of each step."""
        plant, edges, ledger = self.plant, self._edges(), self.policy.ledger
        ledger.see_running(plant.time, dict(zip(self.net.areas, (plant.rates > 0).tolist(), strict=True)))
        self._observe(np.ones(len(self.net.utilities)))
        self._read(np.ones(len(self.net.utilities)), self._in_force.sales, 0 * plant.levels)
        rows: list[Row] = []
        due = True
        while plant.hour < self.scenario.hours - INSTANT_HOURS:
            disturbed = self.scenario.available(self.net.utilities, plant.hour)
            plant.area_limit = self.scenario.area_shares(self.net.areas, plant.hour)
            edge = edges[bisect_right(edges, plant.hour + INSTANT_HOURS)]
            available = plant.shares(edge - plant.hour, disturbed)[1]
            if self._tell() | self._observe(available) | due:
                self._decide()
            while self._waiting and self._waiting[0][0] <= plant.hour + INSTANT_HOURS:
                self._in_force = self._waiting.popleft()[1]
            until = min(edge, self._waiting[0][0]) if self._waiting else edge
            sagging = (np.minimum(available, list(self.supply.measured.values())) < 1)[self._headers].any()
            if sagging or not self.scenario.is_tidy:
                until = min(until, plant.hour + SHORT_STEP)
            until = edge if edge - until < SLIVER_HOURS else until
            progress(until - plant.hour)
            rows.append(self._step(until, disturbed))
            news = self._read(self._expected, rows[-1].sales, rows[-1].unmet)
            due = news or until == edge or bool((rows[-1].stopped & (self._in_force.rates > 0)).any())
            if until == edge and self._truth.errors.drift_per_week:
                plant.drift_to(self._truth.at(until))
        steps = Row(*(np.array(column).T for column in zip(*rows, strict=True)))
        return Run(
            self.net,
            steps,
            self._first_levels,
            self._planned,
            self._made,
            self._late,
            self.policy.unfinished,
            stock_prices(Network(self._truth.site, self.net.means, self._truth.at(0))),
            self.feedback,
        )

    def _edges(self) -> list[float]:
        """The hours at which the policy decides, whatever the signals say. An unseen edge costs one solve."""
        scenario = self.scenario
        days = (self._first_day + n * DAY for n in range(int(scenario.hours // 23) + 2))
        edges = {*map(float, range(math.ceil(scenario.hours))), *scenario.edges(self.site)}
        edges |= {(day_begins(self.site, day) - scenario.start) / HOUR for day in days}
        for d in self._untold:
            edges |= {_told_at(d), d.start_hour + (d.predicted_hours or d.hours)}
        return [*sorted(edge for edge in edges if edge < scenario.hours - SLIVER_HOURS), scenario.hours]

    def _tell(self) -> bool:
        """Enter the predictions that are due. A utility has one at a time, so a later one waits its turn."""
        hour, told = self.plant.hour + INSTANT_HOURS, False
        for disturbance in [d for d in self._untold if _told_at(d) <= hour]:
            standing = (self.supply.area_predictions if disturbance.area else self.supply.predictions).get(
                disturbance.name
            )
            if standing is None or standing.end <= self.plant.time or disturbance.start_hour <= hour:
                self.supply.predict(disturbance.prediction(self.scenario.start))
                self._untold.remove(disturbance)
                told = True
        return told

    def _observe(self, available: Array) -> bool:
        net, plant = self.net, self.plant
        shortfall = plant.shortfall(available) if self._headers.any() else 0 * available
        signals = {
            name: signal_of(utility, available[u], shortfall[u])
            for u, (name, utility) in enumerate(plant.site.utilities.items())
        }
        now = State.model_construct(
            time=plant.time, rates=named(net.areas, plant.rates), routes=self._routes()
        )
        now = now.with_series(self.site, 1, self._series) if self._headers.any() else now
        loads = self.supply.loads(now, named(net.areas, self._in_force.rates))
        # An area's flag shows only whether it can run at all.
        flags = named(
            net.areas,
            np.where(plant.area_limit * net.max_rate >= np.maximum(net.least_rate, INSTANT_HOURS), 1.0, 0.0),
        )
        return bool(self.supply.observe(plant.time, signals, loads)) | self.supply.observe_areas(
            plant.time, flags
        )

    def _read(self, counted_on: Array, sales: Array, unmet: Array) -> bool:
        """Read the instruments, and tell the feedback. True if it has news."""
        net, plant, hour, instruments = self.net, self.plant, self.plant.hour, self._instruments
        errors = self._level_errors[min(int(hour + INSTANT_HOURS), len(self._level_errors) - 1)]
        levels = {
            net.commodities[c]: instruments.read(
                level_name(net, c), float(plant.levels[c] + errors[c]), hour, noisy=False
            )
            for c in np.flatnonzero(net.has_tank).tolist()
        }
        true = plant.meters(self.feedback.meters, unmet) if self.feedback.meters else {}
        before = self.scenario.start.timestamp() + 3600 * hour - 1
        self._sample = PlantSample(
            plant.time,
            instruments.table("areas.{}.rate", named(net.areas, plant.rates), hour),
            {
                name: rate
                for name, rate in named(net.areas, self._in_force.rates).items()
                if not self.site.areas[name].swing
            },
            self._routes(),
            levels,
            instruments.table("products.{}.sales", named(net.products, sales), hour),
            instruments.table("{}", true, hour),
            named(net.utilities, np.minimum(counted_on, self._maintained)),
            {name: float(values.means([before, before + 1])[0]) for name, values in self._series.items()},
        )
        return self.policy.takes_feedback and self.feedback.observe(self._sample)

    def _decide(self) -> None:
        net, plant = self.net, self.plant
        expected = self.feedback.added_to(self.supply.expected(plant.time, 1))
        levels, rates = self.feedback.bridged()
        setpoints = named(net.areas, self._in_force.rates * (plant.rates > 0))
        now = State.model_construct(
            time=plant.time,
            rates={**self._sample.rates, **rates},
            levels={**self._sample.levels, **levels},
            routes=self._routes(),
            **expected,
            setpoints={name: rate for name, rate in setpoints.items() if rate > 0},
        )
        hours = hours_in_plan(self.site) if self.policy.decider.plan_is_due(now.time) else 0
        hours = max(hours, hours_in_view(self.site.dispatch.horizon_hours))
        decision = self.policy.decide(
            now.with_series(self.site, hours, published(self.site, self._series, now.time))
        )
        self._waiting.append((plant.hour + (self.scenario.lag_minutes or 0.0) / 60, decision))
        self._expected = np.array([shares[0] for shares in expected["utilities"].values()])
        day, plan = (self.policy.ledger.today - self._first_day).days, self.policy.decider.plan
        if plan is not None and day not in self._planned:
            self._planned[day] = np.array([plan.production[name][0] for name in net.areas])

    def _routes(self) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {}
        for (area, route), rate in zip(
            self.net.routes, self.plant.legs[self.plant.flows.is_route], strict=True
        ):
            found.setdefault(area, {})[route] = float(rate)
        return found

    def _step(self, until: float, disturbed: Array) -> Row:
        net, plant, ledger = self.net, self.plant, self.policy.ledger
        began, day, hours = plant.time, ledger.today, until - plant.hour
        rates, sales, routes, filling, prices = self._in_force
        step = plant.step(hours, rates, sales, disturbed, routes, filling)
        plant.hour, self._maintained = until, np.where(step.available < disturbed, step.available, 1.0)
        ledger.see_orders(began, [net.areas[a] for a in np.flatnonzero(rates * net.warmup_hours)])
        ledger.see_running(began, dict(zip(net.areas, (step.rates > 0).tolist(), strict=True)))
        ledger.record(plant.time, named(net.areas, step.rates), named(net.products, step.sales))
        number = (day - self._first_day).days
        self._made[number] = self._made.get(number, 0.0) + hours * step.rates
        if ledger.today != day:
            self._count_late(day)
        return Row(
            np.array(until), step.rates, step.sales, plant.levels, step.available, self._expected,
            step.demand, step.stopped, step.at_limit, step.routes, step.bought, step.disposed, step.unmet,
            step.profit, step.added, np.zeros(len(net.utilities)) if prices is None else prices,
            step.stopped & (rates > 0),
        )  # fmt: skip

    def _count_late(self, day: date) -> None:
        """Sales serve the oldest orders first, so what is still owed belongs to the newest."""
        ledger = self.policy.ledger
        owed = ledger.balance()
        for line in reversed([line for line in ledger.lines if line.date == day and line.kind == "order"]):
            self._late += min(owed[line.product], line.quantity) > LATE_SHARE * line.quantity
            owed[line.product] -= line.quantity
