import dataclasses

import numpy as np
import pytest
from helpers import BENDS, make, started
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from spine_gym import InputError, inverse_statics, load_spine, state_derivative, state_jacobians
from spine_gym.plant.integrator import Integrator, choose_integrator


def worst_errors_mm(envs):
    """Play inverse statics, and compare each environment's positions with SciPy's."""
    task, state, worst = envs[0].task, envs[0].state, np.zeros(len(envs))
    spine = task.spine
    for rest_lengths in task.feedforward(envs[0].reference)[:-1]:
        for env in envs:
            applied = env.step(env.action_for(rest_lengths))[4]["rest_lengths"]
        state = solve_ivp(
            lambda _, x, u: state_derivative(spine, x, u),
            *((0, task.dt), state, "LSODA"),
            args=(applied,),
            jac=lambda _, x, u: state_jacobians(spine, x, u)[0],
            rtol=1e-8,
            atol=np.tile(np.repeat([1e-9, 1e-6], 3 * spine.dimension - 3), spine.num_vertebrae),
        ).y[:, -1]
        gaps = np.array([(env.state - state).reshape(spine.num_vertebrae, -1) for env in envs])
        worst = np.maximum(worst, np.linalg.norm(gaps[..., : spine.dimension], axis=-1).max(axis=1))
    return 1e3 * worst


def variant(mass=0.13, **law):
    spine = load_spine("ultra_2d")
    bodies = tuple(dataclasses.replace(body, mass=mass) for body in spine.bodies)
    cables = tuple(dataclasses.replace(cable, **law) for cable in spine.cables)
    return dataclasses.replace(spine, bodies=bodies, cables=cables)


@pytest.mark.parametrize("task", BENDS)
def test_the_bend_matches_a_tight_integration(task):
    default, accurate = worst_errors_mm([started(task), started(task, accuracy="accurate")])
    assert default < 0.1
    assert accurate < 0.005


@pytest.mark.parametrize("task", BENDS)
def test_inverse_statics_holds_its_pose(task):
    env = started(task, duration=2.0)
    pose = env.reference.states[-1]
    env.set_state(pose)
    action = env.action_for(inverse_statics(env.task.spine, pose).rest_lengths)
    for _ in range(200):
        env.step(action)
        assert_allclose(env.state, pose, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    "changes", [{"damping": 0.5}, {"stiffness": 2e5, "damping": 30.0}, {"mass": 0.001}]
)
def test_unusual_spines_get_settings_that_stay_accurate(changes):
    env = started("2D", spine=variant(**changes), duration=0.1)
    assert worst_errors_mm([env])[0] < 0.02


def test_a_hopeless_spine_is_refused():
    with pytest.raises(InputError, match="fastest mode"):
        make("2D", spine=variant(mass=1e-6, stiffness=1e9, damping=0.0))


def test_the_substeps_fill_any_control_period():
    assert choose_integrator(load_spine("ultra_3d"), 0.0025) == Integrator(
        "implicitfast", 0.0025 / 3, 3
    )
