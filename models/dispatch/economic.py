"""The default objective: money first, then the plan, the tank bands and calm moves.

    maximise  margin . sales - purchases and costs - production lost to start-up times that outlast the
              look-ahead - stock_price . (stock missing at the end) - small preferences

It is linear, so a quantity with no reason to move stays exactly at its reference. The preferences are
shares of each quantity's typical price, small enough only to settle ties.
"""

import numpy as np

from models.dispatch.calm import RATE_DEADBAND, Aim, in_force, least_move
from models.dispatch.grid import day_ends, step_edges
from models.dispatch.horizon import DispatchHorizon, Hourly
from models.dispatch.model import DispatchModel
from models.dispatch.search import BranchAndBound
from models.dispatch.worth import SURPLUS, Worth
from models.formulation.rates import distances
from models.formulation.soft import GIVING_WAY
from models.network import Array, Axis, Index, Mask, vector
from models.solver.deadline import Deadline
from models.solver.highs import Solver
from models.solver.program import Linear

OFF_PLAN = 1e-4
"""Per unit made or sold above or below the reference."""
OFF_AIM = 1e-5
"""Per unit and hour of stock away from its reference; three times as much outside the band."""
LATE = 2e-2
"""Of the product's own margin, per unit of planned sales still owed when a plant day ends."""
LATE_AT_A_COST = 10.0
"""The same where making it costs money, so that no price is a reason to be late. The plan charges as much."""
NUISANCE = 2e-2
"""Of an hour's full production, for any stop, and a tenth more per hour sooner: forecasts change."""
SERVICE_NUISANCE = 0.1
"""The share of that for a boiler or a turbine, which is there to be switched."""
MOVE, MOVE_IN_SHORTAGE = 1e-4, 3e-3
"""Per unit by which a flow changes between steps. Under a plan, money fixes only how much each area is cut
in the whole of a shortage, so there this must outweigh the references or the areas would take turns."""
MOVE_AT_A_PRICE = 5e-3
"""The same where prices move production, and for the same reason: it keeps rates flat where prices are."""
WORTH_MOVING = 2e-3
"""Of a typical area's turnover in an hour: the least gain for which a rate is moved by a hair."""
WORTH_A_CHANGE = 5e-3
"""The same for each rate that is moved before the time that was stated for it."""
WORTH_A_CHANGE_AT_A_PRICE = 2e-2
"""The same where things are bought. There each new hour of prices in view shifts the best rates a little."""
_LET_GO = 0.25
"""The share of the stated times that are given up at once, when not all can hold."""
PROMISE_HOURS = 0.5
"""A stated time that is nearer than this counts as reached."""
_AT_STAKE = 0.03
"""Where prices vary there is no calm run to lose against.

The search then counts this share of the turnover.
"""


