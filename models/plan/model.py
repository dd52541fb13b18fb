"""The plan as a mixed-integer linear program: the site's physics, the orders, and the plan's objective.

It is (2)-(13) of Lindholm et al. (2013), "Production scheduling in the process industry", with utility,
sales and transport limits, and in a tighter and smaller form that has the same optimum.

    paper   here
    q       rate * hours
    w, s    on, stop
    qO, qF  shipped * hours, sold * hours
    B       backlog
    I, z    level, a sum of layers that each have their own price
    x       rate_change_up + rate_change_down
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from models.formulation.balance import daily_limits, tank_layers
from models.formulation.physics import Physics
from models.formulation.rates import distances, ramps, rate_levels
from models.formulation.soft import Slack, sooner
from models.network import Array, Index
from models.plan.horizon import PlanHorizon
from models.plan.problem import PlanProblem, outside
from models.site.varying import DAY_HOURS
from models.solver.matrix import ABSENT, values_at
from models.solver.program import Linear, Program
from models.trajectory import Trajectory

_ABOVE_ALL = 3.0
"""With this factor the least penalty on a promise is about a hundred times the dearest day."""
_TILT = 0.24
"""Of the area's typical price, per unit of tilt: as much as the default for a change in the daily rate."""


class PlanDecisions(NamedTuple):
    """A plan's decisions. Sales are amounts, by commodity and step."""

    path: Trajectory[PlanHorizon]
    shipped: Array
    forecast_sales: Array
    slopes: Array
    """By area and step, the rate's change per hour."""
    too_fast: Array
    """By area and step, how far a fall passes `max_step`."""
    cost: float
    penalty: float
    """The price of the limits that give way, which is no part of the `cost`."""


