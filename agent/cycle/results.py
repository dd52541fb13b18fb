"""Advice and plans as the history's signals, and the alarms for limits that give way."""

from collections.abc import Iterator

from models.dispatch.result import Advice
from models.operation.release import Decision
from models.plan.result import Plan
from models.schema import Series
from models.site import Site
from models.trajectory import LimitKind

_GAVE_WAY: dict[LimitKind, str] = {
    "tank_min": "{} falls below its least level",
    "tank_max": "{} rises above its highest level",
    "max_step": "{} moves by more than its max_step",
    "utility": "{} is overdrawn",
    "surplus": "{} is made with nowhere to go",
    "demand": "the demand for {} is not met",
    "min": "the limit {} falls below its min",
    "max": "the limit {} rises above its max",
    "min_run_hours": "{} stops short of its min_run_hours",
}


def limit_alarms(site: Site, decision: Decision) -> dict[str, str]:
    """By kind and name. Of the setpoints that wait for an operator, only the present hour counts.

    A chain passes only a step limit, or what a hold forces it to. The advice's warnings tell of that.
    """
    written = [passed for passed in decision.written.advice.gave_way if passed.hour == 0]
    return {
        f"{passed.limit}.{passed.name}": f"A limit gives way: {_GAVE_WAY[passed.limit].format(passed.name)}, "
        f"by up to {passed.amount:.3g}, " + (f"in {passed.hour} h." if passed.hour else "now.")
        for passed in (*decision.advised.advice.gave_way, *written)
        if not site.is_chain
    }


def owner_of(site: Site, name: str, key: str) -> str:
    """The table of the commodity that has this `key`. A product and a utility may share a name, not a key."""
    has_key = name in site.utilities and getattr(site.utilities[name], key) not in (None, ())
    return "utilities" if has_key else "products"


def _named(signal: str, table: Series) -> Iterator[tuple[str, list[float]]]:
    return ((signal.format(name), series) for name, series in table.items())


def _shared(site: Site, result: Advice | Plan) -> Iterator[tuple[str, list[float]]]:
    """What advice and plans have in common."""
    for area, routes in result.routes.items():
        role = "rate" if isinstance(result, Advice) else "production"
        yield from ((f"areas.{area}.routes.{route}.{role}", series) for route, series in routes.items())
    for role, key, table in (("bought", "buy", result.bought), ("disposed", "sell", result.disposed)):
        yield from ((f"{owner_of(site, n, key)}.{n}.{role}", series) for n, series in table.items())
    yield from _named("series.{}.value", result.series)
    yield from _named("utilities.{}.price", result.prices)
    yield "site.profit", result.profit


def advice_signals(site: Site, decision: Decision) -> dict[str, float]:
    """The present hour's figures."""
    state, advice = decision.advised
    figures = dict(_shared(site, advice))
    for signal, table in (
        ("areas.{}.rate", advice.rates),
        ("areas.{}.setpoint", {name: [decision.written.advice.setpoint(name)] for name in site.areas}),
        ("products.{}.sales", advice.sales),
        ("utilities.{}.available", state.utilities),
        ("utilities.{}.level", {n: advice.levels[n] for n, u in site.utilities.items() if u.tank}),
        # These are recorded also when nothing is amiss, as a value in the history holds until the next.
        ("utilities.{}.missing", {n: state.missing.get(n, [0.0]) for n in _made_headers(site)}),
    ):
        figures.update(_named(signal, table))
    for table_name in ("products", "utilities"):
        for name, commodity in getattr(site, table_name).items():
            if commodity.demand is not None:
                figures[f"{table_name}.{name}.unmet"] = advice.unmet.get(name, [0.0])
    return {signal: series[0] for signal, series in figures.items() if series}


def _made_headers(site: Site) -> set[str]:
    made = {flow.name for area in site.areas.values() for flow in area.flows() if flow.side == "outputs"}
    return {name for name, utility in site.utilities.items() if utility.header and name in made}


def plan_signals(site: Site, plan: Plan) -> Series:
    figures = dict(_shared(site, plan))
    for signal, table in (
        ("areas.{}.production", plan.production),
        ("products.{}.shipped", plan.shipped),
        ("products.{}.forecast_sales", plan.forecast_sales),
        ("products.{}.backlog", plan.backlog),
    ):
        figures.update(_named(signal, table))
    figures |= {f"{owner_of(site, name, 'tank')}.{name}.level": days for name, days in plan.levels.items()}
    return {signal: days for signal, days in figures.items() if days}
