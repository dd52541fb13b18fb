"""Each firm order's expected date, and for a late one the limit that delays it.

A product's orders are filled in turn: the backlog, then by due date, then in file order. The cause is read
from the finished plan, by following the shortage upstream until a limit is met.
"""

from collections.abc import Sequence

import numpy as np

from models.days import DAY
from models.network import Array
from models.orders import OrderLine
from models.plan.horizon import MOMENT
from models.plan.problem import Problem, Schedule
from models.plan.result import OrderOutcome

BACKLOG_ID = "backlog"
_FULL = 1 - 1e-6
_MOST_UPSTREAM = 8


def outcomes(problem: Problem, schedule: Schedule, orders: Sequence[OrderLine]) -> list[OrderOutcome]:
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
    causes, queued = _Causes(problem, schedule), [0.0] * len(row)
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


class _Causes:
    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self.problem, self.net, self.horizon, self.schedule = problem, problem.net, problem.horizon, schedule
        self.backlog = problem.backlog(schedule)
        self.sales = schedule.shipped + schedule.forecast_sales
        self.empty = problem.levels(schedule) <= (self.net.tank_min + 1e-6 * problem.size)[:, None]
        self.use: Array = np.array([self.net.draw(rates).sum(axis=1) for rates in schedule.rates.T]).T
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
            sold = self.sales[p, steps].sum()
            if sold >= _FULL * self.problem.demand.transport[p, d]:
                cause = f"{name} is at its transport limit"
            elif sold >= _FULL * self.problem.most_sales[p, steps].sum():
                cause = f"{name} is at its max_sales"
            else:
                made = self.schedule.rates[self.net.makes == p][:, steps].sum(axis=0)
                cause = self._supply(p, int(steps[made.argmin()]), (p,))
            self._by_day[p, d] = cause
        return self._by_day[p, d]

    def _supply(self, p: int, t: int, route: tuple[int, ...]) -> str:
        """Why no more of `p` is made in step `t`. `route` holds the products already followed."""
        makers, name = np.flatnonzero(self.net.makes == p).tolist(), self.net.products[p]
        if not makers:
            return f"no area makes {name}"
        # Of several makers, those with the most capacity unused say most.
        makers.sort(key=lambda a: self.schedule.rates[a, t] - self.net.max_rate[a])
        limits = [limit for a in makers[: 2 if len(route) == 1 else 1] if (limit := self._limit(a, t, route))]
        return " and ".join(limits) or f"making more {name} would cost more than the delay"

    def _limit(self, a: int, t: int, route: tuple[int, ...]) -> str | None:
        name, rate = self.net.areas[a], self.schedule.rates[a, t]
        if rate >= _FULL * self.horizon.high[a, t]:
            return self._ceiling(a, t)
        if rate == 0:
            return self._stop(a, t, route)
        if shortage := self._shortage(a, t, route):
            return shortage
        if len(levels := self.problem.rate_levels[a]):
            top = rate >= _FULL * levels[-1]
            return f"{name} is at its highest rate level" if top else f"{name} is kept to its rate levels"
        return None

    def _ceiling(self, a: int, t: int) -> str:
        """What sets the greatest rate of area `a` in step `t`."""
        net, horizon, name = self.net, self.horizon, self.net.areas[a]
        for u in np.flatnonzero(net.uses[:, a] & (horizon.utility_share[:, t] == 0)):
            return f"{name} has no {net.utilities[u]}{self._why_cut(int(u), t)}"
        if horizon.under_hold[a, t] and horizon.high[a, t] < net.max_rate[a] * horizon.area_share[a, t]:
            return f"{name} is limited because {self.problem.state.holds[name].cause}"
        if horizon.area_share[a, t] < 1:
            return f"{name} is {'limited by' if horizon.high[a, t] else 'down for'} maintenance"
        return f"{name} is starting up after a stop" if horizon.locked[a, t] else f"{name} is at its max_rate"

    def _stop(self, a: int, t: int, route: tuple[int, ...]) -> str:
        """Why area `a` is off in step `t`, though no limit of its own says so."""
        name = self.net.areas[a]
        began = int(np.flatnonzero(self.schedule.rates[a, :t]).max(initial=-1)) + 1
        stopped_in_plan = began > 0 or self.horizon.was_on[a]
        if stopped_in_plan and began < t < self.horizon.restart[a, began]:
            forced = self.horizon.high[a, began] == 0
            why = (
                self._ceiling(a, began) if forced else self._shortage(a, began, route) or self._glut(a, began)
            )
            return f"{name} is starting up after a stop" + (f" ({why})" if why else "")
        return self._shortage(a, t, route) or self._glut(a, began) or f"{name} is in a planned stop"

    def _glut(self, a: int, began: int) -> str | None:
        """Whether, over the stop that began in step `began`, area `a` would make more than is wanted."""
        horizon, demand, p = self.horizon, self.problem.demand, self.net.makes[a]
        steps = slice(began, began + int(np.r_[self.schedule.rates[a, began:] > 0, True].argmax()))
        hours = horizon.hours[steps]
        per_hour = ((demand.firm[p] + demand.forecast[p]) / horizon.by_day(horizon.hours))[
            horizon.day_of[steps]
        ]
        used = -np.minimum(0.0, self.net.balance[p]) @ self.schedule.rates[:, steps]
        if (per_hour + used) @ hours >= horizon.low[a, steps] @ hours:
            return None
        area, product = self.net.areas[a], self.net.products[p]
        return f"{area} is stopped while less {product} is taken than its min_rate makes"

    def _shortage(self, a: int, t: int, route: tuple[int, ...]) -> str | None:
        """A utility or an input of which area `a` can get no more, or if it is off, too little to run."""
        net, name, rates = self.net, self.net.areas[a], self.schedule.rates[:, t]
        needed = self.horizon.low[:, t] * (rates == 0)
        spare = _FULL * self.problem.supply[:, t] - self.use[:, t] - net.draw(needed)[:, a]
        for u in np.flatnonzero(net.uses[:, a] & ~net.on_off & (spare <= 0)):
            return f"{name} is short of {net.utilities[u]}{self._why_cut(int(u), t)}"
        for p in np.flatnonzero(net.balance[:, a] < 0).tolist():
            unmade = rates[a] == 0 and not rates[net.makes == p].any()
            if p not in route and (self.empty[p, t] or unmade):
                why = f", as {self._supply(p, t, (*route, p))}" if len(route) < _MOST_UPSTREAM else ""
                return f"{name} is short of {net.products[p]}{why}"
        return None

    def _why_cut(self, u: int, t: int) -> str:
        start, end = self.horizon.edges[t] + MOMENT, self.horizon.edges[t + 1] - MOMENT
        cuts = [cut for cut in self.horizon.cuts if cut.utility == u and cut.start < end and cut.end > start]
        if not cuts:
            return ""
        return (
            " during its maintenance"
            if min(cuts, key=lambda cut: cut.share).planned
            else " during a disturbance"
        )
