"""What each input tag reads: the truth, plus noise."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agent.files.site import Signal
from agent.grades.simulated import GradePlant
from agent.simulator.process import Process
from models.site import Utility
from models.study.plant import is_contact, signal_of
from models.study.truth import Instruments

FLOW_NOISE = 0.002
"""The standard deviation of a flow, as a share of its reading."""
LEVEL_NOISE = 0.0005
"""Of a level, as a share of the tank's span."""
CURVE_NOISE = 0.001
"""Of a utility's signal, as a share of its curve's span."""


class Transmitter(NamedTuple):
    truth: Callable[[], float]
    """In site units."""
    noise: float = 0.0
    relative_noise: float = 0.0
    fault: Callable[[float], float] = float
    """From a sound reading to what the meter shows."""

    def read(self, random: np.random.Generator | None) -> float:
        value = float(self.truth())
        spread = self.noise + self.relative_noise * abs(value)
        return self.fault(value + spread * random.standard_normal() if random and spread else value)


def transmitter(process: Process, signal: Signal) -> Transmitter:
    """With the scenario's `meter_noise` and `meter_faults`."""
    found, scenario = _sound_transmitter(process, signal), process.scenario
    if found.relative_noise and scenario.meter_noise:
        found = found._replace(relative_noise=scenario.meter_noise)
    if faults := tuple(fault for fault in scenario.meter_faults if fault.signal == signal.name):
        meter = Instruments(faults, 0.0, scenario.seed)
        found = found._replace(fault=lambda value: meter.read(signal.name, value, process.hour))
    return found


def _sound_transmitter(process: Process, signal: Signal) -> Transmitter:
    if signal.key[0] == "history":
        return _unmodelled(process, signal)
    if signal.multi_grade:
        return _of_grades(process.lines[signal.multi_grade], signal.key[3], signal.key[-1])
    table, name, *path, key = signal.key
    if table == "series":
        return Transmitter(lambda: process.series_value(name))
    if path:
        return _of_route(process, name, path[1]) if key == "rate_tag" else _of_term(process, name, path)
    n, net = getattr(process.net, table).index(name), process.net
    if key == "signal_tag":
        utility = process.plant.site.utilities[name]
        return Transmitter(
            lambda: signal_of(utility, process.available[n], process.shortfall[n]), _signal_noise(utility)
        )
    if key == "level_tag":
        c = n + len(net.products) * (table == "utilities")
        return Transmitter(lambda: process.plant.levels[c], net.level_noise[c] or LEVEL_NOISE * net.span[c])
    is_swung = table == "areas" and process.site.areas[name].swing is not None
    return {
        "sales_tag": Transmitter(lambda: process.sales[n], relative_noise=FLOW_NOISE),
        "flow_tag": Transmitter(lambda: process.use[n], relative_noise=FLOW_NOISE),
        "rate_tag": Transmitter(lambda: process.rates[n], relative_noise=FLOW_NOISE),
        "setpoint_tag": Transmitter(lambda: (process.rates if is_swung else process.setpoints)[n]),
        "following_tag": Transmitter(lambda: process.following[n]),
        "available_tag": Transmitter(lambda: process.can_run[n]),
    }[key]


def _of_route(process: Process, area: str, route: str) -> Transmitter:
    r = process.net.routes.index((area, route))
    return Transmitter(lambda: process.route_rates[r], relative_noise=FLOW_NOISE)


def _of_term(process: Process, area: str, path: list[str]) -> Transmitter:
    """`path` is the term's side and name, after "routes" and a route's name if it is a route's."""
    plant, is_made = process.plant, path[-2] == "outputs"
    terms = [
        (name, *flow[:3])
        for name, table in plant.site.areas.items()
        for flow in table.flows()
        if (flow.side == "outputs") == is_made
    ]
    own = np.array([term == (area, path[1] if path[2:] else None, *path[-2:]) for term in terms], dtype=bool)
    side = plant.flows.made if is_made else plant.flows.used
    return Transmitter(lambda: side.terms(plant.legs, plant.rates > 0)[own].sum(), relative_noise=FLOW_NOISE)


def _of_grades(plant: GradePlant, key: str, item: str) -> Transmitter:
    """Stocks come from the books, and so have no noise."""
    if (reactor := plant.reactor) and key == "measurement_tags":
        return Transmitter(lambda: reactor.values[item], reactor.model.variables[item].noise or 0.0)
    if reactor and key == "setpoint_tags":
        return Transmitter(lambda: reactor.setpoints[item])
    if key == "grade_tag":
        return Transmitter(lambda: plant.numbers[plant.grade])
    stocks = plant.stocks if key == "stock_tags" else plant.materials
    return Transmitter(lambda: stocks[item] / plant.line.unit_kg)


def _signal_noise(utility: Utility) -> float:
    if utility.header is not None:
        return utility.header.deadband / 10
    if utility.curve is None or is_contact(utility):
        return 0.0
    return CURVE_NOISE * (utility.curve[-1][0] - utility.curve[0][0])


def _unmodelled(process: Process, signal: Signal) -> Transmitter:
    """A tag for the history alone swings daily about the middle of its range."""
    low, high = (signal.tag.to_site(raw) for raw in signal.tag.range or (0.0, 100.0))
    phase = sum(signal.name.encode())
    return Transmitter(
        lambda: (low + high) / 2 + (high - low) / 10 * math.sin(process.hour * math.tau / 24 + phase),
        CURVE_NOISE * abs(high - low),
    )
