"""Reading a reactor model, the grades that it is to make, and its stored trajectories."""

import json
import sys
import traceback
import types
from pathlib import Path

from agent.files.grades.market_table import Folder, Rows
from agent.files.tables.cells import bare
from agent.files.text import read_bytes, read_text
from models.errors import InputError
from models.grades.dynamics import Dynamics
from models.grades.plugin import Reactor
from models.grades.polyethylene import REACTOR
from models.grades.recipes import Limits, Recipes, Specification
from models.schema import shown

TRAJECTORIES = "trajectories.json"
_MOST_BYTES = 64_000_000  # holds the most grades with the largest model on the finest grid


def load_model(path: Path | None, text: str | None = None) -> Dynamics:
    """The `REACTOR` of the Python file at `path`, which is run, or the built-in reactor.

    `text` is that file as it was read earlier.
    """
    if path is None:
        return Dynamics(REACTOR)
    source, module = text or read_text(path), types.ModuleType("sitepilot_reactor_model")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        where = f"line {lines[-1]}: " if lines else ""
        raise InputError(f"{path}: {where}{type(error).__name__}: {error}") from None
    reactor = vars(module).get("REACTOR")
    if not isinstance(reactor, Reactor):
        raise InputError(f"{path}: must set REACTOR to a models.grades.plugin.Reactor")
    try:
        return Dynamics(reactor)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_recipes(folder: Path) -> Recipes:
    """The steady states and trajectories that `grades transitions` wrote to `folder`."""
    path = folder / TRAJECTORIES
    if not path.exists():
        raise InputError(f"{path}: is missing; `sitepilot grades transitions` writes it")
    try:
        data = json.loads(read_bytes(path, _MOST_BYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if isinstance(data, dict) and data.get("format", 1) != 1:
        raise InputError(
            f"{path}: format = {shown(data['format'])}: this version of sitepilot reads format 1"
        )
    return Recipes.parse(data, str(path))


def load_specification(path: Path, dynamics: Dynamics, decimal_mark: str | None = None) -> Specification:
    """The grades' limits from a market folder, with its end values as prices."""
    folder = Folder(path, decimal_mark)
    products = folder.read("products", ["product"], ["end_value_per_kg"])
    labels = products.labels("product")
    products.unique("product", labels)
    prices = dict(zip(map(str, labels), products.numbers["end_value_per_kg"], strict=True))
    grades, limits = _grade_limits(folder, dynamics)
    names = [str(label) for label in grades.labels("grade", labels, "products")]
    grades.unique("grade", names)
    for row, name in enumerate(names):
        if name.startswith(("=", "+", "-", "@", "#")):
            raise grades.table.error(
                "grade", row, "would be read as a formula or comment in the tables written"
            )
    others = [price for name, price in prices.items() if name not in names]
    if len(others) != 1:
        rule = f"exactly one product, the off-spec, must have no row in grades, but {len(others)} have none"
        raise InputError(f"{products.table.where}: {rule}")
    return Specification(
        limits=dict(zip(names, limits, strict=True)),
        prices={name: prices[name] for name in names},
        off_spec_price=others[0],
        material_prices=_material_prices(folder, dynamics),
        slot_hours=_slot_hours(folder),
    )


def _grade_limits(folder: Folder, dynamics: Dynamics) -> tuple[Rows, list[Limits]]:
    table = folder.read("grades", ["grade"]).table
    candidates = {bare(name): name for name in (*dynamics.reactor.states, *dynamics.reactor.outputs)}
    qualities = {}
    for heading in table.header.headings:
        # A limit that was passed over would give trajectories that ignore it.
        if (key := bare(heading)).endswith(("min", "max")):
            if key[:-3] not in candidates:
                known = ", ".join(candidates.values())
                rule = f"limits no state or output of the reactor model, which has {known}"
                raise InputError(f"{table.where}: the column {shown(heading)} {rule}")
            name = candidates[key[:-3]]
            qualities[name] = (f"{name}_min", f"{name}_max")
    if not qualities or not table.lines:
        raise InputError(f"{table.where}: needs a row per grade, with columns QUALITY_min and QUALITY_max")
    rows = folder.read("grades", ["grade"], [column for pair in qualities.values() for column in pair])
    limits: list[Limits] = [{} for _ in range(len(rows))]
    for name, (low, high) in qualities.items():
        for row, band in enumerate(zip(rows.numbers[low], rows.numbers[high], strict=True)):
            if band[0] >= band[1]:
                raise rows.table.error(high, row, f"must be above {low}")
            limits[row][name] = band
    return rows, limits


def _material_prices(folder: Folder, dynamics: Dynamics) -> dict[str, float]:
    rows = folder.read("raw_materials", ["material"], ["end_value_per_kg"], optional=["name"])
    column = "name" if "name" in rows.table.cells else "material"
    names = [name or own for name, own in zip(rows.names("name"), rows.names("material"), strict=True)]
    variables = {bare(name): name for name in dynamics.names}
    for row, name in enumerate(names):
        if bare(name) not in variables:
            raise rows.table.error(column, row, "the reactor model has no flow of this name")
    flows = [variables[bare(name)] for name in names]
    rows.unique(column, flows)
    return dict(zip(flows, rows.numbers["end_value_per_kg"], strict=True))


def _slot_hours(folder: Folder) -> float:
    rows = folder.read("parameters", ["name"], texts=["value"])
    names = [bare(name) for name in rows.names("name")]
    if bare("slot_hours") not in names:
        raise InputError(f"{rows.table.where}: the parameter slot_hours is required")
    at = names.index(bare("slot_hours"))
    rows.read_numbers(
        {"value": [cell if row == at else 0 for row, cell in enumerate(rows.table.cells["value"])]}
    )
    if rows.numbers["value"][at] <= 0:
        raise rows.table.error("value", at, "slot_hours must be above 0")
    return rows.numbers["value"][at]
