"""From advice to the values that are written: which tags get them, how integers round, and in what order."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from agent import guard
from agent.files.site import SiteFile
from agent.opcua.errors import WriteError
from models.dispatch.result import Advice
from models.operation.release import Solved
from models.site import Site

MOST_TRIALS = 100
"""Of other ways to round one set of setpoints. Each takes one run of the guard."""

Holdable = Callable[[str, float, float, float, bool], float]
"""From a signal, a value, its two limits and whether to round up, to what the node can hold."""


class _Setpoint(NamedTuple):
    area: str
    route: str | None
    value: float
    low: float
    high: float


def _signal(area: str, route: str | None) -> str:
    return f"areas.{area}.advice" if route is None else f"areas.{area}.routes.{route}.advice"


def _utilities(site: Site, side: str) -> dict[str, set[str]]:
    """By area, the utilities that it makes ("outputs") or uses ("utilities")."""
    names = site.utilities.keys() - (site.products.keys() if side == "outputs" else set())
    return {
        name: {flow.name for flow in area.flows() if flow.side == side} & names
        for name, area in site.areas.items()
    }


def service_areas(site: Site) -> set[str]:
    """Those that make utilities and no product, such as boilers."""
    return {
        name
        for name, made in _utilities(site, "outputs").items()
        if made and all(flow.name in made for flow in site.areas[name].flows() if flow.side == "outputs")
    }


def maker_depths(site: Site) -> dict[str, int]:
    """By advice signal of an area that makes a utility: 1, plus the service areas in line after it.

    A boiler that feeds a turbine has depth 2. In a loop, no depth passes the number of service areas.
    """
    makes, uses, services = _utilities(site, "outputs"), _utilities(site, "utilities"), service_areas(site)
    depths = {name: 1 for name, made in makes.items() if made}
    for _ in range(len(services) - 1):
        before = dict(depths)
        for name in services:
            users = (before[user] for user in services - {name} if makes[name] & uses[user])
            depths[name] = 1 + max(users, default=0)
        if depths == before:
            break
    return {
        _signal(name, route): depth
        for name, depth in depths.items()
        for route in (None, *site.areas[name].routes)
    }


def _asked(site: SiteFile, advice: Advice) -> Iterator[_Setpoint]:
    """An area that is warming up is asked for the rates at which it will first run."""
    for name, area in site.areas.items():
        rate = advice.setpoint(name)
        hour = next((h for h, later in enumerate(advice.rates[name]) if later > 0), 0) if rate else 0
        if area.advice_tag is not None and area.swing is None:
            yield _Setpoint(name, None, rate, area.least_rate * (rate > 0), area.max_rate)
        for key, route in area.routes.items():
            if route.advice_tag is not None:
                low, high = route.min_rate * (rate > 0), route.max_rate or area.max_rate
                # A hold can keep a route outside its range, but no setpoint leaves it.
                yield _Setpoint(name, key, min(max(advice.routes[name][key][hour], low), high), low, high)


def _faults(site: SiteFile, solved: Solved, held: Mapping[_Setpoint, float]) -> list[str]:
    advice = solved.advice
    rates = {name: series[0] for name, series in advice.rates.items()}
    routes: dict[str, dict[str, float]] = {}
    found = []
    for point, value in held.items():
        slack = guard.EXACT * point.high
        if point.route is not None and not point.low - slack <= value <= point.high + slack:
            found.append(f"route {point.route} of {point.area} would get {value:.6g} for {point.value:.6g}")
        if point.area in advice.starts:
            if point.route is None and not point.low - slack <= value <= point.high + slack:
                found.append(f"{point.area} would get {value:.6g} for {point.value:.6g}")
        elif point.route is None:
            rates[point.area] = value
        elif value != point.value:
            routes.setdefault(point.area, {})[point.route] = value
            if site.areas[point.area].advice_tag is None:
                rates[point.area] += value - point.value
    return found + guard.rounding_faults(site, solved.state, advice, rates, routes)


def output_values(site: SiteFile, solved: Solved, holdable: Holdable) -> dict[str, float]:
    """What to write, by signal. Raises WriteError if no rounding that was tried passes the guard.

    On an integer node a user rounds down and a service area up, which spares the utilities. But a cut can
    also take away waste heat or pass a limit, so each node may round the other way if that removes a fault.
    """
    services, held, others = service_areas(site), {}, {}
    for point in _asked(site, solved.advice):
        up, signal = point.area in services, _signal(point.area, point.route)
        held[point], other = (holdable(signal, *point[2:], way) for way in (up, not up))
        if other != held[point]:
            others[point] = other
    faults = _faults(site, solved, held)
    # Flips add up, as it can take several to mend one fault. The makers' come first.
    makes, trial = _utilities(site, "outputs"), dict(held)
    flips = sorted(others, key=lambda point: (point.area in services, not makes[point.area]))[:MOST_TRIALS]
    for point in flips if not site.is_chain else ():
        if not faults:
            break
        for candidate in (held | {point: others[point]}, trial := trial | {point: others[point]}):
            if len(left := _faults(site, solved, candidate)) < len(faults):
                held, trial, faults = candidate, candidate, left
                break
    if faults:
        raise WriteError(f"an integer node is too coarse, so that {faults[0]}; give its tag a smaller scale")
    values = {_signal(point.area, point.route): value for point, value in held.items()}
    for name, product in site.products.items():
        if product.advice_tag is not None:
            signal, sales = f"products.{name}.advice", solved.advice.sales[name][0]
            values[signal] = holdable(signal, sales, 0.0, product.max_sales or sales, False)
    return values
