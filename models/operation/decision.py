"""The decision path that the live agent and `study` share: what each plan and each dispatch gets to know.

It solves nothing itself, since the agent solves in another process. A caller keeps the ledger up to date,
freezes the measurements in a State, and then:

    if decider.plan_is_due(now.time):
        decider.plan = solve_plan(site, *decider.plan_inputs(now), previous=decider.plan)
    decider.advice = dispatcher.solve(decider.dispatch_state(now))
"""

from datetime import datetime
from typing import Any

from models.days import HOUR, plant_day
from models.dispatch.result import Advice
from models.network import Network, vector
from models.operation.ledger import Ledger
from models.operation.references import covers, plan_reference, sales_limit
from models.orders import OrderLine
from models.plan.result import Plan
from models.site import Site
from models.state import Reference, State


class Decider:
    """Without `follows_orders` there is no plan, and the dispatch follows the steady state."""

    def __init__(self, site: Site, ledger: Ledger, *, follows_orders: bool) -> None:
        self.site, self.ledger, self.follows_orders = site, ledger, follows_orders
        self._net = Network(site)
        self.plan: Plan | None = None
        self.advice: Advice | None = None
        """The advice in force."""

    def plan_is_due(self, time: datetime) -> bool:
        """True until a plan has been made for the plant day of `time`."""
        if not self.follows_orders:
            return False
        return not self.has_plan(time) or (
            self.plan is not None and self.plan.days[0] != plant_day(self.site, time)
        )

    def has_plan(self, time: datetime) -> bool:
        return self.plan is not None and covers(self.site, self.plan, time)

    def plan_inputs(self, now: State) -> tuple[State, list[OrderLine]]:
        """`now` holds the time, measurements, utility outlook and holds. The ledger supplies the rest."""
        return self._with_books(now), self.ledger.coming(self.site.plan.days_in_view)

    def dispatch_state(self, now: State) -> State:
        """`now`, with the books, the references and the advice in force."""
        update: dict[str, Any] = {"reference": self._reference(now)}
        if self.advice is not None:
            update["restoring"] = self.advice.restoring
            left = {name: (end - now.time) / HOUR for name, end in self.advice.until.items()}
            update["promised_hours"] = {name: hours for name, hours in left.items() if hours > 0}
            update["advised_rates"] = {name: max(0.0, rates[0]) for name, rates in self.advice.rates.items()}
            update["advised_sales"] = {name: max(0.0, sales[0]) for name, sales in self.advice.sales.items()}
            advised = {
                a: {r: rates[0] for r, rates in table.items()} for a, table in self.advice.routes.items()
            }
            update["routes"] = {
                area: table | now.routes.get(area, {}) for area, table in advised.items()
            } or now.routes
        return self._with_books(now).model_copy(update=update)

    def _with_books(self, now: State) -> State:
        down = self.ledger.down_hours(now.time)
        stopped = {name for name, area in self.site.areas.items() if not area.is_running(now.rates[name])}
        # An area that has only just stopped may not be in the books yet.
        down.update(dict.fromkeys(stopped & self.ledger.books.running, 0.0))
        update: dict[str, Any] = {"down_hours": {name: down[name] for name in sorted(stopped & down.keys())}}
        if not self.site.is_chain:
            books, since = self.ledger.books, self.ledger.hours_since
            up = dict.fromkeys(books.seen_stopped, 0.0) | since(books.started_at, now.time)
            update["up_hours"] = {name: up[name] for name in sorted(up.keys() & now.rates.keys() - stopped)}
            warming = since(books.ordered_at, now.time)
            update["warming_hours"] = {name: warming[name] for name in sorted(stopped & warming.keys())}
        update["today"] = self.ledger.so_far()
        if self.follows_orders:
            update["backlog"] = {name: owed for name, owed in self.ledger.balance().items() if owed > 0}
        return now.model_copy(update=update)

    def _reference(self, now: State) -> Reference | None:
        if not self.follows_orders:
            return None
        if self.plan is not None and self.has_plan(now.time):
            return plan_reference(self._net, self.plan, self.ledger, now.time)
        return self._carry_on(now)

    def _carry_on(self, now: State) -> Reference:
        """Until there is a plan, the best guess is that the site runs as it should."""
        net, rates = self._net, {}
        for name, area in self.site.areas.items():
            rate = now.rates[name]
            rates[name] = min(max(rate, area.least_rate), area.max_rate) if area.is_running(rate) else 0.0
        gains = net.flows(net.activities(vector(rates, net.areas), now.routes)[:, None])[:, 0] * (
            net.max_sales > 0
        )
        sales = dict(zip(net.products, gains.tolist(), strict=False))
        return Reference(
            rates={name: [rate] for name, rate in rates.items()},
            sales={name: [max(0.0, rate)] for name, rate in sales.items()},
            levels={name: [max(0.0, level)] for name, level in now.levels.items()},
            # With no order lines yet, nothing is known about what may be sold.
            sales_limit=sales_limit(self.site, self.ledger, now.time) if self.ledger.lines else {},
        )
