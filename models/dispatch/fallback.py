"""Advice by a simple safe rule, for when the optimiser gives none. A chain needs NumPy only.

Hour by hour, every running area stays where it is and none is started. Users of a short utility are cut
in proportion toward their minimum rates, and so are areas that would empty or overfill a tank. An area is
stopped only when minimum rates are still too much, the cheapest stop first. Any other site gets the flows
of `standstill`.
"""

import numpy as np

from models.dispatch.advice import tables
from models.dispatch.horizon import DispatchHorizon, Hourly
from models.dispatch.result import Advice
from models.dispatch.wording import Words
from models.network import Array, Mask, Network, vector
from models.site import Site
from models.state import Reference, State
from models.status import Status
from models.trajectory import NOISE, Trajectory, named

_ROUNDS = 60
"""Of cuts in one hour. Around a recycle they chase each other."""
_ROUNDING = 1e-9


def fallback_advice(site: Site, state: State, why: str) -> Advice:
    """`why` completes "Fallback advice, because ..."."""
    state = state.with_series(site, site.dispatch.horizon_hours)
    net = Network(site, state.usual_series, state.corrections)
    wanted = vector(state.rates | state.setpoints | state.advised_rates, net.areas)
    wanted = np.where(wanted > 0, wanted, vector(state.rates, net.areas))
    wanted = np.clip(wanted, net.least_rate, net.max_rate)
    now = DispatchHorizon(net, _without_plan(state), (wanted, 0 * net.flow))
    if net.is_chain:
        path = _ProportionalCuts(now, wanted).trajectory()
    else:
        from models.dispatch.standstill import nearest_flows

        path = nearest_flows(now, now.level[:, None] + 0 * now.ref_levels)
    fields, words = tables(path), Words(now)
    warning = f"Fallback advice, because {why.rstrip('.')}: a simple safe rule, not the most profitable one."
    missing = np.maximum(0.0, now.level - path.levels[:, -1])
    return Advice(
        status=Status.RELAXED if fields["gave_way"] else Status.TIME_LIMIT,
        objective=0.0,
        **fields | {"warnings": [warning, *fields["warnings"]]},
        prices=named(net.utilities, np.zeros((len(net.utilities), now.horizon))),
        reasons={name: _reason(path, words, area) for area, name in enumerate(net.areas)},
        fallback=True,
        value=float(path.profit.sum() - net.by_commodity.price[:, 0] @ missing),
    )


def _without_plan(state: State) -> State:
    """The rule follows no plan, but still sells no more than is owed."""
    limit = state.reference.sales_limit if state.reference else {}
    return state.model_copy(update={"reference": Reference.model_construct(sales_limit=limit)})


def _reason(path: Hourly, words: Words, area: int) -> str:
    now, net, rate = path.timeline, path.net, path.rates[area, 0]
    if not now.was_on[area] and not rate:
        return "Stay stopped: fallback advice starts nothing."
    action = words.action(area, rate)
    if now.under_hold[area, 0]:
        return f"{action}, because {now.holds[net.areas[area]].cause} (fallback advice)."
    if abs(rate - now.ref_rates[area, 0]) <= NOISE * net.max_rate[area]:
        return f"{action}: fallback advice keeps the present rate."
    short = net.needs[:, area] & (now.available[:, 0] < 1)
    cause = words.shortage(int(short.argmax()), 0) if short.any() else "a rate or tank limit would be passed"
    cause = "that closes the balances" if net.is_service[area] else cause
    return f"{action}, because {cause} (fallback advice)."


class _ProportionalCuts:
    def __init__(self, now: DispatchHorizon, wanted: Array) -> None:
        self.now, self.net, self.wanted = now, now.net, wanted
        self.level, self.sold = now.level, np.zeros(len(now.level))

    def trajectory(self) -> Hourly:
        now, net = self.now, self.net
        rates, sales = np.zeros(now.high.shape), np.zeros(now.supply.shape)
        before, running = now.origin, now.was_on
        for hour in range(now.count):
            room = np.clip(now.sales_limit[:, hour] - self.sold, 0, now.most_sales[:, hour])
            rates[:, hour] = before = self._rates(hour, before, running, room)
            flow = self._flows(hour, before) * net.is_product
            excess = np.maximum(0.0, self.level - net.tank_max) - np.maximum(0.0, net.tank_min - self.level)
            sales[:, hour] = np.clip(flow + excess, 0, room)
            self.level, self.sold = self.level + flow - sales[:, hour], self.sold + sales[:, hour]
            running = (before > 0) | ~net.has_on_off
        return Trajectory(now, rates, sales)

    def _flows(self, hour: int, rates: Array) -> Array:
        return self.net.flows(rates[:, None])[:, 0] + self.now.unseen[:, hour]

    def _rates(self, hour: int, before: Array, running: Mask, room: Array) -> Array:
        now, net = self.now, self.net
        held = now.must_run[:, hour]
        on = (running & now.may_run[:, hour]) | held
        high = now.high[:, hour]
        low = np.where(held, now.low[:, hour], np.minimum(net.least_rate, high))
        step = np.where(running, net.max_step, np.inf)
        start = np.clip(np.clip(self.wanted, before - step, before + step), low, high)
        while True:
            rates, blocked = self._cut(hour, start * on, low * on, room)
            blocked &= on & ~held
            if not blocked.any():
                return rates
            harm = net.shutdown_cost + net.off_hours * net.max_rate * np.abs(net.margin[net.main])
            on[np.flatnonzero(blocked)[harm[blocked].argmin()]] = False

    def _cut(self, hour: int, rates: Array, low: Array, room: Array) -> tuple[Array, Mask]:
        """Cut toward `low` until the limits hold. Also returns the areas to blame where they still do not."""
        net = self.net
        stock, space = np.maximum(0.0, self.level - net.tank_min), np.maximum(0.0, net.tank_max - self.level)
        size, at_low = np.tile(np.where(net.on_off, np.inf, net.flow), 2), net.flows(np.diag(low))
        for _ in range(_ROUNDS):
            flow, by_area = self._flows(hour, rates), net.flows(np.diag(rates))
            over = np.concatenate([-flow - stock - self.now.allowed[:, hour], flow - room - space])
            broken = over > _ROUNDING * size
            load, least = (np.maximum(np.vstack([-table, table]), 0.0)[broken] for table in (by_area, at_low))
            spare = (load - least).sum(axis=1)
            helps = spare > _ROUNDING * size[broken]
            if not helps.any():
                break
            kept = 1 - np.minimum(1.0, over[broken][helps] / spare[helps])
            rates = low + (rates - low) * np.where(load[helps] > 0, kept[:, None], 1.0).min(axis=0)
        # The users of a short utility are stopped first.
        movable = ((load > 0) & ~self.now.must_run[:, hour])[
            np.argsort(np.tile(net.is_product, 2)[broken], stable=True)
        ]
        blamed = movable[movable.any(axis=1)]
        return rates, blamed[0] if len(blamed) else np.zeros(len(rates), dtype=bool)
