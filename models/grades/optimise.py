"""Each grade's best steady state and every change of grade, optimised and then checked. Needs CasADi."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import permutations

import numpy as np

from models.errors import InputError, SitepilotError
from models.grades.collocation import CollocatedChange, SteadyGradeProgram, TransitionProgram, scaled_model
from models.grades.dynamics import Dynamics
from models.grades.recipes import MODE_NAMES, PRODUCTION, GradeRecipe, Recipes, Specification, Transition
from models.grades.replay import find_fault, judge, replay, step_off_spec
from models.schema import shown
from models.stochastic.system import Array

MOST_GRADES = 20
"""The changes to optimise grow with the square of it."""
_FINENESS = (1, 2, 4)
"""Multiples of the grid's intervals, tried in turn until a change passes its replay."""


def optimise(
    dynamics: Dynamics,
    asked: Specification,
    track: Callable[[list[tuple[str, str]]], Iterable[tuple[str, str]]] = iter,
) -> Recipes:
    """All steady states and changes. A change that cannot be made is left out, with a warning.

    `track` gets the pairs of grades and yields those to solve, so it can show progress.
    """
    if len(asked.limits) > MOST_GRADES:
        raise InputError(
            f"there are {len(asked.limits)} grades, and the limit for optimising is {MOST_GRADES}"
        )
    optimiser = _Optimiser(dynamics, asked)
    changes = [
        change for pair in track(list(permutations(asked.limits, 2))) for change in optimiser.changes(*pair)
    ]
    return Recipes(
        format=1,
        materials=list(asked.material_prices),
        grades=optimiser.grades,
        transitions=changes,
        warnings=optimiser.warnings,
    )


class _Optimiser:
    def __init__(self, dynamics: Dynamics, asked: Specification) -> None:
        self._dynamics, self._asked = dynamics, asked
        self._model = scaled_model(dynamics, asked)
        self._programs: dict[int, TransitionProgram] = {}
        steady = SteadyGradeProgram(dynamics, asked, self._model)
        self.grades = {name: self._grade(name, steady.solve(name)) for name in asked.limits}
        self.warnings = [
            f"Grade {name} earns nothing at these prices, so its best steady state makes as little as it can."
            for name, grade in self.grades.items()
            if grade.added_value <= 0
        ]

    def _grade(self, name: str, z: Array | None) -> GradeRecipe:
        if z is None:
            raise InputError(
                f"grade {shown(name)}: no steady state was found inside the reactor model's limits"
            )
        values = self._dynamics.named(self._rounded(z))
        spent = sum(price * values[material] for material, price in self._asked.material_prices.items())
        earned = self._asked.prices[name] * values[PRODUCTION] - spent
        return GradeRecipe(limits=self._asked.limits[name], values=values, added_value=round(earned, 4))

    def changes(self, source: str, target: str) -> list[Transition]:
        """The change in each mode. The economic solve starts from the fastest trajectory."""
        found: list[Transition] = []
        plain = step_off_spec(self._dynamics, self._asked, self.grades, source, target)
        starts: dict[int, CollocatedChange | None] = {}
        for mode, mode_name in MODE_NAMES.items():
            try:
                change = self._change(source, target, mode, plain, starts)
            except SitepilotError as fault:
                self.warnings.append(
                    f"The {mode_name} change from {source} to {target} is left out: {fault}."
                )
                continue
            if change.hours > self._asked.slot_hours:
                needs = f"it takes {change.hours:.3g} h, and a slot has {self._asked.slot_hours:g}"
                self.warnings.append(f"The change from {source} to {target} is left out: {needs}.")
                break
            found.append(change)
        return found

    def _change(
        self,
        source: str,
        target: str,
        mode: int,
        plain: float | None,
        starts: dict[int, CollocatedChange | None],
    ) -> Transition:
        """Solve on finer and finer grids until the check passes. `starts` keeps each grid's last solution."""
        for fineness in _FINENESS:
            solution = self._program(fineness).solve(self.grades, source, target, mode, starts.get(fineness))
            starts[fineness] = solution
            # A finer grid cures a failed check, but rarely a second failure to solve.
            if fineness == _FINENESS[-1] or (solution is None and fineness > 1):
                break
            with suppress(SitepilotError):
                return self._checked(solution, source, target, mode, plain)
        return self._checked(solution, source, target, mode, plain)

    def _program(self, fineness: int) -> TransitionProgram:
        if fineness not in self._programs:
            self._programs[fineness] = TransitionProgram(self._dynamics, self._asked, self._model, fineness)
        return self._programs[fineness]

    def _checked(
        self, solution: CollocatedChange | None, source: str, target: str, mode: int, plain: float | None
    ) -> Transition:
        if solution is None:
            raise SitepilotError("no trajectory was found inside the limits")
        dynamics, new = self._dynamics, self.grades[target]
        # Round first, so that the trajectory that is checked is the one that is stored.
        times = np.array([float(f"{time:.7g}") for time in solution.times])
        inputs = self._rounded(solution.inputs, dynamics.inputs)
        path = replay(dynamics, dynamics.vector(self.grades[source].values)[dynamics.states], times, inputs)
        if fault := find_fault(dynamics, path, new, self._asked.slot_hours):
            raise SitepilotError(fault)
        states = path.values[np.searchsorted(path.times, times), dynamics.states]
        values = dynamics.values(states, np.vstack([inputs, dynamics.vector(new.values)[dynamics.inputs]]))
        return Transition.model_validate(
            {
                "source": source,
                "target": target,
                "mode": mode,
                "times": times.tolist(),
                "values": dict(zip(dynamics.names, self._rounded(values).T.tolist(), strict=True)),
                "outcome": judge(dynamics, path, self._asked, self.grades, source, target),
                "step_off_spec": plain,
            }
        )

    def _rounded(self, values: Array, part: slice = slice(None)) -> Array:
        """To a millionth of each variable's scale, without leaving its limits."""
        digits = 6 - np.floor(np.log10(self._dynamics.scale[part]))
        return np.clip(
            np.round(values * 10**digits) / 10**digits, self._dynamics.low[part], self._dynamics.high[part]
        )