class PlanModel:
    def __init__(self, problem: PlanProblem) -> None:
        self.problem, self.net, self.horizon = problem, net, horizon = problem, problem.net, problem.horizon
        self.program = program = Program(horizon.count, problem.money)
        self._amounts = net.by_commodity._replace(unit=problem.size[:, None])
        self._sales()
        slack = Slack(program, horizon.hours, _ABOVE_ALL * problem.dearest / (DAY_HOURS * net.money))
        self.physics = Physics(program, horizon, slack, Linear(self.shipped, self.sold), self._levels())
        self.on = self.physics.on
        self.picks = rate_levels(program, horizon, self.physics.rates, horizon.may_run & (horizon.held == 0))
        self._holds()
        self._tilt, self._too_fast = self._ramps()
        self._rate_changes()
        self.matrix = program.matrix()
        self.step, self.area, self.commodity = self._places()
        """By column. `area` is ABSENT for a commodity's column."""

    def _sales(self) -> None:
        """(8), (10): backlog[d] = backlog[d-1] + firm[d] - shipped[d] >= 0, and (9): sold <= forecast."""
        program, horizon, demand, costs = self.program, self.horizon, self.problem.demand, self.problem.costs
        axis, day_of, hours, days = self.net.by_commodity, horizon.day_of, horizon.hours, horizon.last_steps
        owed = np.cumsum(demand.firm, axis=1)
        most = np.minimum(horizon.most_sales, demand.transport[:, day_of] / hours)
        firm, forecast = (np.minimum(most, amount[:, day_of] / hours) for amount in (owed, demand.forecast))
        self.shipped, self.sold = (
            program.amounts("shipped", axis, firm),
            program.amounts("sold", axis, forecast),
        )
        program.charge(self.sold, -costs.forecast[:, day_of] * hours)
        program.offset -= float(costs.forecast[:, 0] @ demand.forecast_earlier)
        backlog = program.amounts("backlog", self._amounts, owed, steps=days)
        program.charge(backlog, costs.backlog[:, None])
        rows = program.rows(
            "backlog_balance", self._amounts, demand.firm, demand.firm, steps=days, where=owed > 0
        )
        program.put(rows, backlog)
        program.put(rows[:, 1:], backlog[:, :-1], -1)
        program.put(rows[:, day_of], self.shipped, hours)
        rows = program.rows("max_sales", axis, -np.inf, most, where=firm + forecast > most)
        program.put(rows, Linear(self.shipped, self.sold))
        for name, sales, possible, limit in (
            ("forecasts", Linear(self.sold), forecast, demand.forecast),
            ("transport", Linear(self.shipped, self.sold), firm + forecast, demand.transport),
        ):
            binding = horizon.by_day(possible * hours) > limit * (1 + 1e-12)
            daily_limits(program, horizon, name, sales, horizon.day_edges, np.where(binding, limit, np.inf))

    def _levels(self) -> Linear:
        """A level's cost is convex and piecewise linear, and least near the target."""
        problem, net, costs, program = self.problem, self.net, self.problem.costs, self.program
        low, high, target = net.band_low[:, None], net.band_high[:, None], net.target[:, None]
        least, most, aim = net.tank_min[:, None], net.tank_max[:, None], np.clip(target, low, high)
        parts: dict[str, Callable[[Array], Array]] = {
            "outside": lambda level: outside(level, least, most) * problem.outside_limits,
            "money": lambda level: (
                outside(level, low, high) * costs.outside_band
                + np.maximum(0.0, target - level) * costs.below_target
                + np.maximum(0.0, level - target) * costs.above_target
            ),
        }
        program.offset += float(parts["money"](aim).sum())
        self.layers: dict[str, list[Index]] = {}
        for side, marks in (
            ("above", [high, np.maximum(target, high), most, problem.ceiling[:, None]]),
            ("below", [low, np.minimum(target, low), least, problem.floor[:, None]]),
        ):
            self.layers[side] = tank_layers(program, self.horizon, side, aim, marks)
            for layer, (inner, outer) in zip(self.layers[side], pairwise([aim, *marks]), strict=True):
                length = np.where(outer == inner, np.inf, np.abs(outer - inner))
                for kind, cost in parts.items():
                    program.charge(layer, (cost(outer) - cost(inner)) / length, kind)
        below = ((layer, -1.0) for layer in self.layers["below"])
        return Linear(*self.layers["above"], *below, constant=aim + 0 * self.horizon.hours)

    def _holds(self) -> None:
        """rate + short >= held. A hold gives way only where the site cannot feed or drain the area."""
        program, held, axis = self.program, self.horizon.held, self.net.by_area
        short = program.amounts("short_of_hold", axis, held)
        hours = self.horizon.hours * sooner(self.horizon.count)
        program.charge(short, self.problem.under_hold[:, None] * hours, "hold")
        program.put(
            program.rows("holds", axis, held, np.inf, where=held > 0), Linear(short, *self.physics.rate.terms)
        )

    def _ramps(self) -> tuple[Index, Index]:
        """They count from the present rate, or from the nearest that the area's range or hold allows.

        A tilt has a small price, or a flat stretch could be planned as a zigzag.
        """
        problem, horizon, program, slow = self.problem, self.horizon, self.program, self.problem.slow
        tilt, too_fast = np.full((2, *self.on.shape), ABSENT)
        if len(slow):
            least = np.maximum(horizon.low, horizon.held)[:, 0]
            most = np.where(horizon.under_hold[:, 0], horizon.high[:, 0], self.net.max_rate)
            origin = np.clip(horizon.origin, least, most)[slow]
            tilt[slow], too_fast[slow] = ramps(program, horizon, self.physics.rates, slow, origin)
            program.charge(too_fast[slow], problem.past_step_limit() * sooner(horizon.count), "step")
            axis = self.net.by_area.only(slow)
            program.put(distances(program, "tilting", axis, _TILT * axis.price, "preference"), tilt[slow])
        return tilt, too_fast

    def _rate_changes(self) -> None:
        """(11). Given weights compare the days' amounts.

        The defaults compare rates, which a short day leaves alone.
        """
        problem, horizon, program, rate = self.problem, self.horizon, self.program, self.physics.rate
        by_day, measured = problem.site.plan.weights is not None, np.maximum(horizon.measured, 0.0)
        period = horizon.day_of if by_day else np.arange(horizon.count)
        hours = horizon.hours if by_day else np.full(horizon.count, float(DAY_HOURS))
        axis, steps = self.net.by_area, horizon.last_steps if by_day else None
        cost = problem.costs.rate_change[:, None]
        rows = distances(program, "rate_change", axis, cost, unit=DAY_HOURS * axis.unit, steps=steps)
        program.put(rows[:, period], rate, hours)
        before = period < period[-1]
        program.put(rows[:, period[before] + 1], rate[:, before], -hours[before])
        earlier = np.zeros(rows.shape)
        if by_day:
            earlier[:, 0] = problem.made_earlier if problem.state.today else measured * horizon.elapsed
        program.put(rows, Linear(constant=np.diff(earlier, prepend=DAY_HOURS * measured[:, None])))

    def _places(self) -> tuple[Index, Index, Index]:
        net = self.net
        step, area, commodity = np.full((3, self.program.columns.count + 1), ABSENT)
        bounded = [0 if bound.area is None else bound.area for bound in net.bounds]
        owners = {
            "route": net.route_owner,
            "use": net.owner[net.clipped.activity],
            "limit": np.array(bounded, int),
        }
        for _, axis, steps, places in self.program.columns.blocks:
            step[places] = steps
            if axis.kind in ("commodity", "exchange"):
                commodity[places] = (net.traded[axis.members] if axis.kind == "exchange" else axis.members)[
                    :, None
                ]
            else:
                areas = owners[axis.kind][axis.members] if axis.kind in owners else axis.members
                area[places], commodity[places] = areas[:, None], net.main[areas, None]
        return step[:-1], area[:-1], commodity[:-1]

    def schedule(self, x: Array) -> PlanDecisions:
        """The decisions in a solution whose switches are whole, with the solver's tolerances taken out."""
        matrix, hours = self.matrix, self.horizon.hours
        x = np.clip(x, matrix.low * matrix.unit, matrix.high * matrix.unit) * (
            np.abs(x) > 1e-10 * matrix.unit
        )
        cost, path = matrix.value(x, "money"), self.physics.trajectory(x, self.horizon)
        shipped, sold = values_at(x, self.shipped), values_at(x, self.sold)
        path = path.with_flows(path.activities, shipped + sold)
        ramping = 2 * values_at(x, self._tilt) / np.maximum(hours - 1, 1), values_at(x, self._too_fast)
        return PlanDecisions(path, shipped * hours, sold * hours, *ramping, cost, matrix.value(x) - cost)

    def plain_bound(self) -> float:
        """No plan costs less, as each variable is here at whichever of its bounds is cheaper."""
        matrix = self.matrix
        cost = matrix.cost("money")
        return matrix.value(np.where(cost < 0, matrix.high, matrix.low) * matrix.unit, "money")
