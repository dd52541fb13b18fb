"""Closed-loop MPC in receding horizon: correct, decide, advance, and again one step later.

The reference carries on from its own last value, not from the estimate. It therefore does not depend on the
noise, the feedback stays linear, and the variances behind the back-off are those of the real loop.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.stochastic.feedback import advance_variances, back_off, closed_loop, measure
from models.stochastic.feedforward import Feedforward, Goal, feedforward
from models.stochastic.system import Array, Stage


@dataclass(frozen=True)
class Belief:
    """All that is carried from step to step.

    `error` is the covariance of the state about `estimate`, and `spread` that of `estimate` about
    `reference`. With a row per run in `estimate`, many runs share one solve.
    """

    reference: Array
    estimate: Array
    error: Array
    spread: Array

    @classmethod
    def at(cls, estimate: Array, error: Array) -> "Belief":
        """A reference that starts from the estimate."""
        return cls(estimate, estimate, error, np.zeros_like(error))


@dataclass(frozen=True)
class ControlDecision:
    """The inputs for now, and the plan behind them. Tables have a row per stage and a column per z.

    `cramped` marks the limits that lie too close together for the asked risk.
    """

    inputs: Array
    gain: Array
    plan: Feedforward
    variance: Array
    back_off: Array
    cramped: np.ndarray


def correct(belief: Belief, C: Array, sensor_noise: Array, innovation: Array) -> Belief:
    """Take in this step's measurement, given as its difference from what the estimate predicts."""
    correction, error, learnt = measure(belief.error, C, sensor_noise)
    return Belief(
        belief.reference, belief.estimate + innovation @ correction.T, error, belief.spread + learnt
    )


def decide(
    stages: Sequence[Stage], goal: Goal, belief: Belief, risk: float | Array, widest: float = 0.5
) -> ControlDecision:
    """Feedback (37), back-off (38) and feedforward (39), for a belief that holds this step's measurement.

    No back-off takes more than the share `widest` of the room between its two limits.
    """
    measured = replace(stages[0], C=np.zeros_like(stages[0].C))
    loop = closed_loop([measured, *stages[1:]], belief.error, spread=belief.spread)
    wanted = np.array([back_off(variance, risk) for variance in loop.output_variance])
    kept = np.minimum(wanted, widest * (goal.high - goal.low)) if widest else 0 * wanted
    low = goal.low + kept
    plan = feedforward(
        stages, belief.reference, replace(goal, low=low, high=np.maximum(low, goal.high - kept))
    )
    return ControlDecision(
        inputs=plan.inputs[0] + (belief.estimate - belief.reference) @ loop.L[0].T,
        gain=loop.L[0],
        plan=plan,
        variance=np.array([np.diag(variance) for variance in loop.output_variance]),
        back_off=kept,
        cramped=wanted > kept,
    )


def step(
    stages: Sequence[Stage], goal: Goal, belief: Belief, measured: Array, risk: float
) -> tuple[ControlDecision, Belief]:
    """One whole cycle for a linear model. `stages` and `goal` run from now to the end of the horizon."""
    now = stages[0]
    belief = correct(belief, now.C, now.sensor_noise, measured - belief.estimate @ now.C.T - now.y_offset)
    decision = decide(stages, goal, belief, risk)
    return decision, Belief(
        decision.plan.states[1],
        belief.estimate @ now.A.T + decision.inputs @ now.B.T + now.x_offset,
        *advance_variances(now, decision.gain, belief.error, belief.spread),
    )
