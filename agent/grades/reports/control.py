"""One grade change in open and closed loop as JSON, tables and a page."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from agent.grades.reports.transitions import curve, limits, main_variables, panels, with_unit
from agent.html_page import COLOURS, Page
from models.grades.dynamics import Dynamics
from models.grades.recipes import MODE_NAMES, Recipes
from models.grades.trials import Loop, LoopComparison


def summary(dynamics: Dynamics, result: LoopComparison) -> dict[str, Any]:
    def loop(run: Loop) -> dict[str, Any]:
        parts = {"values": run.values, "reference": run.reference, "low": run.low, "high": run.high}
        series = {
            key: dict(zip(dynamics.names, table.T.tolist(), strict=True)) for key, table in parts.items()
        }
        return {"on_spec": run.on_spec, "off_spec": run.off_spec, **series}

    return {
        "from": result.change.source,
        "to": result.change.target,
        "mode": result.change.mode,
        "risk": result.risk,
        "biases": result.biases,
        "estimated_biases": result.estimated_biases,
        "hours": result.times.tolist(),
        "open_loop": loop(result.open_loop),
        "closed_loop": loop(result.closed_loop),
        "warnings": result.warnings,
    }


def tables(dynamics: Dynamics, recipes: Recipes, result: LoopComparison) -> dict[str, list[list[Any]]]:
    """Title -> rows, the first being the headings."""
    change, loops = result.change, (result.open_loop, result.closed_loop)
    grade = recipes.grade(change.target)
    end: list[list[Any]] = [["", "Planned", "Open loop", "Closed loop"]]
    for name in main_variables(dynamics, recipes):
        values = [grade.values[name], *(float(loop.values[-1, dynamics.index(name)]) for loop in loops)]
        end.append([with_unit(dynamics, name), *(f"{v:.5g}" if name in grade.limits else v for v in values)])
    end.append(["on spec", "yes", *("yes" if loop.on_spec else "NO" for loop in loops)])
    end.append(["off-spec so far (kg)", change.outcome.off_spec, *(loop.off_spec for loop in loops)])
    biases = [
        [with_unit(dynamics, n), result.biases.get(n, 0.0), seen]
        for n, seen in result.estimated_biases.items()
    ]
    title = f"Grade {change.source} to {change.target}, {MODE_NAMES[change.mode]}"
    return {
        f"{title}, after {result.times[-1]:g} h": end,
        "Biases": [["Input", "Real", "Estimated"], *biases],
    }


def page(dynamics: Dynamics, recipes: Recipes, result: LoopComparison) -> Page:
    report = Page(
        f"Grade {result.change.source} to {result.change.target} in open and closed loop",
        "The nonlinear reactor with biased inputs and noisy measurements. Each edge of a band is passed "
        f"with a chance of {result.risk:.3g} when biases are drawn as the model states. "
        "Inputs are shown as setpoints.",
    )
    report.bullets(result.warnings)
    for title, (headings, *rows) in tables(dynamics, recipes, result).items():
        report.heading(title)
        report.table(headings, rows)
    report.heading("The whole change")
    report.figure(_figure(dynamics, recipes, result, main_variables(dynamics, recipes), 0))
    settled = int(np.searchsorted(result.times, 1.2 * result.change.hours))
    if settled < len(result.times) - 2:
        report.heading("Close-up after the change")
        report.figure(_figure(dynamics, recipes, result, main_variables(dynamics, recipes)[:4], settled))
    return report


def _figure(
    dynamics: Dynamics, recipes: Recipes, result: LoopComparison, names: list[str], first: int
) -> go.Figure:
    grades = [
        recipes.grade(name) for name in (result.change.target, result.change.source)[: 1 if first else 2]
    ]
    loops = {"open loop": (result.open_loop, COLOURS[1]), "closed loop": (result.closed_loop, COLOURS[0])}
    times, traces = result.times[first:], []
    for panel, name in enumerate(names, 1):
        at = np.s_[first:, dynamics.index(name)]
        traces += limits(
            dynamics, panel, name, grades, times[-1], [loop.values[at] for loop, _ in loops.values()]
        )
        for label, (loop, colour) in loops.items():
            line = {"color": colour, "shape": "hv" if name in dynamics.reactor.inputs else "linear"}
            # Opacity cannot be set for a fill alone, so the colour carries it.
            fill = "rgba({},{},{},0.2)".format(*bytes.fromhex(colour[1:]))
            edge = {"line": line | {"width": 0}, "hoverinfo": "skip"}
            traces += [
                curve(panel, f"{label} band", times, loop.low[at], **edge, showlegend=False),
                curve(panel, f"{label} band", times, loop.high[at], **edge, fill="tonexty", fillcolor=fill),
                curve(
                    panel,
                    f"{label} reference",
                    times,
                    loop.reference[at],
                    line=line | {"width": 1, "dash": "dashdot"},
                ),
                curve(panel, label, times, loop.values[at], line=line | {"width": 2}),
            ]
    return panels(dynamics, names, 2, 270).add_traces(traces).update_xaxes(range=[times[0], times[-1]])
