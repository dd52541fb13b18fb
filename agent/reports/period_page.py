"""The page of `report --report`, for a site's manager."""

import numpy as np
import plotly.graph_objects as go

from agent.html_page import COLOURS, Page
from agent.reports import period_tables as tables
from agent.reports.history_tables import TitledRows, local, tags_listing
from models.fit.losses import BEFORE_HOURS
from models.fit.review import FOLLOWED_WITHIN, PeriodReview

_MOST_POINTS = 2_000
"""In a line. Each then shows the lowest value of its steps, so that no shortage is lost."""
_MOST_PLOTS = 24
_PLAN_COLOUR = "#888888"


def period_page(review: PeriodReview, warnings: list[str]) -> Page:
    page = Page("What shortages cost", tables.lead(review))
    page.bullets([*tables.headline(review), *warnings])
    if _section(
        page, tables.utilities_listing(review), "Available is the share of the time with no shortage."
    ):
        if review.shortages:
            page.figure(
                _losses(review), height=100 + 36 * sum(bool(u.shortages) for u in review.utilities.values())
            )
        page.figure(_supply(review), height=280)
    _section(
        page,
        tables.shortages_listing(review),
        f"A loss is the profit at the rates of the {BEFORE_HOURS:g} hours before, less the profit at the "
        "rates that were run until the site had recovered. It includes the cost of stops. Prices are those "
        "of the site file.",
    )
    following = (
        f" An area follows the advice if it is within about {FOLLOWED_WITHIN:.0%} of its top rate from it."
    )
    unit = review.history.site.site.mass_unit
    _section(
        page,
        tables.areas_listing(review),
        f"Amounts are in {unit}, or in the area's own unit." + following * (review.followed is not None),
    )
    aim = (
        "Each day's plan" if review.has_plan else "No plan is on record, so the most profitable steady state"
    )
    if _section(page, tables.plan_listing(review), f"{aim} is set against what was made."):
        for area in list(dict.fromkeys(day.area for day in review.days if day.planned or day.actual))[
            :_MOST_PLOTS
        ]:
            page.figure(_days(review, area), height=220)
    _section(page, tags_listing(review.history), "How much of each tag could be used.")
    return page


def _section(page: Page, listing: TitledRows, explanation: str) -> bool:
    if listing.rows:
        page.heading(listing.title)
        page.text(explanation)
        page.table(listing.header, listing.rows)
    return bool(listing.rows)


def _losses(review: PeriodReview) -> go.Figure:
    losses = sorted((utility.loss, name) for name, utility in review.utilities.items() if utility.shortages)
    amounts, names = zip(*losses, strict=True)
    bars = go.Bar(
        x=amounts, y=names, orientation="h", text=[tables.money(review, amount) for amount in amounts]
    )
    return go.Figure(bars).update_layout(title="Loss by utility", yaxis_type="category")


def _supply(review: PeriodReview) -> go.Figure:
    history, figure = review.history, go.Figure()
    firsts = np.arange(0, history.count, -(-history.count // _MOST_POINTS))
    times = [f"{local(history, step):%Y-%m-%d %H:%M}" for step in firsts.tolist()]
    for name, utility in review.utilities.items():
        if utility.known_hours:
            figure.add_scatter(
                x=times,
                y=np.fmin.reduceat(utility.shares, firsts),
                name=name,
                mode="lines",
                line={"shape": "hv", "width": 1.5},
            )
    return figure.update_layout(
        title="Supply, as a share of normal", showlegend=True, yaxis={"tickformat": ".0%", "range": [0, 1.05]}
    )


def _days(review: PeriodReview, area: str) -> go.Figure:
    days, figure = [day for day in review.days if day.area == area], go.Figure()
    dates = [day.day.isoformat() for day in days]
    figure.add_bar(x=dates, y=[day.actual for day in days], name="Actual", marker_color=COLOURS[0])
    name = "Plan" if review.has_plan else "Steady state"
    figure.add_scatter(
        x=dates,
        y=[day.planned for day in days],
        name=name,
        mode="lines+markers",
        marker_size=3,
        line={"shape": "hvh", "color": _PLAN_COLOUR, "dash": "dash"},
    )
    unit = review.history.site.rate_unit(area)
    amount = unit.removesuffix("/h") if unit.endswith("/h") else f"{unit}·h"
    return figure.update_layout(title=f"{area}, by day", yaxis_title=amount)
