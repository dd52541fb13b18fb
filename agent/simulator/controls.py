"""Nodes that no DCS has: they cause faults, and show the true state of the plant."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from asyncua import ua

from agent.grades.simulated import GradePlant
from agent.opcua.session import BEST_LEVEL, SIMULATOR
from agent.simulator.dcs import Dcs
from agent.simulator.process import Process
from agent.simulator.tags import INPUT_FAULTS, NUMBER_FAULTS, OUTPUT_FAULTS, OutputTag, Tag
from models.schema import LARGEST

NAMESPACE = SIMULATOR
_TYPES = {float: ua.VariantType.Double, bool: ua.VariantType.Boolean, str: ua.VariantType.String}


class Control(NamedTuple):
    """One node, whose string id is its path joined with dots. Without `put` it is read-only."""

    path: tuple[str, ...]
    kind: type
    get: Callable[[], Any]
    put: Callable[[Any], None] | None = None
    allows: Callable[[Any], bool] = lambda _: True

    @property
    def variant(self) -> ua.Variant:
        return ua.Variant(self.kind(self.get()), _TYPES[self.kind])

    def set(self, value: object) -> bool:
        """False if `value` is refused. Any numeric type will do for a number or a flag."""
        fits = isinstance(value, str if self.kind is str else int | float)
        if self.put is None or not fits or not self.allows(value):
            return False
        self.put(self.kind(value))
        return True


def _between(low: float, high: float) -> Callable[[float], bool]:
    return lambda value: low <= value <= high


def _entry(
    path: tuple[str, ...], owner: object, array: str, index: int, limits: tuple[float, float] | None = None
) -> Control:
    """One entry of one of `owner`'s arrays, writable if it has `limits`."""
    kind = bool if getattr(owner, array).dtype == bool else float

    def put(value: float) -> None:
        getattr(owner, array)[index] = value

    if limits is None:
        return Control(path, kind, lambda: getattr(owner, array)[index])
    return Control(path, kind, lambda: getattr(owner, array)[index], put, _between(*limits))


def _setting(path: tuple[str, ...], owner: object, key: str, allows: Callable[[Any], bool]) -> Control:
    kind = type(getattr(owner, key))
    return Control(path, kind, lambda: getattr(owner, key), lambda value: setattr(owner, key, value), allows)


def _trip(process: Process, area: int) -> Callable[[bool], None]:
    return lambda asked: process.plant.trip(area) if asked else None


def plant_controls(process: Process, refused_writes: Callable[[], int]) -> Iterator[Control]:
    net, plant, operators = process.net, process.plant, process.operators
    yield Control(("Hour",), float, lambda: process.hour)
    yield Control(("Following",), bool, lambda: operators.following)
    yield Control(("AdviceTaken",), float, lambda: operators.taken)
    yield Control(("RefusedWrites",), float, refused_writes)
    yield Control(("Profit",), float, lambda: process.profit)
    yield _setting(("ShedSeconds",), operators, "shed_seconds", _between(0, LARGEST))
    for u, name in enumerate(net.utilities):
        yield _entry(("Utilities", name, "Limit"), process, "limit", u, (0, 1))
        yield _entry(("Utilities", name, "Available"), process, "available", u)
        yield _entry(("Utilities", name, "Demand"), process, "demand", u)
    for a, name in enumerate(net.areas):
        yield Control(("Areas", name, "Trip"), bool, lambda: False, _trip(process, a), _between(0, 1))
        yield _entry(("Areas", name, "Following"), process, "following", a, (0, 1))
        yield _entry(("Areas", name, "Available"), process, "may_run", a, (0, 1))
        yield _entry(("Areas", name, "Setpoint"), process, "setpoints", a, (0, net.max_rate[a]))
        yield _entry(("Areas", name, "Rate"), process, "rates", a)
        yield _entry(("Areas", name, "Stops"), plant, "stops", a)
    for r, (name, route) in enumerate(net.routes):
        at = ("Areas", name, "Routes", route)
        yield _entry((*at, "Setpoint"), process, "routes", r, (0, net.route_max[r]))
        yield _entry((*at, "Rate"), process, "route_rates", r)
    for name in process.site.series:
        value, put = partial(process.series_value, name), partial(process.set_series, name)
        yield Control(("Series", name), float, value, put, _between(-LARGEST, LARGEST))
    yield from _commodity_controls(process)
    for line in process.lines.values():
        yield from grade_controls(line)
    for p, name in enumerate(net.products):
        yield _entry(("Products", name, "Sales"), process, "sales", p)
        yield _entry(("Products", name, "Sold"), process, "sold", p)


def _commodity_controls(process: Process) -> Iterator[Control]:
    site = process.site
    for c, (name, commodity) in enumerate([*site.products.items(), *site.utilities.items()]):
        at = ("Products" if c < len(site.products) else "Utilities", name)
        if commodity.tank:
            yield _entry((*at, "Level"), process.plant, "levels", c, (0, LARGEST))
        for node, has in (
            ("Bought", commodity.buy),
            ("Disposed", commodity.sell),
            ("Unmet", commodity.demand),
        ):
            if has:
                yield _entry((*at, node), process, node.lower(), c)


def _item(path: tuple[str, ...], table: dict[str, float], key: str, low: float) -> Control:
    return Control(
        (*path, key),
        float,
        lambda: table[key],
        lambda value: table.update({key: value}),
        _between(low, LARGEST),
    )


def grade_controls(plant: GradePlant) -> Iterator[Control]:
    """Stocks are in kg."""
    at = ("Grades", plant.line.name)
    yield Control((*at, "Product"), str, lambda: plant.product)
    yield from (_item((*at, "Stocks"), plant.stocks, label, 0) for label in plant.stocks)
    yield from (_item((*at, "Materials"), plant.materials, name, 0) for name in plant.materials)
    if reactor := plant.reactor:
        yield from (_item((*at, "Biases"), reactor.biases, name, -LARGEST) for name in reactor.biases)


def server_controls(servers: Iterable[Dcs]) -> Iterator[Control]:
    for n, server in enumerate(servers, 1):
        path = ("Servers", str(n))
        yield _setting((*path, "ServiceLevel"), server, "level", _between(0, BEST_LEVEL))
        yield _setting((*path, "Running"), server, "running", _between(0, 1))
        yield _setting((*path, "Frozen"), server, "frozen", _between(0, 1))
        yield _setting((*path, "HistoryOffline"), server, "history_offline", _between(0, 1))
        yield _setting((*path, "SessionSeconds"), server, "session_seconds", _between(0, LARGEST))
        yield Control((*path, "Writes"), float, partial(getattr, server, "writes"))


def tag_controls(tags: Iterable[Tag]) -> Iterator[Control]:
    for tag in tags:
        path = ("Tags", tag.signal.name)
        if isinstance(tag, OutputTag):
            yield _setting((*path, "Fault"), tag, "fault", OUTPUT_FAULTS.__contains__)
            yield _setting((*path, "DelaySeconds"), tag, "delay_seconds", _between(0, LARGEST))
            if tag.signal.kind == "number":
                yield _setting((*path, "ClampLow"), tag, "low", _between(-math.inf, LARGEST))
                yield _setting((*path, "ClampHigh"), tag, "high", _between(-LARGEST, math.inf))
        elif tag.signal.key[0] != "history":
            faults = [
                fault for fault in INPUT_FAULTS if fault not in NUMBER_FAULTS or tag.signal.kind == "number"
            ]
            yield _setting((*path, "Fault"), tag, "fault", faults.__contains__)
