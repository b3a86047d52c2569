import numpy as np
import pytest
from helpers import random_spine, random_state
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import spine_gym
from spine_gym import inverse_statics, load_spine, state_derivative, state_jacobians
from spine_gym.mechanics.dynamics import linearize
from spine_gym.mechanics.kinematics import cable_lengths
from spine_gym.mechanics.structure import structure_of

STATE, INPUTS = np.array([0.01, 0.1, 0.1, 0.02, -0.01, 0.3]), [0.08, 0.12, 0.14, 0.12]


def test_known_lengths_and_accelerations():
    spine = load_spine("ultra_2d")
    lengths = cable_lengths(structure_of(spine), STATE[:3])
    assert_allclose(lengths, [0.087416, 0.113397, 0.145969, 0.132026], atol=1e-6)
    expected = [*STATE[3:], 90.974995, 3.801954, 816.288612]
    assert_allclose(state_derivative(spine, STATE, INPUTS), expected, atol=1e-6)


def test_with_all_cables_slack_the_centre_of_mass_follows_a_parabola():
    spine, start = load_spine("ultra_2d"), np.array([0, 0.1, 0, 0.1, 0.2, 3.0])
    fall = solve_ivp(
        lambda _, x: state_derivative(spine, x, [9] * 4), (0, 0.1), start, rtol=1e-11, atol=1e-13
    )
    x, z, gamma = fall.y[:3, -1]
    below = 0.01875
    center = [x - below * np.sin(gamma), z - below * np.cos(gamma), gamma]
    assert_allclose(
        center, [(0.1 - 3 * below) * 0.1, 0.1 - below + 0.02 - 9.81 * 0.005, 0.3], atol=1e-9
    )


@pytest.mark.parametrize("seed", range(10))
def test_jacobians_match_finite_differences(seed):
    spine, rng = random_spine(seed), np.random.default_rng(seed)
    state, structure = random_state(spine, rng), structure_of(spine)
    inputs = inverse_statics(spine, spine.rest_state).rest_lengths
    dx, du = 1e-7 * np.eye(len(state)), 1e-7 * np.eye(len(inputs))
    for exact, (x, u) in zip(
        state_jacobians(spine, state, inputs), ((dx, 0), (0, du)), strict=True
    ):
        change = state_derivative(spine, state + x, inputs + u)
        change -= state_derivative(spine, state - x, inputs - u)
        assert_allclose(exact, change.T / 2e-7, atol=1e-7 * np.abs(exact).max())
    model = linearize(structure, state, inputs)
    assert_allclose(model.derivative, state_derivative(spine, state, inputs), atol=1e-8)
    tensions = [linearize(structure, state + d, inputs).tensions - model.tensions for d in dx]
    assert_allclose(model.tension_gradient, np.transpose(tensions) / 1e-7, atol=0.02)


@pytest.mark.parametrize(
    ("state", "inputs", "message"),
    [
        (STATE[:5], INPUTS, r"\(\.\.\., 6\)"),
        (STATE, [np.nan] * 4, "finite"),
        ("up", INPUTS, "6 numbers"),
    ],
)
def test_bad_arrays_are_named(state, inputs, message):
    with pytest.raises(spine_gym.InputError, match=message):
        state_derivative(load_spine("ultra_2d"), state, inputs)
