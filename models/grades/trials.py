"""A grade change on the nonlinear reactor under biases and noise: one run in full, or thousands at once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from models.errors import InputError
from models.grades.control import Controller, strayed
from models.grades.dynamics import Dynamics
from models.grades.recipes import PRODUCTION, Recipes, Transition
from models.grades.replay import room, share_inside
from models.grades.steering import Move
from models.grades.tracking import Tracker, planned
from models.schema import nearest, shown
from models.stochastic.receding import correct
from models.stochastic.system import Array

MOST_STEPS = 2000
"""The longest trial, in controller steps."""
_BAND_RUNS = 2000
"""Random runs behind the bands that are drawn around a trajectory."""


@dataclass(frozen=True)
class Loop:
    """A row per step and a column per variable, in the model's units. Inputs are setpoints.

    `low` and `high` bound the confidence band: each is passed with the asked risk.
    """

    values: Array
    reference: Array
    low: Array
    high: Array
    off_spec: float
    on_spec: bool


@dataclass(frozen=True)
class LoopComparison:
    change: Transition
    biases: dict[str, float]
    risk: float
    times: Array
    open_loop: Loop
    closed_loop: Loop
    estimated_biases: dict[str, float]
    warnings: list[str]


def compare(
    dynamics: Dynamics,
    recipes: Recipes,
    change: Transition,
    biases: Mapping[str, float],
    *,
    hours: float,
    risk: float,
    seed: int,
) -> LoopComparison:
    """One change under constant `biases`: the stored inputs alone, and the live controller with noise."""
    for name, bias in biases.items():
        if (variable := dynamics.reactor.inputs.get(name)) is None:
            raise InputError(f"there is no input {shown(name)}; {nearest(name, dynamics.reactor.inputs)}")
        if abs(bias) >= variable.high - variable.low:
            raise InputError(f"the bias on {name}, {bias:g}, must be smaller than its range")
    controller, rng = Controller(dynamics, recipes, risk), np.random.default_rng(seed)
    times = _times(dynamics, hours)
    values, moves = _closed_loop(controller, change, biases, len(times), rng)
    reference = np.array([[move.trajectory[name][0] for name in dynamics.names] for move in moves])
    width = abs(NormalDist().inv_cdf(risk)) * np.array([dynamics.vector(move.deviation) for move in moves])
    closed = _loop(dynamics, recipes, change, values, reference, reference - width, reference + width)
    runs = _open_loop(Tracker(dynamics, risk), recipes, change, biases, times, rng)
    opened = _loop(
        dynamics,
        recipes,
        change,
        runs[:, 0],
        runs[:, 1],
        *np.nanquantile(runs[:, 2:], [risk, 1 - risk], axis=1),
    )
    warnings = list(dict.fromkeys(warning for move in moves for warning in move.warnings))
    return LoopComparison(change, dict(biases), risk, times, opened, closed, moves[-1].biases, warnings)


@dataclass(frozen=True)
class TrialRuns:
    """`values` has axes step, run, variable. Inputs are as demanded, before they are cut to their limits.

    `strayed` marks the runs in which the live controller would have started a new reference.
    """

    values: Array
    strayed: Array


def many_runs(
    dynamics: Dynamics,
    recipes: Recipes,
    change: Transition,
    *,
    runs: int,
    hours: float,
    risk: float,
    seed: int,
    backs_off: bool = True,
) -> TrialRuns:
    """Closed-loop runs on the nonlinear model, with biases, drift and noise drawn as the controller assumes.

    The reference and gains do not depend on the noise, so all runs share each step's solve.
    """
    tracker, rng = Tracker(dynamics, risk, backs_off), np.random.default_rng(seed)
    plant, belief = _draw(tracker, recipes, change, runs, rng), tracker.prior(recipes.grade(change.source))
    belief = replace(belief, estimate=np.tile(belief.estimate, (runs, 1)))
    guess, rows, lost = None, [], np.zeros(runs, dtype=bool)
    for hour in _times(dynamics, hours):
        innovation = (tracker.variables(plant) - tracker.variables(belief.estimate))[:, tracker.measured]
        innovation += tracker.noise * rng.normal(size=innovation.shape)
        belief = correct(belief, tracker.sensors(belief.reference), np.diag(tracker.noise**2), innovation)
        lost |= strayed(belief)
        decision, belief, guess = tracker.decide(
            belief, tracker.goal(recipes.grade(change.target), change, hour), guess
        )
        inputs = tracker.within_limits(decision.inputs)
        rows.append(_row(tracker, plant, inputs, decision.inputs))
        plant = tracker.advance(plant, inputs) + np.sqrt(tracker.drift) * rng.normal(size=plant.shape)
        belief = replace(belief, estimate=tracker.advance(belief.estimate, inputs))
    return TrialRuns(np.array(rows), lost)


def off_spec(dynamics: Dynamics, recipes: Recipes, change: Transition, values: Array) -> Array:
    """The kg outside both grades, for values whose first axis runs over steps."""
    inside = sum(
        share_inside(room(dynamics, values, recipes.grade(g).limits)) for g in (change.source, change.target)
    )
    flow = values[..., dynamics.index(PRODUCTION)]
    return dynamics.reactor.step_hours * (np.maximum(0, 1 - inside) * (flow[:-1] + flow[1:]) / 2).sum(axis=0)


def _times(dynamics: Dynamics, hours: float) -> Array:
    step = dynamics.reactor.step_hours
    if not step <= hours <= MOST_STEPS * step:
        raise InputError(f"hours = {hours:g}: must be from {step:g} to {MOST_STEPS * step:g}")
    return step * np.arange(math.ceil(hours / step) + 1, dtype=np.float64)


def _draw(
    tracker: Tracker, recipes: Recipes, change: Transition, runs: int, rng: np.random.Generator
) -> Array:
    prior = tracker.prior(recipes.grade(change.source))
    return prior.estimate + np.sqrt(np.diag(prior.error)) * rng.normal(size=(runs, len(prior.estimate)))


def _row(tracker: Tracker, plant: Array, inputs: Array, setpoints: Array) -> Array:
    """The variables just after `inputs` take effect, with `setpoints` in the inputs' place."""
    z = tracker.variables(tracker.advance(plant, inputs, 0.0))
    z[:, tracker.biases] = setpoints
    return tracker.unscaled(z)


