"""Each firm order's expected date, and for a late one the limit that delays it.

A product's orders are filled in turn: the backlog, then by due date, then in file order. The cause is read
from the finished plan, by following the shortage upstream until a limit is met.
"""

from collections.abc import Sequence

import numpy as np

from models.days import DAY
from models.explain.walk import Cause, Walk, Why
from models.orders import OrderLine
from models.plan.horizon import PlanHorizon
from models.plan.model import PlanDecisions
from models.plan.problem import PlanProblem
from models.plan.result import OrderOutcome

BACKLOG_ID = "backlog"
_FULL = 1 - 1e-6
"""The share of a limit from which it counts as reached."""
_STATES = {
    Why.WARMING_UP: "warming up",
    Why.STOPPED: "in a planned stop",
    Why.RAMPING: "ramping, as its max_step allows",
}


def outcomes(
    problem: PlanProblem, schedule: PlanDecisions, orders: Sequence[OrderLine]
) -> list[OrderOutcome]:
    """For the state's backlog, as one order a product, and for the firm orders due within the horizon."""
    days = problem.horizon.days[: problem.site.plan.horizon_days]
    row = {name: p for p, name in enumerate(problem.net.products)}
    backlog = problem.state.backlog
    lines = [
        OrderLine(days[0] - DAY, name, backlog[name], id=BACKLOG_ID) for name in row if backlog.get(name)
    ]
    lines += [line for line in orders if line.kind == "order" and days[0] <= line.date <= days[-1]]
    shipped = np.cumsum(problem.horizon.by_day(schedule.shipped), axis=1)[:, : len(days)]
    shipped += (problem.demand.shipped_earlier + 1e-6 * problem.size)[:, None]
    causes, queued = _Delays(problem, schedule), [0.0] * len(row)
    found = []
    for line in sorted(lines, key=lambda line: line.date):
        p, due = row[line.product], max(0, (line.date - days[0]).days)
        queued[p] += line.quantity
        done = max(due, int(shipped[p].searchsorted(queued[p]))) if line.quantity else due
        cause = causes.of(p, due) if done > due else "it was already overdue" if line.date < days[0] else None
        expected = days[done] if done < len(days) else None
        found.append(
            OrderOutcome(
                id=line.id,
                product=line.product,
                quantity=line.quantity,
                due=line.date,
                expected=expected,
                cause=cause,
            )
        )
    return found


