"""The baseline: equations (2)-(13) of Lindholm et al. 2013 as printed, with utility and sales limits.

It takes 24-hour days from a state at the day's start, and the site file's weights. The tests use it as a
second method, so it shares no code with `models.plan`.
"""

import time
from collections import defaultdict
from datetime import timedelta
from math import ceil

import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.highs import Highs


def build(site, state, orders):
    first, days = state.time.astimezone(site.zone).date(), range(site.plan.horizon_days)
    m = pyo.ConcreteModel()
    m.w, m.s = (pyo.Var(list(site.areas), days, domain=pyo.Binary) for _ in range(2))
    m.q, m.x = (pyo.Var(list(site.areas), days, bounds=(0, None)) for _ in range(2))
    m.qO, m.qF, m.B, m.I, m.z = (pyo.Var(list(site.products), days, bounds=(0, None)) for _ in range(5))
    m.rows = pyo.ConstraintList()
    demand = defaultdict(float)
    for line in orders:
        demand[line.kind, line.product, (line.date - first).days] += line.quantity
    for t in days:
        _areas(m, site, state, t)
        _products(m, site, state, demand, t, first + timedelta(t))
    _utilities(m, site, days)

    def weight(key, name):
        value = getattr(site.plan.weights, key)
        return value.get(name, 0) if isinstance(value, dict) else value

    m.cost = pyo.Objective(
        expr=sum(
            product.margin * (weight("backlog", p) * m.B[p, t] - weight("forecast", p) * m.qF[p, t])
            + weight("band", p) * m.z[p, t]
            for p, product in site.products.items()
            for t in days
        )
        + sum(
            area.shutdown_cost * m.s[a, t] + weight("rate_change", a) * m.x[a, t]
            for a, area in site.areas.items()
            for t in days
        )
    )
    return m


def _areas(m, site, state, t):
    """(3), (6), (7) and (11)."""
    for a, area in site.areas.items():
        q, w, n = m.q[a, t], m.w[a, t], ceil(area.startup_hours / 24)
        m.rows.add(24 * area.min_rate * w <= q)
        m.rows.add(q <= 24 * area.max_rate * w)
        m.rows.add(m.s[a, t] >= (m.w[a, t - 1] if t else int(area.is_running(state.rates[a]))) - w)
        for later in range(t + 1, min(t + n + 1, site.plan.horizon_days)):
            m.rows.add(m.w[a, later] <= 1 - m.s[a, t])
        if a in state.down_hours and t < n + 1 - ceil(state.down_hours[a] / 24):
            w.fix(0)
        yesterday = m.q[a, t - 1] if t else 24 * max(0, state.rates[a])
        m.rows.add(q - m.x[a, t] <= yesterday)
        m.rows.add(yesterday <= q + m.x[a, t])


def _products(m, site, state, demand, t, day):
    """(2), (4), (5), (8), (9) and (10)."""
    made = defaultdict(int)
    for a, area in site.areas.items():
        made[area.product] += m.q[a, t]
        for p, amount in area.inputs.items():
            made[p] -= amount * m.q[a, t]
    for p, product in site.products.items():
        tank, level, sold = product.tank, m.I[p, t], m.qO[p, t] + m.qF[p, t]
        m.rows.add(level == (m.I[p, t - 1] if t else state.levels.get(p, 0)) + made[p] - sold)
        level.bounds = (tank.min, tank.max) if tank else (0, 0)
        if tank and tank.band:
            m.rows.add(tank.band[0] - m.z[p, t] <= level)
            m.rows.add(level <= tank.band[1] + m.z[p, t])
        owed = demand["order", p, t] + (m.B[p, t - 1] if t else state.backlog.get(p, 0))
        m.rows.add(m.qO[p, t] <= owed)
        m.rows.add(m.qF[p, t] <= demand["forecast", p, t])
        m.rows.add(m.B[p, t] == owed - m.qO[p, t])
        if product.max_sales is not None:
            m.rows.add(sold <= 24 * product.max_sales)
        if product.transport:
            m.rows.add(sold <= product.transport_limit(day))


def _utilities(m, site, days):
    m.draws = pyo.VarList(bounds=(0, None))
    for u, utility in site.utilities.items():
        uses = {a: area.utilities[u] for a, area in site.areas.items() if u in area.utilities}
        for t in days if uses and utility.kind == "continuous" else ():
            total = 0
            for a, use in uses.items():
                draw = use.per_unit * m.q[a, t] + 24 * use.fixed * m.w[a, t]
                if use.fixed < 0:
                    m.rows.add((floored := m.draws.add()) >= draw)
                    draw = floored
                total += draw
            m.rows.add(total <= 24 * utility.capacity)


def solve(model, seconds=float("inf")):
    """The objective, or None if HiGHS found no plan, and the bound. Handing the model over counts as time."""
    began, solver = time.monotonic(), Highs()
    solver.set_instance(model)
    result = solver.solve(
        model,
        time_limit=min(1e6, max(0.0, seconds - (time.monotonic() - began))),
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    return result.incumbent_objective, result.objective_bound
