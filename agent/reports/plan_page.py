"""A plan as one self-contained page: the whole site's load, then any product in detail."""

from datetime import date
from itertools import pairwise

import numpy as np
import plotly.graph_objects as go

from agent.html_page import COLOURS, Page
from agent.reports import plan_tables as tables
from models.days import HOUR, day_hours, plant_day
from models.plan.result import Plan
from models.site import Site

_MOST_PRODUCT_CHARTS = 12
"""With more products, one chart with a menu keeps the page light."""
_MOST_LATE_ORDERS = 2000
"""Rows in the table of late orders. A browser is slow with more."""


def plan_page(site: Site, plan: Plan) -> Page:
    unit = site.site.mass_unit
    page = Page(tables.headline(site, plan), " ".join([tables.verdict(plan), *tables.summary(site, plan)]))
    if plan.warnings:
        page.heading("Warnings")
        page.bullets(plan.warnings)
    page.heading("Load, % of max_rate")
    page.figure(_load(site, plan), height=140 + 20 * len(site.areas))
    products, daily = list(tables.sold_or_stored(site)), tables.daily_tables(site, plan)
    if len(products) <= _MOST_PRODUCT_CHARTS:
        for name in products:
            page.heading(name)
            page.figure(_products(site, plan, [name]), height=380)
    else:
        page.heading("Product by product")
        page.figure(_products(site, plan, products), height=480)
    for key in ("profit", "series", "prices", "bought", "disposed", "routes"):
        if key in daily:
            _by_unit(page, plan, daily[key])
    if stores := {name: plan.levels[name] for name, utility in site.utilities.items() if utility.tank}:
        _by_unit(page, plan, daily["levels"]._replace(title="Utility tanks at the day's end", values=stores))
    late = tables.late_orders(plan)
    for title, sheet in (
        (f"Products, {unit}", tables.products(site, plan)),
        ("Stops", tables.stops(site, plan)),
        (f"Late orders, {unit}", tables.orders(late[:_MOST_LATE_ORDERS])),
        (daily["production"].heading, tables.by_day(plan, daily["production"])),
    ):
        if sheet.rows:
            page.heading(title)
            page.table(sheet.header, sheet.rows)
        if sheet.title == "Orders" and len(late) > _MOST_LATE_ORDERS:
            page.text(f"{len(late) - _MOST_LATE_ORDERS:,} more are late. The xlsx file lists them all.")
    return page


def _by_unit(page: Page, plan: Plan, table: tables.DailyTable) -> None:
    """One chart for each unit."""
    page.heading(f"{table.title}, by day")
    for unit in dict.fromkeys(table.units[name] for name in table.values):
        lines = [
            go.Scatter(name=name, x=_dates(plan.days), y=values, mode="lines+markers", line_shape="hvh")
            for name, values in table.values.items()
            if table.units[name] == unit
        ]
        axis = {"title": {"text": unit}, "rangemode": "tozero"}
        page.figure(go.Figure(lines, {"yaxis": axis, "showlegend": True}), height=280)


def _made(site: Site, plan: Plan, name: str) -> list[float]:
    """By day. A fixed yield counts for the hours in which the area runs."""
    total, edges = np.zeros(len(plan.days)), [plan.start, *plan.steps.ends]
    day = [plan.days.index(plant_day(site, edge)) for edge in edges[:-1]]
    hours = np.array([(end - start) / HOUR for start, end in pairwise(edges)])
    for maker, area in site.areas.items():
        for route, _, _, term in (f for f in area.flows() if (f.side, f.name) == ("outputs", name)):
            total += term.per_unit * np.array(plan.routes[maker][route] if route else plan.production[maker])
            rest = np.where(np.array(plan.steps.rates[maker]) > 0, term.fixed, term.idle)
            total += np.bincount(day, rest * hours, len(total))
    return [float(f"{amount:.10g}") for amount in total]


