"""The steady state: the most profitable way to run with levels constant, supply normal and prices usual.

This is (11) in Lindholm and Giselsson (2012), except that no rate may lie between 0 and `min_rate`.
"""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from models.corrections import NO_CORRECTIONS, Corrections
from models.formulation.balance import balance_range
from models.formulation.physics import Physics
from models.formulation.soft import GIVING_WAY, Slack
from models.network import Array, Network
from models.site import WEEKDAYS, Site
from models.site.varying import Varying
from models.solver.deadline import Deadline
from models.solver.highs import Solver
from models.solver.program import Linear, Program
from models.state import State
from models.timeline import Timeline
from models.trajectory import Trajectory, named_routes

_SEARCH_SECONDS = 20.0
_GAP = 1e-6
_KEEP_RUNNING, _LOAD_IN_ORDER = 1e-5, 1e-6
"""Like the gap, shares of a typical area's turnover. They choose among equally profitable states."""
_NUDGE = 1e-4
"""Of a commodity's typical flow: enough to leave a degenerate corner, and too little to reach the next."""
_WEEK_HOURS = 168


class SteadyState(NamedTuple):
    rates: dict[str, float]
    sales: dict[str, float]
    profit: float
    """Per hour."""
    routes: dict[str, dict[str, float]] = {}


def steady_state(
    site: Site, means: Mapping[str, float] = {}, corrections: Corrections = NO_CORRECTIONS
) -> SteadyState:
    net = Network(site, means, corrections)
    best = SteadyModel(net).best()
    routes = named_routes(best, best.activities)
    return SteadyState(
        dict(zip(net.areas, best.rates[:, 0].tolist(), strict=True)),
        dict(zip(net.products, best.sales[net.product_rows, 0].tolist(), strict=True)),
        float(best.profit[0]),
        {area: {route: rates[0] for route, rates in table.items()} for area, table in routes.items()},
    )


class UsualHour(Timeline):
    """One hour with no past, no maintenance, and transport at its weekly mean."""

    has_memory = False

    def __init__(self, net: Network) -> None:
        super().__init__(
            net, State.model_construct(time=datetime.fromtimestamp(0, UTC), rates={}), np.arange(2)
        )
        self.may_run = self.high > 0
        for p in net.transported:
            limits = net.site.products[net.products[p]].transport
            weekly = sum(limits.get(day, limits.get("default", np.inf)) for day in WEEKDAYS)
            self.most_sales[p] = min(net.max_sales[p], weekly / _WEEK_HOURS)

    def _shares(self) -> tuple[Array, Array]:
        return np.ones((len(self.net.areas), 1)), np.ones((len(self.net.utilities), 1))

    def means(self, values: Sequence[Varying | None], missing: float = 0.0) -> Array:
        return self.net.usual(values, missing)[:, None]


class SteadyModel:
    """The steady state, and what it says about the worth of stock and of running areas."""

    def __init__(self, net: Network) -> None:
        self.net, self.timeline, program = net, UsualHour(net), Program(1, net.money)
        sales = Linear(program.amounts("sales", net.by_commodity, self.timeline.most_sales))
        self.physics = physics = Physics(program, self.timeline, Slack(program, np.ones(1)), sales, None)
        program.charge(sales, -net.margin[:, None])
        program.charge(physics.on, -_KEEP_RUNNING * net.money * np.where(net.is_service, -1, 1)[:, None])
        order = np.linspace(1, 2, len(net.areas)) ** 0.5
        program.charge(physics.rate, (_LOAD_IN_ORDER * net.money / net.max_rate * order)[:, None])
        self.solver = Solver(program.matrix())

    def best(self) -> Trajectory[UsualHour]:
        """Afterwards the areas stay on or off as they are in it."""
        solver, on = self.solver, self.physics.on
        x = solver.require()
        if solver.matrix.fractional(x):
            at_rest = self.physics.always_on.astype(float)
            found = solver.solve_whole(_GAP * self.net.money, (on, at_rest), Deadline(_SEARCH_SECONDS)).x
            x[on] = at_rest if found is None else found[on]
        solver.bound(on, x[on].round(), x[on].round())
        solver.make_whole()
        solver.settle(*GIVING_WAY)
        solver.minimise("money")
        best = self.physics.trajectory(solver.require(), self.timeline)
        self.timeline.was_on = best.on[:, 0]
        return Trajectory(self.timeline, best.activities, best.sales, best.trades, best.unmet)

    def stock_worth(self) -> Array:
        """By commodity, what a free extra unit would add to the profit."""
        rows, (low, high) = self.physics.balance, balance_range(self.timeline)
        self.solver.limit(rows, low - _NUDGE * self.net.by_commodity.unit, high)
        self.solver.require()
        worth = self.solver.duals()[rows[:, 0]] * self.net.has_tank
        self.solver.limit(rows, low, high)
        return np.maximum(worth, 0.0)

    def refill_costs(self) -> Array:
        """By commodity, the profit given up to put one unit aside, in the cheapest way.

        NaN if none can be.
        """
        net, costs, (low, high) = self.net, np.zeros(len(self.net.flow)), balance_range(self.timeline)
        for c in np.flatnonzero(net.has_tank):
            row, aside = self.physics.balance[c], _NUDGE * net.flow[c]
            self.solver.limit(row, low[c] + aside, high[c] + aside)
            costs[c] = self.solver.duals()[row[0]] if self.solver.solve() else np.nan
            self.solver.limit(row, low[c], high[c])
        return np.maximum(costs, 0.0)

    def outage_costs(self) -> Array:
        """By area, the profit per hour that the site loses while the area is off and the rest adapt."""
        self.solver.require()
        best, costs = self.solver.objective, np.zeros(len(self.net.areas))
        for area in np.flatnonzero(self.net.has_on_off):
            self.solver.bound(self.physics.on[area], 0, 0)
            self.solver.require()
            costs[area] = self.solver.objective - best
            self.solver.release(self.physics.on[area])
        return np.maximum(costs, 0.0)


def stock_prices(net: Network) -> Array:
    """By commodity, what a run's value is charged for each unit that is missing at its end.

    On a chain that is the highest margin, and elsewhere each stock's marginal value in the steady state.
    """
    if net.is_chain:
        return np.full(len(net.flow), max(0.0, net.margin.max()))
    model = SteadyModel(net)
    model.best()
    refill = model.refill_costs()
    return np.where(np.isnan(refill), model.stock_worth(), refill)
