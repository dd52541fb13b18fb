"""The dispatch's two problems written plainly, hour by hour, in CVXPY and in Pyomo."""

import math

import numpy as np

from models.formulation.steady import steady_state
from models.network import vector
from models.schema import weights_for
from models.state import by_hour


class ChainArrays:
    """A chain's figures, read from the site file with none of the optimisers' code."""

    def __init__(self, site):
        self.areas, self.products, self.utilities = (
            list(site.areas),
            list(site.products),
            list(site.utilities),
        )
        areas, products = site.areas.values(), site.products.values()

        def each(things, read):
            return np.array([np.inf if read(thing) is None else read(thing) for thing in things], dtype=float)

        self.min_rate, self.max_rate = each(areas, lambda a: a.min_rate), each(areas, lambda a: a.max_rate)
        self.max_step, self.capacity = (
            each(areas, lambda a: a.max_step),
            each(site.utilities.values(), lambda u: u.capacity),
        )
        self.margin, self.max_sales = (
            each(products, lambda p: p.margin),
            each(products, lambda p: p.max_sales),
        )
        self.has_tank = np.array([product.tank is not None for product in products])
        self.tank_min, self.tank_max, self.target = (
            np.array([getattr(product.tank, key, 0.0) for product in products])
            for key in ("min", "max", "aim")
        )
        self.balance = np.array(
            [[(a.product == p) - a.inputs.get(p, 0) for a in areas] for p in self.products]
        )
        self.per_unit = np.array(
            [[getattr(a.utilities.get(u), "per_unit", 0) for a in areas] for u in self.utilities]
        )


class CvxpyDispatch:
    """The objective of a weights table, compiled once, with the state and references as parameters.

    Rates may take any value up to `max_rate`, unless `solve` is told which areas are `on`.
    It knows no fixed draws, on/off utilities, maintenance or transport.
    """

    def __init__(self, site):
        import cvxpy as cp

        self.site, self.net, self.steady = site, ChainArrays(site), steady_state(site)
        net, hours = self.net, site.dispatch.horizon_hours
        areas, products = (len(net.areas), hours), (len(net.products), hours)
        shapes = {"level": (len(net.products), 1), "supply": (len(net.utilities), hours), "origin": areas[:1]}
        shapes |= {"low": areas, "high": areas, "rates": areas, "sales": products, "earns": products}
        self.given = given = {name: cp.Parameter(shape) for name, shape in shapes.items()}
        self.rates, sales, levels = cp.Variable(areas), cp.Variable(products), cp.Variable(products)
        rules = [
            levels == cp.hstack([given["level"], levels[:, :-1]]) + net.balance @ self.rates - sales,
            levels >= net.tank_min[:, None],
            levels <= net.tank_max[:, None],
            self.rates >= given["low"],
            self.rates <= given["high"],
            sales >= 0,
            net.per_unit @ self.rates <= given["supply"],
        ]
        if len(capped := np.flatnonzero(np.isfinite(net.max_sales))):
            rules.append(sales[capped] <= net.max_sales[capped, None])
        for a in np.flatnonzero(np.isfinite(net.max_step)):
            moves = cp.diff(cp.hstack([given["origin"][a], self.rates[a]]))
            rules += [moves <= net.max_step[a], moves >= -net.max_step[a]]
        self.problem = cp.Problem(cp.Minimize(self._objective(cp, sales, levels)), rules)

    def _objective(self, cp, sales, levels):
        net, weights, given = self.net, self.site.dispatch.weights, self.given

        def squares(weight, names, deviation):
            return cp.sum_squares(cp.multiply(np.sqrt(weights_for(weight, names))[:, None], deviation))

        total = squares(weights.rate, net.areas, self.rates - given["rates"])
        total += squares(weights.sales, net.products, sales - given["sales"])
        total += squares(weights.level, net.products, levels - net.target[:, None])
        if weights.margin:
            total -= cp.sum(cp.multiply(given["earns"], sales))
        if weights.profit:
            total += weights.profit * cp.sum_squares(net.margin @ (sales - given["sales"]))
        if self.site.dispatch.below_min_rate == "penalise" and (
            weights.shortfall or weights.shortfall_linear
        ):
            short = cp.pos(net.min_rate[:, None] - self.rates)
            total += squares(weights.shortfall, net.areas, short)
            total += cp.sum(np.array(weights_for(weights.shortfall_linear, net.areas)) @ short)
        return total

    def solve(self, state, on=None, solver="OSQP"):
        """The least objective, without stop costs. Infinite if the limits cannot be kept."""
        net, hours, reference = self.net, self.site.dispatch.horizon_hours, state.reference
        available = by_hour(state.utilities, net.utilities, hours, 1.0)
        margin = np.array(weights_for(self.site.dispatch.weights.margin, net.products)) * net.margin
        everywhere = np.ones((len(net.areas), hours))
        values = {
            "level": vector(state.levels, net.products)[:, None],
            "origin": vector(state.rates, net.areas),
            "supply": net.capacity[:, None] * available,
            "low": 0 * everywhere if on is None else net.min_rate[:, None] * on,
            "high": net.max_rate[:, None] * (everywhere if on is None else on),
            "earns": margin[:, None] * (available < 1).any(axis=0),
        }
        for key, names in (("rates", net.areas), ("sales", net.products)):
            usual = vector(getattr(self.steady, key), names)
            values[key] = by_hour(getattr(reference, key, {}), names, hours, usual)
        for name, value in values.items():
            self.given[name].value = value
        return self.problem.solve(solver=solver, warm_start=True, canon_backend="COO")


