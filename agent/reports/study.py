"""The report of one study: who lost what, and how the site ran."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from agent.html_page import COLOURS, Page
from agent.study.single import StudyOutcome
from agent.study.tables import in_money, policy_title, single_tables
from models.network import Array, Mask
from models.site.units import amount_unit, flow_unit_of, price_unit, series_unit
from models.study.record import Run
from models.study.scenario import Disturbance

POLICY_COLOURS = {"agent": COLOURS[0], "pro_rata": COLOURS[1], "default_objective": COLOURS[2]}
LEGEND = {"orientation": "h", "x": 0, "y": 1, "yref": "container", "yanchor": "top"}
MOST_PANELS = 18
"""Charts of one kind on the page. More could not be read."""
MOST_LISTED = 20
"""Entries in a list on the page."""
Units = Sequence[str | None]
_GREY, _DARK = "#8c8c8c", "#222"


def _with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def _panels(page: Page, titles: Sequence[str], traces: Sequence[list[Any]], x: str, columns: int) -> None:
    """Small charts that share their time axis and their legend."""
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    height = 200 * rows + 100
    figure = make_subplots(
        rows, columns, subplot_titles=titles, vertical_spacing=60 / height, horizontal_spacing=0.05
    )
    listed = set()
    for n, panel in enumerate(traces):
        for trace in panel:
            trace.update(legendgroup=trace.name, showlegend=trace.name not in listed)
            listed.add(trace.name)
            figure.add_trace(trace, n // columns + 1, n % columns + 1)
    figure.update_xaxes(matches="x").update_xaxes(title_text=x, row=rows).update_yaxes(rangemode="tozero")
    figure.layout.xaxis.matches = None
    if isinstance(traces[0][0], go.Bar):
        figure.update_xaxes(type="category", nticks=10)
    figure.update_annotations(font_size=13).update_layout(legend=LEGEND, margin_t=60, hovermode="x unified")
    page.figure(figure, height)


def _line(name: str, x: Array, y: Array, colour: str, shape: str = "vh", **line: Any) -> go.Scatter:
    """With the shape "vh", each value holds up to its own `x`, and only the changes are kept."""
    if shape == "vh":
        keep = np.append(np.abs(np.diff(y)) > 1e-6 * np.abs(y).max(), True)
        x, y = np.append(0.0, x[keep]), np.append(y[keep][0], y[keep])
    style = {"color": colour, "shape": shape, "width": 1.5} | line
    return go.Scatter(name=name, x=x, y=y, mode="lines", line=style, yhoverformat=".4~r")


class _Report:
    def __init__(self, outcome: StudyOutcome) -> None:
        self.outcome, self.site, self.net = outcome, outcome.study.site, outcome.study.net
        self.runs, self.calm = outcome.comparison.runs, outcome.comparison.calm
        self.agent, self.result = self.runs["agent"], outcome.result()
        self.rate_units = [self.site.rate_unit(name) for name in self.net.areas]
        self.units = [
            flow_unit_of(self.site, table, name)
            for table in ("products", "utilities")
            for name in getattr(self.site, table)
        ]
        scenario = outcome.scenario
        start = scenario.start.astimezone(self.site.zone)
        lead = f"{scenario.hours:g} simulated hours from {start:%Y-%m-%d %H:%M} ({self.site.site.timezone})."
        self.page = Page(f"Study of {self.site.site.name}", lead)

    def summary(self) -> None:
        disturbances = self.outcome.scenario.disturbances
        more = [f"{len(disturbances) - MOST_LISTED} more disturbances."] * (len(disturbances) > MOST_LISTED)
        self.page.bullets([*map(_describe, disturbances[:MOST_LISTED]), *more, *self.outcome.warnings])
        for table in single_tables(self.site, self.outcome.scenario, self.result):
            self.page.heading(table.title)
            self.page.table(table.header, table.rows)

    def losses(self) -> None:
        losses = self.outcome.comparison.losses
        by_area = {name: loss.by_cause.sum(axis=0) for name, loss in losses.items()}
        order = np.argsort(-np.abs(list(by_area.values())).max(axis=0), kind="stable")[:MOST_PANELS]
        figure = make_subplots(1, 2, column_widths=[0.35, 0.65], subplot_titles=["By utility", "By area"])
        for name, loss in losses.items():
            title = policy_title(self.site, name)
            style = {"name": title, "legendgroup": name, "marker_color": POLICY_COLOURS[name]}
            figure.add_bar(x=self.net.utilities, y=loss.by_cause.sum(axis=1), row=1, col=1, **style)
            areas = [self.net.areas[a] for a in order]
            figure.add_bar(x=areas, y=by_area[name][order], showlegend=False, row=1, col=2, **style)
        figure.update_xaxes(type="category").update_annotations(font_size=13)
        figure.update_layout(legend=LEGEND, margin_t=60, yaxis_title=in_money(self.site, "Loss"))
        self.page.heading("Where the loss arose")
        self.page.text("An area's loss is the margin that it did not add, plus its stop costs.")
        self.page.figure(figure)

    def utilities(self) -> None:
        steps, titles, panels = self.agent.steps, [], []
        # A utility that is only made, or that is bought with no limit, has a share only if it is cut off.
        shown = [
            u
            for u, utility in enumerate(self.site.utilities.values())
            if utility.why_not_at(0.5) is None or steps.available[u].min() < 1
        ]
        if not shown:
            return
        for u in sorted(sorted(shown, key=lambda u: steps.available[u].min())[:MOST_PANELS]):
            panel = [
                _line("Available", steps.end, 100 * steps.available[u], _DARK, width=3),
                _line("Counted on", steps.end, 100 * steps.expected[u], COLOURS[5], dash="dot", width=2),
            ]
            if 0 < (capacity := self.net.capacity[self.net.utility_rows][u]) < np.inf:
                panel.append(_line("Asked for", steps.end, 100 * steps.demand[u] / capacity, COLOURS[0]))
            titles.append(self.net.utilities[u])
            panels.append(panel)
        self.page.heading("Utilities under the agent (% of capacity)")
        _panels(self.page, titles, panels, "hour", self._columns)

    @property
    def _columns(self) -> int:
        return 3 if self.outcome.scenario.hours <= 200 else 2

    def _most_moved(self, table: Callable[[Run], Array], shown: Array | Mask) -> list[int]:
        """The rows in `shown`, or those that differ most from the undisturbed run if they are too many."""
        calm, *others = (run.hourly_mean(table(run)) for run in (self.calm, *self.runs.values()))
        moved = np.abs(np.array(others) - calm).sum(axis=(0, 2)) / np.maximum(np.abs(calm).sum(axis=1), 1e-12)
        rows = sorted(np.flatnonzero(shown).tolist(), key=lambda row: -moved[row])
        if len(rows) > MOST_PANELS:
            self.page.text(f"The {MOST_PANELS} of {len(rows)} that the disturbances moved most.")
        return sorted(rows[:MOST_PANELS])

    def _lines(self, table: Callable[[Run], Array], row: int, shape: str = "vh") -> list[go.Scatter]:
        """The agent's comes last, to lie on top."""
        lines = [_line("Undisturbed", self.calm.steps.end, table(self.calm)[row], _GREY, shape, dash="dash")]
        for name, run in reversed(self.runs.items()):
            title, width = policy_title(self.site, name), 2.2 if name == "agent" else 1.2
            lines.append(
                _line(title, run.steps.end, table(run)[row], POLICY_COLOURS[name], shape, width=width)
            )
        return lines

    def _titled(self, heading: str, names: Sequence[str], units: Units, shown: Array | Mask) -> list[str]:
        """Writes the heading, and returns the charts' titles. A shared unit goes in the heading."""
        if len(shared := {units[row] for row in np.flatnonzero(shown).tolist()}) == 1:
            self.page.heading(_with_unit(heading, shared.pop()))
            return list(names)
        self.page.heading(heading)
        return list(map(_with_unit, names, units))

    def flows(self, heading: str, names: Sequence[str], units: Units, table: Callable[[Run], Array]) -> None:
        shown = np.any([table(run).any(axis=1) for run in (self.calm, *self.runs.values())], axis=0)
        if shown.any():
            titles, rows = self._titled(heading, names, units, shown), self._most_moved(table, shown)
            panels = [self._lines(table, row) for row in rows]
            _panels(self.page, [titles[row] for row in rows], panels, "hour", self._columns)

    def money(self) -> None:
        """The series, the utilities' prices and the profit, which a chain has no need of."""
        site, hours = self.site, np.arange(1.0, len(self.result["profit"]) + 1)
        charts = [(name, series_unit(site, name), values) for name, values in self.result["series"].items()]
        charts += [
            (f"One more unit of {name}", price_unit(site, site.utilities[name].unit), values)
            for name, values in self.result["prices"].items()
            if any(values)
        ]
        charts = [("Profit per hour", site.site.currency, self.result["profit"]), *charts][:MOST_PANELS]
        self.page.heading("Profit and prices under the agent")
        panels = [[_line("Agent", hours, np.array(values), COLOURS[0])] for *_, values in charts]
        _panels(self.page, [_with_unit(*chart[:2]) for chart in charts], panels, "hour", self._columns)

    def levels(self) -> None:
        net, span, panels = self.net, np.array([0.0, self.outcome.scenario.hours]), []
        titles = self._titled(
            "Tank levels", net.commodities, list(map(amount_unit, self.units)), net.has_tank
        )
        rows = self._most_moved(lambda run: run.steps.levels, net.has_tank)
        for p in rows:
            limits = [
                _line("Tank limit", span, np.full(2, limit[p]), COLOURS[4], "linear", dash="dot", width=1)
                for limit in (net.tank_min, net.tank_max)
            ]
            lines = self._lines(lambda run: run.steps.levels, p, "linear")
            for line in lines:
                line.update(x=np.append(0.0, line.x), y=np.append(self.agent.first_levels[p], line.y))
            panels.append([*limits, *lines])
        _panels(self.page, [titles[p] for p in rows], panels, "hour", self._columns)

    def plan(self) -> None:
        units = [f"{amount_unit(unit)} per day" for unit in self.rate_units]
        titles = self._titled("Plan against actual", self.net.areas, units, np.ones(len(units)))
        run, days = self.agent, sorted(self.agent.made)
        if run.planned:
            self.page.text(
                "Each day's plan as it was made that morning, and what the agent's site then made."
            )
        else:
            self.page.text("With no orders, the plan is the undisturbed run.")
        planned, made = (
            np.array([amounts[day] for day in days]).T
            for amounts in (run.planned or self.calm.made, run.made)
        )
        rows = self._most_moved(lambda run: run.steps.rates, np.ones(len(made)))
        x, mark = np.array(days) + 1, {"symbol": "line-ew", "size": 14, "line": {"width": 2, "color": _DARK}}
        panels = [
            [
                go.Bar(name="Made", x=x, y=made[a], marker_color="#8fb3cc"),
                go.Scatter(name="Planned", x=x, y=planned[a], mode="markers", marker=mark),
            ]
            for a in rows
        ]
        _panels(self.page, [titles[a] for a in rows], panels, "plant day", self._columns)


