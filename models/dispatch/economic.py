"""The default objective: money first, then the plan, the tank bands and calm moves.

    maximise  margin . sales - stop costs - production lost to start-up times that outlast the look-ahead
              - stock_price . (stock missing at the end) - small preferences

It is linear, so a quantity with no reason to move stays exactly at its reference. The preferences are
shares of the highest margin, small enough only to settle ties.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from models.dispatch.calm import RATE_DEADBAND, Aim, in_force
from models.dispatch.course import Course
from models.dispatch.grid import day_ends, step_edges
from models.dispatch.layout import Index, Layout
from models.dispatch.physics import GIVING_WAY, Physics
from models.dispatch.program import Deadline, Solver
from models.dispatch.search import Search
from models.dispatch.situation import Situation
from models.network import Array, Mask
from models.steady import SteadyProgram

OFF_PLAN = 1e-4
"""Per unit made or sold above or below the reference."""
OFF_AIM = 1e-5
"""Per unit and hour of stock away from its reference; three times as much outside the band."""
SURPLUS = 2e-3
"""Per unit of stock left above its reference at the end, and per unit sold beyond the plan."""
LATE = 2e-2
"""Of the product's own margin, per unit of planned sales still owed when a plant day ends."""
NUISANCE = 2e-2
"""Of an hour's full production, for any stop, and a tenth more per hour sooner: forecasts change."""
MOVE, MOVE_IN_SHORTAGE = 1e-4, 3e-3
"""Per unit by which a flow changes between steps. Under a plan, money fixes only how much each area is cut
in the whole of a shortage, so there this must outweigh the references or the areas would take turns."""
WORTH_MOVING = 2e-3
"""Of a typical area's turnover in an hour: the least gain for which a rate is moved by a hair."""


class Worth:
    """What a site's steady state says about its money. Each part is worked out when first needed."""

    def __init__(self, net: Layout) -> None:
        self.net = net
        self.usual = SteadyProgram(net).best()
        """The steady state's rates and sales."""

    @cached_property
    def stock(self) -> Array:
        """By product, the price of missing stock: more than any use of it could earn in normal running."""
        return 1.01 * np.maximum(self.net.top_margin, SteadyProgram(self.net).stock_worth())

    @cached_property
    def refill(self) -> Array:
        """By product, the price of inherited missing stock: just enough to make it up in the cheapest way."""
        cheapest = SteadyProgram(self.net).refill_costs()
        return np.minimum(self.stock, 1.01 * cheapest + SURPLUS * self.net.top_margin)

    def value(self, course: Course, aim: Aim) -> float:
        """What `course` earns, less its stop costs and the stock missing at its end."""
        missing = np.maximum(0.0, aim.levels[:, course.hours - 1] - course.levels[:, -1])
        if not missing.any():
            return course.earnings()
        excused = np.minimum(missing, aim.inherited)
        cheap = self.refill @ excused if excused.any() else 0.0
        return course.earnings() - float(self.stock @ (missing - excused) + cheap)

    @cached_property
    def outage(self) -> Array:
        return SteadyProgram(self.net).outage_costs()


