"""A plan as tables of plain values, which the terminal, the files and the page all show."""

from datetime import date
from typing import NamedTuple

from models.plan.result import OrderOutcome, Plan
from models.site import Site
from models.status import Status

Cell = str | float | int | date | None


class PlanSheet(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[Cell]]


SERIES = {
    "production": "Production",
    "shipped": "Shipped",
    "forecast_sales": "Forecast sales",
    "levels": "Levels",
    "backlog": "Backlog",
}
"""The plan's daily series, and their titles."""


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


def by_day(plan: Plan, key: str) -> PlanSheet:
    series = getattr(plan, key)
    rows = [list(row) for row in zip(plan.days, *series.values(), strict=True)]
    return PlanSheet(SERIES[key], ["Day", *series], rows)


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
    for name, product in site.products.items():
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


def order_count(plan: Plan) -> str:
    if not plan.orders:
        return "No firm order falls within the plan."
    return f"Firm orders: {len(plan.orders):,}, of which late: {len(late_orders(plan)):,}."
