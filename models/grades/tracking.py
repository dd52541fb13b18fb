"""Closed-loop stochastic MPC on a nonlinear reactor, relinearised along its reference at every step.

Everything here is scaled as (value - typical) / scale. With x the model's states and u its inputs:

    state   = (x, the bias on each input, the previous u, an offset on each measured output)
    z       = (every variable of the model, u as set, the move of u)

Among the model's variables an input is its real value, setpoint plus bias. Only that and the moves are
weighted, so making up for a bias costs nothing and leaves no offset. The outputs' offsets take up errors
of the model, so that a limit binds the output as measured.
"""

from dataclasses import replace

import numpy as np

from models.errors import InputError, SitepilotError
from models.grades.dynamics import Dynamics, linearise
from models.grades.recipes import PRODUCTION, GradeRecipe, Transition
from models.stochastic.feedback import advance_variances
from models.stochastic.feedforward import Goal
from models.stochastic.receding import Belief, ControlDecision, decide
from models.stochastic.system import Array, Stage, with_biases, with_moves

HORIZON = 32
"""The controller steps that each move looks ahead."""
# Standard deviations. The noise on a state or offset is in its scale, and a bias's drift in its own size.
STATE_NOISE, BIAS_DRIFT = 0.002, 0.05  # per square root of an hour
LEAST_BIAS = 0.005
# Weights, against 1 for a quality that is at the edge of its band.
_INPUT_WEIGHT, _FLOW_WEIGHT = 0.03, 0.3
_FEEDBACK_MOVE_WEIGHT, _FEEDFORWARD_MOVE_WEIGHT = 20.0, 0.03
_WIDEST_BACK_OFF = 0.25
"""The most that a limit is moved in, so that some room is always left."""
# The variances hold only while no input is cut off at its limit, and a cut input can push another variable
# past its own. So inputs get a small share of the risk, and the other limits leave room for it.
_INPUT_RISK_SHARE, _OTHER_RISK_SHARE = 0.2, 0.7