def _describe(event: Disturbance) -> str:
    told = f"predicted as {event.predicted_hours:g} h" if event.predicted_hours else "predicted"
    told += f" with {event.notice_hours:g} h of notice" if event.notice_hours else ""
    ramp = ", recovering evenly" if event.shape == "ramp" else ""
    return (
        f"Hour {event.start_hour:g}: {event.name} at {event.available:.0%} for {event.hours:g} h{ramp}, "
        f"{told if event.predicted else 'not predicted'}."
    )


def study_page(outcome: StudyOutcome) -> Page:
    report = _Report(outcome)
    report.summary()
    net, site = report.net, report.site
    if any(loss.by_cause.any() for loss in outcome.comparison.losses.values()):
        report.losses()
    report.utilities()
    if not site.is_chain:
        report.money()
    report.flows("Rates", net.areas, report.rate_units, lambda run: run.steps.rates)
    routes, units = [".".join(route) for route in net.routes], [site.rate_unit(a) for a, _ in net.routes]
    report.flows("Routes", routes, units, lambda run: run.steps.routes)
    report.flows("Sales", net.commodities, report.units, lambda run: run.steps.sales)
    for heading, key in (("Purchases", "bought"), ("Sold or vented", "disposed"), ("Demand unmet", "unmet")):
        if report.result[key]:
            report.flows(heading, net.commodities, report.units, attrgetter(f"steps.{key}"))
    if report.net.has_tank.any():
        report.levels()
    report.plan()
    return report.page
