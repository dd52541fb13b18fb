"""The report of many runs: means with their confidence intervals."""

from typing import Any

import plotly.graph_objects as go

from agent.html_page import Page
from agent.reports.study import LEGEND, POLICY_COLOURS
from agent.study.tables import in_money, many_lead, many_tables, policy_title, setting_text
from models.site import Site


def _bars(site: Site, groups: dict[str, dict[str, Any]], x: str, y: str) -> go.Figure:
    """`groups` holds an estimate for each label and policy."""
    figure = go.Figure(layout={"legend": LEGEND, "xaxis": {"type": "category", "title": x}, "yaxis_title": y})
    for policy, colour in POLICY_COLOURS.items():
        if found := {label: group[policy] for label, group in groups.items() if policy in group}:
            halves = [0.0 if e["high"] is None else e["high"] - e["mean"] for e in found.values()]
            figure.add_bar(
                name=policy_title(site, policy),
                x=list(found),
                y=[estimate["mean"] for estimate in found.values()],
                error_y={"array": halves, "color": "#222", "thickness": 1.2},
                marker_color=colour,
            )
    return figure


def runs_page(site: Site, result: dict[str, Any]) -> Page:
    page = Page(f"Many runs of {site.site.name}", many_lead(result))
    page.bullets(result["warnings"])
    for table in many_tables(site, result):
        page.heading(table.title)
        page.table(table.header, table.rows)
    variants = {setting_text(variant["setting"]): variant["policies"] for variant in result["variants"]}
    first, policies = next(iter(variants.items()))
    if result["sweep"]:
        page.heading("What the setting is worth")
        page.text(f"Value per run, less the agent's at {first} under the same disturbances and noise.")
        gains = {label: {name: run["gain"] for name, run in runs.items()} for label, runs in variants.items()}
        page.figure(_bars(site, gains, result["sweep"], in_money(site, "Gain per run")))
    if not site.utilities:
        return page
    page.heading("Which utility costs most" + (f", at {first}" if result["sweep"] else ""))
    losses = {u: {name: run["loss_by_utility"][u] for name, run in policies.items()} for u in site.utilities}
    page.figure(_bars(site, losses, "utility", in_money(site, "Loss per run")))
    return page
