"""A site's best profit over some hours from midnight, as a plain Pyomo model of the site file's own tables.

It shares no code with the product. Tanks begin and end in the middle, and every area is free to switch.
"""

from collections import defaultdict

import pyomo.environ as pyo

SIGNS = {"outputs": 1, "inputs": -1, "utilities": -1, "cost": -1}


def best_profit(data, hours, rates, series, areas):
    model, gains = pyo.ConcreteModel(), defaultdict(float)
    model.x, model.rules = pyo.VarList(domain=pyo.NonNegativeReals), pyo.ConstraintList()
    for name, area in data["areas"].items():
        _run(model, gains, area, rates.get(name, 0) > 0, areas.get(name, [1] * hours))

    def at(value, hour):
        if isinstance(value, dict):
            return value[max(key for key in value if key <= f"{hour % 24:02}:00")]
        return series[value][hour] if isinstance(value, str) else value

    for name, keys in (data.get("products", {}) | data["utilities"]).items():
        trades = [(sign, keys[key]) for key, sign in (("buy", 1), ("sell", -1)) if key in keys]
        trades += [(1, {"price": 0, "max": keys.get("capacity", 0)})]
        trades += [(-1, {"price": keys.get("margin", 0), "max": keys.get("max_sales", 0)})]
        low, high = (keys.get("tank", {}).get(side, 0) for side in ("min", "max"))
        level = (low + high) / 2
        for hour in range(hours):
            level = level + gains[name, hour] - at(keys.get("demand", 0), hour)
            for sign, trade in trades:
                amount = _variable(model, trade.get("max"))
                level = level + sign * amount
                gains["money", hour] -= sign * at(trade["price"], hour) * amount
            model.rules.add((low, level, high))
        model.rules.add(level == (low + high) / 2)
    model.profit = pyo.Objective(expr=sum(gains["money", hour] for hour in range(hours)), sense=pyo.maximize)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0}))
    return pyo.value(model.profit)


def _variable(model, most, domain=pyo.NonNegativeReals):
    variable = model.x.add()
    variable.domain, variable.ub = domain, most
    return variable


def _run(model, gains, area, was_on, shares):
    starts, stops, before = [], [], int(was_on)
    for hour, share in enumerate(shares):
        on, start, stop = (_variable(model, 1, pyo.Binary) for _ in range(3))
        rate, starts, stops = _variable(model, None), [*starts, start], [*stops, stop]
        model.rules.add(rate >= area.get("min_rate", 0) * on)
        model.rules.add(rate <= area["max_rate"] * share * on)
        model.rules.add(on - before == start - stop)
        model.rules.add(sum(stops[-1 - area.get("startup_hours", 0) :]) <= 1 - on)
        model.rules.add(sum(starts[-area.get("min_run_hours", 1) :]) <= on)
        gains["money", hour] -= area.get("start_cost", 0) * start + area.get("shutdown_cost", 0) * stop
        routes = [(route, _variable(model, None)) for route in area.get("routes", {}).values()]
        if routes:
            model.rules.add(sum(part for _, part in routes) == rate)
        gains[area.get("product"), hour] += rate
        for table, amount in [(area, rate), *routes]:
            for side, sign in SIGNS.items():
                terms = {"money": table.get(side, 0)} if side == "cost" else table.get(side, {})
                for name, term in terms.items():
                    term = defaultdict(float, term if isinstance(term, dict) else {"per_unit": term})
                    flow = term["per_unit"] * amount + term["fixed"] * on + term["idle"] * (1 - on)
                    gains[name, hour] += sign * flow
        before = on
