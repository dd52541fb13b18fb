"""The grade controller's step interface: measurements in, setpoints out. It needs no CasADi.

    controller = Controller(dynamics, recipes)
    memory = controller.change(controller.start("5"), "3", mode=1)
    move = controller.step(memory, {"density": 943.0, ...})     # every reactor.step_hours
    memory = move.memory

The controller itself keeps nothing, so a step that fails or is thrown away changes nothing.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from models.errors import InputError, SitepilotError
from models.grades.dynamics import Dynamics
from models.grades.recipes import Recipes
from models.grades.steering import ControllerMemory, Move
from models.grades.tracking import HORIZON, Tracker
from models.schema import shown
from models.stochastic.receding import Belief, ControlDecision, correct
from models.stochastic.system import Array

IMPOSSIBLE = 10.0
"""A reading this many scales from its typical value is never used."""
SURPRISE = 6.0
"""Standard deviations beyond which a reading is doubted, or the estimate has left its reference."""
_DOUBTED_STEPS = 2
"""A surprising reading is passed over for this many steps, and then believed."""
_RESTART = (0.03, 0.1, 0.01)
"""The doubt that a lasting surprise adds to states, biases and offsets, in scales."""
# Biases drift, so the back-off around one reference would grow without end: now and then a new one starts
# from the estimate. After an upset that happens sooner, as the doubt behind its wide back-off soon clears.
_REFERENCE_STEPS, _UPSET_REFERENCE_STEPS = 3 * HORIZON, HORIZON // 4
_SUSPECT_BIAS = 0.5
"""In scales. An input that seems this far from its setpoint gets a warning."""
_LONGEST_GAP = 10 * HORIZON
"""In steps. The model is run over no longer a gap, as it has settled by then."""
_PASSED = 0.01
"""In scales. A limit counts as passed only by more than this."""
_ON_TIME_SHARE = 0.25
"""A step that is further off its length than this cannot reuse the last step's reference."""
_DIRECT_GAIN_ERROR = 1e-6
"""A sensor reads a state directly if its gain is this close to 1."""
_STEADY_SCALES = 1e-4
"""A steady state moves by less than this in one step."""


