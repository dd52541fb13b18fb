"""How to run each grade and each change: what the optimiser finds, and the controller follows."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from models.errors import InputError
from models.schema import Frozen, Name, NonNegative, Number, Problem, nearest, shown

FASTEST, ECONOMIC = 1, 2
"""The modes of a change, as the market's tables number them."""
MODE_NAMES = {FASTEST: "fastest", ECONOMIC: "economic"}
PRODUCTION = "production"
"""The model's variable for the product flow, in kg/h. Each raw material's flow has the material's name."""

Limits = dict[str, tuple[Number, Number]]
"""Quality -> its lowest and highest value on spec."""


@dataclass(frozen=True)
class Specification:
    """The grades to be made, and the prices per kg of equations (6) and (24)."""

    limits: dict[str, Limits]
    prices: dict[str, float]
    off_spec_price: float
    material_prices: dict[str, float]
    slot_hours: float


class GradeRecipe(Frozen):
    """A grade's limits, every variable's value in its best steady state, and the money made per hour."""

    limits: Limits = Field(min_length=1)
    values: dict[str, Number]
    added_value: Number


class ChangeOutcome(Frozen):
    """What a change makes, uses and costs, in kg and money, judged by the sharp grade limits.

    `on_spec_after` is the hour from which the product stays inside the new grade. `cost` is the added value
    lost against steady running.
    """

    on_spec_from: NonNegative
    on_spec_to: NonNegative
    off_spec: NonNegative
    used: dict[str, Number]
    on_spec_after: NonNegative
    cost: Number


class Transition(Frozen):
    """Every variable at each of `times`, in hours from the start. Inputs hold until the next time.

    `step_off_spec` is the off-spec of a plain step to the new inputs, or None if that never gets on spec.
    """

    source: Name
    target: Name
    mode: Literal[1, 2]
    times: list[NonNegative] = Field(min_length=2)
    values: dict[str, list[Number]]
    outcome: ChangeOutcome
    step_off_spec: NonNegative | None

    @model_validator(mode="after")
    def _check_series(self) -> Self:
        if self.times[0] != 0 or any(early >= late for early, late in pairwise(self.times)):
            raise Problem(("times",), "must rise from 0")
        for name, series in self.values.items():
            if len(series) != len(self.times):
                raise Problem(("values", name), "needs one number for each time")
        return self

    @property
    def hours(self) -> float:
        return self.times[-1]

    def setpoint(self, name: str, hour: float) -> float:
        """The planned value of an input, `hour` hours into the change."""
        return self.values[name][max(0, bisect_right(self.times, hour) - 1)]


class Recipes(Frozen):
    """The content of trajectories.json."""

    format: Literal[1]
    materials: list[str]
    grades: dict[Name, GradeRecipe] = Field(min_length=1)
    transitions: list[Transition]
    warnings: list[str] = []

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        first = next(iter(self.grades.values()))
        if not {PRODUCTION, *self.materials} <= first.values.keys():
            raise Problem(("materials",), "each, and the production, must be among the variables")
        for name, grade in self.grades.items():
            if grade.values.keys() != first.values.keys() or grade.limits.keys() != first.limits.keys():
                raise Problem(("grades", name), "every grade needs the same variables and qualities")
            for quality, (low, high) in grade.limits.items():
                if quality not in grade.values or not low < grade.values[quality] < high:
                    raise Problem(("grades", name, "limits", quality), "the steady state must be inside them")
        for number, change in enumerate(self.transitions):
            if not {change.source, change.target} <= self.grades.keys():
                raise Problem(("transitions", number), "its source and target must be among the grades")
            if change.values.keys() != first.values.keys() or list(change.outcome.used) != self.materials:
                raise Problem(("transitions", number), "needs the same variables and materials as the grades")
        return self

    def grade(self, name: str) -> GradeRecipe:
        if name not in self.grades:
            raise InputError(f"there is no grade {shown(name)}; {nearest(name, self.grades)}")
        return self.grades[name]

    def transition(self, source: str, target: str, mode: int) -> Transition:
        self.grade(source), self.grade(target)
        for change in self.transitions:
            if (change.source, change.target, change.mode) == (source, target, mode):
                return change
        raise InputError(f"there is no change from grade {shown(source)} to {shown(target)} in mode {mode}")