class Tracker:
    """The controller's arithmetic. An estimate may have a row per run, as in `models.stochastic.receding`."""

    def __init__(self, dynamics: Dynamics, risk: float, backs_off: bool = True) -> None:
        if not 0 < risk <= 0.5:
            raise InputError(f"risk = {risk:g}: must be above 0 and at most 0.5")
        self.dynamics, self._widest = dynamics, _WIDEST_BACK_OFF if backs_off else 0.0
        variables = list(dynamics.variables.values())
        self.measured = np.flatnonzero([v.noise is not None for v in variables])
        if not len(self.measured):
            raise InputError("the reactor model measures nothing: give some state or output a noise")
        self.noise = (np.array([v.noise or 0.0 for v in variables]) / dynamics.scale)[self.measured]
        self.bias = np.maximum(([v.bias for v in variables] / dynamics.scale)[dynamics.inputs], LEAST_BIAS)
        self.hours = dynamics.reactor.step_hours
        self.x, self.biases = dynamics.states, dynamics.inputs
        self.previous = slice(self.biases.stop, self.biases.stop + len(self.bias))
        self._offset_outputs = self.measured[self.measured >= dynamics.inputs.stop]
        self.offsets = slice(self.previous.stop, self.previous.stop + len(self._offset_outputs))
        self.columns = np.arange(len(variables))
        """Where z holds each variable, with an input's setpoint standing for the input."""
        self.columns[dynamics.inputs] = len(variables) + np.arange(len(self.bias))
        self._risks = risk * np.repeat(
            [_OTHER_RISK_SHARE, _INPUT_RISK_SHARE], [len(variables), 2 * len(self.bias)]
        )
        self.low, self.high = self.scaled(dynamics.low), self.scaled(dynamics.high)
        self.drift = self.variances(STATE_NOISE, BIAS_DRIFT * self.bias, STATE_NOISE) * self.hours
        """The variance that each state gains in one step."""

    def scaled(self, values: Array, part: slice | np.ndarray = slice(None)) -> Array:
        return (values - self.dynamics.typical[part]) / self.dynamics.scale[part]

    def unscaled(self, values: Array, part: slice = slice(None)) -> Array:
        return self.dynamics.typical[part] + self.dynamics.scale[part] * values

    def variances(self, states: float, biases: float | Array, offsets: float) -> Array:
        """A variance for each state, from the standard deviations of each kind."""
        deviations = np.zeros(self.offsets.stop)
        deviations[self.x], deviations[self.biases], deviations[self.offsets] = states, biases, offsets
        return deviations**2

    def prior(self, grade: GradeRecipe) -> Belief:
        """A plant at the grade's steady state, whose biases are not known yet."""
        z, state = self.scaled(self.dynamics.vector(grade.values)), np.zeros(self.offsets.stop)
        state[self.x], state[self.previous] = z[self.x], z[self.biases]
        return Belief.at(state, np.diag(self.variances(STATE_NOISE, self.bias, STATE_NOISE)))

    def advance(self, state: Array, inputs: Array, hours: float | None = None) -> Array:
        """The state one step, or `hours`, later on the nonlinear model."""
        after = state.copy()
        after[..., self.previous] = inputs
        x = self.dynamics.advance(*self._real(after), self.hours if hours is None else hours)
        after[..., self.x] = self.scaled(x, self.x)
        return after

    def variables(self, state: Array) -> Array:
        """The model's variables in `state`, with its previous inputs still held."""
        z = self.scaled(self.dynamics.values(*self._real(state)))
        z[..., self._offset_outputs] += state[..., self.offsets]
        return z

    def sensors(self, state: Array) -> Array:
        """C at `state`."""
        return linearise(self.variables, state, np.ones(len(state)))[1][self.measured]

    def within_limits(self, inputs: Array) -> Array:
        return np.clip(inputs, self.low[self.biases], self.high[self.biases])

    def goal(self, grade: GradeRecipe, change: Transition | None = None, hour: float = 0.0) -> Goal:
        """Follow `change` from `hour` on, and then hold `grade`."""
        count, qualities = len(self.bias), [self.dynamics.index(name) for name in grade.limits]
        weights = np.zeros(len(self.low))
        weights[np.isfinite(self.high - self.low)] = _FLOW_WEIGHT
        weights[self.dynamics.index(PRODUCTION)] = _FLOW_WEIGHT
        weights[self.biases] = _INPUT_WEIGHT
        half_bands = np.diff(list(grade.limits.values())).ravel() / 2
        weights[qualities] = (self.dynamics.scale[qualities] / half_bands) ** 2
        times = hour + self.hours * np.arange(HORIZON)
        target = np.tile(self.dynamics.vector(grade.values), (HORIZON, 1))
        if change:
            # An optimal change skirts the band's edge. Once it is inside, the middle is the safer aim.
            arrived = (np.flatnonzero(times >= change.outcome.on_spec_after)[:, None], qualities)
            middle, under_way = target[arrived], times < change.hours
            target[under_way] = planned(self.dynamics, change, times[under_way])
            target[arrived] = middle
        limits = np.array([self.low, self.high])
        free = np.array([[-np.inf], [np.inf]]).repeat(count, axis=1)
        limits = np.hstack([limits, limits[:, self.biases], free])
        limits[:, self.biases] = free
        return Goal(
            np.hstack([self.scaled(target), np.zeros((HORIZON, 2 * count))]),
            np.concatenate([weights, np.zeros(count), np.full(count, _FEEDFORWARD_MOVE_WEIGHT)]),
            *limits,
        )

    def decide(
        self, belief: Belief, goal: Goal, guess: Array | None
    ) -> tuple[ControlDecision, Belief, Array]:
        """This step's decision, the next step's belief (but for its estimate) and the next step's `guess`.

        `guess` holds the reference inputs along which to linearise. Without one, it is found by iterating.
        """
        rounds = 1 if guess is not None else 3
        if guess is None:
            guess = self.within_limits(goal.target[:, self.biases] - belief.reference[self.biases])
        for _ in range(rounds):
            stages = self._stages(belief.reference, guess, goal.weights)
            decision = decide(stages, goal, belief, self._risks, self._widest)
            guess = decision.plan.inputs
        error, spread = advance_variances(stages[0], decision.gain, belief.error, belief.spread)
        after = replace(
            belief, reference=self.advance(belief.reference, guess[0]), error=error, spread=spread
        )
        return decision, after, np.vstack([guess[1:], guess[-1]])

    def _real(self, state: Array) -> tuple[Array, Array]:
        inputs = state[..., self.previous] + state[..., self.biases]
        return self.unscaled(state[..., self.x], self.x), self.unscaled(inputs, self.biases)

    def _stages(self, start: Array, inputs: Array, weights: Array) -> list[Stage]:
        """The model linearised along the path that `inputs` give from `start`."""
        path = [start]
        for row in inputs[:-1]:
            path.append(self.advance(path[-1], row))
        states = np.array(path)
        states[:, self.previous] = inputs

        def both(state: Array) -> Array:
            ahead = self.advance(state, state[..., self.previous])[..., self.x]
            return np.concatenate([ahead, self.variables(state)], axis=-1)

        values, slopes = linearise(both, states, np.ones(len(start)))
        if not np.isfinite(slopes).all():
            raise SitepilotError("the reactor model gives no numbers along the predicted path")
        offsets = values - np.einsum("kij,kj->ki", slopes, states)
        return [self._stage(*step, weights) for step in zip(slopes, offsets, strict=True)]

    def _stage(self, slopes: Array, offsets: Array, weights: Array) -> Stage:
        size, count = self.x.stop, len(self.bias)
        on_x, on_u, none = slopes[size:, self.x], slopes[size:, self.previous], np.zeros((count, count))
        stage = Stage(
            A=slopes[:size, self.x],
            B=slopes[:size, self.previous],
            C=on_x[self.measured],
            process_noise=np.diag(self.drift[self.x]),
            sensor_noise=np.diag(self.noise**2),
            Cz=np.vstack([on_x, np.zeros((count, size))]),
            Dz=np.vstack([on_u, np.eye(count)]),
            weights=weights[:-count],
            x_offset=offsets[:size],
            z_offset=np.concatenate([offsets[size:], np.zeros(count)]),
        )
        stage = with_biases(
            stage, self.drift[self.biases], stage.B, on_u[self.measured], np.vstack([on_u, none])
        )
        stage = with_moves(stage, np.full(count, _FEEDBACK_MOVE_WEIGHT))
        stage.C[:, self.previous] = on_u[self.measured]
        on_z = np.eye(len(weights))[:, self._offset_outputs]
        on_state = np.zeros((self.offsets.start, len(self._offset_outputs)))
        return with_biases(stage, self.drift[self.offsets], on_state, on_z[self.measured], on_z)


def planned(dynamics: Dynamics, change: Transition, times: Array) -> Array:
    """The change's variables at `times`. Inputs are their means over the step that starts then."""
    table = np.column_stack([np.interp(times, change.times, change.values[name]) for name in dynamics.names])
    step = dynamics.reactor.step_hours
    knots = np.append(change.times, max(change.hours, times.max(initial=0)) + 2 * step)
    for name in dynamics.reactor.inputs:
        fed = np.concatenate([[0], np.cumsum(np.diff(knots) * change.values[name])])
        table[:, dynamics.index(name)] = (
            np.interp(times + step, knots, fed) - np.interp(times, knots, fed)
        ) / step
    return table
