"""The files of a multi-grade area, checked against its table in the site file and against each other."""

import hashlib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from agent.files.grades.reactor import load_model, load_recipes
from agent.files.market import load_market
from agent.files.settings.grades import LARGEST_NUMBER, GradeSettings
from agent.files.text import read_text
from models.errors import InputError
from models.grades.dynamics import Dynamics
from models.grades.market.case import MarketCase
from models.grades.polyethylene import REACTOR
from models.grades.recipes import Recipes
from models.schema import nearest, shown
from models.site import Area

NOT_THE_SIMULATOR = "the built-in reactor model may steer only the simulator; a plant needs its own model"


@dataclass(frozen=True)
class ReactorSource:
    """What a solver process needs to build the very model that the agent has read."""

    digest: str
    path: Path | None = field(compare=False)
    text: str | None = field(compare=False)
    recipes: Recipes = field(compare=False)


@dataclass(frozen=True)
class LoadedReactor:
    source: ReactorSource
    dynamics: Dynamics = field(compare=False)

    @property
    def recipes(self) -> Recipes:
        return self.source.recipes

    @property
    def built_in(self) -> bool:
        """Also true of a model file that only hands on the built-in equations."""
        return self.dynamics.reactor.equations is REACTOR.equations


def load_reactor(settings: GradeSettings) -> LoadedReactor:
    """The model and trajectories of an area that is steered."""
    text = read_text(settings.model) if settings.model else None
    dynamics, recipes = load_model(settings.model, text), load_recipes(settings.plant or settings.market)
    if next(iter(recipes.grades.values())).values.keys() != set(dynamics.names):
        raise InputError("model: the trajectories are for a reactor model with other variables")
    measured = [name for name, variable in dynamics.variables.items() if variable.noise]
    _require_tags("measurement_tags", settings.measurement_tags, measured, "measured variable")
    _require_tags("setpoint_tags", settings.setpoint_tags, dynamics.reactor.inputs, "input")
    if settings.advice_tags:
        _require_tags("advice_tags", settings.advice_tags, dynamics.reactor.inputs, "input")
    qualities = next(iter(recipes.grades.values())).limits
    unseen = [name for name in qualities if name not in measured]
    if settings.grade_tag is not None and not unseen:
        raise InputError("grade_tag: leave this key out, as the measured qualities tell the grade")
    if settings.grade_tag is None and unseen:
        raise InputError(f"grade_tag: this key is required, as the quality {unseen[0]} is not measured")
    digest = hashlib.sha256(f"{text}{recipes.model_dump_json()}".encode()).hexdigest()
    return LoadedReactor(ReactorSource(digest, settings.model, text, recipes), dynamics)


def read_market(
    settings: GradeSettings, area: Area, unit_kg: float, reactor: LoadedReactor | None
) -> MarketCase:
    """`unit_kg` is the site's mass unit in kg."""
    case = load_market(settings.market, plant=settings.plant)
    check_market(case, settings, area, unit_kg, reactor)
    return case


def check_market(
    case: MarketCase, settings: GradeSettings, area: Area, unit_kg: float, reactor: LoadedReactor | None
) -> None:
    _require_tags("stock_tags", settings.stock_tags, [str(s.label) for s in case.products], "product")
    _require_tags("material_tags", settings.material_tags, [s.name for s in case.materials], "raw material")
    grade_numbers(settings, [str(grade.label) for grade in case.grades])
    for grade in case.grades:
        if not area.min_rate <= (rate := grade.production_kg_h / unit_kg) <= area.max_rate:
            raise InputError(
                f"grade {shown(grade.label)} runs at {grade.production_kg_h:g} kg/h, or {rate:g} in the "
                f"site's unit, but the area's range is {area.min_rate:g} to {area.max_rate:g}"
            )
    if reactor is None:
        return
    again = "run `sitepilot grades transitions` again, and reload the site file"
    if {str(grade.label) for grade in case.grades} != reactor.recipes.grades.keys():
        raise InputError(f"the rates table and the trajectories have other grades; {again}")
    hours = {(t.source, t.target, int(t.mode)): t.hours for t in reactor.recipes.transitions}
    for change in case.changes:
        key = (str(change.source), str(change.target), change.mode)
        if not math.isclose(hours.get(key, math.inf), change.hours, abs_tol=0.01):
            named = f"the change from {shown(change.source)} to {shown(change.target)} in mode {change.mode}"
            raise InputError(f"{named} has no trajectory of {change.hours:g} h; {again}")


def grade_numbers(settings: GradeSettings, grades: Collection[str]) -> dict[str, int]:
    """What the DCS calls each grade. A position in a table would change when a row is added."""
    if settings.numbers:
        _require_tags("numbers", settings.numbers, grades, "grade")
        return settings.numbers
    for grade in grades:
        if not (grade.isascii() and grade.isdigit() and int(grade) <= LARGEST_NUMBER):
            raise InputError(f"numbers: this key is required, as a DCS cannot hold the grade {shown(grade)}")
    return {grade: int(grade) for grade in grades}


def _require_tags(key: str, given: Mapping[str, object], needed: Collection[str], kind: str) -> None:
    for name in given:
        if name not in needed:
            raise InputError(f"{key}: there is no {kind} {shown(name)}; {nearest(name, needed)}")
    for name in needed:
        if name not in given:
            raise InputError(f"{key}: the {kind} {shown(name)} needs an entry")
