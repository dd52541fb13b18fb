"""The last check on a multi-grade area's advice. It shares no code with the scheduler or the controller."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from agent.grades.advice import GradeAdvice
from models.grades.dynamics import Dynamics
from models.grades.market.case import MarketCase
from models.grades.steering import Move

DISAGREEMENT = 1.0
"""How far the estimate may be from a reading, in the variable's `scale`."""
OVERSHOOT = 0.1
"""In scales, how much further outside its limits a variable may be expected to go than it would anyway."""
ROUNDING = 0.02
"""In scales, how much of a setpoint an integer node may lose."""


def grade_faults(case: MarketCase, advice: GradeAdvice) -> list[str]:
    """Why the present grade, the next and its time must not go out."""
    change = advice.change
    if advice.present not in [str(grade.label) for grade in case.grades]:
        return [f"the plant has no grade {advice.present}"]
    if change is None:
        return []
    if change.source != advice.present:
        return [f"the change to {change.target} starts from {change.source}, not from {advice.present}"]
    offered = [(str(row.source), str(row.target), row.mode) for row in case.changes]
    # A change that has begun is finished, even if the tables have since dropped it.
    if not advice.changing and (change.source, change.target, change.mode) not in offered:
        return [f"the plant has no change from {change.source} to {change.target} in mode {change.mode}"]
    if change.end < change.start or advice.hours_to_change > case.horizon * case.slot_hours:
        return [f"the change to {change.target} is dated outside the market's slots"]
    return []


def setpoint_faults(
    model: Dynamics,
    advice: GradeAdvice,
    move: Move,
    measured: Mapping[str, float | None],
    in_use: Mapping[str, float],
) -> list[str]:
    """Why the setpoints of `advice`, which are those of `move` as the DCS can hold them, must not go out."""
    inputs = model.reactor.inputs
    tables = ((advice.setpoints, inputs), (move.biases, inputs), (move.estimate, model.variables))
    if any(t.keys() != names.keys() or not all(map(math.isfinite, t.values())) for t, names in tables):
        return ["a number is missing or not finite"]
    aim = advice.next if advice.changing else advice.present
    if move.memory.grade != aim:
        return [f"the controller aims at grade {move.memory.grade}, not at {aim}"]
    return [*_input_faults(model, advice, move), *_reading_faults(model, move, measured)] or list(
        _outcome_faults(model, advice, move, in_use)
    )


def _input_faults(model: Dynamics, advice: GradeAdvice, move: Move) -> Iterator[str]:
    for name, variable in model.reactor.inputs.items():
        value = advice.setpoints[name]
        if not variable.low <= value <= variable.high:
            yield f"{name} would be set to {value:.6g}: its range is {variable.low:g} to {variable.high:g}"
        elif abs(value - move.inputs[name]) > ROUNDING * variable.scale:
            yield f"{name} would get {value:.6g} for {move.inputs[name]:.6g}; give its tag a smaller scale"


def _reading_faults(model: Dynamics, move: Move, measured: Mapping[str, float | None]) -> Iterator[str]:
    for name, reading in measured.items():
        estimate = move.estimate[name]
        if reading is not None and abs(reading - estimate) > DISAGREEMENT * model.variables[name].scale:
            yield f"{name} reads {reading:.6g}, but the controller takes it to be {estimate:.6g}"


def _outcome_faults(
    model: Dynamics, advice: GradeAdvice, move: Move, in_use: Mapping[str, float]
) -> Iterator[str]:
    """Run the nonlinear model for one step, where the controller used a linearised one.

    A limit that the setpoints in use would pass as far is no fault: to refuse would leave those in force.
    """
    after, otherwise = (_one_step(model, move, setpoints) for setpoints in (advice.setpoints, in_use))
    for name, variable in {**model.reactor.states, **model.reactor.outputs}.items():
        excess, *others = (
            max(0.0, variable.low - values[name], values[name] - variable.high)
            for values in (after, move.estimate, otherwise)
        )
        if not math.isfinite(after[name]) or excess > max(others) + OVERSHOOT * variable.scale:
            limits = f"its limits are {variable.low:g} to {variable.high:g}"
            yield f"{name} would reach {after[name]:.6g} within the step; {limits}"


def _one_step(model: Dynamics, move: Move, setpoints: Mapping[str, float]) -> dict[str, float]:
    real = {name: value + move.biases[name] for name, value in setpoints.items()}
    with np.errstate(all="ignore"):
        return model.step(move.estimate, real, model.reactor.step_hours)
