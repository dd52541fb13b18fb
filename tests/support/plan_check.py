"""Checks a plan against the site's rules, in plain Python. It shares no code with the model.

The site, state and order lines are read only as data. Levels, backlog and the objective are worked out again
from the plan's rates and sales.
"""

from collections import defaultdict
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from math import ceil, inf
from zoneinfo import ZoneInfo

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
TOLERANCE = 2e-6
"""Of the largest amount that the quantity could have."""


def check_plan(site, state, orders, plan):
    """Raises AssertionError, naming the rule, if `plan` breaks one. Returns the plan."""
    audit = _Audit(site, state, orders, plan)
    for name in site.areas:
        audit.rates(name)
        audit.stops(name)
    for name in site.utilities:
        audit.utility(name)
    for name in site.products:
        audit.tank(name)
        audit.sales(name)
    audit.order_dates()
    audit.verdict()
    return plan


class _Audit:
    def __init__(self, site, state, orders, plan):
        self.site, self.state, self.plan, self.zone = site, state, plan, ZoneInfo(site.site.timezone)
        self.spans = [
            ((a - state.time) / HOUR, (b - state.time) / HOUR)
            for a, b in pairwise([state.time, *plan.steps.ends])
        ]
        assert plan.days == [plan.days[0] + n * DAY for n in range(site.plan.horizon_days)], "days"
        self.edges = [
            self.hour(datetime.combine(day, site.site.day_start)) for day in [*plan.days, plan.days[-1] + DAY]
        ]
        assert self.edges[0] <= 0 < self.edges[1], "first day"
        self.steps_of = [
            [t for t, (start, end) in enumerate(self.spans) if start > a - 1e-6 and end < b + 1e-6]
            for a, b in pairwise(self.edges)
        ]
        assert sum(map(len, self.steps_of)) == len(self.spans), "a step crosses a day's edge"
        assert abs(self.spans[-1][1] - self.edges[-1]) < 1e-6, "the steps end with the last day"
        self.demand = defaultdict(float)
        for line in orders:
            self.demand[line.product, line.date, line.kind] += line.quantity
        self.cost, self.gave_way = 0.0, set()

    def hour(self, moment):
        moment = moment if moment.tzinfo else moment.replace(tzinfo=self.zone)
        return (moment.astimezone(UTC) - self.state.time) / HOUR

    def weight(self, key, name):
        weight = getattr(self.site.plan.weights, key, 0)
        return weight.get(name, 0) if isinstance(weight, dict) else weight

    def earlier(self, key, name):
        return getattr(self.state.today, key, {}).get(name, 0)

    def daily(self, per_hour):
        return [
            sum(per_hour[t] * (self.spans[t][1] - self.spans[t][0]) for t in steps) for steps in self.steps_of
        ]

    def share(self, kind, name, start, end):
        shares = [
            work.available
            for work in self.site.maintenance
            if getattr(work, kind) == name
            and self.hour(work.start) < end - 1e-5
            and self.hour(work.end) > start + 1e-5
        ]
        if kind == "utility" and (outlook := self.state.utilities.get(name)):
            shares += outlook[min(int(start + 1e-5), len(outlook) - 1) : ceil(end - 1e-5)]
        return min(shares, default=1)

    def rates(self, name):
        area, hold = self.site.areas[name], self.state.holds.get(name)
        slack = TOLERANCE * area.max_rate
        for (start, end), rate in zip(self.spans, self.plan.steps.rates[name], strict=True):
            low, high = area.min_rate, area.max_rate * self.share("area", name, start, end)
            cut_off = any(
                self.share("utility", utility, start, end) == 0 and (use.per_unit > 0 or use.fixed > 0)
                for utility, use in area.utilities.items()
            )
            high = 0 if cut_off else high
            if hold and (start + 1e-5 > (hold.hours or inf) or high < min(hold.low, area.max_rate)):
                hold = None
            if hold:
                low, high = min(low, hold.high), min(max(high, hold.low), hold.high)
                if rate < hold.low - slack:
                    self.gave_way.add(name)
            assert rate == 0 or low - slack <= rate <= high + slack, f"rate of {name} at hour {start}: {rate}"
            if rate and area.rate_levels and not (hold and hold.low):
                assert min(abs(rate - level) for level in area.rate_levels) <= slack, f"rate level of {name}"

        made = self.daily(self.plan.steps.rates[name])
        made[0] += self.earlier("made", name)
        assert _same(made, self.plan.production[name], 24 * slack), f"production of {name}"
        measured = max(0, self.state.rates[name])
        made[0] += 0 if self.state.today else measured * -self.edges[0]
        self.cost += self.weight("rate_change", name) * sum(
            abs(b - a) for a, b in pairwise([24 * measured, *made])
        )

    def stops(self, name):
        area, state, hold = self.site.areas[name], self.state, self.state.holds.get(name)
        threshold = area.min_rate / 2 if area.running_above is None else area.running_above
        running = state.rates[name] > 0 and state.rates[name] >= threshold
        if not (area.min_rate or area.startup_hours or area.shutdown_cost):
            return
        down = inf if running or (hold and hold.low) else state.down_hours.get(name, inf)
        ready = 0 if down == inf else ceil(area.startup_hours) + 1 - ceil(down)
        # With nothing that changes within a day, start-up times count in whole days.
        by_day = self.edges[0] == 0 and len(self.spans) == len(self.plan.days)
        by_day = by_day and not (self.site.maintenance or state.utilities)
        days = ceil(area.startup_hours / 24)
        ready_day = days + 1 - ceil(down / 24) if by_day and down < inf else 0
        for t, rate in enumerate(self.plan.steps.rates[name]):
            if running and not rate:
                ready, ready_day = self.spans[t][0] + 1 + ceil(area.startup_hours), by_day * (t + 1 + days)
                self.cost += area.shutdown_cost
            running = rate > 0
            assert not running or (self.spans[t][0] > ready - 1e-5 and t >= ready_day), f"start-up of {name}"

    def utility(self, name):
        utility = self.site.utilities[name]
        users = [(a, area.utilities[name]) for a, area in self.site.areas.items() if name in area.utilities]
        for t, (start, end) in enumerate(self.spans if utility.kind == "continuous" else ()):
            rates = [(self.plan.steps.rates[a][t], use) for a, use in users]
            total = sum(max(0, use.per_unit * rate + use.fixed) for rate, use in rates if rate > 0)
            supply = utility.capacity * (self.share("utility", name, start, end) + 10 * TOLERANCE)
            assert total <= supply, f"utility {name} at hour {start}: {total}"

    def flows(self, name):
        """How much of a product each area makes, net, per unit of its rate, and the tolerance on amounts."""
        net = {a: (area.product == name) - area.inputs.get(name, 0) for a, area in self.site.areas.items()}
        tank = self.site.products[name].tank
        size = 24 * sum(abs(share) * self.site.areas[a].max_rate for a, share in net.items())
        return {a: share for a, share in net.items() if share}, TOLERANCE * (
            size + (tank.max if tank else 1e-3)
        )

    def tank(self, name):
        tank, steps = self.site.products[name].tank, self.plan.steps
        net, slack = self.flows(name)
        first = level = self.state.levels[name] if tank else 0
        low, high = (tank.min, tank.max) if tank else (0, 0)
        levels = []
        for t, (start, end) in enumerate(self.spans):
            level += (end - start) * (
                sum(share * steps.rates[a][t] for a, share in net.items()) - steps.sales[name][t]
            )
            assert min(low, first) - slack <= level <= max(high, first) + slack, f"tank of {name}: {level}"
            if not low - slack <= level <= high + slack:
                self.gave_way.add(name)
            levels.append(level)
        at_day_end = [levels[steps[-1]] for steps in self.steps_of]
        assert _same(levels, steps.levels[name], slack), f"balance of {name}"
        assert _same(at_day_end, self.plan.levels[name], slack), f"levels of {name}"
        low, high = tank.band if tank and tank.band else (low, high)
        self.cost += self.weight("band", name) * sum(
            max(0, low - level, level - high) for level in at_day_end
        )

    def sales(self, name):
        product, plan, slack = self.site.products[name], self.plan, self.flows(name)[1]
        most = inf if product.max_sales is None else product.max_sales
        for (start, end), rate in zip(self.spans, plan.steps.sales[name], strict=True):
            assert rate >= 0 and (rate - most) * (end - start) <= slack, f"max_sales of {name}"
        owed = self.state.backlog.get(name, 0)
        for d, (day, sold) in enumerate(zip(plan.days, self.daily(plan.steps.sales[name]), strict=True)):
            shipped, forecast = plan.shipped[name][d], plan.forecast_sales[name][d]
            earlier = 0 if d else self.earlier("sold", name)
            assert min(shipped, forecast) >= 0, f"negative sales of {name}"
            assert abs(shipped + forecast - sold - earlier) <= slack, f"sales of {name} on {day}"
            keys = [key for key in (str(day), WEEKDAYS[day.weekday()], "default") if key in product.transport]
            assert not keys or sold <= max(0, product.transport[keys[0]] - earlier) + slack, (
                f"transport of {name}"
            )
            owed += self.demand[name, day, "order"]
            if day < plan.assumed_from.get(name, day + DAY):
                assert forecast <= max(self.demand[name, day, "forecast"], earlier - owed) + slack, (
                    f"forecast of {name}"
                )
            owed -= shipped
            assert owed >= -slack and abs(owed - plan.backlog[name][d]) <= slack + 1e-9 * owed, (
                f"backlog of {name} on {day}"
            )
            self.cost += product.margin * (
                self.weight("backlog", name) * owed - self.weight("forecast", name) * forecast
            )
        if name in plan.assumed_from:
            assert self.site.plan.weights is None, "demand is assumed only with default weights"
            dates = [day for (p, day, _), amount in self.demand.items() if p == name and amount]
            assert max(dates) < plan.assumed_from[name], f"assumed demand of {name} overlaps its orders"

    def order_dates(self):
        queued, slacks = defaultdict(float), {name: self.flows(name)[1] for name in self.site.products}
        for order in self.plan.orders:
            queued[order.product] += order.quantity
            shipped, slack = self.plan.shipped[order.product], slacks[order.product]
            day = len(shipped) if order.expected is None else self.plan.days.index(order.expected)
            if order.expected and order.quantity:
                assert sum(shipped[: day + 1]) >= queued[order.product] - slack, (
                    f"{order} is promised too early"
                )
            late = order.expected != order.due
            if late and day:
                assert sum(shipped[:day]) < queued[order.product], f"{order} is promised too late"
            assert late == bool(order.cause), f"cause of {order}"

    def verdict(self):
        plan = self.plan
        assert plan.bound <= plan.objective, "bound"
        if self.gave_way:
            assert plan.status == "relaxed", f"{self.gave_way} gave way, but the status is {plan.status}"
        assert plan.status != "relaxed" or any("gives way" in warning for warning in plan.warnings), "status"
        for name in self.gave_way:
            assert any(name in warning and "gives way" in warning for warning in plan.warnings), (
                f"no word of {name}"
            )
        if self.site.plan.weights is not None:
            money = sum(abs(p.margin) * self.flows(name)[1] for name, p in self.site.products.items())
            assert abs(self.cost - plan.objective) <= 1e-6 * abs(self.cost) + 10 * money + 1e-6, (
                f"objective: {self.cost}"
            )


def _same(ours, theirs, slack):
    return all(abs(a - b) <= slack for a, b in zip(ours, theirs, strict=True))