class Economic:
    """One hour's program under the default objective."""

    def __init__(
        self, now: DispatchHorizon, worth: Worth, aim: Aim, deadline: Deadline, edges: Index | None = None
    ) -> None:
        self.now, self.net, self.worth = now, now.net, worth
        self.model = model = DispatchModel(now, step_edges(now) if edges is None else edges, aim.levels)
        self.program, self.physics, self.steps = model.program, model.physics, model.steps
        self._price = now.net.by_commodity.price
        self.at_stake = _AT_STAKE * now.net.money * len(now.net.areas) * now.horizon
        self._earn_margin()
        self._price_stops()
        self._keep_switches()
        self._price_stock(aim.inherited)
        self._follow_references()
        self._move_calmly()
        self._first_rates = self._first_step("first_rates", now.net.by_area, self.physics.rate)
        self._first_sales = self._first_step("first_sales", now.net.by_commodity, model.sales)
        self.solver = Solver(self.program.matrix(), deadline)

    def _first_step(self, name: str, axis: Axis, quantity: Linear) -> Index:
        rows = self.program.rows(name, axis, -np.inf, np.inf, steps=self.model.edges[:1])
        self.program.put(rows, quantity[:, :1])
        return rows[:, 0]

    def choose(self) -> tuple[Array, bool]:
        """On (1) or off (0) by area and step, and whether that choice is proved the best."""
        net = self.net
        stop_costs = net.shutdown_cost + net.start_cost + net.off_hours * self.worth.outage

        def loss(x: Array) -> float:
            return abs(self.solver.matrix.value(x, "money") - self._ideal) if net.is_chain else self.at_stake

        return BranchAndBound(self.model, self.solver, loss, stop_costs).run()

    def run_as(self, on: Array) -> Hourly:
        """The best flows with the areas `on` by step."""
        solver = self.solver
        solver.bound(self.physics.on, on, on)
        x = solver.make_whole() if solver.matrix.integer.sum() > on.size else solver.require()
        if solver.matrix.costs.keys() & GIVING_WAY:
            solver.settle(*GIVING_WAY)
            solver.minimise("money", "preference")
            x = solver.require()
        return self.model.trajectory(x)

    def steadied(self, best: Hourly) -> Hourly:
        """`best`, with the advice in force kept wherever it is nearly the same and nearly as good."""
        now, net, solver = self.now, self.net, self.solver
        rates, sales = in_force(now)
        best, promised = self._as_promised(best, rates)
        areas = ~promised & _nearly(
            best.rates[:, 0], rates, least_move(net, RATE_DEADBAND), now.ref_rates[:, 0], now.planned_rates
        )
        areas &= (best.rates[:, 0] > 0) & (rates >= now.low[:, 0]) & (rates <= now.high[:, 0]) & (rates > 0)
        areas &= ~net.is_service
        products = _nearly(
            best.sales[:, 0], sales, RATE_DEADBAND * net.flow, now.ref_sales[:, 0], now.planned_sales
        )
        if (best.rates[areas, 0] == rates[areas]).all() and (
            best.sales[products, 0] == sales[products]
        ).all():
            return best
        cost = solver.objective
        rows = np.concatenate([self._first_rates[areas], self._first_sales[products]])
        kept = np.concatenate([rates[areas], sales[products]])
        solver.limit(rows, kept, kept)
        if solver.solve() and solver.objective <= cost + WORTH_MOVING * net.money:
            path = self.model.trajectory(solver.values())
            path.rates[areas, 0], path.sales[products, 0] = rates[areas], sales[products]
            best = path.with_flows(path.activities, path.sales)
        solver.limit(rows, -np.inf, np.inf)
        return best

    def release_first_hour(self) -> None:
        self.solver.limit(self._first_rates, -np.inf, np.inf)

    def _as_promised(self, best: Hourly, rates: Array) -> tuple[Hourly, Mask]:
        """Rates stay until the times that operators were told, unless a change pays for their work.

        If not all can stay, those that `best` moves furthest are let go, and the rest are tried again.
        """
        now, net, solver = self.now, self.net, self.solver
        kept = (vector(now.state.promised_hours, net.areas) > PROMISE_HOURS) & (best.rates[:, 0] > 0)
        kept &= (rates >= now.low[:, 0]) & (rates <= now.high[:, 0]) & (rates > 0)
        moves, cost = np.abs(best.rates[:, 0] - rates) / least_move(net, RATE_DEADBAND), solver.objective
        worth = (WORTH_A_CHANGE if net.is_chain else WORTH_A_CHANGE_AT_A_PRICE) * net.money
        if not (kept & (moves > 1)).any():
            return best, np.zeros_like(kept)
        while (moved := kept & (moves > 1)).any():
            solver.limit(self._first_rates[kept], rates[kept], rates[kept])
            if solver.solve() and solver.objective <= cost + worth * moved.sum():
                return self.model.trajectory(solver.values()), kept
            solver.limit(self._first_rates[kept], -np.inf, np.inf)
            kept &= moves < np.quantile(moves[moved], 1 - _LET_GO, method="higher")
        solver.require()
        return best, np.zeros_like(kept)

    def _earn_margin(self) -> None:
        """Without a plan every sale earns. With one, only planned sales do, and owed ones may come late."""
        now, net, model, program, hours = self.now, self.net, self.model, self.program, self.steps.hours
        free, owed = ~now.planned_sales[:, None], (now.planned_sales & now.limited)[:, None]
        program.charge(model.sales, -net.margin[:, None] * hours * free)
        # The plan may have its reasons to ship a product that earns nothing.
        promised = np.maximum(net.margin[:, None], 5 * SURPLUS * self._price)
        usual = now.ref_sales[:, : model.edges[-1]]
        self._ideal = -float((np.where(free, net.margin[:, None], promised * ~owed) * usual).sum())
        """The money part of the objective at the references."""
        if free.all():
            return
        program.charge(model.sold_to_ref, -promised * hours * (~free & ~owed))
        program.charge(model.sold_over, SURPLUS * self._price * hours * (~free & ~owed), "preference")
        if not owed.any():
            return
        products, end = np.flatnonzero(owed), model.edges[-1]
        axis, ends = (
            net.by_commodity.only(products),
            np.flatnonzero(np.isin(model.edges[1:], [*day_ends(now, end), end])),
        )
        due = np.minimum(now.ref_sales.cumsum(axis=1), now.sales_limit)[products][:, model.last[ends]]
        late = program.variables("late", axis, 0, np.inf, steps=ends)
        rows = program.rows("deliveries", axis, due, np.inf, steps=ends)
        program.put(rows, Linear(late, model.sold_so_far[owed[now.limited, 0]][:, ends]))
        program.charge(late[:, -1:], promised[products])
        if net.is_chain:
            program.charge(
                late[:, :-1], np.maximum(LATE * promised[products], SURPLUS * axis.price), "preference"
            )
        else:
            program.charge(late, LATE_AT_A_COST * np.maximum(promised[products], axis.price), "preference")

    def _price_stops(self) -> None:
        now, net, physics, program, steps = self.now, self.net, self.physics, self.program, self.steps
        end = steps.edges[-1]
        wanted = now.ref_rates[:, end - 1] > 0
        # At the area's own margin: the site's highest would outweigh real money on a bulk area.
        hourly = np.maximum(np.abs(net.margin[net.main]), 0.1 * net.top_margin) * net.max_rate
        if not net.is_chain:
            hourly = net.money * np.where(net.is_service, SERVICE_NUISANCE, 1.0)
        program.charge(
            physics.stop, NUISANCE * hourly[:, None] * (1 + (end - steps.starts) / 10), "preference"
        )
        beyond = np.maximum(0, steps.starts + net.off_hours[:, None] - end)
        if beyond.any():
            program.charge(
                physics.stop, beyond * (self.worth.outage * wanted * steps.may_run[:, -1])[:, None]
            )
        # An area that the references leave idle will have to stop again one day.
        program.charge(physics.on[:, -1], net.shutdown_cost * ~wanted)

    def _keep_switches(self) -> None:
        """A boiler or a turbine stays on or off as advised, unless a change pays for the operators' work.

        To stop it now or in an hour is often worth nearly the same. Each solve would then decide anew.
        """
        net, advised = self.net, in_force(self.now)[0]
        kept = net.is_service & net.has_on_off & ~np.isnan(advised) & (net.warmup_hours == 0)
        if kept.any():
            cost = WORTH_A_CHANGE * net.money * np.where(advised > 0, -1, 1) * kept
            self.program.charge(self.physics.on[:, 0], cost, "preference")

    def _price_stock(self, inherited: Array) -> None:
        net, model, program, price = self.net, self.model, self.program, self.worth.stock
        # The area under a level's straight line: each end counts for half of the steps beside it.
        hours = (self.steps.hours + np.append(self.steps.hours[1:], 1)) / 2
        cost = OFF_AIM * self._price * _uneven(len(net.commodities), 0.5) * hours
        for layers in (model.above, model.below):
            for number, layer in enumerate(layers):
                program.charge(layer, cost * (3 if number else 1), "preference")
        # Stock that a plan builds may be meant for orders that are worth more than any steady use.
        price = np.maximum(
            price, net.top_margin * (self.now.planned_levels & net.is_product & net.margin.any())
        )
        missing = Linear(*(layer[:, -1:] for layer in model.below))
        program.charge(missing, price[:, None])
        program.charge(Linear(*(layer[:, -1:] for layer in model.above)), SURPLUS * self._price, "preference")
        if inherited.any():
            excused = program.amounts("excused", net.by_commodity, inherited[:, None], steps=model.last[-1:])
            rows = program.rows("inherited", net.by_commodity, 0, np.inf, steps=model.last[-1:])
            program.put(rows, Linear(*missing.terms, (excused, -1.0)))
            program.charge(excused, (self.worth.refill - price)[:, None])

    def _follow_references(self) -> None:
        net, model, physics, steps = self.net, self.model, self.physics, self.steps
        # A little dearer later, so that what must be caught up is caught up soon.
        cost = OFF_PLAN * steps.hours * (1 + 0.002 * (steps.starts + steps.hours / 2))
        rates = cost * net.by_area.price * _uneven(len(net.areas), 0.0) * ~net.is_service[:, None]
        sales = cost * self._price * _uneven(len(net.commodities), 0.25) / 2
        running = np.where(model.pivot > 0, -1, 1) * np.maximum(steps.low, 0.01 * steps.high)
        off_plan = Linear((physics.on, running), (physics.up_to_pivot, -1.0), physics.over_pivot)
        self.program.charge(off_plan, rates, "preference")
        self.program.charge(Linear((model.sold_to_ref, -1.0), model.sold_over), sales, "preference")

    def _move_calmly(self) -> None:
        """Charge each change of a flow, from the advice in force on."""
        now, net, physics = self.now, self.net, self.physics
        short = (self.steps.available[~net.on_off] < 1).sum(axis=0) > 0
        # The step into a coming shortage is not charged more, or areas would be cut early to avoid it.
        short &= np.append(True, short[:-1]) & now.planned_sales.any()
        rates, sales = in_force(now)
        rates, sales = (
            np.where(np.isnan(rates), now.origin, rates),
            np.where(np.isnan(sales), now.ref_sales[:, 0], sales),
        )
        if net.is_chain:
            rate_cost = np.where(short, MOVE_IN_SHORTAGE, MOVE)
            # Without a plan, sales are what refills a tank, and the sooner the better.
            sales_cost = np.where(short, MOVE_IN_SHORTAGE / 2, 3 * MOVE * now.planned_sales[:, None])
        else:
            # A boiler follows its load. Charging its moves as much would count each move twice.
            rate_cost = np.where(net.is_service, MOVE, MOVE_AT_A_PRICE)[:, None] + 0 * short
            sales_cost = MOVE * net.has_tank[:, None] + 0 * short
            routes = net.activities(rates, now.state.routes)[len(rates) :]
            self._charge_moves("route", net.by_route, Linear(physics.rates.route), routes, MOVE + 0 * short)
            stocked = MOVE * net.has_tank[net.traded, None] * (self.steps.starts > 0)
            self._charge_moves("trade", net.by_exchange, Linear(physics.trades), 0 * net.inward, stocked)
        self._charge_moves("rate", net.by_area, physics.rate, rates, rate_cost)
        self._charge_moves(
            "sales", net.by_commodity, self.model.sales, sales, sales_cost * (net.max_sales > 0)[:, None]
        )

    def _charge_moves(self, name: str, axis: Axis, flow: Linear, present: Array, share: Array) -> None:
        if (cost := share * axis.price * _uneven(len(present), 0.75)).any():
            rows = distances(self.program, f"{name}_moves", axis, cost, "preference")
            self.program.put(rows, flow)
            self.program.put(rows, flow.before(present), -1)


def _nearly(best: Array, advised: Array, deadband: Array, reference: Array, planned: Mask) -> Mask:
    """Where `advised` is close to `best`. A return to the steady state is made however small it is."""
    return (np.abs(best - advised) <= deadband) & (planned | (best != reference) | (best == advised))


def _uneven(count: int, shift: float) -> Array:
    """A column of factors from 1 to 1.3, no two alike, so that ties are settled the same way every time."""
    return 1 + 0.3 * ((np.arange(count)[:, None] * 0.6180339887 + shift) % 1) ** 1.1
