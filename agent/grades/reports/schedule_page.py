"""A multi-grade schedule as an HTML page: a Gantt chart, the stocks and the tables."""

from collections.abc import Sequence
from pathlib import Path

import plotly.graph_objects as go

from agent.grades.reports.schedule import listings, runs, summary
from agent.html_page import COLOURS, Page
from models.grades.market.case import Label, MarketCase, Stock
from models.grades.market.result import Schedule

_MARGIN = {"l": 90, "r": 130, "t": 20, "b": 45}


def write_schedule_page(path: Path, case: MarketCase, schedule: Schedule) -> None:
    page = Page("Grade schedule", summary(schedule))
    if schedule.warnings:
        page.heading("Warnings")
        page.bullets(schedule.warnings)
    page.heading("Grades")
    page.text(f"A slot is {case.slot_hours:g} hours. Black marks a grade change.")
    page.figure(_gantt(case, schedule), height=90 + 34 * len(case.grades))
    page.heading("Product stocks")
    page.text("Stocks at the start of each slot. A dot marks a firm order, and a star an opportunity taken.")
    page.figure(_stocks(case, schedule, "sale", case.products, schedule.products), height=400)
    if case.materials:
        page.heading("Raw material stocks")
    for stock in case.materials:
        page.figure(_stocks(case, schedule, "purchase", [stock], schedule.materials), height=190)
    for listing in listings(case, schedule):
        page.heading(listing.title)
        page.table(listing.header, listing.rows)
        if listing.note:
            page.text(listing.note)
    page.write(path)


def _colour(case: MarketCase, label: Label) -> str:
    grades = [grade.label for grade in case.grades]
    return COLOURS[grades.index(label) % (len(COLOURS) - 1)] if label in grades else COLOURS[-1]


def _figure(case: MarketCase) -> go.Figure:
    """Equal margins and ranges line the charts up under each other."""
    return go.Figure(
        layout={"margin": _MARGIN, "xaxis": {"title": "Slot", "range": [0.5, case.horizon + 0.5]}}
    )


def _gantt(case: MarketCase, schedule: Schedule) -> go.Figure:
    figure, rows = _figure(case), [grade.label for grade in case.grades]
    bars: list[tuple[int, float, float, str, str]] = []
    for run in runs(case, schedule):
        row, change = rows.index(run.grade), run.change_hours / case.slot_hours
        text = f"Grade {run.grade}, slots {run.first} to {run.last}"
        bars.append((row, run.first, run.last + 1 - run.first - change, _colour(case, run.grade), text))
        if run.mode:
            text = f"Change to grade {run.next_grade} in mode {run.mode}, {run.change_hours:g} h"
            bars.append((row, run.last + 1 - change, change, "#111", text))
    y, starts, lengths, colours, texts = map(list, zip(*bars, strict=True))
    figure.add_bar(
        y=y,
        base=starts,
        x=lengths,
        marker_color=colours,
        hovertext=texts,
        hoverinfo="text",
        orientation="h",
        width=0.7,
    )
    names = {stock.label: stock.name for stock in case.products}
    figure.update_yaxes(
        tickvals=list(range(len(rows))), ticktext=[names[row] for row in rows], range=[len(rows) - 0.5, -0.5]
    )
    return figure.update_layout(barmode="overlay", showlegend=False)


def _stocks(
    case: MarketCase, schedule: Schedule, kind: str, stocks: Sequence[Stock], levels: dict[Label, list[float]]
) -> go.Figure:
    figure, done = _figure(case), schedule.decisions.deals
    for stock in stocks:
        colour = _colour(case, stock.label) if kind == "sale" else COLOURS[-1]
        series, group = levels[stock.label], str(stock.label)
        figure.add_scatter(
            x=list(range(1, case.horizon + 1)),
            y=series,
            name=stock.name,
            mode="lines",
            line_color=colour,
            legendgroup=group,
        )
        deals = [deal for deal in case.deals if deal.key in done and deal.key[:2] == (kind, stock.label)]
        figure.add_scatter(
            x=[done[deal.key] for deal in deals],
            y=[series[done[deal.key] - 1] for deal in deals],
            mode="markers",
            marker={"color": colour, "size": [8 if deal.firm else 14 for deal in deals]},
            marker_symbol=["circle" if deal.firm else "star" for deal in deals],
            hovertext=[f"{deal}: {deal.amount_kg:,.0f} kg at {deal.price_per_kg:g}" for deal in deals],
            hoverinfo="text",
            legendgroup=group,
            showlegend=False,
        )
    return figure.update_layout(
        showlegend=True,
        yaxis={"title": {"text": "kg", "standoff": 12}, "rangemode": "tozero", "tickformat": ",.0f"},
    )
