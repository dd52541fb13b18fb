"""The site file's figures that can be corrected, and the meters that see them."""

from typing import NamedTuple

import numpy as np

from models.corrections import figure_key
from models.network import Array, Index, Network
from models.site import Flow

USE_DOUBT, YIELD_DOUBT = 0.06, 0.03
"""Standard deviations of a figure before anything is seen, as shares of it: a utility's use, and any
other."""


def meter_name(area: str, flow: Flow) -> str:
    return ".".join(
        ("areas", area, *(("routes", flow.route) if flow.route else ()), figure_key(flow), "flow")
    )


def level_name(net: Network, commodity: int) -> str:
    return f"{'products' if net.is_product[commodity] else 'utilities'}.{net.commodities[commodity]}.level"


class FlowMeter(NamedTuple):
    name: str
    commodity: int
    terms: Index
    """Those that it measures."""
    is_total: bool


class Figures:
    """A figure is an area's use or yield of one commodity.

    It has a term for the area or each of its routes.
    """

    def __init__(self, net: Network) -> None:
        self.net, site = net, net.site
        activity = {key: j for j, key in enumerate([*((name, None) for name in net.areas), *net.routes])}
        self.terms = [(name, flow) for name, area in site.areas.items() for flow in area.flows()]
        firsts = {(name, figure_key(flow)): flow for name, flow in reversed(self.terms)}
        self.keys = sorted(firsts, key=lambda key: (net.areas.index(key[0]), key[1]))
        place = {key: number for number, key in enumerate(self.keys)}
        self.figure_of = np.array([place[name, figure_key(flow)] for name, flow in self.terms])
        self._activity = np.array([activity[name, flow.route] for name, flow in self.terms])
        self._per_unit, self._fixed, self._idle = np.array(
            [(flow.term.per_unit, flow.term.fixed, flow.term.idle) for _, flow in self.terms]
        ).T
        self._floor = np.array([0.0 if flow.side == "utilities" else -np.inf for _, flow in self.terms])
        flows = [firsts[key] for key in self.keys]
        self.area = np.array([net.areas.index(name) for name, _ in self.keys])
        self.commodity = np.array([self._row(flow) for flow in flows])
        self.sign = np.array([1.0 if flow.side == "outputs" else -1.0 for flow in flows])
        self.in_file = np.array([flow.term.per_unit or flow.term.fixed for flow in flows])
        self.doubt = np.array([USE_DOUBT if flow.side == "utilities" else YIELD_DOUBT for flow in flows])
        # An area's rate is by definition one of its flows.
        for number, flow in enumerate(flows):
            area = self.area[number]
            is_the_rate = flow.route is None and flow.term.per_unit == 1 and not flow.term.fixed
            if (
                is_the_rate and self.commodity[number] == net.main[area] and flow.side == "outputs"
            ) or net.on_off[self.commodity[number]]:
                self.doubt[number] = 0.0
        self.meters = self._meters()

    def _row(self, flow: Flow) -> int:
        net = self.net
        if flow.side == "inputs" or (flow.side == "outputs" and flow.name in net.products):
            return net.products.index(flow.name)
        return len(net.products) + net.utilities.index(flow.name)

    def _meters(self) -> list[FlowMeter]:
        commodity, used = self.commodity[self.figure_of], self.sign[self.figure_of] < 0
        own = [
            FlowMeter(meter_name(area, flow), int(commodity[n]), np.array([n]), False)
            for n, (area, flow) in enumerate(self.terms)
            if flow.term.is_metered and not self.net.on_off[commodity[n]]
        ]
        utilities = enumerate(self.net.site.utilities.items(), len(self.net.products))
        return own + [
            FlowMeter(f"utilities.{name}.flow", c, np.flatnonzero((commodity == c) & used), True)
            for c, (name, utility) in utilities
            if utility.is_metered
        ]

    def amounts(self, activities: Array) -> Array:
        """By term, what the file says flows at these rates."""
        running = np.maximum(self._per_unit * activities[self._activity] + self._fixed, self._floor)
        return np.where(activities[self.net.owner[self._activity]] > 0, running, self._idle)

    def by_figure(self, amounts: Array, terms: Index | slice = slice(None)) -> Array:
        return np.bincount(self.figure_of[terms], amounts[terms], len(self.keys)).astype(float)
