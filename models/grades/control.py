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

import numpy as np

from models.errors import InputError, SitepilotError
from models.grades.dynamics import Dynamics
from models.grades.recipes import Recipes
from models.grades.steering import Memory, Move
from models.grades.tracking import HORIZON, Tracker
from models.schema import shown
from models.stochastic.receding import Belief, Decision, correct
from models.stochastic.system import Array

IMPOSSIBLE = 10.0
"""A reading this many scales from its typical value is never used."""
SURPRISE = 6.0
"""Standard deviations beyond which a reading is doubted, or the estimate has left its reference."""
_DOUBTED_STEPS = 2
_RESTART_ERROR = 0.1
_OLDEST_REFERENCE = 3 * HORIZON
_LONGEST_GAP = 10 * HORIZON
_PASSED = 0.01


class Controller:
    def __init__(self, dynamics: Dynamics, recipes: Recipes, risk: float = 0.05) -> None:
        require_same_model(dynamics, recipes)
        self.dynamics, self.recipes = dynamics, recipes
        self._tracker = Tracker(dynamics, risk)
        self.measured = [dynamics.names[at] for at in self._tracker.measured]
        """The variables that `step` wants measured."""

    def start(self, grade: str) -> Memory:
        """Hold `grade`. The plant may be elsewhere: the first step's measurements are believed."""
        steady = self.recipes.grade(grade)
        inputs = {name: steady.values[name] for name in self.dynamics.reactor.inputs}
        return Memory(
            grade=grade, inputs=inputs, surprises=_DOUBTED_STEPS, **_lists(self._tracker.prior(steady))
        )

    def change(self, memory: Memory, grade: str, mode: int) -> Memory:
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
        memory: Memory,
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
        with np.errstate(all="ignore"):
            belief = self._predict(memory, applied or {}, hours)
            # Biases drift, so the back-off around one reference would grow without end.
            stale = memory.reference_age >= _OLDEST_REFERENCE and not change
            fresh = memory.guess is None or stale or abs(hours / tracker.hours - 1) > 0.25
            if fresh:
                belief = Belief.at(belief.estimate, belief.error)
            belief, unused, surprises = self._correct(belief, measured, memory.surprises)
            if strayed(belief):
                belief, fresh = Belief.at(belief.estimate, belief.error), True
            goal = tracker.goal(self.recipes.grade(memory.grade), change, hour)
            decision, after, guess = tracker.decide(belief, goal, None if fresh else np.array(memory.guess))
        part = self.dynamics.inputs
        inputs = np.clip(
            tracker.unscaled(decision.inputs, part), self.dynamics.low[part], self.dynamics.high[part]
        )
        carried = Memory(
            grade=memory.grade,
            source=memory.source if change else None,
            mode=memory.mode if change else 0,
            hour=hour if change else 0.0,
            inputs=dict(zip(self.dynamics.reactor.inputs, inputs.tolist(), strict=True)),
            steps=memory.steps + 1,
            reference_age=1 if fresh else memory.reference_age + 1,
            surprises=surprises,
            guess=guess.tolist(),
            **_lists(after),
        )
        return self._move(carried, decision, unused)

    def _predict(self, memory: Memory, applied: Mapping[str, float], hours: float) -> Belief:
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
            belief.estimate[tracker.previous] = inputs
            return belief
        steps = min(hours / tracker.hours, _LONGEST_GAP)
        estimate = tracker.advance(belief.estimate, inputs, steps * tracker.hours)
        if not np.isfinite(estimate).all():
            raise SitepilotError("the reactor model gives no numbers for the setpoints that were applied")
        return replace(
            belief, estimate=estimate, error=belief.error + max(0.0, steps - 1) * np.diag(tracker.drift)
        )

    def _correct(
        self, belief: Belief, measured: Mapping[str, float | None], surprises: int
    ) -> tuple[Belief, dict[str, str], int]:
        """The corrected belief, why each unused reading is so, and the count of surprising steps in a row.

        A spike is ignored. A surprise that lasts is real, and the states then start afresh from it.
        """
        tracker = self._tracker
        readings = tracker.scaled(
            np.array([measured.get(n) for n in self.measured], dtype=float), tracker.measured
        )
        innovation = readings - tracker.variables(belief.estimate)[tracker.measured]
        C, noise = tracker.sensors(belief.reference), np.diag(tracker.noise**2)
        used = np.abs(readings) <= IMPOSSIBLE
        doubted = used & (innovation**2 > SURPRISE**2 * np.diag(C @ belief.error @ C.T + noise))
        if doubted.any() and surprises >= _DOUBTED_STEPS:
            restart = np.zeros(len(belief.error))
            restart[tracker.x], restart[tracker.biases] = _RESTART_ERROR, tracker.bias
            belief, doubted = (
                replace(belief, error=belief.error + np.diag(restart**2)),
                np.zeros_like(doubted),
            )
        unused = {
            name: "has jumped" if doubt else "is missing" if math.isnan(reading) else "is far out of range"
            for name, reading, use, doubt in zip(self.measured, readings, used, doubted, strict=True)
            if doubt or not use
        }
        used &= ~doubted
        belief = correct(belief, C[used], noise[np.ix_(used, used)], innovation[used])
        return belief, unused, surprises + 1 if doubted.any() else 0

    def _move(self, memory: Memory, decision: Decision, unused: dict[str, str]) -> Move:
        tracker, dynamics, state = self._tracker, self.dynamics, np.array(memory.estimate)
        columns = tracker.columns
        estimate = dynamics.named(tracker.unscaled(tracker.variables(state)))
        limits = self.recipes.grade(memory.grade).limits
        limited = dict(
            zip(dynamics.names, np.isfinite(dynamics.low) | np.isfinite(dynamics.high), strict=True)
        )
        back_off = dynamics.named(decision.back_off[1, columns] * dynamics.scale)
        biases = state[tracker.biases] * dynamics.scale[dynamics.inputs]
        warnings = [f"The measurement of {name} {why}, and is not used." for name, why in unused.items()]
        for name, at in zip(dynamics.names, columns, strict=True):
            if decision.cramped[:, at].any():
                warnings.append(f"The limits of {name} are too close together for the asked risk.")
            if decision.plan.excess[:, at].max() > decision.back_off[:, at].max() + _PASSED:
                warnings.append(f"{name} is expected outside its limits for a while.")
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
            warnings=warnings,
            memory=memory,
        )


def strayed(belief: Belief) -> Array:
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
        if not ((np.abs(moved) < 1e-4 * dynamics.scale) & (dynamics.low <= z) & (z <= dynamics.high)).all():
            raise InputError(
                f"grade {shown(name)} is no steady state inside this reactor model's limits; {again}"
            )


def _lists(belief: Belief) -> dict[str, list]:
    parts = vars(belief)
    if not all(np.isfinite(part).all() for part in parts.values()):
        raise SitepilotError("the grade controller has lost track of the plant")
    return {name: part.tolist() for name, part in parts.items()}
