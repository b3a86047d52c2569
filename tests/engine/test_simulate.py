"""The compiled engine, against an integration of the equations of motion and closed forms."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from helpers import random_spine, random_state, started
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from spine_gym import InputError, Simulator, inverse_statics, load_spine, simulate, state_derivative
from spine_gym.engine.schemes import cheapest_scheme
from spine_gym.mechanics.structure import structure_of

STOCK = load_spine("ultra_3d")
HELD = inverse_statics(STOCK, STOCK.rest_state).rest_lengths


def plans(count, steps=5, seed=0):
    return HELD + np.random.default_rng(seed).uniform(-1e-3, 1e-3, (count, steps, len(HELD)))


@pytest.mark.parametrize("seed", range(6))
def test_a_random_spine_follows_its_equations_of_motion(seed):
    spine, rng = random_spine(seed), np.random.default_rng(seed)
    state, poses = random_state(spine, rng, 0.1), structure_of(spine).pose_index
    commands = spine.cable_lengths() - rng.uniform(0.002, 0.006, (3, spine.num_cables))
    found = simulate(spine, state, commands[None], 0.01, accuracy="accurate")[0]
    for command, own in zip(commands, found, strict=True):
        rates = lambda _, x, u=command: state_derivative(spine, x, u)  # noqa: E731
        state = solve_ivp(rates, (0, 0.01), state, "LSODA", rtol=1e-7, atol=1e-9).y[:, -1]
        assert np.abs((own - state)[poses] * structure_of(spine).lever).max() < 2e-5


def test_the_implicit_step_follows_the_equations_of_motion_too():
    assert cheapest_scheme(STOCK, 0.01).implicit
    commands, state, poses = plans(1, 3), STOCK.rest_state, structure_of(STOCK).pose_index
    for command, own in zip(commands[0], simulate(STOCK, state, commands, 0.01)[0], strict=True):
        rates = lambda _, x, u=command: state_derivative(STOCK, x, u)  # noqa: E731
        state = solve_ivp(rates, (0, 0.01), state, "LSODA", rtol=1e-7, atol=1e-9).y[:, -1]
        assert np.abs((own - state)[poses] * structure_of(STOCK).lever).max() < 2e-5


def test_a_tumbling_body_follows_eulers_equations():
    solid = {"center_of_mass": (0.0, 0.0, 0.0), "inertia": (1e-3, 2e-3, 2.8e-3, 0.0, 0.0, 0.0)}
    spine = replace(
        STOCK, bodies=(STOCK.bodies[0], *(replace(b, **solid) for b in STOCK.vertebrae))
    )
    slack, state = np.ones(24), STOCK.rest_state + np.tile([0] * 9 + [4, 3, 5], 3)
    cut = {"stiffness": 0 * HELD, "damping": 0 * HELD, "accuracy": "accurate"}
    found = simulate(spine, state, np.tile(slack, (1, 15, 1)), 0.01, **cut)[0, -1]
    right = solve_ivp(
        lambda _, x: state_derivative(spine, x, slack), (0, 0.15), state, rtol=1e-8
    ).y[:, -1]
    assert_allclose(found[9:12], right[9:12], atol=0.03)


def test_a_force_accelerates_its_vertebra_and_outlasts_other_changes():
    forces, cut = np.arange(9.0).reshape(3, 3), {"stiffness": 0 * HELD, "damping": 0 * HELD}
    simulator = Simulator(STOCK, 1, 10, 0.01, forces=forces, masses=[0.2] * 3)
    simulator.set_parameters(**cut)
    speeds = simulator(STOCK.rest_state, plans(1, 10))[0, -1].reshape(3, 12)[:, 6:9]
    assert_allclose(speeds, 0.1 * (forces / 0.2 + STOCK.gravity), atol=1e-4)


def test_with_every_cable_cut_the_bodies_fall_freely():
    cut = {"stiffness": 0 * HELD, "damping": 0 * HELD}
    states = simulate(STOCK, STOCK.rest_state, plans(1, 10), 0.01, **cut)[0]
    assert_allclose(states[:, 8], -9.81 * 0.01 * np.arange(1, 11), rtol=1e-4)


def test_a_robot_with_its_own_values_moves_as_a_spine_with_those_values():
    rng = np.random.default_rng(1)
    stiffness, masses = rng.uniform(1600, 2400, 24), rng.uniform(0.11, 0.15, 3)
    offsets = rng.uniform(-1e-3, 1e-3, 24)
    cables = (replace(c, stiffness=k) for c, k in zip(STOCK.cables, stiffness, strict=True))
    bodies = (replace(b, mass=m) for b, m in zip(STOCK.vertebrae, masses, strict=True))
    other = replace(STOCK, cables=tuple(cables), bodies=(STOCK.bodies[0], *bodies))
    own = {"stiffness": [[2000] * 24, stiffness], "masses": [[0.13] * 3, masses]}
    commands = plans(1).repeat(2, 0)
    found = simulate(STOCK, STOCK.rest_state, commands, 0.01, offsets=[0 * HELD, offsets], **own)
    for index, (spine, shift) in enumerate(((STOCK, 0.0), (other, offsets))):
        alone = simulate(spine, STOCK.rest_state, commands[:1] + shift, 0.01)[0]
        assert_allclose(found[index, :, :6], alone[:, :6], atol=2e-5)
    assert np.abs(found[0] - found[1])[:, :6].max() > 5e-4


def test_no_robot_depends_on_its_place_its_neighbours_or_the_threads():
    commands = plans(131, 20)
    whole = simulate(STOCK, STOCK.rest_state, commands, 0.01, threads=1)
    commands[3] = -1e30
    found = simulate(STOCK, STOCK.rest_state, commands[::-1], 0.01, threads=2)[::-1]
    assert np.isnan(found[3, -1]).all()
    assert_array_equal(np.delete(found, 3, 0), np.delete(whole, 3, 0))


def test_a_simulator_allocates_no_array_in_a_call():
    simulator, commands = Simulator(STOCK, 256, 5, 0.01, threads=1), plans(256)
    states = np.tile(STOCK.rest_state, (256, 1))
    first = simulator(states, commands)
    tracemalloc.start()
    again = simulator(states, commands)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert again is first and peak < states.nbytes / 5


def test_collisions_are_those_that_mujoco_finds():
    env, rng = started("3D", control_period=1e-4), np.random.default_rng(0)
    states, expected = np.array([random_state(STOCK, rng, 2.0) for _ in range(150)]), []
    for state in states:
        env.reset(seed=0)
        env.set_state(state)
        env.step(env.action_for(HELD))
        expected.append(env._episodes.robots.now.collided[0])
    simulator = Simulator(STOCK, len(states), 1, 1e-4, collisions=True)
    simulator(states, HELD[None])
    assert 10 < sum(expected) < 140 and (simulator.collided[:, 0] != expected).sum() <= 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"states": np.zeros(5)}, "states must have shape"),
        ({"states": np.full(36, np.nan)}, "must be finite"),
        ({"rest_lengths": HELD}, "robots, steps, 24"),
        ({"masses": [0.1, 0.0, 0.1]}, "masses must be positive"),
        ({"dt": 0.0}, "dt"),
        ({"spine": "belka"}, "fixed|legged"),
    ],
)
def test_bad_input_is_refused(changes, message):
    usual = {"spine": STOCK, "states": STOCK.rest_state, "rest_lengths": plans(2), "dt": 0.01}
    with pytest.raises(InputError, match=message):
        simulate(**usual | changes)
