"""`sitepilot grades transitions` and `sitepilot grades control`."""

import importlib.util
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from agent.cli.common import JsonOption, check_report, err, interruptible, out, print_json
from agent.files.examples import examples_folder
from models.errors import InputError, SitepilotError
from models.schema import shown

if TYPE_CHECKING:
    from models.grades.dynamics import Dynamics

PAPER_BIASES = {"catalyst": 0.0025, "hydrogen": -0.05}
"""kg/h, from section 6 of Bosgra, Tousain and van Hessem."""
_SETTLING_STEPS = 48

ModelOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.py", help="Your own reactor model; the file is run. Default: the built-in one."
    ),
]
ReportOption = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write the plots to this page.")]


def register(grades_app: typer.Typer) -> None:
    grades_app.command()(transitions)
    grades_app.command()(control)


def transitions(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The grades' limits and the prices.")],
    out_folder: Annotated[
        Path | None, typer.Option("--out", metavar="FOLDER", help="Where the results go. Default: FOLDER.")
    ] = None,
    model: ModelOption = None,
    report: ReportOption = None,
    schedule: Annotated[
        bool, typer.Option("--schedule", help="Then schedule FOLDER's market with them.")
    ] = False,
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds for --schedule.")] = 45.0,
    decimal_mark: Annotated[str | None, typer.Option(help='"." or ",", if the tables leave it open.')] = None,
    as_json: JsonOption = False,
) -> None:
    """Optimise each grade's steady state and every change of grade, and write the scheduler's tables."""
    if importlib.util.find_spec("casadi") is None:
        raise SitepilotError(
            "optimising transitions needs CasADi, the extra `grades`: in sitepilot's environment and "
            "source folder, run `pip install '.[grades]'` (or just `pip install casadi`)"
        )
    from rich.progress import Progress

    from agent.files.grades.reactor import load_model, load_specification
    from agent.files.grades.reactor_output import require_room, write_recipes
    from agent.grades.reports import transitions as shown_as
    from models.grades.optimise import optimise

    if decimal_mark not in (None, ".", ","):
        raise InputError(f'--decimal-mark = {shown(decimal_mark)}: must be "." or ","')
    if not 0 < time_limit <= 86_400:
        raise InputError(f"--time-limit = {time_limit:g}: must be above 0 and at most 86400 seconds")
    check_report(report, out_folder)
    dynamics, target = load_model(model), out_folder or folder
    asked = load_specification(folder, dynamics, decimal_mark)
    require_room(target)
    with interruptible(), Progress(console=err, transient=True, disable=not err.is_terminal) as bar:
        err.show_cursor()  # Ctrl-C leaves no chance to bring it back.
        recipes = optimise(dynamics, asked, lambda pairs: bar.track(pairs, description="Optimising"))
    files = write_recipes(target, recipes)
    if report:
        shown_as.page(dynamics, recipes).write(report)
    result = shown_as.summary(recipes) | {"files": [str(path) for path in files]}
    if not as_json:
        _show(shown_as.tables(dynamics, recipes), recipes.warnings, [*files, *filter(None, [report])])
    if schedule:
        from agent.cli.commands.grades import run_schedule

        result["schedule"] = run_schedule(
            folder, plant=target, time_limit=time_limit, decimal_mark=decimal_mark, show=not as_json
        )
    if as_json:
        print_json(result)


def control(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[FOLDER]", help="The output of `grades transitions`. Default: the example."),
    ] = None,
    source: Annotated[str, typer.Option("--from", metavar="GRADE", help="The grade at the start.")] = "5",
    target: Annotated[str, typer.Option("--to", metavar="GRADE", help="The grade to reach.")] = "3",
    mode: Annotated[int, typer.Option(help="1 for the fastest change, 2 for the economic one.")] = 1,
    bias: Annotated[
        list[str] | None,
        typer.Option(
            metavar="INPUT=AMOUNT",
            help="May be repeated. Default: the paper's two biases, or with --model each input's own.",
        ),
    ] = None,
    risk: Annotated[
        float, typer.Option(help="The accepted chance of passing a limit, per limit and step.")
    ] = 0.05,
    hours: Annotated[float | None, typer.Option(help="Default: the change and 48 steps more.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="For the measurement noise.")] = 0,
    model: ModelOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate one change of grade under biases and noise, in open and in closed loop."""
    from agent.files.grades.reactor import load_model, load_recipes
    from agent.grades.reports import control as shown_as
    from models.grades.control import require_same_model
    from models.grades.trials import compare

    check_report(report)
    dynamics, recipes = load_model(model), load_recipes(folder or examples_folder() / "reactor")
    require_same_model(dynamics, recipes)
    change = recipes.transition(source, target, mode)
    biases = _biases(bias) if bias else _usual_biases(dynamics) if model else PAPER_BIASES
    if hours is None:
        hours = change.hours + _SETTLING_STEPS * dynamics.reactor.step_hours
    result = compare(dynamics, recipes, change, biases, hours=hours, risk=risk, seed=seed)
    if report:
        shown_as.page(dynamics, recipes, result).write(report)
    if as_json:
        print_json(shown_as.summary(dynamics, result))
    else:
        _show(shown_as.tables(dynamics, recipes, result), result.warnings, [report] if report else [])


def _biases(texts: list[str]) -> dict[str, float]:
    biases = {}
    for text in texts:
        name, _, amount = text.rpartition("=")
        try:
            value = float(amount)
        except ValueError:
            value = math.nan
        if not name or name in biases or not math.isfinite(value):
            raise InputError(
                f"--bias = {shown(text)}: must be INPUT=AMOUNT, such as hydrogen=-0.05, once per input"
            )
        biases[name] = value
    return biases


def _usual_biases(dynamics: "Dynamics") -> dict[str, float]:
    return {name: variable.bias for name, variable in dynamics.reactor.inputs.items() if variable.bias}


def _show(tables: dict[str, list[list[Any]]], warnings: list[str], files: list[Path]) -> None:
    """Print tables, given by title and with their headings as the first row."""
    from rich import box
    from rich.table import Column, Table

    from agent.html_page import number

    for title, (headings, *rows) in tables.items():
        columns = [
            Column(heading, justify="right" if n else "left", overflow="fold")
            for n, heading in enumerate(headings)
        ]
        table = Table(*columns, box=box.SIMPLE_HEAD)
        for row in rows:
            table.add_row(*("-" if c is None else number(c) if isinstance(c, float) else str(c) for c in row))
        out.print(title, table)
    for warning in warnings:
        err.print(f"Warning: {warning}")
    for path in files:
        out.print(f"Wrote {path}", soft_wrap=True)
