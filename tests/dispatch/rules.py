"""The site's rules in plain loops over the site file, as a second opinion on every hour of an Advice."""

import math
from datetime import timedelta

from models.days import plant_day

TOLERANCE = 1e-4


def broken_rules(site, state, advice):
    hours = site.dispatch.horizon_hours
    for table in (advice.rates, advice.sales, advice.levels, advice.prices):
        assert all(len(series) == hours and all(map(math.isfinite, series)) for series in table.values())
    assert (advice.status == "relaxed") == bool(advice.gave_way)
    passed = {}
    broken = [*_areas(site, state, advice, passed), *_products(site, state, advice, passed)]
    broken += _utilities(site, state, advice, passed)
    declared = {(gave.limit, gave.name): gave for gave in advice.gave_way}
    for key, excess in passed.items():
        hour, amount = min(excess), max(excess.values())
        if key not in declared or declared[key].hour > hour or not math.isclose(declared[key].amount, amount):
            broken.append(f"{key} is passed in hour {hour} by {amount}, but {declared.get(key)} is declared")
    return broken + [f"{key} has no warning" for key in declared if key[1] not in " ".join(advice.warnings)]


def _hold(state, name, hour):
    hold = state.holds.get(name)
    return hold if hold and hour < (hold.hours or math.inf) else None


def _share(site, state, hour, **which):
    start = state.time + timedelta(hours=hour)
    return min(
        (
            work.available
            for work in site.maintenance
            if all(getattr(work, key) == name for key, name in which.items())
            and work.start < start + timedelta(hours=1)
            and work.end > start
        ),
        default=1.0,
    )


def _areas(site, state, advice, passed):
    forbids = site.dispatch.weights is None or site.dispatch.below_min_rate == "forbid"
    for name, area in site.areas.items():
        running, before = area.is_running(state.rates[name]), state.setpoints.get(name, state.rates[name])
        lock = math.ceil(area.startup_hours) + 1
        free_from = 0 if running or name not in state.down_hours else lock - math.ceil(state.down_hours[name])
        for hour, rate in enumerate(advice.rates[name]):
            if hold := _hold(state, name, hour):
                if not hold.low <= rate <= hold.high:
                    yield f"{name} leaves its hold in hour {hour}"
            elif rate:
                if (
                    not area.min_rate * forbids
                    <= rate
                    <= area.max_rate * _share(site, state, hour, area=name)
                ):
                    yield f"{name} cannot run at {rate} in hour {hour}"
                if hour < free_from:
                    yield f"{name} restarts early in hour {hour}"
            if running and not rate and forbids and area.min_rate + area.startup_hours:
                free_from = hour + lock
            if running and rate and area.max_step and abs(rate - before) > area.max_step * (1 + TOLERANCE):
                passed.setdefault(("max_step", name), {})[hour] = abs(rate - before) - area.max_step
            running, before = rate > 0, rate


def _products(site, state, advice, passed):
    limits = state.reference.sales_limit if state.reference else {}
    for name, product in site.products.items():
        gain = {a: (area.product == name) - area.inputs.get(name, 0) for a, area in site.areas.items()}
        slack = TOLERANCE * sum(abs(gain[a]) * area.max_rate for a, area in site.areas.items())
        low, high = (product.tank.min, product.tank.max) if product.tank else (0, 0)
        level, total, loaded = state.levels.get(name, 0), 0, {}
        for hour, sold in enumerate(advice.sales[name]):
            level += sum(gain[a] * advice.rates[a][hour] for a in site.areas) - sold
            total += sold
            day = plant_day(site, state.time + timedelta(hours=hour))
            loaded[day] = loaded.get(day, 0) + sold * (
                day == plant_day(site, state.time + timedelta(hours=hour + 0.999))
            )
            if not 0 <= sold <= (math.inf if product.max_sales is None else product.max_sales):
                yield f"{name} is sold at {sold} in hour {hour}"
            if name in limits and total > limits[name][min(hour, len(limits[name]) - 1)] + slack:
                yield f"more {name} is sold than is owed by hour {hour}"
            if loaded[day] > product.transport_limit(day) + slack:
                yield f"more {name} is sold than can leave on {day}"
            if abs(level - advice.levels[name][hour]) > slack:
                yield f"the level of {name} does not follow from the balance in hour {hour}"
            for limit, excess in (("tank_min", low - level), ("tank_max", level - high)):
                if excess > slack:
                    passed.setdefault((limit, name), {})[hour] = excess
            start = state.levels.get(name, 0)
            if not state.holds and not min(low, start) - slack <= level <= max(high, start) + slack:
                yield f"{name} passes a limit anew in hour {hour}, with no hold to force it"


def _utilities(site, state, advice, passed):
    for name, utility in site.utilities.items():
        outlook = state.utilities.get(name, [1])
        uses = {a: area.utilities[name] for a, area in site.areas.items() if name in area.utilities}

        def drawn(rates, uses=uses):
            return sum(max(0, use.per_unit * rates[a] + use.fixed) for a, use in uses.items() if rates[a] > 0)

        for hour in range(site.dispatch.horizon_hours):
            share = min(outlook[min(hour, len(outlook) - 1)], _share(site, state, hour, utility=name))
            supply = share * utility.capacity if utility.kind == "continuous" else math.inf if share else 0
            use, slack = drawn({a: advice.rates[a][hour] for a in uses}), TOLERANCE * (utility.capacity or 0)
            if use > supply + slack:
                passed.setdefault(("utility", name), {})[hour] = use - supply
                if use > drawn({a: getattr(_hold(state, a, hour), "low", 0) for a in uses}) + slack:
                    yield f"{name} is overdrawn in hour {hour} by more than holds force"
