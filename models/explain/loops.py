"""Loops of areas that give out more than they take in, with nothing fed from outside."""

from collections.abc import Iterator

import numpy as np

from models.explain.findings import SiteFinding, listed
from models.network import Array, Mask, Network
from models.solver.highs import Solver
from models.solver.program import Program

MOST_LOOPS = 5
_GAIN = 1e-4
"""Of a commodity's typical flow. A loop that gains less has only rounded figures."""
_EFFORT = 1e-6
"""The cost of an activity at full rate, against 1 for a typical flow of surplus. It keeps idle loops out."""


def gaining_loops(net: Network, in_use: Mask) -> Iterator[SiteFinding]:
    """Maximise the surplus, where surplus = made - used >= 0, with no purchase and no free supply.

    An area that uses nothing stands for a raw material which the file leaves out, so it is kept off. A loop
    with a `cost` may stand for one too, and is named only if it is `in_use`, which is by area.
    """
    areas = len(net.areas)
    terms = net.net_terms.per_unit.copy()
    terms[:, :areas] += net.net_terms.fixed / net.max_rate
    terms[net.on_off] = 0.0
    uses = np.count_nonzero(net.used.per_unit[~net.on_off] > 0, axis=0) > 0
    allowed = uses | uses[net.owner]
    allowed[net.route_owner] = True
    for _ in range(MOST_LOOPS):
        rates, surplus = _most_surplus(net, terms, allowed)
        members = np.flatnonzero(_on_a_loop(net, terms, rates))
        if not members.size or (surplus < _GAIN * net.flow).all():
            return
        allowed[members] = False
        cost = net.cost.per_unit[0] @ (rates * np.isin(net.owner, members))
        is_paid = cost + net.cost.fixed[0, members].sum() > 0
        if is_paid and not in_use[members].all():
            continue
        names = [net.areas[area] for area in members]
        gained = listed(net.commodities[c] for c in np.flatnonzero(surplus >= _GAIN * net.flow))
        text = (
            f"the loop through {listed(names)} gives {gained} from nothing, and so makes money from nothing. "
            "Check its yields, or add the feed that it lacks"
        )
        has_outputs = any(net.site.areas[name].product is None for name in names)
        yield SiteFinding("loop", f"areas.{names[0]}", text, has_outputs and not is_paid)


def _most_surplus(net: Network, terms: Array, allowed: Mask) -> tuple[Array, Array]:
    """The rates by activity, and the surplus by commodity."""
    program, most = Program(1), (net.top * allowed)[:, None]
    areas = len(net.areas)
    rates = np.vstack(
        [
            program.variables("rate", net.by_area, 0, most[:areas]),
            program.variables("route", net.by_route, 0, most[areas:]),
        ]
    )
    surplus = program.variables("surplus", net.by_commodity, 0, np.inf)
    rows = program.rows("balance", net.by_commodity, 0, 0)
    commodity, activity = np.nonzero(terms)
    program.put(rows[commodity], rates[activity], terms[commodity, activity, None])
    program.put(rows, surplus, -1)
    owners, position = np.unique(net.route_owner, return_inverse=True)
    rows = program.rows("route_sum", net.by_area.only(owners), 0, 0)
    program.put(rows, rates[owners], -1)
    program.put(rows[position], rates[areas:])
    program.charge(surplus, -1 / net.by_commodity.unit)
    program.charge(rates, _EFFORT / net.top[:, None])
    x = Solver(program.matrix()).require()
    return x[rates[:, 0]], x[surplus[:, 0]]


def _on_a_loop(net: Network, terms: Array, rates: Array) -> Mask:
    """The running areas, less those that only take what a loop gives."""
    running = rates > _GAIN * net.top
    belongs = net.owner[:, None] == np.arange(len(net.areas))
    uses = ((net.used.per_unit > 0) & running) @ belongs
    makes = ((terms + net.used.per_unit > 0) & running) @ belongs
    members: Mask = running[: len(net.areas)]
    while (feeding := members & makes[uses[:, members].any(axis=1)].any(axis=0)).sum() < members.sum():
        members = feeding
    return members
