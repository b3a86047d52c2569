import dataclasses
from dataclasses import replace

import numpy as np
import pytest
from helpers import CASES, EXAMPLES, lab_data, make, random_spine, random_state
from numpy.testing import assert_allclose

from spine_gym import InfeasiblePoseError, inverse_statics, load_spine, state_derivative
from spine_gym.mechanics.equilibrium import settle
from spine_gym.mechanics.kinematics import cable_lengths
from spine_gym.mechanics.structure import structure_of

RIG_DATA = "invkin_results_2d_16-May-2019_11-06-38_50pts.csv"


def test_known_solutions():
    spine, beta = load_spine("ultra_2d"), -np.pi / 16
    bent = [0.1 * np.sin(beta), 0.1 * np.cos(beta), beta, 0, 0, 0]
    held = inverse_statics(spine, [spine.rest_state, bent])
    expected = [[5, 5, 15.704676, 15.704676], [6.254948, 5.463721, 17.444961, 19.069231]]
    assert_allclose(held.tensions, expected, atol=1e-6)
    assert_allclose(held.rest_lengths[1], [0.121971, 0.071464, 0.116449, 0.143031], atol=1e-6)
    spatial = load_spine("ultra_3d")
    lowest = inverse_statics(spatial, spatial.rest_state).tensions[:8]
    assert_allclose(lowest, [5] * 4 + [22.697218] * 4, atol=1e-6)


def test_reproduces_the_real_rig():
    rows, rig = (
        np.loadtxt(lab_data(RIG_DATA), delimiter=",", skiprows=5),
        load_spine(EXAMPLES / "test_rig.toml"),
    )
    states = np.hstack([rows[:, 7:] * [1, 1, -1], np.zeros((50, 3))])
    unwound = cable_lengths(structure_of(rig), np.array([0.3284, 0.1524, 0]))
    retractions = 100 * (unwound - inverse_statics(rig, states, 0.5).rest_lengths)
    assert_allclose(retractions, rows[:, :4], atol=0.002, rtol=0)


def test_only_the_per_body_balance_has_a_solution():
    """The paper's matrices, built from its connectivity matrix and not from this package."""
    nodes = np.array([(0, 0), (0.13, -0.075), (-0.13, -0.075), (0, 0.075)])
    x, z = np.vstack([nodes, nodes + np.array([0, 0.1])]).T
    members = [(1, 5), (2, 6), (3, 5), (3, 6), (0, 1), (0, 2), (0, 3), (4, 5), (4, 6), (4, 7)]
    c = np.array([np.eye(8)[i] - np.eye(8)[j] for i, j in members])
    a_x, a_z = (c.T * (c @ x))[4:], (c.T * (c @ z))[4:]  # The base's nodes take any reaction.
    weight = np.full(4, -0.13 / 4 * 9.81)
    spine = load_spine("ultra_2d")

    def residual(matrix, load):
        return np.linalg.norm(matrix @ np.linalg.lstsq(matrix, load)[0] - load)

    def balances(x, z, a_x, a_z):
        per_body = np.array([a_x.sum(0), a_z.sum(0), x[4:] @ a_z - z[4:] @ a_x])[:, :4]
        return per_body, [0, weight.sum(), x[4:] @ weight]

    per_body, load = balances(x, z, a_x, a_z)
    assert_allclose(
        per_body @ inverse_statics(spine, spine.rest_state).force_densities, load, atol=1e-9
    )

    beta = -np.pi / 16
    turn = np.array([[np.cos(beta), np.sin(beta)], [-np.sin(beta), np.cos(beta)]])
    x, z = np.vstack([nodes, (nodes + np.array([0, 0.1])) @ turn.T]).T
    a_x, a_z = (c.T * (c @ x))[4:], (c.T * (c @ z))[4:]
    assert residual(np.vstack([a_x, a_z]), np.append(0 * weight, weight)) > 0.05
    per_body, load = balances(x, z, a_x, a_z)
    bent = inverse_statics(spine, [x[4], z[4], beta, 0, 0, 0])
    assert_allclose(per_body @ bent.force_densities, load, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_solution_is_an_equilibrium_that_the_spine_settles_into(seed):
    spine, rng = random_spine(seed), np.random.default_rng(seed)
    structure = structure_of(spine)
    pose = random_state(spine, rng, 0.2)[structure.pose_index]
    held = inverse_statics(spine, structure.state(pose), 30.0)
    assert held.force_densities.min() == pytest.approx(30.0)
    assert_allclose(state_derivative(spine, structure.state(pose), held.rest_lengths), 0, atol=1e-6)
    assert_allclose(
        settle(structure, structure.rest_pose[None], held.rest_lengths)[0], pose, atol=1e-8
    )


@pytest.mark.parametrize("limits", [{}, {"max_rest_length": 0.205}, {"min_rest_length": 0.05}])
def test_fast_solver_matches_cvxpy(limits):
    task = make("3D").task
    states = task.goal.fixed.states[:101:25]
    fast = inverse_statics(task.spine, states, **limits)
    readable = inverse_statics(task.spine, states, solver="cvxpy", **limits)
    assert_allclose(fast.tensions, readable.tensions, atol=2e-3)
    assert fast.rest_lengths.max() <= limits.get("max_rest_length", 1) + 1e-9


@pytest.mark.parametrize("solver", ["fast", "cvxpy"])
def test_an_infeasible_pose_is_named(solver):
    spine = load_spine("ultra_2d")
    states = np.tile(spine.rest_state, (4, 1))
    states[2:, 1] = 0.2  # Above the saddle, every cable pulls down.
    with pytest.raises(
        InfeasiblePoseError, match=r"pose 2 of the trajectory \(0, 0.2, 0\)"
    ) as raised:
        inverse_statics(spine, states, solver=solver)
    assert raised.value.index == 2


def test_too_few_cables_are_not_mistaken_for_a_solution():
    spine = load_spine("ultra_2d")
    with pytest.raises(InfeasiblePoseError):
        inverse_statics(dataclasses.replace(spine, cables=spine.cables[2:3]), spine.rest_state, 0.0)


def test_a_three_fold_spine_stands_though_one_of_its_equations_is_empty():
    spine = replace(load_spine(CASES / "robots/three_arm.toml"), motors=())
    held = inverse_statics(spine, spine.rest_state).rest_lengths
    assert np.abs(state_derivative(spine, spine.rest_state, held)).max() < 1e-6