def _load(site: Site, plan: Plan) -> go.Figure:
    hours = [day_hours(site, day) for day in plan.days]
    shares = [
        [
            round(100 * made / (length * area.max_rate), 1)
            for made, length in zip(plan.production[name], hours, strict=True)
        ]
        for name, area in site.areas.items()
    ]
    heatmap = go.Heatmap(
        x=_dates(plan.days), y=list(site.areas), z=shares, zmin=0, zmax=100, xgap=1, ygap=1,
        colorscale=[[0, COLOURS[1]], [0.001, "#f4f7fa"], [1, COLOURS[0]]],
        hovertemplate="%{y}, %{x|%Y-%m-%d}: %{z}%<extra></extra>",
    )  # fmt: skip
    layout = {"title": {"text": "Orange is a day with no production", "font": {"size": 12}}}
    return go.Figure(heatmap, layout | {"yaxis": {"type": "category", "autorange": "reversed", "dtick": 1}})


def _products(site: Site, plan: Plan, names: list[str]) -> go.Figure:
    """Flows above and the tank below. Several products share the chart, through a menu."""
    unit = site.site.mass_unit
    groups = [_traces(site, plan, name) for name in names]
    owners = [index for index, traces in enumerate(groups) for _ in traces]
    traces = [trace | {"visible": index == 0} for index, group in enumerate(groups) for trace in group]
    layout = {
        "barmode": "stack",
        "hovermode": "x unified",
        "xaxis": {"anchor": "y2"},
        "yaxis": {"title": {"text": f"{unit} a day"}, "domain": [0.45, 1], "rangemode": "tozero"},
        "yaxis2": {"title": {"text": f"Tank, {unit}"}, "domain": [0, 0.37]},
    }
    if len(names) == 1 and site.products[names[0]].tank is None:
        layout |= {
            "xaxis": {},
            "yaxis": {"title": {"text": f"{unit} a day"}, "rangemode": "tozero"},
            "yaxis2": {},
        }
    buttons = [
        {"label": name, "method": "restyle", "args": [{"visible": [owner == index for owner in owners]}]}
        for index, name in enumerate(names)
    ]
    menu = (
        {"updatemenus": [{"buttons": buttons, "x": 0, "xanchor": "left", "y": 1.15}]}
        if len(names) > 1
        else {}
    )
    return go.Figure(traces, layout | menu)


def _traces(site: Site, plan: Plan, name: str) -> list[dict]:
    days, tank = _dates(plan.days), site.products[name].tank

    def line(label: str, values: list[float], colour: str, axis: str = "y", **style: str) -> dict:
        trace = {"type": "scatter", "mode": "lines", "name": label, "x": days, "y": values, "yaxis": axis}
        return trace | {"line": {"color": colour, **style}}

    traces = [
        {
            "type": "bar",
            "name": "Shipped",
            "x": days,
            "y": plan.shipped[name],
            "marker": {"color": "#7fa6c0"},
        },
        {
            "type": "bar",
            "name": "Forecast sales",
            "x": days,
            "y": plan.forecast_sales[name],
            "marker": {"color": "#cfdde8"},
        },
        line("Made", _made(site, plan, name), "#222", shape="hvh"),
        line("Backlog", plan.backlog[name], COLOURS[4], shape="hvh"),
    ]
    if tank:
        traces.append(line("Level at the day's end", plan.levels[name], COLOURS[0], "y2"))
        for label, limits, dash in (
            ("Tank limits", (tank.min, tank.max), "solid"),
            ("Band", tank.band, "dot"),
        ):
            if limits:
                marks = {
                    "x": [days[0], days[-1], None] * 2,
                    "y": [limits[0]] * 3 + [limits[1]] * 3,
                    "hoverinfo": "skip",
                }
                traces.append(line(label, [], "#999", "y2", dash=dash) | marks)
    return traces


def _dates(days: list[date]) -> list[str]:
    return [day.isoformat() for day in days]
