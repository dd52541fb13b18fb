"""One scenario under every policy, beside the same run undisturbed and the best that hindsight allows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.days import DAY, HOUR, day_begins, day_hours
from models.dispatch.dispatcher import Dispatcher
from models.formulation.steady import steady_state
from models.network import Array, Network
from models.orders import OrderLine
from models.site import Site
from models.state import State
from models.study.hindsight import best_run
from models.study.loop import ClosedLoop, first_state
from models.study.policies import Optimiser, Policy, PolicyName, ProRata
from models.study.record import Loss, Run, loss_of
from models.study.scenario import SLIVER_HOURS, Scenario
from models.trajectory import named as tables


class LeastLoss(NamedTuple):
    loss: float
    """Of the best run that was found."""
    bound: float
    """No run can lose less than this."""


@dataclass(frozen=True)
class Comparison:
    calm: Run
    """The agent's run with no disturbance and the same noise."""
    runs: dict[PolicyName, Run]
    losses: dict[PolicyName, Loss]


class Study:
    """What is prepared once for any number of scenarios on one site."""

    def __init__(self, site: Site, orders: Sequence[OrderLine] | None = None) -> None:
        self.site, self.orders, self.net, self.steady = site, orders, Network(site), steady_state(site)
        """The last two are those of the site file."""
        self._dispatchers: dict[PolicyName, Dispatcher] = {}

    def run(
        self,
        scenario: Scenario,
        name: PolicyName = "agent",
        progress: Callable[[float], None] = lambda _: None,
    ) -> Run:
        first = self._begin(scenario)
        policy: Policy
        if name == "pro_rata":
            policy = ProRata(self.net, first, self.orders, self.steady)
        else:
            policy = Optimiser(self.net, self._dispatcher(name), first, self.orders)
        return ClosedLoop(self.site, scenario, first, policy).run(progress)

    def _begin(self, scenario: Scenario) -> State:
        """The first state. The steady state is that of the scenario's mean prices."""
        if (means := scenario.means(scenario.true_series(self.site))) != self.net.means:
            self.net, self.steady = Network(self.site, means), steady_state(self.site, means)
        if scenario.is_tidy:
            return first_state(self.net, scenario, self.steady)
        truth = scenario.truth(self.site)
        return first_state(Network(truth.site), scenario, steady_state(truth.site, means, truth.at(0)))

    def _dispatcher(self, name: PolicyName) -> Dispatcher:
        if name not in self._dispatchers:
            site = self.site
            if name == "default_objective":
                settings = site.dispatch.model_copy(update={"weights": None, "below_min_rate": "forbid"})
                site = site.model_copy(update={"dispatch": settings})
            self._dispatchers[name] = Dispatcher(site)
        return self._dispatchers[name]

    def compare(
        self,
        scenario: Scenario,
        policies: Sequence[PolicyName],
        progress: Callable[[float], None] = lambda _: None,
    ) -> Comparison:
        """`progress` gets `scenario.hours` in all for each policy, and as much for the undisturbed run."""
        runs = {name: self.run(scenario, name, progress) for name in policies}
        if scenario.disturbances or "agent" not in runs:
            calm = self.run(scenario.model_copy(update={"disturbances": ()}), "agent", progress)
        else:
            calm = runs["agent"]
            progress(scenario.hours)
        available, areas = self._hourly_shares(scenario)
        # A boiler's trip counts as a shortage of its steam.
        for area in np.flatnonzero(~self.net.is_product[self.net.main]):
            row = self.net.main[area] - len(self.net.products)
            available[row] = np.minimum(available[row], areas[area])
        return Comparison(calm, runs, {name: loss_of(run, calm, available) for name, run in runs.items()})

    def _hourly_shares(self, scenario: Scenario) -> tuple[Array, Array]:
        """By utility and by area, the mean share that the disturbances leave in each hour."""
        hours = math.ceil(scenario.hours - SLIVER_HOURS)
        edges = sorted({*range(hours + 1), *(e for e in scenario.edges(self.site) if 0 < e < hours)})
        utilities, areas = (np.zeros((len(names), hours)) for names in (self.net.utilities, self.net.areas))
        for start, length in zip(edges, np.diff(edges), strict=False):
            utilities[:, int(start)] += length * scenario.available(self.net.utilities, start)
            areas[:, int(start)] += length * scenario.area_shares(self.net.areas, start)
        return utilities.round(12), areas.round(12)

    def _hindsight(
        self, scenario: Scenario, time_limit: float, end_levels: dict[str, float] | None = None
    ) -> tuple[float, float] | None:
        """None where hindsight's model, of whole hours with no orders and no noise, is no yardstick."""
        truth = scenario.truth(self.site)
        if self.orders is not None or scenario.noise or scenario.hours % 1 or truth.errors.drift_per_week:
            return None
        utilities, areas = self._hourly_shares(scenario)
        shares = {"utilities": tables(self.net.utilities, utilities), "areas": tables(self.net.areas, areas)}
        hours, series = int(scenario.hours), scenario.true_series(self.site)
        first = self._begin(scenario).model_copy(update={**shares, "corrections": truth.at(0)})
        return best_run(
            truth.site, first.with_series(truth.site, hours, series), hours, time_limit, end_levels
        )

    def least_loss(self, scenario: Scenario, calm: Run, time_limit: float) -> LeastLoss | None:
        best = self._hindsight(scenario, time_limit)
        return best and LeastLoss(calm.value - best[0], calm.value - best[1])

    def best_profit(self, scenario: Scenario, run: Run, time_limit: float) -> float | None:
        """The most that hindsight earns from the same start as `run` to the same end levels."""
        ends = {
            self.net.commodities[c]: float(run.steps.levels[c, -1]) for c in np.flatnonzero(self.net.has_tank)
        }
        best = self._hindsight(scenario, time_limit, ends)
        return best and best[0]

    def ordered(self, scenario: Scenario) -> dict[str, float]:
        """The firm orders of the run. A day that it covers in part counts in proportion."""
        totals = dict.fromkeys(self.site.products, 0.0)
        end = scenario.start + scenario.hours * HOUR
        for line in self.orders or ():
            if line.kind == "order":
                begins, ends = (day_begins(self.site, day) for day in (line.date, line.date + DAY))
                covered = max(0.0, (min(ends, end) - max(begins, scenario.start)) / HOUR)
                totals[line.product] += line.quantity * (covered / day_hours(self.site, line.date))
        return totals
