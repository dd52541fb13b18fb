"""Steady states and optimised grade changes as JSON, tables and a page."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from agent.html_page import COLOURS, Page
from models.grades.dynamics import Dynamics
from models.grades.recipes import MODE_NAMES, PRODUCTION, GradeRecipe, Recipes, Transition
from models.grades.replay import replay

_COLUMNS = 4
_GREY = "#8a8a8a"


def summary(recipes: Recipes) -> dict[str, Any]:
    return {
        "grades": {name: grade.model_dump() for name, grade in recipes.grades.items()},
        "transitions": [
            {
                "from": change.source,
                "to": change.target,
                "mode": change.mode,
                "hours": change.hours,
                **change.outcome.model_dump(),
                "step_off_spec": change.step_off_spec,
            }
            for change in recipes.transitions
        ],
        "warnings": recipes.warnings,
    }


def tables(dynamics: Dynamics, recipes: Recipes) -> dict[str, list[list[Any]]]:
    """Title -> rows, the first being the headings."""
    grades = recipes.grades.values()
    steady: list[list[Any]] = [["Grade", *recipes.grades]]
    steady += [
        [with_unit(dynamics, name), *(g.values[name] for g in grades)]
        for name in main_variables(dynamics, recipes)
    ]
    steady.append(["added value (per h)", *(grade.added_value for grade in grades)])
    changes: list[list[Any]] = [
        ["Change", "Mode", "Hours", "Cost", "Off-spec (kg)", "Plain step (kg)", "Saved"]
    ]
    for change in recipes.transitions:
        off_spec, plain = change.outcome.off_spec, change.step_off_spec
        saved = f"{1 - off_spec / plain:.0%}" if plain else None
        pair = f"{change.source} → {change.target}"
        changes.append(
            [pair, MODE_NAMES[change.mode], change.hours, change.outcome.cost, off_spec, plain, saved]
        )
    return {"Best steady states": steady, "Changes of grade": changes}


def page(dynamics: Dynamics, recipes: Recipes) -> Page:
    report = Page(
        "Optimised grade changes",
        "Amounts and curves come from an integrator apart from the optimiser, with sharp grade limits. "
        "Cost is the added value lost against steady running. A plain step jumps to the new inputs.",
    )
    report.bullets(recipes.warnings)
    for title, (headings, *rows) in tables(dynamics, recipes).items():
        report.heading(title)
        report.table(headings, rows)
    pairs: dict[tuple[str, str], list[Transition]] = {}
    for change in recipes.transitions:
        pairs.setdefault((change.source, change.target), []).append(change)
    for (source, target), changes in pairs.items():
        report.heading(f"From {source} to {target}")
        report.figure(_pair_figure(dynamics, recipes, changes))
    return report


def main_variables(dynamics: Dynamics, recipes: Recipes) -> list[str]:
    """The qualities, the production, whatever has two limits, and last the inputs."""
    others = {**dynamics.reactor.states, **dynamics.reactor.outputs}
    limited = [name for name, variable in others.items() if np.isfinite(variable.high - variable.low)]
    qualities = next(iter(recipes.grades.values())).limits
    return list(dict.fromkeys([*qualities, PRODUCTION, *limited, *dynamics.reactor.inputs]))


def with_unit(dynamics: Dynamics, name: str) -> str:
    unit = dynamics.variables[name].unit
    return f"{name} ({unit})" if unit else name


def panels(dynamics: Dynamics, names: list[str], columns: int, row_height: int) -> go.Figure:
    """A panel per variable. Panel n, from 1, has the axes `x{n}` and `y{n}`."""
    rows = -(-len(names) // columns)
    figure = make_subplots(
        rows,
        columns,
        subplot_titles=[with_unit(dynamics, name) for name in names],
        vertical_spacing=70 / row_height / rows,
    )
    figure.update_annotations(font_size=13)
    figure.update_xaxes(ticksuffix=" h")
    figure.update_yaxes(exponentformat="none")
    legend = {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"}
    return figure.update_layout(height=rows * row_height + 60, legend=legend)


def curve(panel: int, label: str, x: Any, y: Any, **style: Any) -> dict[str, Any]:
    """A trace that shares its legend entry with its namesakes in the other panels."""
    axes = {"xaxis": f"x{panel}", "yaxis": f"y{panel}"}
    trace = {
        "type": "scatter",
        "mode": "lines",
        "name": label,
        "legendgroup": label,
        "showlegend": panel == 1,
    }
    return trace | axes | {"x": np.float32(x), "y": np.float32(y)} | style


def limits(
    dynamics: Dynamics, panel: int, name: str, grades: Iterable[GradeRecipe], end: float, values: Any
) -> list[dict]:
    """The grades' bands, and those operating limits that lie near `values`."""
    band = {"fill": "toself", "fillcolor": "rgba(0,0,0,0.10)", "mode": "none", "hoverinfo": "skip"}
    traces = [
        curve(
            panel, "on spec", [0, end, end, 0], np.repeat(limit, 2), **band, showlegend=(panel, n) == (1, 0)
        )
        for n, limit in enumerate(dict.fromkeys(g.limits[name] for g in grades if name in g.limits))
    ]
    variable, least, most = dynamics.variables[name], np.min(values), np.max(values)
    line = {"color": COLOURS[4], "width": 1, "dash": "dot"}
    return traces + [
        curve(panel, "limit", [0, end], [limit, limit], line=line)
        for limit in (variable.low, variable.high)
        if least - (most - least) / 2 <= limit <= most + (most - least) / 2
    ]


def _pair_figure(dynamics: Dynamics, recipes: Recipes, changes: list[Transition]) -> go.Figure:
    old, new = recipes.grades[changes[0].source], recipes.grades[changes[0].target]
    start, held = dynamics.vector(old.values)[dynamics.states], dynamics.vector(new.values)[dynamics.inputs]
    end = 1.3 * max(change.hours for change in changes)
    paths = {"plain step": replay(dynamics, start, np.linspace(0, end, 9), np.tile(held, (8, 1)), samples=8)}
    for change in changes:
        inputs = np.column_stack([change.values[name] for name in dynamics.reactor.inputs])
        paths[MODE_NAMES[change.mode]] = replay(
            dynamics, start, np.append(change.times, end), inputs, samples=6
        )
    names, traces = main_variables(dynamics, recipes), []
    for panel, name in enumerate(names, 1):
        series = [path.values[:, dynamics.index(name)] for path in paths.values()]
        traces += limits(dynamics, panel, name, (old, new), end, np.concatenate(series))
        for (label, path), values, colour in zip(paths.items(), series, (_GREY, *COLOURS), strict=False):
            traces.append(curve(panel, label, path.times, values, line={"color": colour, "width": 1.6}))
    return panels(dynamics, names, min(_COLUMNS, len(names)), 220).add_traces(traces)
