"""Advice by a simple safe rule, for when the optimiser gives none. NumPy only.

Hour by hour, every running area stays where it is and none is started. Users of a short utility are cut
in proportion toward their minimum rates, and so are areas that would empty or overfill a tank. An area is
stopped only when minimum rates are still too much, the cheapest stop first.
"""

import numpy as np

from models.dispatch.course import Course, named
from models.dispatch.layout import Layout
from models.dispatch.result import Advice
from models.dispatch.situation import Situation
from models.dispatch.wording import Words
from models.network import Array, Mask, vector
from models.site import Site
from models.state import Reference, State
from models.status import Status

_ROUNDS = 60
_ROUNDING = 1e-9


def fallback_advice(site: Site, state: State, why: str) -> Advice:
    """`why` completes "Fallback advice, because ..."."""
    net = Layout(site)
    wanted = vector(state.rates | state.setpoints | state.advised_rates, net.areas)
    wanted = np.where(wanted > 0, wanted, vector(state.rates, net.areas))
    wanted = np.clip(wanted, net.least_rate, net.max_rate)
    now = Situation(net, _without_plan(state), (wanted, 0 * net.flow))
    course = _Rule(now, wanted).course()
    gave_way, words = course.gave_way, Words(now)
    warning = f"Fallback advice, because {why.rstrip('.')}: a simple safe rule, not the most profitable one."
    return Advice(
        status=Status.RELAXED if gave_way else Status.TIME_LIMIT,
        objective=0.0,
        **course.series(),
        prices=named(net.utilities, np.zeros((len(net.utilities), now.horizon))),
        reasons={name: _reason(course, words, area) for area, name in enumerate(net.areas)},
        warnings=[warning, *map(words.gave_way, gave_way)],
        fallback=True,
        gave_way=gave_way,
        value=course.earnings()
        - net.top_margin * float(np.maximum(0.0, now.level - course.levels[:, -1]).sum()),
    )


def _without_plan(state: State) -> State:
    """The rule follows no plan, but still sells no more than is owed."""
    limit = state.reference.sales_limit if state.reference else {}
    return state.model_copy(update={"reference": Reference.model_construct(sales_limit=limit)})


def _reason(course: Course, words: Words, area: int) -> str:
    now, rate = course.now, course.rates[area, 0]
    if not now.running[area] and not rate:
        return "Stay stopped: fallback advice starts nothing."
    action = words.action(area, rate)
    if now.held[area]:
        return f"{action}, because {now.state.holds[now.net.areas[area]].cause} (fallback advice)."
    if rate >= now.ref_rates[area, 0] * (1 - 1e-6):
        return f"{action}: fallback advice keeps the present rate."
    short = now.net.uses[:, area] & (now.available[:, 0] < 1)
    cause = words.shortage(int(short.argmax()), 0) if short.any() else "a rate or tank limit would be passed"
    return f"{action}, because {cause} (fallback advice)."


class _Rule:
    def __init__(self, now: Situation, wanted: Array) -> None:
        self.now, self.net, self.wanted = now, now.net, wanted
        self.level, self.sold = now.level, np.zeros(len(now.level))

    def course(self) -> Course:
        now, net = self.now, self.net
        rates, sales = np.zeros((len(net.areas), now.hours)), np.zeros((len(net.products), now.hours))
        before, running = now.origin, now.running
        for hour in range(now.hours):
            room = np.clip(now.sales_limit[:, hour] - self.sold, 0, now.most_sales[:, hour])
            rates[:, hour] = before = self._rates(hour, before, running, room)
            flow = net.balance @ before
            excess = np.maximum(0.0, self.level - net.tank_max) - np.maximum(0.0, net.tank_min - self.level)
            sales[:, hour] = np.clip(flow + excess, 0, room)
            self.level, self.sold = self.level + flow - sales[:, hour], self.sold + sales[:, hour]
            running = before > 0
        return Course(now, rates, sales)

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
            harm = net.shutdown_cost + net.lock * net.max_rate * np.abs(net.margin[net.makes])
            on[np.flatnonzero(blocked)[harm[blocked].argmin()]] = False

    def _cut(self, hour: int, rates: Array, low: Array, room: Array) -> tuple[Array, Mask]:
        """Cut toward `low` until the limits hold. Also returns the areas to blame where they still do not."""
        net = self.net
        takes, gives = np.maximum(-net.balance, 0), np.maximum(net.balance, 0)
        stock, space = np.maximum(0.0, self.level - net.tank_min), np.maximum(0.0, net.tank_max - self.level)
        size = np.concatenate([np.where(net.on_off, np.inf, net.capacity), net.flow, net.flow])
        for _ in range(_ROUNDS):
            flow, draw = net.balance @ rates, net.draw(rates)
            over = np.concatenate(
                [draw.sum(axis=1) - self.now.allowed[:, hour], -flow - stock, flow - room - space]
            )
            broken = over > _ROUNDING * size
            load = np.vstack([draw, takes * rates, gives * rates])[broken]
            spare = (load - np.vstack([net.draw(low), takes * low, gives * low])[broken]).sum(axis=1)
            helps = spare > _ROUNDING * size[broken]
            if not helps.any():
                break
            kept = 1 - np.minimum(1.0, over[broken][helps] / spare[helps])
            rates = low + (rates - low) * np.where(load[helps] > 0, kept[:, None], 1.0).min(axis=0)
        # Utilities come first in `load`, and their users are stopped first.
        movable = (load > 0) & ~self.now.must_run[:, hour]
        blamed = movable[movable.any(axis=1)]
        return rates, blamed[0] if len(blamed) else np.zeros(len(rates), dtype=bool)