class Controller:
    def __init__(self, dynamics: Dynamics, recipes: Recipes, risk: float = 0.05) -> None:
        require_same_model(dynamics, recipes)
        self.dynamics, self.recipes = dynamics, recipes
        self._tracker = Tracker(dynamics, risk)
        self.measured = [dynamics.names[at] for at in self._tracker.measured]
        """The variables that `step` wants measured."""

    def start(self, grade: str) -> ControllerMemory:
        """Hold `grade`. The plant may be elsewhere: the first step's measurements are believed."""
        steady = self.recipes.grade(grade)
        inputs = {name: steady.values[name] for name in self.dynamics.reactor.inputs}
        return ControllerMemory(
            grade=grade, inputs=inputs, surprises=_DOUBTED_STEPS, **_lists(self._tracker.prior(steady))
        )

    def change(self, memory: ControllerMemory, grade: str, mode: int) -> ControllerMemory:
        """Go to `grade` from the next step on, along the stored trajectory.

        No trajectory starts in the middle of another, so then the controller makes straight for the grade.
        """
        if grade == memory.grade:
            return memory
        self.recipes.grade(grade)
        source = None if memory.source else self.recipes.transition(memory.grade, grade, mode).source
        aim = {"grade": grade, "source": source, "mode": mode, "hour": 0.0, "guess": None}
        return memory.model_copy(update=aim)

    def step(
        self,
        memory: ControllerMemory,
        measured: Mapping[str, float | None],
        applied: Mapping[str, float] | None = None,
        hours: float | None = None,
    ) -> Move:
        """The next setpoints. Raises SitepilotError, and gives none, if the model or solver fails.

        `measured` may lack values. `applied` holds the setpoints that the plant really had since the last
        step, where they may differ from ours, and `hours` the time since then if not `step_hours`.
        """
        tracker = self._tracker
        hours = tracker.hours if hours is None else hours
        # A change's clock starts with its first step, which is the one that has no guess.
        hour = memory.hour + hours if memory.guess and memory.source else memory.hour
        change = self.recipes.transition(memory.source, memory.grade, memory.mode) if memory.source else None
        change = change if change and hour < change.hours else None
        readings = np.array([measured.get(name) for name in self.measured], dtype=float)
        readings = tracker.scaled(readings, tracker.measured)
        on_time = abs(hours / tracker.hours - 1) <= _ON_TIME_SHARE
        left = memory.reference_steps_left if memory.guess and on_time else 0
        with np.errstate(all="ignore"):
            belief = self._predict(memory, readings, applied or {}, hours)
            guess = np.array(memory.guess) if left else None
            if not left:
                belief, left = Belief.at(belief.estimate, belief.error), _REFERENCE_STEPS
            belief, unused, surprises = self._correct(belief, readings, memory.surprises)
            if strayed(belief) or (memory.surprises >= _DOUBTED_STEPS and memory.steps):
                belief, left, guess = Belief.at(belief.estimate, belief.error), _UPSET_REFERENCE_STEPS, None
            goal = tracker.goal(self.recipes.grade(memory.grade), change, hour)
            decision, after, guess = tracker.decide(belief, goal, guess)
        carried = ControllerMemory(
            grade=memory.grade,
            source=change.source if change else None,
            mode=change.mode if change else 0,
            hour=hour if change else 0.0,
            inputs=self._setpoints(decision),
            steps=memory.steps + 1,
            reference_steps_left=left - 1,
            surprises=surprises,
            guess=guess.tolist(),
            **_lists(after),
        )
        return self._move(carried, decision, unused)

    def _setpoints(self, decision: ControlDecision) -> dict[str, float]:
        dynamics, part = self.dynamics, self.dynamics.inputs
        inputs = np.clip(
            self._tracker.unscaled(decision.inputs, part), dynamics.low[part], dynamics.high[part]
        )
        return dict(zip(dynamics.reactor.inputs, inputs.tolist(), strict=True))

    def _predict(
        self, memory: ControllerMemory, readings: Array, applied: Mapping[str, float], hours: float
    ) -> Belief:
        tracker = self._tracker
        belief = Belief(*map(np.array, (memory.reference, memory.estimate, memory.error, memory.spread)))
        if list(memory.inputs) != list(self.dynamics.reactor.inputs) or len(belief.estimate) != len(
            tracker.drift
        ):
            raise InputError("the controller's memory belongs to another reactor model")
        inputs = np.array([applied.get(name, last) for name, last in memory.inputs.items()], dtype=float)
        if not (np.isfinite(inputs).all() and 0 <= hours < math.inf):
            raise InputError(
                "the applied setpoints must be finite, and the hours since the last step 0 or more"
            )
        inputs = tracker.scaled(inputs, self.dynamics.inputs)
        if not memory.steps:
            return self._nearest_grade(readings) if (np.abs(readings) <= IMPOSSIBLE).all() else belief
        steps = min(hours / tracker.hours, _LONGEST_GAP)
        estimate = tracker.advance(belief.estimate, inputs, steps * tracker.hours)
        if not np.isfinite(estimate).all():
            raise SitepilotError("the reactor model gives no numbers for the setpoints that were applied")
        return replace(
            belief, estimate=estimate, error=belief.error + max(0.0, steps - 1) * np.diag(tracker.drift)
        )

    def _nearest_grade(self, readings: Array) -> Belief:
        """The best first guess at the states that are not measured."""
        tracker = self._tracker
        priors = [tracker.prior(grade) for grade in self.recipes.grades.values()]
        return min(
            priors, key=lambda p: np.square(tracker.variables(p.estimate)[tracker.measured] - readings).sum()
        )

    def _correct(self, belief: Belief, readings: Array, surprises: int) -> tuple[Belief, dict[str, str], int]:
        """The corrected belief, why each unused reading is so, and the count of surprising steps in a row.

        A spike is ignored. A surprise that lasts is real, and the states then start afresh from it.
        """
        tracker = self._tracker
        innovation = readings - tracker.variables(belief.estimate)[tracker.measured]
        C, noise = tracker.sensors(belief.reference), np.diag(tracker.noise**2)
        used = np.abs(readings) <= IMPOSSIBLE
        doubted = used & (innovation**2 > SURPRISE**2 * np.diag(C @ belief.error @ C.T + noise))
        if doubted.any() and surprises >= _DOUBTED_STEPS:
            # Whatever was measured directly may have moved by as much as its reading says.
            jumps = np.where(doubted, innovation, 0.0) ** 2 @ (np.abs(C - 1) < _DIRECT_GAIN_ERROR)
            belief = replace(belief, error=belief.error + np.diag(tracker.variances(*_RESTART) + jumps))
            doubted = np.zeros_like(doubted)
        unused = {
            name: "has jumped" if doubt else "is missing" if math.isnan(reading) else "is far out of range"
            for name, reading, use, doubt in zip(self.measured, readings, used, doubted, strict=True)
            if doubt or not use
        }
        used &= ~doubted
        belief = correct(belief, C[used], noise[np.ix_(used, used)], innovation[used])
        return belief, unused, surprises + 1 if doubted.any() else 0

    def _move(self, memory: ControllerMemory, decision: ControlDecision, unused: dict[str, str]) -> Move:
        tracker, dynamics, state = self._tracker, self.dynamics, np.array(memory.estimate)
        columns = tracker.columns
        estimate = dynamics.named(tracker.unscaled(tracker.variables(state)))
        limits = self.recipes.grade(memory.grade).limits
        limited = dict(
            zip(dynamics.names, np.isfinite(dynamics.low) | np.isfinite(dynamics.high), strict=True)
        )
        back_off = dynamics.named(decision.back_off[1, columns] * dynamics.scale)
        biases = state[tracker.biases] * dynamics.scale[dynamics.inputs]
        return Move(
            inputs=memory.inputs,
            estimate=estimate,
            biases=dict(zip(dynamics.reactor.inputs, biases.tolist(), strict=True)),
            on_spec=all(low <= estimate[name] <= high for name, (low, high) in limits.items()),
            trajectory=dict(
                zip(
                    dynamics.names,
                    tracker.unscaled(decision.plan.outputs[:, columns]).T.tolist(),
                    strict=True,
                )
            ),
            deviation=dynamics.named(np.sqrt(np.maximum(decision.variance[0, columns], 0)) * dynamics.scale),
            back_off={name: value for name, value in back_off.items() if limited[name]},
            unused=list(unused),
            warnings=self._warnings(state, decision, unused),
            memory=memory,
        )

    def _warnings(self, state: Array, decision: ControlDecision, unused: dict[str, str]) -> list[str]:
        warnings = [f"The measurement of {name} {why}, and is not used." for name, why in unused.items()]
        for name, bias in zip(self.dynamics.reactor.inputs, state[self._tracker.biases], strict=True):
            if abs(bias) > _SUSPECT_BIAS:
                warnings.append(f"{name} seems far from its setpoint: check valve, sensors and model.")
        for name, at in zip(self.dynamics.names, self._tracker.columns, strict=True):
            if decision.cramped[:, at].any():
                warnings.append(f"The limits of {name} are too close together for the asked risk.")
            if (decision.plan.excess[:, at] - decision.back_off[:, at]).max() > _PASSED:
                warnings.append(f"{name} is expected outside its limits for a while.")
        return warnings


