"""The plan as a mixed-integer linear program, in Pyomo.

It is (2)-(13) of Lindholm et al. 2013, "Production scheduling in the process industry", with utility, sales
and transport limits, and in a tighter and smaller form that has the same optimum. Indices are areas `a`,
products `p`, utilities `u`, steps `t` and days `d`.

    paper   variable        unit
    q       rate * hours    mass
    w, s    on, stop        1
    qO, qF  shipped, sold   mass
    B       backlog         mass
    I, z    level, a sum of `layer`s that each have their own price
    x       rise + fall     mass per day
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Binary, ConcreteModel, ConstraintList, Objective, Var
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from models.network import Array
from models.plan.problem import Problem, outside

Terms = list[tuple[float, Any]]


class Family(NamedTuple):
    """Where a family of variables lies in the site and in time, for scaling and for the search."""

    of_areas: bool
    """Whether the first index is an area. Otherwise it is a product."""
    steps: Iterable[int]
    """The step that each value of the second index belongs to."""
    unit: Array
    """A typical value, by first index."""


def _sum(terms: Terms) -> Any:
    # Several times faster than Pyomo's operators, which matters with 100,000 terms.
    return LinearExpression([MonomialTermExpression((float(weight), variable)) for weight, variable in terms])


class PlanModel:
    """Builds `model`. `checkpoint` is called often, and may raise to give up."""

    def __init__(self, problem: Problem, checkpoint: Callable[[], None] = lambda: None) -> None:
        self.problem, self.net, self.horizon = problem, problem.net, problem.horizon
        self.model = ConcreteModel("daily plan")
        self.families: dict[str, Family] = {}
        self.steps = range(len(self.horizon.hours))
        self.steps_of = [
            np.flatnonzero(self.horizon.day_of == d).tolist() for d in range(len(self.horizon.days))
        ]
        self._checkpoint = checkpoint
        self._priced: Terms = []
        self._constant = -float(problem.costs.forecast[:, 0] @ problem.demand.forecast_earlier)
        for define in (
            self._rate_limits, self._stops, self._rate_levels, self._holds, self._rate_changes,
            self._utility_limits, self._sales, self._sales_limits, self._mass_balance,
        ):  # fmt: skip
            define()
        self.model.cost = Objective(expr=_sum(self._priced) + self._constant)

    def _variables(
        self, name: str, family: Family, upper: dict[Any, float], cost: Callable[..., Any] | None = None
    ) -> dict[Any, Any]:
        """Add variables from 0 to `upper`, and their terms of the objective."""
        self._checkpoint()
        self.model.add_component(name, component := Var(list(upper)))
        self.families[name] = family
        variables = dict(component.items())
        for key, variable in variables.items():
            variable.bounds = (0.0, upper[key])
            if cost is not None and (weight := cost(*key)):
                self._priced.append((weight, variable))
        return variables

    def _rows(self, name: str) -> Callable[[float | None, Terms, float | None], None]:
        self.model.add_component(name, rows := ConstraintList())

        def add(low: float | None, terms: Terms, high: float | None) -> None:
            self._checkpoint()
            if terms:
                rows.add((_sum(terms), high) if low == high else (low, _sum(terms), high))

        return add

    def _by_area(self, unit: Array | None = None) -> Family:
        return Family(True, self.steps, np.ones(len(self.net.areas)) if unit is None else unit)

    def _rate_limits(self) -> None:
        """(3): low * on <= rate <= high * on."""
        low, high = self.horizon.low, self.horizon.high
        self.rate = self._variables("rate", self._by_area(self.net.max_rate), _table(high))
        self.on = self._variables("on", self._by_area(), _table((high > 0).astype(float)))
        add = self._rows("rate_limits")
        for (a, t), on in self.on.items():
            on.domain = Binary
            if low[a, t] > 0:
                add(0.0, [(1, self.rate[a, t]), (-low[a, t], on)], None)
            if high[a, t] > 0:
                add(None, [(1, self.rate[a, t]), (-high[a, t], on)], 0.0)
            if high[a, t] > 0 == low[a, t] and not (self.net.fixed[:, a] > 0).any():
                on.setlb(1.0)  # Nothing is gained by switching off an area that can idle for free.

    def _stops(self) -> None:
        """(6): stop[t] >= on[t-1] - on[t], and (7): on[t] + the stops whose start-up covers t <= 1.

        The paper has one row for each pair of a stop and a later day. Summed, the rows are fewer and much
        tighter, and `stop` need not be binary.
        """
        net, horizon = self.net, self.horizon
        matters = (net.shutdown_cost > 0) | (net.startup_hours > 0) | (horizon.low > 0).any(axis=1)
        upper = {(a, t): 1.0 for a in np.flatnonzero(matters).tolist() for t in self.steps}
        stop = self._variables("stop", self._by_area(), upper, lambda a, _: net.shutdown_cost[a])
        count, wait = self._rows("stops"), self._rows("start_up_times")
        starting: list[int] = []
        for a, t in stop:
            before = [(-1, self.on[a, t - 1])] if t else []
            count(
                0.0 if t else float(horizon.was_on[a]), [(1, stop[a, t]), (1, self.on[a, t]), *before], None
            )
            starting = [*(s for s in starting if s < t < horizon.restart[a, s]), t]
            if len(starting) > 1:
                wait(None, [(1, self.on[a, t]), *((1, stop[a, s]) for s in starting)], 1.0)

    def _rate_levels(self) -> None:
        """A running area with `rate_levels` picks one: sum of pick = on, and rate = sum of level * pick."""
        levels, horizon = self.problem.rate_levels, self.horizon
        stepped = [(a, t) for a, t in self.on if len(levels[a]) and not horizon.held[a, t]]
        upper = {(a, t, k): 1.0 for a, t in stepped for k in range(len(levels[a]))}
        pick = self._variables("pick", self._by_area(), upper)
        for variable in pick.values():
            variable.domain = Binary
        add = self._rows("rate_levels")
        for a, t in stepped:
            self.on[a, t].setlb(0.0)
            add(0.0, [(-1, self.on[a, t]), *((1, pick[a, t, k]) for k in range(len(levels[a])))], 0.0)
            add(
                0.0,
                [(-1, self.rate[a, t]), *((level, pick[a, t, k]) for k, level in enumerate(levels[a]))],
                0.0,
            )

    def _holds(self) -> None:
        """rate + short >= held. A hold gives way only where the site cannot feed or drain the area."""
        held, hours, price = self.horizon.held, self.horizon.hours, self.problem.under_hold
        upper = {key: most for key, most in _table(held).items() if most > 0}
        short = self._variables(
            "short", self._by_area(self.net.max_rate), upper, lambda a, t: price[a] * hours[t]
        )
        add = self._rows("holds")
        for key, variable in short.items():
            add(upper[key], [(1, self.rate[key]), (1, variable)], None)

    def _rate_changes(self) -> None:
        """(11): today's amount - yesterday's = rise - fall."""
        problem, price = self.problem, self.problem.costs.rate_change
        spans = [np.flatnonzero(column).tolist() for column in problem.change_of.T]
        family = Family(True, [span[-1] for span in spans], 24 * self.net.max_rate)
        upper = {(a, k): np.inf for a in np.flatnonzero(price).tolist() for k in range(len(spans))}
        rise, fall = (
            self._variables(name, family, upper, lambda a, _: price[a]) for name in ("rise", "fall")
        )
        add = self._rows("rate_changes")
        for a, k in upper:
            change = [(-problem.change_of[t, k], self.rate[a, t]) for t in spans[k]]
            start = float(problem.change_start[a, k])
            add(start, [(1, rise[a, k]), (-1, fall[a, k]), *change], start)

    def _utility_limits(self) -> None:
        """The sum of max(0, per_unit * rate + fixed * on) <= supply. `draw` stands in where 0 can win."""
        net, horizon = self.net, self.horizon
        add = self._rows("utility_limits")
        for u in np.flatnonzero(~net.on_off).tolist():
            users = np.flatnonzero(net.uses[u]).tolist()
            per_unit, fixed = net.per_unit[u], net.fixed[u]
            most = (np.maximum(0.0, per_unit * horizon.high.T + fixed) * (horizon.high.T > 0))[:, users]
            tight = np.flatnonzero(most.sum(axis=1) > self.problem.supply[u]).tolist()
            kinked = {
                (a, t): np.inf for a in users for t in tight if per_unit[a] * horizon.low[a, t] < -fixed[a]
            }
            draw = self._variables(f"draw_{u}", self._by_area(per_unit * net.max_rate), kinked)
            for t in tight:
                total: Terms = []
                for a in users:
                    use = [
                        term
                        for term in ((per_unit[a], self.rate[a, t]), (fixed[a], self.on[a, t]))
                        if term[0]
                    ]
                    if (a, t) in draw:
                        add(None, [*use, (-1, draw[a, t])], 0.0)
                        use = [(1, draw[a, t])]
                    total += use
                add(None, total, float(self.problem.supply[u, t]))

    def _sales(self) -> None:
        """(8), (10): backlog[d] = backlog[d-1] + firm[d] - shipped[d] >= 0, and (9): sold <= forecast."""
        problem, demand, day_of = self.problem, self.problem.demand, self.horizon.day_of
        owed = np.cumsum(demand.firm, axis=1)
        by_step, by_day = (
            Family(False, steps, problem.size) for steps in (self.steps, self.horizon.last_steps)
        )
        most = np.minimum(problem.most_sales, demand.transport[:, day_of])
        self.shipped = self._variables("shipped", by_step, _positive(np.minimum(most, owed[:, day_of])))
        self.sold = self._variables(
            "sold",
            by_step,
            _positive(np.minimum(most, demand.forecast[:, day_of])),
            lambda p, t: -problem.costs.forecast[p, day_of[t]],
        )
        backlog = self._variables("backlog", by_day, _positive(owed), lambda p, _: problem.costs.backlog[p])
        add = self._rows("backlog_balance")
        for p, d in backlog:
            before = [(-1, backlog[p, d - 1])] if (p, d - 1) in backlog else []
            due = float(demand.firm[p, d])
            add(due, [(1, backlog[p, d]), *before, *_of(self.shipped, p, self.steps_of[d])], due)

    def _sales_limits(self) -> None:
        """`max_sales` in each step, and the forecast and the transport limit in each day."""
        problem, demand = self.problem, self.problem.demand
        add = self._rows("sales_limits")

        def limit(terms: Terms, most: float) -> None:
            if len(terms) > 1 and sum(variable.ub for _, variable in terms) > most:
                add(None, terms, float(most))

        for p in range(len(self.net.products)):
            for d, steps in enumerate(self.steps_of):
                for t in steps:
                    limit(_of(self.shipped, p, [t]) + _of(self.sold, p, [t]), problem.most_sales[p, t])
                limit(_of(self.sold, p, steps), demand.forecast[p, d])
                limit(_of(self.shipped, p, steps) + _of(self.sold, p, steps), demand.transport[p, d])

    def _mass_balance(self) -> None:
        """(2): level[t] = level[t-1] + made - used - shipped - sold, with level = floor + its layers."""
        problem, hours = self.problem, self.horizon.hours
        layer, depth = self._layers()
        add = self._rows("mass_balance")
        for p, row in enumerate(self.net.balance):
            flows = [(a, row[a]) for a in np.flatnonzero(row).tolist()]
            for t in self.steps:
                terms = [(-amount * hours[t], self.rate[a, t]) for a, amount in flows]
                terms += _of(self.shipped, p, [t]) + _of(self.sold, p, [t])
                terms += [(1, layer[p, t, k]) for k in range(depth[p])]
                terms += [(-1, layer[p, t - 1, k]) for k in range(depth[p] if t else 0)]
                start = 0.0 if t else float(problem.start_levels[p] - problem.floor[p])
                add(start, terms, start)

    def _layers(self) -> tuple[dict[Any, Any], list[int]]:
        """(4), (5): a level's cost is convex and piecewise linear, so its layers fill from the bottom.

        Bounds on the layers take the place of the paper's two rows for each tank and day.
        """
        problem, net, costs = self.problem, self.net, self.problem.costs
        upper, slope, depth = {}, {}, []
        for p in range(len(net.products)):
            marks = [problem.floor[p], net.tank_min[p], net.tank_max[p], problem.ceiling[p]]
            marks += [net.band_low[p], net.band_high[p]] if costs.outside_band[p].any() else []
            marks += [net.target[p]] if costs.below_target[p].any() else []
            at = np.unique(marks)
            cost = (
                np.outer(outside(at, net.tank_min[p], net.tank_max[p]), problem.outside_limits[p])
                + np.outer(outside(at, net.band_low[p], net.band_high[p]), costs.outside_band[p])
                + np.outer(np.maximum(0.0, net.target[p] - at), costs.below_target[p])
                + np.outer(np.maximum(0.0, at - net.target[p]), costs.above_target[p])
            )
            self._constant += float(cost[0].sum())
            depth.append(len(at) - 1)
            for k, (bottom, top) in enumerate(pairwise(at.tolist())):
                for t, rise in enumerate((cost[k + 1] - cost[k]).tolist()):
                    upper[p, t, k], slope[p, t, k] = top - bottom, rise / (top - bottom)
        family = Family(False, self.steps, problem.size)
        return self._variables("layer", family, upper, lambda *key: slope[key]), depth


def _table(values: Array) -> dict[Any, float]:
    return {(i, j): value for i, row in enumerate(values.tolist()) for j, value in enumerate(row)}


def _positive(values: Array) -> dict[Any, float]:
    return {key: value for key, value in _table(values).items() if value > 0}


def _of(variables: dict[Any, Any], p: int, steps: list[int]) -> Terms:
    return [(1, variables[p, t]) for t in steps if (p, t) in variables]
