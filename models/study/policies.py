"""Ways to run a site. Each turns the present into this hour's rates and sales."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from models.days import HOUR, maintenance_shares
from models.dispatch.dispatcher import Dispatcher
from models.dispatch.horizon import DispatchHorizon
from models.dispatch.standstill import nearest_flows
from models.formulation.steady import SteadyState
from models.network import Array, Mask, Network, vector
from models.operation.decision import Decider
from models.operation.ledger import Ledger
from models.orders import OrderLine
from models.plan.solve import solve_plan
from models.site import Site
from models.site.settings import DispatchSettings
from models.state import State, by_hour
from models.status import Status

PolicyName = Literal["agent", "default_objective", "pro_rata"]
_ROUNDING_SHARE = 1e-9
"""A draw that passes the supply by this share still fits."""


def policies_for(site: Site) -> list[PolicyName]:
    """The agent runs on the site's own weights if it has any, and the default objective is then a rival."""
    return ["agent", "default_objective", "pro_rata"] if site.dispatch.weights else ["agent", "pro_rata"]


class PolicyDecision(NamedTuple):
    rates: Array
    sales: Array
    routes: Array | None = None
    filling: Array | None = None
    """How fast each tank should rise."""
    prices: Array | None = None


class Policy:
    """What all policies share: the agent's ledger, its daily plan and the references from them."""

    takes_feedback = False

    def __init__(self, net: Network, first: State, orders: Sequence[OrderLine] | None) -> None:
        self.site, self.net = site, _ = net.site, net
        self.ledger = Ledger.open(site, first.time)
        self.ledger.take_orders(orders or ())
        self.decider = Decider(site, self.ledger, follows_orders=orders is not None)
        self.unfinished = 0
        """Solves that ran out of time or fell back, and that a faster machine might answer otherwise."""

    def decide(self, now: State) -> PolicyDecision:
        decider = self.decider
        if decider.plan_is_due(now.time):
            decider.plan = solve_plan(self.site, *decider.plan_inputs(now), previous=decider.plan)
            self.unfinished += decider.plan.status == Status.TIME_LIMIT
        return self._dispatch(decider.dispatch_state(now))

    def _dispatch(self, state: State) -> PolicyDecision:
        """With nothing but the references, the site runs as planned."""
        reference, net = state.reference, self.net
        return PolicyDecision(
            by_hour(reference.rates if reference else {}, net.areas, 1, 0.0)[:, 0],
            by_hour(reference.sales if reference else {}, net.products, 1, 0.0)[:, 0],
        )


class Optimiser(Policy):
    """The agent's own decision path."""

    takes_feedback = True

    def __init__(
        self, net: Network, dispatcher: Dispatcher, first: State, orders: Sequence[OrderLine] | None
    ) -> None:
        super().__init__(net, first, orders)
        self._dispatcher = dispatcher

    def _dispatch(self, state: State) -> PolicyDecision:
        net = self.net
        advice = self.decider.advice = self._dispatcher.solve(state, explain=not net.is_chain)
        self.unfinished += advice.fallback or advice.status == Status.TIME_LIMIT
        ends = net.stock({name: levels[0] for name, levels in advice.levels.items()})
        return PolicyDecision(
            np.array([advice.setpoint(name) for name in net.areas]),
            np.array([advice.sales[name][0] for name in net.products]),
            np.array([advice.routes[area][route][0] for area, route in net.routes]),
            ends - net.stock(state.levels),
            by_hour(advice.prices, net.utilities, 1, 0.0)[:, 0],
        )


class ProRata(Policy):
    """A control room with no optimiser: it follows the references, and shares a shortage in proportion.

    Nobody is cut below `min_rate`. If even that is too much, the areas that are cheapest to stop go first.
    Whatever the areas leave over is sold once the tank is back at its level, as far as orders allow.
    """

    def __init__(
        self, net: Network, first: State, orders: Sequence[OrderLine] | None, steady: SteadyState
    ) -> None:
        super().__init__(net, first, orders)
        self._steady = vector(steady.rates, self.net.areas)

    def _dispatch(self, state: State) -> PolicyDecision:
        net, reference = self.net, state.reference
        planned = super()._dispatch(state).rates if reference else self._steady
        if not net.is_chain:
            return self._nearest(state, planned)
        area_share, utility_share = maintenance_shares(self.site, [state.time, state.time + HOUR])
        area_share = np.minimum(area_share, by_hour(state.areas, net.areas, 1, 1.0))
        now, limit = vector(state.rates, net.areas), area_share[:, 0] * net.max_rate
        # The factor applies to the references. On rates that last hour's cut still limits, it would compound.
        reach = np.maximum(np.where(now > 0, now, net.min_rate) + net.max_step, net.min_rate)
        rates = np.minimum(planned, limit)
        locked = net.locked_steps(vector(state.down_hours, net.areas, np.inf), 1.0) > 0
        rates = np.maximum(rates, net.min_rate) * ((planned > 0) & ~locked & (limit >= net.min_rate))
        available = np.minimum(by_hour(state.utilities, net.utilities, 1, 1.0), utility_share)[:, 0]
        for u in np.argsort(available, kind="stable").tolist():
            c = len(net.products) + u
            if net.on_off[c]:
                rates = rates * ~(net.needs[c] & (available[u] <= 0))
            else:
                rates = self._share(rates, reach, c, available[u] * net.capacity[c])
        rates = np.minimum(rates, reach)
        aim = by_hour(reference.levels if reference else {}, net.products, 1, net.target[net.product_rows])[
            :, 0
        ]
        owed = by_hour(reference.sales_limit if reference else {}, net.products, 1, np.inf)[:, 0]
        spare = net.balance[net.product_rows] @ rates + vector(state.levels, net.products) - aim
        return PolicyDecision(rates, np.clip(spare, 0.0, np.minimum(net.max_sales[net.product_rows], owed)))

    def _nearest(self, state: State, planned: Array) -> PolicyDecision:
        """With boilers to run, the hour's flows that are nearest to the references.

        Prices are not looked at.
        """
        net = Network(
            self.site.model_copy(update={"dispatch": DispatchSettings(horizon_hours=1)}), self.net.means
        )
        now = DispatchHorizon(net, state, (planned, 0 * net.flow))
        wanted = (planned > 0) & (now.locked == 0)
        path = nearest_flows(now, now.ref_levels, wanted | net.is_service)
        rates = np.where(wanted & (now.warming > 0), planned, path.rates[:, 0])
        routes, filling = path.activities[len(rates) :, 0], path.levels[:, 0] - now.level
        return PolicyDecision(rates, path.sales[net.product_rows, 0], routes, filling)

    def _share(self, rates: Array, reach: Array, utility: int, supply: float) -> Array:
        net, users = self.net, self.net.needs[utility]

        def cut(factor: float, runs: Mask) -> Array:
            return np.where(users, np.maximum(factor * rates, net.min_rate) * runs, rates)

        def fits(trial: Array) -> bool:
            return bool(
                net.use(np.minimum(trial, reach)[:, None])[utility, 0] <= supply * (1 + _ROUNDING_SHARE)
            )

        if fits(rates):
            return rates
        runs = rates > 0
        for area in np.lexsort((net.startup_hours, net.shutdown_cost)):
            if fits(cut(0.0, runs)):
                break
            runs[area] &= not users[area]
        low, high = 0.0, 1.0
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if fits(cut(middle, runs)) else (low, middle)
        return cut(low, runs)
