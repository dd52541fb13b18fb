"""Whether a site can work at all: its figures, and then its steady state.

The steady state is solved with areas free to run for a part of the time, as a tank would let them. What is
impossible then is impossible in any way of running the site.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from models.explain import findings
from models.explain.findings import SiteFinding, key_of, listed
from models.explain.loops import gaining_loops
from models.formulation.steady import SteadyModel
from models.network import Array, Mask, Network
from models.site import Site
from models.site.areas import Limit
from models.solver.matrix import values_at

_NOTHING = 1e-6
"""Of a rate's or a flow's typical size."""


def review_site(site: Site, means: Mapping[str, float] = {}) -> list[SiteFinding]:
    """`means` are those of the series that are known. On a chain, no finding is a fault."""
    net = Network(_without_limits_on(site, set(site.series) - set(means)), means)
    blocked = [*findings.unsupplied(net), *findings.without_outlet(net)]
    found = [*blocked, *findings.endless_trades(net)]
    in_use = _Relaxed(net).most_profitable()
    found += gaining_loops(net, in_use)
    # With a blocked flow, these would only list its consequences.
    if not blocked:
        unmet = list(_Relaxed(net).unmet())
        found += [*_never_running(net), *(unmet or findings.peak_demands(net))]
    found += _net_margins(net, in_use)
    return [one._replace(is_fault=False) for one in found] if site.is_chain else found


def _without_limits_on(site: Site, series: set[str]) -> Site:
    def kept(limits: Mapping[str, Limit]) -> dict[str, Limit]:
        return {
            name: limit
            for name, limit in limits.items()
            if not any(isinstance(bound, str) and bound in series for bound in (limit.min, limit.max))
        }

    areas = {name: area.model_copy(update={"limits": kept(area.limits)}) for name, area in site.areas.items()}
    return site.model_copy(update={"areas": areas, "limits": kept(site.limits)})


class _Relaxed:
    def __init__(self, net: Network) -> None:
        model = SteadyModel(net)
        self.net, self.physics, self.solver = net, model.physics, model.solver

    def _rates(self) -> Array:
        """By activity, as a share of its greatest."""
        return self.physics.rates.at(self.solver.require())[:, 0] / self.net.top

    def most_profitable(self) -> Mask:
        """The areas that run."""
        return self._rates()[: len(self.net.areas)] > _NOTHING

    def can_run(self) -> Mask:
        """By activity. Each solve rewards those that no solve has yet run."""
        physics, areas = self.physics, len(self.net.areas)
        seen, matrix = self._rates() > _NOTHING, self.solver.matrix
        while not seen.all():
            reward = (~seen / self.net.top * matrix.money)[:, None]
            cost = np.zeros(len(matrix.unit) + 1)
            for index, factor in physics.rate.terms:
                cost[index] -= reward[:areas] * factor
            cost[physics.rates.route] -= reward[areas:]
            every = np.arange(len(matrix.unit))
            self.solver.surcharge(every, cost[:-1] - matrix.cost() * matrix.money / matrix.unit)
            if not (new := (self._rates() > _NOTHING) & ~seen).any():
                break
            seen |= new
        return seen

    def unmet(self) -> Iterator[SiteFinding]:
        net, physics = self.net, self.physics
        if net.is_chain:
            return
        self.solver.minimise("demand")
        short = values_at(self.solver.require(), physics.unmet)[:, 0]
        for c in np.flatnonzero(short > _NOTHING * net.flow):
            asked = physics.timeline.demand[c, 0]
            text = f"it can never be met: of {asked:.4g} on average, the site can give {asked - short[c]:.4g}"
            yield SiteFinding("unmet", f"{key_of(net, c)}.demand", text, True)
        if not net.bounds:
            return
        self.solver.minimise("site_minimum", "overflow")
        slack, x = physics.slack.variables, self.solver.require()
        passed = sum(values_at(x, slack[kind][-1])[:, 0] for kind in ("site_minimum", "overflow"))
        for row in np.flatnonzero(passed > _NOTHING * net.by_bound.unit[:, 0]):
            name, side = net.bounds[row][:2]
            text = f"it can never be kept: the site misses it by {np.asarray(passed)[row]:.4g}"
            yield SiteFinding("unmet", f"limits.{name}.{side}", text, True)


def _never_running(net: Network) -> Iterator[SiteFinding]:
    can_run, site, count = _Relaxed(net).can_run(), net.site, len(net.areas)
    if can_run.all():
        return
    areas = {name: area.model_copy(update={"limits": {}}) for name, area in site.areas.items()}
    unlimited = Network(site.model_copy(update={"areas": areas, "limits": {}}), net.means)
    but_for_limits = _Relaxed(unlimited).can_run() if net.bounds else can_run
    limited = [net.areas[a] for a in np.flatnonzero(~can_run[:count] & but_for_limits[:count])]
    for name in (own := [name for name in limited if site.areas[name].limits]):
        text = f"it can never run within its limits ({listed(site.areas[name].limits)})"
        yield SiteFinding("idle", f"areas.{name}", text, True)
    if limited and not own:
        text = f"they keep {listed(limited)} from ever running"
        yield SiteFinding("idle", "limits", text, False)
    if (stuck := ~but_for_limits[:count]).any():
        yield _stuck(net, stuck)
    for area, route in (net.routes[r] for r in np.flatnonzero(~can_run[count:] & can_run[net.route_owner])):
        yield SiteFinding("idle", f"areas.{area}.routes.{route}", "this route can never be used", False)


def _stuck(net: Network, stuck: Mask) -> SiteFinding:
    """Names what only the stuck areas could supply, or else what they cannot be rid of."""
    is_supplied = net.gives[:, ~stuck].any(axis=1) | (net.ports > 0).any(axis=1) | (net.capacity > 0)
    names = listed(net.areas[area] for area in np.flatnonzero(stuck))
    if (lacking := np.flatnonzero(net.takes[:, stuck].any(axis=1) & ~is_supplied)).size:
        text = f"nothing can really supply it, as none of its makers can run. So {names} can never run"
        return SiteFinding("idle", key_of(net, lacking[0]), text, True)
    text = f"{names} can never run, since what is made has no outlet that can run, or a supply is too small"
    return SiteFinding("idle", f"areas.{net.areas[stuck.argmax()]}", text, True)


def _net_margins(net: Network, in_use: Mask) -> Iterator[SiteFinding]:
    """An area that the steady state stops because its margin does not even pay for what it buys."""
    prices = net.usual((exchange.price for exchange in net.exchanges), np.nan)
    cheapest = np.where(net.ports > 0, prices, np.inf).min(axis=1, initial=np.inf)
    cheapest = np.where(np.isfinite(cheapest) & ~net.is_made & (net.capacity == 0), cheapest, 0.0)
    sold = np.nan_to_num(np.where(net.ports < 0, prices, 0.0)).max(axis=1, initial=0.0)
    earned = np.maximum(net.margin, sold) @ np.maximum(net.balance, 0)
    paid = cheapest @ np.maximum(-net.balance, 0)
    for area in np.flatnonzero(~in_use & (net.margin[net.main] > 0) & (paid > earned)):
        text = (
            f"{net.areas[area]} earns {earned[area]:.4g} per unit of rate, but buys for {paid[area]:.4g}, "
            "so it would stay stopped. A margin must be gross of everything that the file buys"
        )
        yield SiteFinding("net_margin", f"{key_of(net, net.main[area])}.margin", text, False)
