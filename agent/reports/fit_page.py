"""The page of `fit --report`."""

from datetime import datetime

import numpy as np
import plotly.graph_objects as go

from agent.html_page import COLOURS, Page, number
from agent.reports.fit_tables import EXPLANATIONS, comparison_title, fit_lead, fit_listings
from agent.reports.history_tables import tags_listing
from models.fit.history import PlantHistory
from models.fit.result import Basis, MeterComparison, SiteFit

_MOST_POINTS = 1_000
"""In a plot. Of a longer history, points are taken evenly."""
_MOST_PLOTS = 100
_FILE_COLOUR, _LEFT_OUT_COLOUR = "#888888", COLOURS[4]


def fit_page(history: PlantHistory, fit: SiteFit, warnings: list[str]) -> Page:
    page = Page("The site file against history", fit_lead(history, fit))
    page.bullets(warnings)
    for listing in fit_listings(fit):
        page.heading(listing.title)
        page.text(EXPLANATIONS[listing.title])
        page.table(listing.header, listing.rows)
    for comparison in fit.comparisons[:_MOST_PLOTS]:
        page.heading(comparison_title(comparison))
        page.text(_verdict(history, comparison))
        page.figure(_scatter(history, comparison))
        page.figure(_errors(history, comparison), height=240)
    if len(fit.comparisons) > _MOST_PLOTS:
        page.text(f"Only the first {_MOST_PLOTS} of {len(fit.comparisons)} fits are plotted.")
    data = tags_listing(history)
    page.heading(data.title)
    page.table(data.header, data.rows)
    return page


def _verdict(history: PlantHistory, comparison: MeterComparison) -> str:
    unit = _unit(history, comparison)
    filed = f"The file's figures are off by {number(comparison.filed_error)} {unit} on average."
    if np.array_equal(comparison.filed, comparison.fitted):
        return f"{filed} They are kept."
    held_out = f"{number(comparison.held_out_error)} {unit}"
    return f"{filed} The fitted ones are off by {held_out}, on hours that were held out of the fit."


def _shown(comparison: MeterComparison) -> np.ndarray:
    return np.unique(np.linspace(0, len(comparison.times) - 1, _MOST_POINTS).astype(int))


def _scatter(history: PlantHistory, comparison: MeterComparison) -> go.Figure:
    """An own meter is drawn against the rate, and any other against what the figures give."""
    at, term, figure = _shown(comparison), comparison.terms[0], go.Figure()
    is_own = comparison.basis in (Basis.OWN_METER, Basis.RATIO)
    x = comparison.rates if is_own else comparison.fitted
    if not is_own:
        figure.add_scatter(
            x=comparison.filed[at],
            y=comparison.measured[at],
            mode="markers",
            name="By the file",
            marker={"size": 4, "color": _FILE_COLOUR},
        )
    for name, rows, colour in (
        ("Measured" if is_own else "By the fit", at[comparison.kept[at]], COLOURS[0]),
        ("Outliers", at[~comparison.kept[at]], _LEFT_OUT_COLOUR),
    ):
        figure.add_scatter(
            x=x[rows],
            y=comparison.measured[rows],
            mode="markers",
            name=name,
            marker={"size": 4, "color": colour},
        )
    ends = [x.argmin(), x.argmax()]
    figure.add_scatter(
        x=x[ends],
        y=comparison.fitted[ends],
        mode="lines",
        name="Fit" if is_own else "Equal",
        line={"color": COLOURS[1]},
    )
    if is_own:
        figure.add_scatter(
            x=x[ends],
            y=comparison.filed[ends],
            mode="lines",
            name="File",
            line={"color": _FILE_COLOUR, "dash": "dash"},
        )
    across = f"Rate, {history.site.rate_unit(term.area)}" if is_own else "Expected from the rates"
    return figure.update_layout(xaxis_title=across, yaxis_title=f"Measured, {_unit(history, comparison)}")


def _errors(history: PlantHistory, comparison: MeterComparison) -> go.Figure:
    at, figure = _shown(comparison), go.Figure()
    at = at[comparison.kept[at]]
    times = [
        f"{datetime.fromtimestamp(time, history.site.zone):%Y-%m-%d %H:%M}" for time in comparison.times[at]
    ]
    for name, model, colour in (
        ("File", comparison.filed, _FILE_COLOUR),
        ("Fit", comparison.fitted, COLOURS[0]),
    ):
        figure.add_scatter(
            x=times,
            y=(comparison.measured - model)[at],
            mode="markers",
            name=name,
            marker={"size": 3, "color": colour},
        )
    return figure.update_layout(yaxis_title=f"Error, {_unit(history, comparison)}")


def _unit(history: PlantHistory, comparison: MeterComparison) -> str:
    term, site = comparison.terms[0], history.site
    return (
        (site.utilities[term.name].unit or "per hour")
        if term.table == "utilities"
        else f"{site.site.mass_unit}/h"
    )
