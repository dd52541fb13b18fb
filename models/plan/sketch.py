"""A rough plan in a fraction of a second, for when the time limit ends before the model has given one.

It takes one step at a time, with a small LP and no look ahead: keep running areas on, ship what is owed, sell
what is forecast, and steer the tanks to their targets. It keeps every limit, since stopping always does.
"""

import numpy as np

from models.errors import SitepilotError
from models.network import Array, Mask
from models.plan.costs import product_worth
from models.plan.problem import Problem, Schedule
from models.plan.program import Entries, Program, Solver

_START, _KEEP_RUNNING, _KEEP_HOLD = 1e1, 1e3, 1e4
_OWED = 3.0
_LAYER_VALUES = (30.0, 0.5, 0.05, -0.05, -0.2, -30.0)
"""Of a product's worth, from the bottom up to: min, the band, the target, the band's top, max, and more."""


def sketch(problem: Problem) -> Schedule:
    horizon, demand = problem.horizon, problem.demand
    plan = Schedule(np.zeros(horizon.high.shape), *np.zeros((2, *problem.most_sales.shape)))
    step = _Step(problem)
    on, free_from = horizon.was_on, np.zeros(len(horizon.was_on), dtype=int)
    levels, owed = problem.start_levels, np.zeros(len(problem.size))
    for t, d in enumerate(horizon.day_of):
        if t == 0 or d != horizon.day_of[t - 1]:
            owed, forecast, transport = (
                owed + demand.firm[:, d],
                demand.forecast[:, d],
                demand.transport[:, d],
            )
        most = np.minimum(transport, problem.most_sales[:, t])
        firm = np.minimum(owed, most)
        offered = np.minimum(forecast, most - firm) * (problem.net.margin >= 0)
        rates, sales = step.solve(t, levels, firm, offered, on, free_from <= t)
        shipped = np.minimum(sales, firm)
        plan.rates[:, t], plan.shipped[:, t], plan.forecast_sales[:, t] = rates, shipped, sales - shipped
        levels = levels + problem.net.balance @ rates * horizon.hours[t] - sales
        owed, forecast, transport = (
            np.maximum(0.0, left)
            for left in (owed - shipped, forecast - (sales - shipped), transport - sales)
        )
        free_from = np.where(on & (rates == 0), horizon.restart[:, t], free_from)
        on = rates > 0
    return plan


class _Step:
    """One step's LP. A rate is a `base`, which must come out whole, plus an `extra` above it."""

    def __init__(self, problem: Problem) -> None:
        self.problem, net = problem, problem.net
        marks = (problem.floor, net.tank_min, net.band_low, np.clip(net.target, net.band_low, net.band_high))
        self.layers = np.diff([*marks, net.band_high, net.tank_max, problem.ceiling], axis=0) / problem.size
        worth = product_worth(net) * problem.size
        self.worth = worth / worth.max()
        self.flows = net.balance * net.max_rate / problem.size[:, None]

    def solve(
        self, t: int, levels: Array, firm: Array, offered: Array, on: Mask, free: Mask
    ) -> tuple[Array, Array]:
        """The rates, and the amounts sold."""
        problem, horizon, top = self.problem, self.problem.horizon, self.problem.net.max_rate
        low, high = self._range(t, free)
        # An area that is off starts when its tank cannot cover the sales and keep the next areas running.
        needed = firm + offered - np.minimum(0.0, problem.net.balance) @ low * horizon.hours[t]
        wanted = (levels - needed < problem.net.tank_min)[problem.net.makes]
        reward = np.select([horizon.held[:, t] > 0, on, wanted], [_KEEP_HOLD, _KEEP_RUNNING, _START])
        high = high * (reward > 0)
        low = np.minimum(low, high)
        solver = Solver(self._program(t, levels, firm, offered, low, high, reward), relaxed=True)
        areas = len(top)
        while True:
            x = solver.solve()
            if x is None:
                raise SitepilotError("no plan was found: the site's numbers differ too much in size to solve")
            rates = (x[:areas] + x[areas : 2 * areas]) * top
            base = np.divide(x[:areas] * top, low, out=np.ones(areas), where=high > 0)
            if (failing := base < 1 - 1e-9).any():
                high[problem.worst_of(failing, base)] = 0.0
            elif not self._snap_to_levels(t, rates, high):
                break
            upper = np.r_[np.minimum(low, high), np.maximum(0.0, high - low)] / np.r_[top, top]
            solver.set_bounds(np.arange(2 * areas), 0 * upper, upper)
        sales = x[2 * areas :].reshape(-1, len(firm))[:2].sum(axis=0) * problem.size
        return np.clip(rates, low, high), np.clip(sales, 0.0, firm + offered)

    def _range(self, t: int, free: Mask) -> tuple[Array, Array]:
        """Each area's least rate, which is above 0 so that it can carry a fixed use, and its greatest."""
        problem, horizon = self.problem, self.problem.horizon
        high, held = horizon.high[:, t] * free, horizon.held[:, t]
        lowest_level = np.array([levels[0] if len(levels) else 0.0 for levels in problem.rate_levels])
        low = np.maximum(horizon.low[:, t], np.where(held > 0, held, lowest_level))
        return np.where(low > 0, low, 1e-3 * high), high * (high >= low)

    def _snap_to_levels(self, t: int, rates: Array, most: Array) -> bool:
        """Cap each rate that lies between two of its area's levels at the lower. True if there was one."""
        capped = False
        for a, levels in enumerate(self.problem.rate_levels):
            if len(levels) and rates[a] > 0 and not self.problem.horizon.held[a, t]:
                below = levels[levels <= rates[a] * (1 + 1e-9)].max(initial=0.0)
                if below < rates[a] * (1 - 1e-9):
                    most[a], capped = below, True
        return capped

    def _program(
        self, t: int, levels: Array, firm: Array, offered: Array, low: Array, high: Array, reward: Array
    ) -> Program:
        problem, net = self.problem, self.problem.net
        limited = ~net.on_off
        scale = net.max_rate / net.capacity[limited, None]
        at_low = np.divide(net.draw(low), low, out=np.zeros(net.fixed.shape), where=low > 0)
        flows = self.flows * problem.horizon.hours[t]
        rates = np.block([[flows, flows], [at_low[limited] * scale, net.per_unit[limited] * scale]])
        row, column = np.nonzero(rates)
        # Each product has two outlets, firm and forecast, and the layers of its tank.
        outlets = np.arange(len(firm) * (2 + len(_LAYER_VALUES)))
        order = np.argsort(np.r_[row, outlets % len(firm)], kind="stable")
        rows = Entries(
            np.r_[row, outlets % len(firm)][order],
            np.r_[column, rates.shape[1] + outlets][order],
            np.r_[rates[row, column], -np.ones(len(outlets))][order],
        )
        stock = np.clip((levels - problem.floor) / problem.size, 0.0, self.layers.sum(axis=0))
        upper = np.r_[
            low / net.max_rate, (high - low) / net.max_rate, firm / problem.size, offered / problem.size
        ]
        upper = np.r_[upper, self.layers.ravel()]
        values = np.r_[reward, 0 * reward, np.outer((_OWED, 1.0, *_LAYER_VALUES), self.worth).ravel()]
        supply = problem.supply[limited, t] / net.capacity[limited]
        return Program(
            -values, 0.0, rows, np.r_[-stock, 0 * supply], np.r_[-stock, supply], 0 * upper, upper,
            np.zeros(len(upper), dtype=bool),
        )  # fmt: skip
