"""The guard's checks on the balance of each product and utility."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from agent.guard.hour import EXACT, TOLERANCE, Hour, first
from models.site import Commodity, Product, Utility

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)


def utility_faults(hour: Hour) -> Iterator[str]:
    for name, utility in hour.site.utilities.items():
        share, flows = hour.share(utility=name), hour.flows(name, is_product=False)
        slack = _slack(utility, flows.turnover)
        yield from _trade_faults(hour, name, utility, share, slack)
        supply, used = _free(hour, name) + flows.made, flows.used + _drawn(hour, name, utility)
        supply += first(hour.advice.bought, name) * bool(utility.buy)
        used += first(hour.advice.disposed, name) * bool(utility.sell)
        gain = supply - used
        if utility.tank is not None:
            yield from _level_faults(hour, name, utility, gain - _free(hour, name), gain, slack, sold=0.0)
            continue
        forced = hour.flows(name, is_product=False, rates=hour.held)
        # Where a utility is made, a hold can also leave it short by holding its makers back.
        most = math.inf if hour.held and not hour.site.is_chain else forced.used - _free(hour, name)
        if -gain > slack and not (-gain <= most + slack and hour.is_declared("utility", name, -gain, slack)):
            yield f"{name} would be overdrawn: {used:.6g} used, {supply:.6g} available"
        surplus = 0.0 if utility.kind == "on_off" else gain - _free(hour, name)
        if surplus > slack and not (
            (hour.held or forced.made) and hour.is_declared("surplus", name, surplus, slack)
        ):
            yield f"{surplus:.6g} of {name} would be made with nowhere to go"


def closing_faults(hour: Hour) -> Iterator[str]:
    """For rates that differ a little from the advice: what purchases, tanks and swing areas could not
    cover."""
    site = hour.site
    for name, utility in site.utilities.items():
        if any(
            gave.name == name and gave.hour == 0 and gave.limit == "utility" for gave in hour.advice.gave_way
        ):
            continue
        share, flows = hour.share(utility=name), hour.flows(name, is_product=False)
        used = flows.used + _drawn(hour, name, utility)
        supply = _free(hour, name) + flows.made + hour.most(utility.buy, share)
        supply += max(0.0, hour.state.levels[name] - utility.tank.min) if utility.tank else 0.0
        for key, area in site.areas.items():
            if area.swing == name and (hour.rates[key] > 0 or not area.has_on_off):
                ends = (
                    hour.flows(name, is_product=False, rates=hour.rates | {key: rate})
                    for rate in (area.least_rate, area.max_rate)
                )
                supply += max(end.made - end.used for end in ends) - (flows.made - flows.used)
        if used > supply + _slack(utility, flows.turnover):
            yield f"{name} would be overdrawn: {used:.6g} used, {supply:.6g} available"


def product_faults(hour: Hour) -> Iterator[str]:
    advice = hour.advice
    for name, product in hour.site.products.items():
        sold, flows = advice.sales[name][0], hour.flows(name, is_product=True)
        slack = _slack(product, flows.turnover)
        yield from _trade_faults(hour, name, product, 1.0, slack)
        for limit, most in _sales_limits(hour, name, product):
            if not 0 <= sold <= most * (1 + EXACT) + EXACT * slack:
                yield f"sales of {name} would be {sold:.6g}, outside 0 to its {limit} of {most:.6g}"
                break
        gain = flows.made - flows.used - sold - _drawn(hour, name, product)
        gain += first(advice.bought, name) * bool(product.buy) - first(advice.disposed, name) * bool(
            product.sell
        )
        yield from _level_faults(hour, name, product, gain, gain, slack, sold)


def _slack(commodity: Commodity, turnover: float) -> float:
    if isinstance(commodity, Utility) and (commodity.kind == "on_off" or commodity.capacity):
        return 0.0 if commodity.kind == "on_off" else TOLERANCE * (commodity.capacity or 0.0)
    return TOLERANCE * (turnover or (commodity.tank.max if commodity.tank else 0.0)) + EXACT * bool(
        commodity.buy
    )


def _unaccounted(hour: Hour, name: str, utility: Utility) -> tuple[float, float]:
    """The free supply less the base load and what is missing, and the part of those that it cannot cover."""
    share, state = hour.share(utility=name), hour.state
    if utility.kind == "on_off":
        return share and math.inf, 0.0
    free, drawn = (
        share * (utility.capacity or 0.0),
        first(state.missing, name) + state.corrections.base_loads.get(name, 0.0),
    )
    covered = min(drawn, free) if free and not utility.tank else 0.0
    return free - covered, 0.0 if hour.site.is_chain else drawn - covered


def _free(hour: Hour, name: str) -> float:
    return _unaccounted(hour, name, hour.site.utilities[name])[0]


def _demand(hour: Hour, name: str, commodity: Commodity) -> float:
    extra = _unaccounted(hour, name, commodity)[1] if isinstance(commodity, Utility) else 0.0
    return max(0.0, max(0.0, hour.value(commodity.demand)) + extra)


def _drawn(hour: Hour, name: str, commodity: Commodity) -> float:
    """The demand that the advice means to meet."""
    return max(0.0, _demand(hour, name, commodity) - first(hour.advice.unmet, name))


def _trade_faults(hour: Hour, name: str, commodity: Commodity, share: float, slack: float) -> Iterator[str]:
    advice = hour.advice
    for verb, table, trades, part in (
        ("bought", advice.bought, commodity.buy, share),
        ("sold", advice.disposed, commodity.sell, 1.0),
    ):
        if trades and not 0 <= (amount := first(table, name)) <= hour.most(trades, part) + slack:
            yield f"{amount:.6g} of {name} would be {verb}; at most {hour.most(trades, part):.6g} can be"
    unmet = first(advice.unmet, name)
    if _demand(hour, name, commodity) and abs(unmet) > slack:
        could_buy = commodity.buy and first(advice.bought, name) < hour.most(commodity.buy, share) - slack
        if unmet < 0 or could_buy or not hour.is_declared("demand", name, unmet, slack):
            yield f"the demand for {name} would be {unmet:.6g} short"


def _sales_limits(hour: Hour, name: str, product: Product) -> Iterator[tuple[str, float]]:
    state, site = hour.state, hour.site
    yield (
        "max_sales",
        0.0 if product.margin is None else math.inf if product.max_sales is None else product.max_sales,
    )
    if state.reference is not None and name in state.reference.sales_limit:
        yield "sales_limit", state.reference.sales_limit[name][0]
    if not product.transport:
        return
    today = state.time.astimezone(site.zone).date()
    for day in (today - _DAY, today, today + _DAY):
        begins, ends = (
            datetime.combine(d, site.site.day_start, site.zone).astimezone(UTC) for d in (day, day + _DAY)
        )
        hours = (min(ends, state.time + _HOUR) - max(begins, state.time)) / _HOUR
        gone = state.today.sold.get(name, 0.0) if state.today and begins <= state.time else 0.0
        if hours > EXACT:
            yield "transport limit", max(0.0, product.transport_limit(day) - gone) / hours


def _level_faults(
    hour: Hour, name: str, commodity: Commodity, least: float, most: float, slack: float, sold: float
) -> Iterator[str]:
    """The level changes by `least` to `most`. It may pass a limit anew only where a hold leaves no choice."""
    tank, is_product = commodity.tank, isinstance(commodity, Product)
    start, low, high = (hour.state.levels[name], tank.min, tank.max) if tank else (0.0, 0.0, 0.0)
    at_rest = hour.flows(name, is_product=is_product, rates={})
    forced = bool(hour.held or at_rest.made or at_rest.used)
    level = start + most
    if level < low - slack and not (
        hour.is_declared("tank_min", name, low - level, slack)
        and (most > -slack or (forced and sold <= slack))
    ):
        yield f"{name} would fall to {level:.6g} within the hour; its least level is {low:g}"
    level = start + least
    if level > high + slack and not (
        hour.is_declared("tank_max", name, level - high, slack) and (least < slack or forced)
    ):
        yield f"{name} would rise to {level:.6g} within the hour; its highest level is {high:g}"
