"""The recursions against a case solved in fractions, and against lifted least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from models.stochastic.feedback import back_off, closed_loop
from models.stochastic.system import plain_stage
from tests.support.stochastic import best_lifted_gain, integrator, lift, random_stages


def scalars(matrices, index=0):
    return [matrix[index, index] for matrix in matrices]


def test_integrator_gains_variances_back_offs_and_cost():
    loop = closed_loop(integrator(), np.eye(1), np.ones(1))
    assert scalars(loop.error_variance) == approx([1, 3 / 2, 8 / 5, 21 / 13])
    assert scalars(loop.N) == approx([1 / 2, 3 / 5, 8 / 13])
    assert scalars(loop.L) == approx([-8 / 13, -3 / 5, -1 / 2])
    assert scalars(loop.K) == approx([-4 / 13, -9 / 25, -4 / 13])
    assert scalars(loop.state_variance) == approx([1, 266 / 169, 37092 / 21125, 40148 / 21125])
    assert scalars(loop.output_variance, 1) == approx([32 / 169, 7407 / 21125, 6023 / 21125])
    assert [back_off(x, 0.05)[0] for x in loop.state_variance[1:]] == approx([2.063596, 2.179561, 2.267571])
    assert [back_off(z, 0.05)[1] for z in loop.output_variance] == approx([0.715746, 0.973980, 0.878285])
    assert loop.cost == approx(1968 / 325)


@given(st.integers(0, 10_000))
def test_recursions_equal_lifted_least_squares(seed):
    stages, error = random_stages(np.random.default_rng(seed))
    lifted = lift(stages, error)
    factor = lifted.z_noise + lifted.z_input @ best_lifted_gain(lifted) @ lifted.y_noise
    variances = np.concatenate([np.diag(z) for z in closed_loop(stages, error).output_variance])
    assert variances == approx((factor**2).sum(axis=1), rel=1e-6, abs=1e-9)


def test_exactly_measured_tanks_with_singular_noise_in_very_different_units():
    # One noisy area moves product from tank 1 to tank 2, whose unit is a millionth. Tank 3 has no noise.
    flow = np.array([[-1.0], [1e6], [0.0]])
    stage = plain_stage(np.eye(3), flow, 0.04 * flow @ flow.T, np.array([1, 1e-12, 1]), np.zeros(1))
    loop = closed_loop([stage] * 5, np.zeros((3, 3)), np.array([1, 1e-12, 1]))
    # Free inputs undo each hour's noise in the next, so only the latest hour's remains.
    for variance in loop.state_variance[1:]:
        assert back_off(variance, 0.05) == approx(1.6448536 * 0.2 * np.array([1, 1e6, 0]))


def test_without_inputs_that_act_the_variance_grows_as_a_random_walk():
    stage = plain_stage(np.eye(1), np.zeros((1, 2)), np.eye(1), np.ones(1), np.zeros(2))
    assert scalars(closed_loop([stage] * 3, np.zeros((1, 1))).state_variance) == approx([0, 1, 2, 3])


def test_back_off_along_a_direction_counts_the_covariance():
    variance = np.array([[4.0, -1.0], [-1.0, 2.0]])
    assert back_off(variance, 0.025, np.array([[1.0, 1.0]])) == approx([1.959964 * 2])
    assert back_off(variance, 0.5) == approx([0, 0])
    with pytest.raises(ValueError, match="risk"):
        back_off(variance, 0.7)
