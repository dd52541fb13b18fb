"""Feedforward and the receding horizon, against known answers, sampling and the full cone program."""

from dataclasses import replace
from statistics import NormalDist

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from models.stochastic.feedforward import Goal, feedforward
from models.stochastic.receding import Belief, correct, decide, step
from models.stochastic.system import plain_stage, with_biases, with_moves
from tests.support.stochastic import best_lifted_gain, integrator, lift, random_stages

FREE = np.full(2, np.inf)
RUNS = 200_000


def up_to_five(first=0, steps=4):
    """Bring x to 5 without passing it. x at step 0 is given, so it is neither weighted nor limited."""
    later = np.arange(first, first + steps)[:, None] > 0
    return Goal(np.array([5.0, 0]), np.where(later, 1.0, [0, 1]), -FREE, np.where(later, [5, np.inf], FREE))


def first_decision(stages, goal, error, risk):
    belief = Belief.at(np.zeros(len(error)), error)
    now = stages[0]
    return decide(stages, goal, correct(belief, now.C, now.sensor_noise, np.zeros(len(now.C))), risk)


def test_integrator_feedforward_inside_the_backed_off_limit():
    decision = first_decision(integrator(4), up_to_five(), np.eye(1), 0.05)
    assert decision.back_off[1:, 0] == approx([2.063596, 2.179561, 2.267571])
    assert decision.plan.inputs[:3, 0] == approx([2.606813, 0.213626, -0.088010], abs=1e-4)
    assert decision.plan.states[1:4, 0] == approx([2.606813, 2.820439, 2.732429], abs=1e-4)
    assert decision.plan.cost == approx(22.468563, abs=1e-3)


def run_integrator(horizon_at, steps, risk):
    """The share of runs above the limit after each step."""
    rng = np.random.default_rng(1)
    x, shares = rng.normal(size=(RUNS, 1)), []
    belief = replace(Belief.at(np.zeros(1), np.eye(1)), estimate=np.zeros((RUNS, 1)))
    for k in range(steps):
        stages = integrator(k + horizon_at(k))[k:]
        decision, belief = step(
            stages, up_to_five(k, len(stages)), belief, x + rng.normal(size=x.shape), risk
        )
        x = x + decision.inputs + rng.normal(size=x.shape)
        shares.append((x > 5).mean())
    return shares


def test_sampled_breaches_on_a_shrinking_horizon_match_theory():
    assert run_integrator(lambda k: 4 - k, 3, 0.05) == approx([0.0282, 0.05, 0.05], abs=0.002)


@pytest.mark.parametrize("risk", [0.01, 0.2])
def test_a_receding_horizon_settles_at_the_asked_risk(risk):
    shares = run_integrator(lambda k: 6, 12, risk)
    error = 4 * (risk * (1 - risk) / RUNS) ** 0.5
    assert max(shares) < risk + error
    assert shares[-1] == approx(risk, abs=error)


@pytest.mark.parametrize("bias_states", [True, False])
def test_bias_states_remove_the_offset_from_a_stuck_valve(bias_states):
    one = np.eye(1)
    stage = plain_stage(0.8 * one, one, 0.01 * one, np.ones(1), np.zeros(1), one, 0.1 * one)
    stage = with_moves(with_biases(stage, np.array([0.01]), stage.B) if bias_states else stage, np.ones(1))
    goal = Goal(np.array([2.0, 0, 0]), stage.weights, np.full(3, -np.inf), np.full(3, np.inf))
    x, belief = np.zeros(1), Belief.at(np.zeros(len(stage.A)), np.eye(len(stage.A)))
    for _ in range(40):
        decision, belief = step([stage] * 12, goal, belief, x, 0.05)
        x = 0.8 * x + decision.inputs + 0.3
    assert (abs(x[0] - 2) < 1e-3) if bias_states else (abs(x[0] - 2) > 0.3)


def test_state_limits_give_way_and_input_limits_do_not():
    goal = Goal(np.zeros(2), np.ones(2), np.array([-np.inf, -1]), np.array([5, 1.0]))
    plan = feedforward(integrator(5), np.array([7.5]), goal)
    assert plan.inputs[:4, 0] == approx([-1] * 4, abs=1e-3)
    assert plan.excess[:, 0] == approx([2.5, 1.5, 0.5, 0, 0], abs=1e-3)


def test_limits_too_close_for_the_risk_are_marked_and_the_middle_is_kept():
    goal = Goal(np.array([5.0, 0]), np.ones(2), np.array([0, -np.inf]), np.array([2, np.inf]))
    decision = first_decision(integrator(3), goal, np.eye(1), 0.05)
    assert decision.cramped.tolist() == [[True, False]] * 3
    assert decision.plan.states[1:3, 0] == approx([1, 1], abs=1e-4)


def cone_program(lifted, target, high, risk, gain=None, with_variance=False):
    """Problem (35) in the feedforward inputs and the causal gain together, or for one given gain."""
    inputs = cp.Variable(lifted.z_input.shape[1])
    gain = cp.multiply(lifted.causal, cp.Variable(lifted.causal.shape)) if gain is None else gain
    z, factor = lifted.z_input @ inputs, lifted.z_noise + lifted.z_input @ gain @ lifted.y_noise
    weight = np.sqrt(lifted.weights)
    cost = cp.sum_squares(cp.multiply(weight, z - target))
    cost += cp.sum_squares(np.diag(weight) @ factor) if with_variance else 0
    rows = np.flatnonzero(np.isfinite(high))
    kept = z[rows] + NormalDist().inv_cdf(1 - risk) * cp.norm(factor[rows], axis=1) <= high[rows]
    return cp.Problem(cp.Minimize(cost), [kept]).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("seed", range(3))
def test_against_the_full_cone_program(seed):
    rng = np.random.default_rng(seed)
    stages, error = random_stages(rng)
    lifted, target = lift(stages, error), rng.normal(size=(4, 4)) + np.array([30, 0, 0, 0])

    def compare(limit):
        high = np.tile([limit, np.inf, np.inf, np.inf], (4, 1))
        goal = Goal(target, lifted.weights.reshape(4, 4), np.full(4, -np.inf), high)
        ours = first_decision(stages, goal, error, 0.05)
        problem = (lifted, target.ravel(), high.ravel(), 0.05)
        return ours.plan.cost, lifted.weights @ ours.variance.ravel(), problem

    # While no limit is active, separation makes the two steps optimal together.
    nominal, variance, problem = compare(1e3)
    assert nominal + variance == approx(cone_program(*problem, with_variance=True), rel=1e-4)
    # With active limits they solve (35) for the minimum-variance gain. A free gain can trade variance
    # for room, so it does better.
    tight, variance, problem = compare(5.0)
    assert tight > 1.1 * nominal
    assert tight == approx(cone_program(*problem, gain=best_lifted_gain(lifted)), rel=1e-4)
    assert cone_program(*problem) < tight
    assert cone_program(*problem, with_variance=True) < tight + variance