def strayed(belief: Belief) -> np.ndarray | np.bool_:
    """Whether each estimate is further from the reference than the back-off was sized for."""
    allowed = SURPRISE * np.sqrt(np.abs(np.diag(belief.spread))) + _PASSED
    return (np.abs(belief.estimate - belief.reference) > allowed).any(axis=-1)


def require_same_model(dynamics: Dynamics, recipes: Recipes) -> None:
    """Refuse trajectories that were computed for another model, or for other constants of this one."""
    again = "run `sitepilot grades transitions` again with this model"
    if next(iter(recipes.grades.values())).values.keys() != set(dynamics.names):
        raise InputError(f"the trajectories are for a reactor model with other variables; {again}")
    for name, grade in recipes.grades.items():
        z = dynamics.vector(grade.values)
        x, u = z[dynamics.states], z[dynamics.inputs]
        with np.errstate(all="ignore"):
            moved = dynamics.values(dynamics.advance(x, u, dynamics.reactor.step_hours), u) - z
        if not (
            (np.abs(moved) < _STEADY_SCALES * dynamics.scale) & (dynamics.low <= z) & (z <= dynamics.high)
        ).all():
            raise InputError(
                f"grade {shown(name)} is no steady state inside this reactor model's limits; {again}"
            )


def _lists(belief: Belief) -> dict[str, Any]:
    parts = vars(belief)
    if not all(np.isfinite(part).all() for part in parts.values()):
        raise SitepilotError("the grade controller has lost track of the plant")
    return {name: part.tolist() for name, part in parts.items()}