def pyomo_loss(dispatcher, state, hours, seconds):
    """The least money lost against the steady state over `hours`, with every area running at the start.

    Only the prices of missing stock and of an outage past the end are taken from the `dispatcher`.
    """
    import pyomo.environ as pyo
    from pyomo.contrib.solver.common.util import NoFeasibleSolutionError

    site, model, steps = dispatcher.site, pyo.ConcreteModel(), range(hours)
    areas, products = list(site.areas), list(site.products)
    model.rate = pyo.Var(areas, steps, domain=pyo.NonNegativeReals)
    model.on, model.stop = pyo.Var(areas, steps, domain=pyo.Binary), pyo.Var(areas, steps, bounds=(0, 1))
    model.sold = pyo.Var(products, steps, bounds=lambda _, p, t: (0, site.products[p].max_sales))
    model.level, model.missing = pyo.Var(products, steps), pyo.Var(products, domain=pyo.NonNegativeReals)
    model.rules = pyo.ConstraintList()
    loss = _area_rules(model, dispatcher, steps) + _product_rules(model, dispatcher, state, steps)
    for name, utility in site.utilities.items():
        uses = {a: area.utilities[name].per_unit for a, area in site.areas.items() if name in area.utilities}
        for t, share in enumerate(by_hour(state.utilities, [name], hours, 1.0)[0]):
            model.rules.add(
                sum(use * model.rate[a, t] for a, use in uses.items()) <= share * utility.capacity
            )
    model.loss = pyo.Objective(expr=loss + hours * float(dispatcher.net.margin @ dispatcher.worth.usual[1]))
    try:
        pyo.SolverFactory("highs").solve(model, options={"time_limit": seconds, "mip_rel_gap": 0.005})
    except NoFeasibleSolutionError:
        return math.inf
    return pyo.value(model.loss)


def _area_rules(model, dispatcher, steps):
    costs = []
    for (a, area), outage in zip(dispatcher.site.areas.items(), dispatcher.worth.outage, strict=True):
        lock = math.ceil(area.startup_hours) + 1
        for t in steps:
            model.rules.add(model.rate[a, t] >= area.min_rate * model.on[a, t])
            model.rules.add(model.rate[a, t] <= area.max_rate * model.on[a, t])
            model.rules.add(model.stop[a, t] >= (model.on[a, t - 1] if t else 1) - model.on[a, t])
            recent = sum(model.stop[a, k] for k in range(max(0, t + 1 - lock), t + 1))
            model.rules.add(recent <= 1 - model.on[a, t])
            costs.append((area.shutdown_cost + outage * max(0, t + lock - len(steps))) * model.stop[a, t])
    return sum(costs)


def _product_rules(model, dispatcher, state, steps):
    site, costs = dispatcher.site, []
    for (p, product), price in zip(site.products.items(), dispatcher.worth.stock, strict=False):
        gains = {a: (area.product == p) - area.inputs.get(p, 0) for a, area in site.areas.items()}
        gains, tank = {a: gain for a, gain in gains.items() if gain}, product.tank
        for t in steps:
            model.level[p, t].bounds = (tank.min, tank.max) if tank else (0, 0)
            before = model.level[p, t - 1] if t else state.levels.get(p, 0)
            flow = sum(gain * model.rate[a, t] for a, gain in gains.items())
            model.rules.add(model.level[p, t] == before + flow - model.sold[p, t])
            costs.append(-product.margin * model.sold[p, t])
        model.rules.add(model.missing[p] >= (tank.aim if tank else 0) - model.level[p, steps[-1]])
        costs.append(price * model.missing[p])
    return sum(costs)