def _closed_loop(
    controller: Controller,
    change: Transition,
    biases: Mapping[str, float],
    steps: int,
    rng: np.random.Generator,
) -> tuple[Array, list[Move]]:
    dynamics, plant, rows, moves = controller.dynamics, controller.recipes.grade(change.source).values, [], []
    memory = controller.change(controller.start(change.source), change.target, change.mode)
    for _ in range(steps):
        measured = {n: rng.normal(plant[n], dynamics.variables[n].noise or 0) for n in controller.measured}
        move = controller.step(memory, measured)
        memory, real = move.memory, {name: u + biases.get(name, 0.0) for name, u in move.inputs.items()}
        moves.append(move)
        with np.errstate(all="ignore"):
            rows.append(dynamics.vector(dynamics.step(plant, real, 0.0) | move.inputs))
            plant = dynamics.step(plant, real, dynamics.reactor.step_hours)
    return np.array(rows), moves


def _open_loop(
    tracker: Tracker,
    recipes: Recipes,
    change: Transition,
    biases: Mapping[str, float],
    times: Array,
    rng: np.random.Generator,
) -> Array:
    """The stored inputs on many plants: the first with `biases`, the second ideal, and the rest drawn."""
    dynamics, plant, rows = tracker.dynamics, _draw(tracker, recipes, change, _BAND_RUNS, rng), []
    plant[:2] = tracker.prior(recipes.grade(change.source)).estimate
    plant[0, tracker.biases] = [
        biases.get(name, 0.0) / v.scale for name, v in dynamics.reactor.inputs.items()
    ]
    with np.errstate(all="ignore"):
        for inputs in tracker.scaled(planned(dynamics, change, times))[:, tracker.biases]:
            rows.append(_row(tracker, plant, inputs, inputs))
            plant = tracker.advance(plant, inputs)
            plant[2:] += np.sqrt(tracker.drift) * rng.normal(size=plant[2:].shape)
    return np.array(rows)


def _loop(
    dynamics: Dynamics,
    recipes: Recipes,
    change: Transition,
    values: Array,
    reference: Array,
    low: Array,
    high: Array,
) -> Loop:
    if not np.isfinite(values).all():
        raise InputError("the reactor model gives no numbers under these biases; make them smaller")
    on_spec = bool(room(dynamics, values[-1], recipes.grade(change.target).limits) >= 0)
    return Loop(values, reference, low, high, float(off_spec(dynamics, recipes, change, values)), on_spec)
