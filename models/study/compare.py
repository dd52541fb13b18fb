"""One scenario under every policy, beside the same run undisturbed and the best that hindsight allows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.days import DAY, HOUR, day_begins, day_hours
from models.dispatch.dispatcher import Dispatcher
from models.network import Array, Network
from models.orders import OrderLine
from models.site import Site
from models.steady import steady_state
from models.study.loop import ClosedLoop, first_state
from models.study.policies import Optimiser, Policy, PolicyName, ProRata
from models.study.record import Loss, Run, loss_of
from models.study.scenario import SLIVER_HOURS, Scenario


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
        self._dispatchers: dict[PolicyName, Dispatcher] = {}

    def run(
        self,
        scenario: Scenario,
        name: PolicyName = "agent",
        progress: Callable[[float], None] = lambda _: None,
    ) -> Run:
        first = first_state(self.net, scenario, self.steady.rates)
        policy: Policy
        if name == "pro_rata":
            policy = ProRata(self.site, first, self.orders, self.steady)
        else:
            policy = Optimiser(self._dispatcher(name), first, self.orders)
        return ClosedLoop(self.site, scenario, first, policy).run(progress)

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
        available = self.hourly_shares(scenario)
        return Comparison(calm, runs, {name: loss_of(run, calm, available) for name, run in runs.items()})

    def hourly_shares(self, scenario: Scenario) -> Array:
        """Utility by hour: the mean share that the disturbances leave."""
        hours = math.ceil(scenario.hours - SLIVER_HOURS)
        edges = sorted({*range(hours + 1), *(e for e in scenario.edges(self.site) if 0 < e < hours)})
        shares = np.zeros((len(self.net.utilities), hours))
        for start, length in zip(edges, np.diff(edges), strict=False):
            shares[:, int(start)] += length * scenario.available(self.net.utilities, start)
        return shares.round(12)

    def least_loss(self, scenario: Scenario, calm: Run, time_limit: float) -> LeastLoss | None:
        """None where hindsight's model, of whole hours with no orders and no noise, is no yardstick."""
        from models.study.least_loss import best_value

        if self.orders is not None or scenario.noise or scenario.hours % 1:
            return None
        first = first_state(self.net, scenario, self.steady.rates)
        available = dict(zip(self.net.utilities, self.hourly_shares(scenario).tolist(), strict=True))
        value, bound = best_value(self.site, first, available, int(scenario.hours), time_limit)
        return LeastLoss(calm.value - value, calm.value - bound)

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
