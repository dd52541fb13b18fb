"""The steady state: the most profitable way to run with levels constant and utilities normal.

    maximise    margin . sales
    subject to  balance @ rates = sales,  0 <= sales <= max_sales,  use <= capacity,
                rate = 0  or  min_rate <= rate <= max_rate

This is (11) in Lindholm and Giselsson (2012), except that no rate may lie between 0 and `min_rate`.
"""

from typing import NamedTuple

import numpy as np

from models.dispatch.layout import Layout
from models.dispatch.program import Deadline, NoAnswerError, Program, Solver
from models.network import Array
from models.site import WEEKDAYS, Site

_SEARCH_SECONDS = 20.0


class SteadyState(NamedTuple):
    rates: dict[str, float]
    sales: dict[str, float]
    profit: float
    """Margin per hour."""


def steady_state(site: Site) -> SteadyState:
    net = Layout(site)
    rates, sales = SteadyProgram(net).best()
    return SteadyState(
        dict(zip(net.areas, rates.tolist(), strict=True)),
        dict(zip(net.products, sales.tolist(), strict=True)),
        float(net.margin @ sales),
    )


def _weekly_transport(net: Layout) -> Array:
    """The most that can leave per hour, over an ordinary week."""
    limits = (product.transport for product in net.site.products.values())
    return np.array([sum(t.get(day, t.get("default", np.inf)) for day in WEEKDAYS) / 168 for t in limits])


class SteadyProgram:
    """The steady state, and what it says about the worth of stock and of running areas."""

    def __init__(self, net: Layout) -> None:
        self.net = net
        program, areas = Program(net.money), net.max_rate.shape
        self.most_sales = np.minimum(net.max_sales, _weekly_transport(net))
        self.rates = program.variables(areas, 0, net.max_rate, net.max_rate)
        self.on = program.variables(areas, 0, 1, 1)
        self.sales = program.variables(net.flow.shape, 0, self.most_sales, net.flow)
        self.balance = program.rows(net.flow.shape, 0, 0, net.flow)
        program.put(self.balance[:, None], self.rates, net.balance)
        program.put(self.balance, self.sales, -1)
        for limit, low, high in ((net.least_rate, 0, np.inf), (net.max_rate, -np.inf, 0)):
            rows = program.rows(areas, low, high, net.max_rate)
            program.put(rows, self.rates)
            program.put(rows, self.on, -limit)
        self._share_utilities(program)
        program.charge(self.sales, -net.margin)
        # Among equally profitable states, keep areas running, and load the site file's first ones first.
        program.charge(self.on, -1e-5 * net.money)
        program.charge(self.rates, 1e-6 * net.money / net.max_rate * np.linspace(1, 2, len(net.areas)) ** 0.5)
        self.solver = Solver(program)

    def _share_utilities(self, program: Program) -> None:
        net = self.net
        capacity = net.capacity[net.metered, None]
        draws = program.variables((len(capacity), len(net.areas)), 0, np.inf, capacity)
        rows = program.rows(draws.shape, 0, np.inf, capacity)
        program.put(rows, draws)
        program.put(rows, self.rates, -net.per_unit[net.metered])
        program.put(rows, self.on, -net.fixed[net.metered])
        program.put(program.rows(capacity.shape, -np.inf, capacity, capacity), draws)

    def best(self) -> tuple[Array, Array]:
        """Rates and sales."""
        net, solver = self.net, self.solver
        solver.solve()
        on = solver.values()[self.on]
        if np.abs(on - on.round()).max() > 1e-7:
            solver.deadline = Deadline(_SEARCH_SECONDS)
            try:
                on = solver.solve_whole(self.on, 1e-6 * net.money, np.zeros(len(on)))[0][self.on]
            except NoAnswerError:
                on = np.zeros(len(on))
            solver.deadline = Deadline()
        on = on.round()
        solver.bound(self.on, on, on)
        solver.solve()
        rates = np.clip(solver.values()[self.rates], net.least_rate, net.max_rate) * on
        rates[rates < 1e-9 * net.max_rate] = 0.0
        solver.bound(self.on, 0, 1)
        sales = np.clip(net.balance @ rates, 0, self.most_sales)
        return rates, np.where(sales > 1e-9 * net.flow, sales, 0.0)

    def stock_worth(self) -> Array:
        """By product, what a free extra unit would add to the profit."""
        gift = 1e-4 * self.net.flow
        self.solver.limit(self.balance, -gift, 0)
        self.solver.solve()
        worth = self.solver.duals()[self.balance]
        self.solver.limit(self.balance, 0, 0)
        return np.maximum(worth, 0.0)

    def refill_costs(self) -> Array:
        """By product, the margin given up to put one unit aside, in the cheapest way. 0 if there is none."""
        net, costs = self.net, np.zeros(len(self.net.products))
        for product in np.flatnonzero(net.has_tank):
            row, aside = self.balance[product : product + 1], 1e-4 * net.flow[product]
            self.solver.limit(row, aside, aside)
            if self.solver.solve():
                costs[product] = self.solver.duals()[row[0]]
            self.solver.limit(row, 0, 0)
        return np.maximum(costs, 0.0)

    def outage_costs(self) -> Array:
        """By area, the margin per hour that the site loses while the area is off and the rest adapt."""
        self.solver.solve()
        best, costs = self.solver.objective, np.zeros(len(self.net.areas))
        for area in range(len(costs)):
            self.solver.bound(self.on[area : area + 1], 0, 0)
            self.solver.solve()
            costs[area] = self.solver.objective - best
            self.solver.bound(self.on[area : area + 1], 0, 1)
        return np.maximum(costs, 0.0)