class _Delays(Walk[PlanHorizon]):
    def __init__(self, problem: PlanProblem, schedule: PlanDecisions) -> None:
        super().__init__(schedule.path, problem.net.tank_min[:, None], problem.net.tank_max[:, None])
        self.problem, self.horizon, self.backlog = problem, problem.horizon, problem.backlog(schedule.shipped)
        self._by_day: dict[tuple[int, int], str] = {}
        self._by_order: dict[tuple[int, int], str] = {}

    def of(self, p: int, due: int) -> str:
        """Why `p` is behind on day `due`: the limit when it fell furthest behind, and that day's own."""
        if (p, due) not in self._by_order:
            behind = self.backlog[p, : due + 1]
            first = min(due, int(np.flatnonzero(behind <= 1e-7 * self.problem.size[p]).max(initial=-1)) + 1)
            growth = np.diff(behind, prepend=self.problem.state.backlog.get(self.net.products[p], 0.0))[
                first:
            ]
            now = self._on_day(p, due)
            if growth.max() <= 0:
                cause = f"earlier backlog comes first, and {now}"
            elif (then := self._on_day(p, worst := first + int(growth.argmax()))) == now:
                cause = now
            else:
                cause = f"on {self.horizon.days[worst]} {then}; on the due day {now}"
            self._by_order[p, due] = cause
        return self._by_order[p, due]

    def _on_day(self, p: int, d: int) -> str:
        if (p, d) not in self._by_day:
            steps, name = np.flatnonzero(self.horizon.day_of == d), self.net.products[p]
            sold, most = (
                table[p, steps] @ self.horizon.hours[steps]
                for table in (self.path.sales, self.horizon.most_sales)
            )
            if self.net.site.products[name].margin is None:
                cause = f"{name} has no margin, so it is not sold to orders"
            elif sold >= _FULL * self.problem.demand.transport[p, d]:
                cause = f"{name} is at its transport limit"
            elif sold >= _FULL * most:
                cause = f"{name} is at its max_sales"
            else:
                step = int(steps[(self.net.gives[p] @ self.path.rates[:, steps]).argmin()])
                cause = self._supply(p, self.makers(p, step, (p,), count=2))
            self._by_day[p, d] = cause
        return self._by_day[p, d]

    def limit(self, area: int, step: int, seen: tuple[int, ...] = ()) -> Cause | None:
        cause = super().limit(area, step, seen)
        moves = np.abs(self.path.moves[area, step : step + 2]) > self.net.max_step[area]
        if (cause is None or cause.why == Why.RATE_LEVELS) and area in self.problem.slow and moves.any():
            return Cause(Why.RAMPING, area, step)
        return cause

    def glut(self, area: int, began: int) -> Cause | None:
        horizon, demand, path, p = self.horizon, self.problem.demand, self.path, self.net.main[area]
        steps = slice(began, began + int(np.r_[path.on[area, began:], True].argmax()))
        per_hour = (demand.firm[p] + demand.forecast[p]) / horizon.by_day(horizon.hours)
        taken = per_hour[horizon.day_of[steps]] + self.net.use(path.activities[:, steps])[p]
        least = horizon.low[area, steps] * (self.net.balance[p, area] if not self.net.is_chain else 1.0)
        return Cause(Why.GLUT, area, began, p) if (least - taken) @ horizon.hours[steps] > 0 else None

    def _supply(self, p: int, causes: tuple[Cause, ...]) -> str:
        name = self.net.commodities[p]
        if not self.net.gives[p].any():
            return f"no more {name} can be bought" if self.net.ports[p].any() else f"no area makes {name}"
        return (
            " and ".join(map(self._sentence, causes)) or f"making more {name} would cost more than the delay"
        )

    def _sentence(self, cause: Cause) -> str:
        why, area, step, subject, upstream = cause
        net, name = self.net, self.net.areas[area]
        runs = self.horizon.high[area, step] > 0
        match why:
            case Why.NO_SUPPLY:
                return f"{name} has no {net.commodities[subject]}{self._why_cut(subject, step)}"
            case Why.LACKS if not (net.is_product[subject] or net.gives[subject].any()):
                return f"{name} is short of {net.commodities[subject]}{self._why_cut(subject, step)}"
            case Why.LACKS:
                return f"{name} is short of {net.commodities[subject]}, as {self._supply(subject, upstream)}"
            case Why.HOLD:
                return f"{name} is limited because {self.horizon.holds[name].cause}"
            case Why.MAINTENANCE | Why.OUTAGE:
                what = "maintenance" if why == Why.MAINTENANCE else "a disturbance"
                return f"{name} is {'limited by' if runs else 'down for'} {what}"
            case Why.STARTING_UP:
                return f"{name} is starting up after a stop" + "".join(
                    f" ({self._sentence(c)})" for c in upstream
                )
            case Why.GLUT:
                product = net.commodities[subject]
                return f"{name} is stopped while less {product} is taken than its min_rate makes"
            case Why.BOUND:
                return f"{name} is held back by the limit {net.bounds[subject].name}"
            case Why.RATE_LEVELS:
                top = self.path.rates[area, step] >= _FULL * max(net.site.areas[name].rate_levels)
                return f"{name} is {'at its highest rate level' if top else 'kept to its rate levels'}"
        return f"{name} is {_STATES.get(why, 'at its max_rate')}"

    def _why_cut(self, utility: int, step: int) -> str:
        if (share := self.horizon.available[utility, step]) == 1:
            return ""
        disturbed = self.horizon.outlook[utility - len(self.net.products), step]
        return " during its maintenance" if share < disturbed or disturbed == 1 else " during a disturbance"
