"""The site's limits as a mixed-integer program, on steps of one or more hours.

The default objective, the on/off choice under explicit weights and the least possible loss all build on it.
Within a step rates and sales are constant, so a level that keeps its limits at both ends keeps them between.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.dispatch.course import Course
from models.dispatch.layout import Index
from models.dispatch.program import Program
from models.dispatch.situation import Situation
from models.network import Array, Mask

GIVING_WAY = ("overflow", "step", "outside", "back_off")
"""The soft limits, the most harmful first. Each is a kind of cost in the program.

A tank passes a limit anew (`overflow`) only where a hold forces it. One that is already `outside` is
brought back as fast as step limits allow. No area is stopped only for the sake of the last three, unless
the stop costs less than they do.
"""
_PENALTY = {"overflow": 1e4, "step": 1.0, "outside": 0.2, "back_off": 0.1}


class Physics:
    """Variables are name by step. Each quantity is a sum of pieces, so that its cost can bend:

    rate = low * on + up_to_ref + over_ref,  sales = sold_to_ref + sold_over,  level = aim + above - below
    """

    def __init__(self, now: Situation, edges: Index, aim: Array, price: float, strict: float = 1.0) -> None:
        """`edges` are the hours at which steps begin and end. `aim` is the wanted level by hour.

        `price` is the objective's typical change per unit of product. `strict` multiplies the penalties
        that the choice of stops sets against the last three soft limits.
        """
        self.now, self.net, self.edges = now, now.net, edges
        self._penalty = {kind: price * max(cost, min(cost, 1) * strict) for kind, cost in _PENALTY.items()}
        self.starts, self.width, self.last = edges[:-1], np.diff(edges), edges[1:] - 1
        self.program = Program(price * float(now.net.max_rate.mean()))
        self._choose_rates()
        self._stop_and_restart()
        self._share_utilities()
        self._limit_steps()
        self._sell()
        self._balance(aim)

    def least(self, by_hour: Array) -> Array:
        return np.minimum.reduceat(by_hour[:, : self.edges[-1]], self.starts, axis=1)

    def mean(self, by_hour: Array) -> Array:
        return np.add.reduceat(by_hour[:, : self.edges[-1]], self.starts, axis=1) / self.width

    def put_rates(self, rows: Index, factor: ArrayLike, where: Any = np.s_[:]) -> None:
        """Add `factor * rate[where]` to `rows`."""
        self.program.put(rows, self.on[where], factor * self.low[where])
        self.program.put(rows, self.up_to_ref[where], factor)
        self.program.put(rows, self.over_ref[where], factor)

    def put_sales(self, rows: Index, factor: ArrayLike, where: Any = np.s_[:]) -> None:
        self.program.put(rows, self.sold_to_ref[where], factor)
        self.program.put(rows, self.sold_over[where], factor)

    def put_levels(self, rows: Index, factor: ArrayLike, where: Any = np.s_[:]) -> None:
        """Add `factor * (level - aim)[where]` to `rows`."""
        for sign, pieces in ((1, self.above), (-1, self.below)):
            for piece in pieces:
                self.program.put(rows, piece[where], sign * np.asarray(factor))

    def _choose_rates(self) -> None:
        """rate = 0 if off, else low <= rate <= high."""
        now, program, unit = self.now, self.program, self.net.max_rate[:, None]
        self.may_run: Mask = self.least(now.may_run.astype(float)) > 0
        self.must_run: Mask = now.must_run[:, self.starts]
        if not now.forbids:
            # Any rate down to 0 is allowed, so switching off matters only where it ends a fixed draw.
            self.must_run = self.must_run | (
                self.may_run & (self.net.fixed.sum(axis=0, where=self.net.fixed > 0) == 0)[:, None]
            )
        self.low = -self.least(-now.low) * self.may_run
        high = np.maximum(self.low, self.least(now.high))
        pivot = np.clip(self.mean(now.ref_rates), self.low, high)
        self.high = high
        self.on = program.variables(high.shape, self.must_run, self.may_run, 1)
        self.up_to_ref = program.variables(high.shape, 0, pivot - self.low, unit)
        self.over_ref = program.variables(high.shape, 0, high - pivot, unit)
        rows = program.rows(high.shape, -np.inf, 0, unit)
        program.put(rows, self.up_to_ref)
        program.put(rows, self.over_ref)
        program.put(rows, self.on, self.low - high)

    def _stop_and_restart(self) -> None:
        """stop[k] >= on[k-1] - on[k], and on[k] + (the stops whose start-up time reaches step k) <= 1."""
        program, shape = self.program, self.on.shape
        self.stop = program.variables(shape, 0, 1, 1)
        self.stop_counts = program.rows(shape[:1], 0, np.inf, 1)
        program.put(self.stop_counts[:, None], self.stop)
        if not self.now.forbids:
            return
        ran = np.zeros(shape)
        ran[:, 0] = self.now.running
        rows = program.rows(shape, ran, np.inf, 1)
        program.put(rows, self.stop)
        program.put(rows, self.on)
        program.put(rows[:, 1:], self.on[:, :-1], -1)
        program.charge(self.stop, self.net.shutdown_cost[:, None])
        rows = program.rows(shape, -np.inf, 1, 1)
        program.put(rows, self.on)
        since = self.starts[:, None] - self.starts
        area, step, earlier = np.nonzero((since >= 0) & (since < self.net.lock[:, None, None]))
        program.put(rows[area, step], self.stop[area, earlier])

    def _share_utilities(self) -> None:
        """The sum over running areas of max(0, per_unit * rate + fixed) <= allowed."""
        net, program = self.net, self.program
        self.allowed = self.least(self.now.allowed[net.metered])
        unit, per_unit, fixed = (a[net.metered] for a in (net.capacity, net.per_unit, net.fixed))
        self.utility_rows = rows = program.rows(self.allowed.shape, -np.inf, self.allowed, unit[:, None])
        utility, area = np.nonzero((fixed >= 0) & net.uses[net.metered])
        self.put_rates(rows[utility], per_unit[utility, area, None], area)
        program.put(rows[utility], self.on[area], fixed[utility, area, None])
        utility, area = np.nonzero(fixed < 0)
        if len(area):
            draws = program.variables(rows[utility].shape, 0, np.inf, unit[utility, None])
            program.put(rows[utility], draws)
            floors = program.rows(draws.shape, 0, np.inf, unit[utility, None])
            program.put(floors, draws)
            self.put_rates(floors, -per_unit[utility, area, None], area)
            program.put(floors, self.on[area], -fixed[utility, area, None])

    def _limit_steps(self) -> None:
        """|rate[k] - rate[k-1]| <= max_step + excess, in the horizon, unless the area is off in either."""
        now, program, areas = self.now, self.program, self.net.stepped
        if not len(areas):
            return
        count, unit = int((self.starts < now.horizon).sum()), self.net.max_rate[areas, None]
        these, before = np.s_[areas, :count], np.s_[areas, : count - 1]
        step, origin = self.net.max_step[areas, None], now.origin[areas, None]
        self.step_excess = excess = program.variables(self.on[these].shape, 0, np.inf, unit)
        program.charge(excess, self._penalty["step"] * self._sooner(count), "step")
        highest = np.maximum(self.high[areas].max(axis=1, keepdims=True), np.abs(origin))
        free = np.maximum(0.0, highest - step)
        for sign in (1, -1):
            most = np.zeros(excess.shape) + step + free
            first = step + sign * origin + (free if sign < 0 else 0.0)
            most[:, :1] = np.where(now.running[areas, None], first, np.inf)
            rows = program.rows(excess.shape, -np.inf, most, unit)
            self.put_rates(rows, sign, these)
            self.put_rates(rows[:, 1:], -sign, before)
            program.put(rows, excess, -1)
            if sign > 0:
                program.put(rows[:, 1:], self.on[before], free)
            else:
                program.put(rows, self.on[these], free)

    def _sooner(self, count: int) -> Array:
        """Slightly more for earlier steps: what must give way does so as late as it can."""
        return 1 + 0.01 / (1 + np.arange(count))

    def _sell(self) -> None:
        """0 <= sales <= most_sales, and their running total <= sales_limit."""
        now, program, unit = self.now, self.program, self.net.flow[:, None]
        most = self.least(now.most_sales)
        pivot = np.minimum(self.mean(now.ref_sales), most)
        self.sold_to_ref = program.variables(most.shape, 0, pivot, unit)
        self.sold_over = program.variables(most.shape, 0, most - pivot, unit)
        limited = np.flatnonzero(now.limited)
        limit = now.sales_limit[limited][:, self.last]
        self.sold_so_far = program.variables(limit.shape, 0, limit, unit[limited])
        """For the products that have a sales limit."""
        if len(limited):
            rows = program.rows(limit.shape, 0, 0, unit[limited])
            program.put(rows, self.sold_so_far)
            program.put(rows[:, 1:], self.sold_so_far[:, :-1], -1)
            self.put_sales(rows, -self.width, limited)

    def _balance(self, aim: Array) -> None:
        """level[k] = level[k-1] + width * (balance @ rates - sales), within the tank's limits."""
        now, net = self.now, self.net
        floor, ceiling = now.safe_levels
        # A level is a straight line within a step, so each end keeps the back-off of the hours beside it.
        floor, ceiling = -self._tightest(-floor), self._tightest(ceiling)
        self.aim = np.clip(aim[:, self.last], floor, ceiling)
        self.above = self._pieces(1, net.band_high, ceiling, net.tank_max)
        self.below = self._pieces(-1, net.band_low, floor, net.tank_min)
        fall = -np.diff(self.aim, prepend=now.level[:, None])
        rows = self.program.rows(fall.shape, fall, fall, net.flow[:, None])
        self.put_levels(rows, 1)
        self.put_levels(rows[:, 1:], -1, np.s_[:, :-1])
        self.put_sales(rows, self.width)
        product, area = np.nonzero(net.balance)
        self.put_rates(rows[product], -net.balance[product, area, None] * self.width, area)

    def _tightest(self, ceiling: Array) -> Array:
        tightest = self.least(ceiling)
        inside = np.where(self.width[1:] > 1, tightest[:, 1:], np.inf)
        tightest[:, :-1] = np.minimum(tightest[:, :-1], inside)
        return tightest

    def _pieces(self, sign: int, band: Array, safe: Array, limit: Array) -> list[Index]:
        """The stretches of a level outward from its aim: in the band, outside it, then past soft limits."""
        now, program, unit = self.now, self.program, self.net.flow[:, None]
        room = sign * (safe - self.aim)
        in_band = np.clip(sign * (band[:, None] - self.aim), 0, room)
        pieces = [program.variables(room.shape, 0, length, unit) for length in (in_band, room - in_band)]
        soft = {
            "back_off": sign * (limit[:, None] - safe),
            "outside": np.maximum(0.0, sign * (now.level - limit))[:, None],
            "overflow": np.array(np.inf if now.must_run.any() else 0.0),
        }
        for kind, length in soft.items():
            if length.any():
                pieces.append(program.variables(room.shape, 0, length, unit))
                penalty = self._penalty[kind]
                if kind == "overflow":
                    penalty = np.maximum(penalty, 100 * self.net.shutdown_cost.max() / unit)
                program.charge(pieces[-1], penalty * self.width * self._sooner(len(self.width)), kind)
        return pieces

    def course(self, values: Array) -> Course:
        """The solution `values`, hour by hour."""
        on = values[self.on] > 0.5
        rates = self.low * on + values[self.up_to_ref] + values[self.over_ref]
        sales = values[self.sold_to_ref] + values[self.sold_over]
        step = np.repeat(np.arange(len(self.width)), self.width)
        return Course.tidied(self.now, rates[:, step], sales[:, step], on[:, step])