class Economic:
    """One situation's program under the default objective."""

    def __init__(
        self, now: Situation, worth: Worth, aim: Aim, deadline: Deadline, edges: Index | None = None
    ) -> None:
        self.now, self.net, self.worth = now, now.net, worth
        self.physics = Physics(
            now, step_edges(now) if edges is None else edges, aim.levels, now.net.top_margin
        )
        self._earn_margin()
        self._price_stops()
        self._price_stock(aim.inherited)
        self._follow_references()
        self._move_calmly()
        program, net = self.physics.program, now.net
        self._first_rates = program.rows(net.max_rate.shape, -np.inf, np.inf, net.max_rate)
        self._first_sales = program.rows(net.flow.shape, -np.inf, np.inf, net.flow)
        self.physics.put_rates(self._first_rates, 1, np.s_[:, 0])
        self.physics.put_sales(self._first_sales, 1, np.s_[:, 0])
        self.solver = Solver(program, deadline)

    def choose(self) -> tuple[Array, bool]:
        """On (1) or off (0) by area and step, and whether that choice is proved the best."""
        stop_costs = self.net.shutdown_cost + self.net.lock * self.worth.outage
        return Search(self.physics, self.solver, self.ideal, stop_costs).run()

    def run_as(self, on: Array) -> Course:
        """The best course with the areas `on` by step."""
        solver = self.solver
        solver.bound(self.physics.on, on, on)
        solver.require()
        if solver.data.costs.keys() & GIVING_WAY:
            solver.settle(*GIVING_WAY)
            solver.minimise("money", "preference")
            solver.require()
        return self.physics.course(solver.values())

    def steadied(self, best: Course) -> Course:
        """`best`, with the advice in force kept wherever it is nearly the same and nearly as good."""
        now, net, physics, solver = self.now, self.net, self.physics, self.solver
        rates, sales = in_force(now)
        areas = _nearly(best.rates[:, 0], rates, net.max_rate, now.ref_rates[:, 0], now.planned_rates)
        areas &= (best.rates[:, 0] > 0) & (rates >= now.low[:, 0]) & (rates <= now.high[:, 0]) & (rates > 0)
        products = _nearly(best.sales[:, 0], sales, net.flow, now.ref_sales[:, 0], now.planned_sales)
        if (best.rates[areas, 0] == rates[areas]).all() and (
            best.sales[products, 0] == sales[products]
        ).all():
            return best
        cost = solver.objective
        rows = np.concatenate([self._first_rates[areas], self._first_sales[products]])
        kept = np.concatenate([rates[areas], sales[products]])
        solver.limit(rows, kept, kept)
        if solver.solve() and solver.objective <= cost + WORTH_MOVING * net.money:
            course = physics.course(solver.values())
            course.rates[areas, 0], course.sales[products, 0] = rates[areas], sales[products]
            best = Course(now, course.rates, course.sales)
        solver.limit(rows, -np.inf, np.inf)
        return best

    def _earn_margin(self) -> None:
        """Without a plan every sale earns. With one, only planned sales do, and owed ones may come late."""
        now, net, physics, program = self.now, self.net, self.physics, self.physics.program
        free, owed = ~now.planned_sales[:, None], (now.planned_sales & now.limited)[:, None]
        earned = net.margin[:, None] * physics.width
        program.charge(physics.sold_over, -earned * free)
        program.charge(physics.sold_to_ref, -earned * free)
        # The plan may have its reasons to ship a product that earns nothing.
        promised = np.maximum(net.margin, 5 * SURPLUS * net.top_margin)[:, None]
        program.charge(physics.sold_to_ref, -promised * physics.width * (~free & ~owed))
        program.charge(
            physics.sold_over, SURPLUS * net.top_margin * physics.width * (~free & ~owed), "preference"
        )
        usual = now.ref_sales[:, : physics.edges[-1]]
        self.ideal = -float((np.where(free, net.margin[:, None], promised * ~owed) * usual).sum())
        """The money part of the objective at the references."""
        if not owed.any():
            return
        products, end = np.flatnonzero(owed), physics.edges[-1]
        ends = np.flatnonzero(np.isin(physics.edges[1:], [*day_ends(now, end), end]))
        due = np.minimum(now.ref_sales.cumsum(axis=1), now.sales_limit)[products][:, physics.last[ends]]
        late = program.variables(due.shape, 0, np.inf, net.flow[products, None])
        rows = program.rows(due.shape, due, np.inf, net.flow[products, None])
        program.put(rows, late)
        program.put(rows, physics.sold_so_far[owed[now.limited, 0]][:, ends])
        program.charge(late[:, -1:], promised[products])
        program.charge(
            late[:, :-1], np.maximum(LATE * promised[products], SURPLUS * net.top_margin), "preference"
        )

    def _price_stops(self) -> None:
        now, net, physics, program = self.now, self.net, self.physics, self.physics.program
        end = physics.edges[-1]
        wanted = now.ref_rates[:, end - 1] > 0
        # At the area's own margin: the site's highest would outweigh real money on a bulk area.
        hourly = np.maximum(np.abs(net.margin[net.makes]), 0.1 * net.top_margin) * net.max_rate
        nuisance = NUISANCE * hourly[:, None] * (1 + (end - physics.starts) / 10)
        program.charge(physics.stop, nuisance, "preference")
        beyond = np.maximum(0, physics.starts + net.lock[:, None] - end)
        if beyond.any():
            program.charge(
                physics.stop, beyond * (self.worth.outage * wanted * physics.may_run[:, -1])[:, None]
            )
        # An area that the references leave idle will have to stop again one day.
        program.charge(physics.on[:, -1], net.shutdown_cost * ~wanted)

    def _price_stock(self, inherited: Array) -> None:
        net, physics, program = self.net, self.physics, self.physics.program
        # The area under a level's straight line: each end counts for half of the steps beside it.
        hours = (physics.width + np.append(physics.width[1:], 1)) / 2
        cost = OFF_AIM * net.top_margin * _uneven(len(net.products), 0.5) * hours
        for pieces in (physics.above, physics.below):
            for number, piece in enumerate(pieces):
                program.charge(piece, cost * (3 if number else 1), "preference")
        for piece in physics.below:
            program.charge(piece[:, -1], self.worth.stock)
        if inherited.any():
            excused = program.variables(inherited.shape, 0, inherited, net.flow)
            rows = program.rows(inherited.shape, 0, np.inf, net.flow)
            program.put(rows, excused, -1)
            for piece in physics.below:
                program.put(rows, piece[:, -1])
            program.charge(excused, self.worth.refill - self.worth.stock)
        for piece in physics.above:
            program.charge(piece[:, -1], SURPLUS * net.top_margin, "preference")

    def _follow_references(self) -> None:
        net, physics, program = self.net, self.physics, self.physics.program
        # A little dearer later, so that what must be caught up is caught up soon.
        cost = OFF_PLAN * net.top_margin * physics.width * (1 + 0.002 * (physics.starts + physics.width / 2))
        rates, sales = cost * _uneven(len(net.areas), 0.0), cost * _uneven(len(net.products), 0.25) / 2
        wanted = np.where(physics.mean(self.now.ref_rates) > 0, 1, -1)
        program.charge(
            physics.on, -wanted * rates * np.maximum(physics.low, 0.01 * physics.high), "preference"
        )
        program.charge(physics.up_to_ref, -rates, "preference")
        program.charge(physics.over_ref, rates, "preference")
        program.charge(physics.sold_to_ref, -sales, "preference")
        program.charge(physics.sold_over, sales, "preference")

    def _move_calmly(self) -> None:
        """Charge each change of a rate or of sales, from the advice in force on."""
        now, net, physics = self.now, self.net, self.physics
        short = (now.available[net.metered][:, physics.starts] < 1).sum(axis=0) > 0
        # The step into a coming shortage is not charged more, or areas would be cut early to avoid it.
        short &= np.append(True, short[:-1]) & now.planned_sales.any()
        rates, sales = in_force(now)
        rates = np.where(np.isnan(rates), now.origin, rates)
        self._charge_moves(physics.put_rates, rates, net.max_rate, np.where(short, MOVE_IN_SHORTAGE, MOVE))
        sales = np.where(np.isnan(sales), now.ref_sales[:, 0], sales)
        # Without a plan, sales are what refills a tank, and the sooner the better.
        usual = 3 * MOVE * now.planned_sales[:, None]
        self._charge_moves(physics.put_sales, sales, net.flow, np.where(short, MOVE_IN_SHORTAGE / 2, usual))

    def _charge_moves(self, put: Callable[..., None], present: Array, size: Array, cost: Array) -> None:
        program, steps = self.physics.program, np.flatnonzero(np.atleast_2d(cost).any(axis=0))
        before = present[:, None] * (steps == 0)
        rows = program.rows(before.shape, before, before, size[:, None])
        put(rows, 1, np.s_[:, steps])
        put(rows[:, steps > 0], -1, np.s_[:, steps[steps > 0] - 1])
        for sign in (1, -1):
            moves = program.variables(rows.shape, 0, np.inf, size[:, None])
            program.put(rows, moves, sign)
            program.charge(
                moves, cost[..., steps] * self.net.top_margin * _uneven(len(size), 0.75), "preference"
            )


def _nearly(best: Array, advised: Array, size: Array, reference: Array, planned: Mask) -> Mask:
    """Where `advised` is close to `best`. A return to the steady state is made however small it is."""
    return (np.abs(best - advised) <= RATE_DEADBAND * size) & (
        planned | (best != reference) | (best == advised)
    )


def _uneven(count: int, shift: float) -> Array:
    """A column of factors from 1 to 1.3, no two alike, so that ties are settled the same way every time."""
    return 1 + 0.3 * ((np.arange(count)[:, None] * 0.6180339887 + shift) % 1) ** 1.1
