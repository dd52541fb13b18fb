"""A plan as tables of plain values, which the terminal, the files and the page all show."""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

from models.plan.result import OrderOutcome, Plan
from models.schema import Series
from models.site import Product, Site
from models.site.units import amount_unit, price_unit, series_unit, traded_unit
from models.status import Status

Cell = str | float | int | date | None


class PlanSheet(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[Cell]]


class DailyTable(NamedTuple):
    """One of the plan's results by day. `key` is its name in the plan's JSON."""

    key: str
    title: str
    values: Series
    units: dict[str, str]

    @property
    def shared_unit(self) -> str | None:
        units = set(self.units.values())
        return units.pop() if len(units) == 1 else None

    def label(self, name: str) -> str:
        """With its unit, unless the whole table has the same."""
        return f"{name}, {self.units[name]}" if self.shared_unit is None and self.units[name] else name

    @property
    def heading(self) -> str:
        each = "" if self.key in ("levels", "backlog", "series", "prices") else " a day"
        return f"{self.title}, {self.shared_unit}{each}" if self.shared_unit else f"{self.title}, by day"


def daily_tables(site: Site, plan: Plan) -> dict[str, DailyTable]:
    """Those that hold anything. On a chain the margins say all about money, so it has only the first five."""

    def table(
        key: str, title: str, unit: Callable[[str], str | None], values: Series | None = None
    ) -> DailyTable:
        values = getattr(plan, key) if values is None else values
        return DailyTable(key, title, values, {name: unit(name) or "" for name in values})

    def amounts(key: str) -> Callable[[str], str | None]:
        return lambda name: amount_unit(traded_unit(site, name, key))

    owners = {f"{area}.{route}": (area, route) for area, routes in plan.routes.items() for route in routes}
    found = [
        table("production", "Production", lambda name: amount_unit(site.rate_unit(name))),
        table("shipped", "Shipped", lambda _: site.site.mass_unit),
        table("forecast_sales", "Forecast sales", lambda _: site.site.mass_unit),
        table("levels", "Levels", amounts("tank")),
        table("backlog", "Backlog", lambda _: site.site.mass_unit),
    ]
    if not site.is_chain:
        routes = {name: plan.routes[area][route] for name, (area, route) in owners.items()}
        prices = {n: row for n, row in plan.prices.items() if site.utilities[n].kind == "continuous"}
        found += [
            table("routes", "Routes", lambda name: amount_unit(site.rate_unit(owners[name][0])), routes),
            table("bought", "Purchases", amounts("buy")),
            table("disposed", "Sold or vented", amounts("sell")),
            table("series", "Series", lambda name: series_unit(site, name)),
            table("prices", "Worth of utilities", lambda n: price_unit(site, site.utilities[n].unit), prices),
            table("profit", "Profit", lambda _: site.site.currency, {"profit": plan.profit}),
        ]
    return {one.key: one for one in found if one.values}


def headline(site: Site, plan: Plan) -> str:
    return f"{site.site.name}: plan for {plan.days[0]} to {plan.days[-1]}"


def verdict(plan: Plan) -> str:
    """How good the plan is, in a sentence."""
    gap = plan.objective - plan.bound
    figures = f"Objective {_figure(plan.objective)}, bound {_figure(plan.bound)}"
    if plan.status == Status.OPTIMAL:
        return f"Optimal. {figures}."
    share = f" (gap {gap / abs(plan.objective):.2%})" if gap < abs(plan.objective) else ""
    if plan.status == Status.RELAXED:
        return f"RELAXED: a limit gives way, as the warnings say. {figures}{share}."
    return f"The best found in the time limit. {figures}{share}."


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{round(value, 9) + 0.0:.5g}"


def by_day(plan: Plan, table: DailyTable) -> PlanSheet:
    rows = [list(row) for row in zip(plan.days, *table.values.values(), strict=True)]
    return PlanSheet(table.title, ["Day", *map(table.label, table.values)], rows)


def totals(table: DailyTable, noun: str) -> PlanSheet:
    rows: list[list[Cell]] = [
        [table.label(name), days[0], min(days), max(days), sum(days)] for name, days in table.values.items()
    ]
    return PlanSheet(table.title, [noun, "First day", "Lowest day", "Highest day", "Total"], rows)


def sold_or_stored(site: Site) -> dict[str, Product]:
    return {name: one for name, one in site.products.items() if one.margin is not None or one.tank}


def products(site: Site, plan: Plan) -> PlanSheet:
    header = [
        "Product",
        "Shipped",
        "Forecast sales",
        "Worst backlog",
        "Last backlog",
        "Lowest level",
        "Highest level",
    ]
    rows: list[list[Cell]] = []
    for name, product in sold_or_stored(site).items():
        backlog, levels = plan.backlog[name], plan.levels[name]
        extremes = [min(levels), max(levels)] if product.tank else [None, None]
        rows.append(
            [
                name,
                sum(plan.shipped[name]),
                sum(plan.forecast_sales[name]),
                max(backlog),
                backlog[-1],
                *extremes,
            ]
        )
    return PlanSheet("Products", header, rows)


def stops(site: Site, plan: Plan) -> PlanSheet:
    """Each span in which an area makes nothing, in local time and by its beginning."""
    edges = [f"{edge.astimezone(site.zone):%Y-%m-%d %H:%M}" for edge in (plan.start, *plan.steps.ends)]
    rows: list[list[Cell]] = []
    for name, rates in plan.steps.rates.items():
        if not (site.is_chain or site.areas[name].has_on_off):
            continue
        for t, rate in enumerate(rates):
            if rate == 0 and (t == 0 or rates[t - 1] > 0):
                rows.append([name, edges[t], "past the plan's end"])
            elif rate > 0 and t > 0 and rates[t - 1] == 0:
                rows[-1][2] = edges[t]
    return PlanSheet("Stops", ["Area", "Off from", "Until"], sorted(rows, key=lambda row: str(row[1])))


def late_orders(plan: Plan) -> list[OrderOutcome]:
    return [order for order in plan.orders if order.expected != order.due]


def orders(outcomes: list[OrderOutcome]) -> PlanSheet:
    rows: list[list[Cell]] = [
        [order.id, order.product, order.quantity, order.due, order.expected or "after the plan", order.cause]
        for order in outcomes
    ]
    return PlanSheet("Orders", ["Order", "Product", "Quantity", "Due", "Expected", "Delayed because"], rows)


def summary(site: Site, plan: Plan) -> list[str]:
    lines = []
    if plan.orders:
        lines.append(f"Firm orders: {len(plan.orders):,}, of which late: {len(late_orders(plan)):,}.")
    elif any(product.margin is not None for product in site.products.values()):
        lines.append("No firm order falls within the plan.")
    if not site.is_chain:
        lines.append(
            f"Profit over the plan: {sum(plan.profit):,.0f} {site.site.currency or ''}".rstrip() + "."
        )
    return lines
