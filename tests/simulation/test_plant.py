"""Each effect of the Robust tasks, alone, against an answer worked out another way."""

import dataclasses

import numpy as np
import pytest
from helpers import make, mujoco_derivative, random_state, started
from numpy.testing import assert_allclose, assert_array_equal

from spine_gym import load_spine, state_derivative
from spine_gym.mechanics.inertia import mass_properties
from spine_gym.plant.draws import PlantSampler


def as_spine(env):
    """The episode's plant as an ordinary spine."""
    spine, plant = env.task.spine, env.plant
    laws = zip(spine.cables, plant.stiffness, plant.damping, strict=True)
    cables = tuple(dataclasses.replace(c, stiffness=max(k, 1e-12), damping=d) for c, k, d in laws)
    bodies = list(spine.bodies)
    for j, factor in enumerate(plant.mass_factors, start=1):
        center, inertia = mass_properties(bodies[j])
        mass = 0.13 * factor + plant.payload * (j == spine.num_vertebrae)
        moments = (*(factor * np.diag(inertia)), 0, 0, 0)
        bodies[j] = dataclasses.replace(
            bodies[j], mass=mass, center_of_mass=tuple(center), inertia=moments
        )
    return dataclasses.replace(spine, bodies=tuple(bodies), cables=cables)


@pytest.mark.parametrize(
    "effect",
    [
        {"stiffness_spread": 0.2},
        {"damping_spread": 0.3},
        {"calibration_error": 0.002},
        {"mass_spread": 0.2},
        {"payload": 0.3},
        {"failed_cable": "cable21"},
    ],
    ids=lambda effect: next(iter(effect)),
)
def test_a_parameter_effect_changes_the_dynamics_as_drawn(effect):
    env = started("3D", **effect)
    spine, command = env.task.spine, env.task.actions.center
    state, true_lengths = (
        random_state(spine, np.random.default_rng(0), 0.1),
        command + env.plant.calibration,
    )
    found = mujoco_derivative(spine, env.model, state, command)
    assert_allclose(found, state_derivative(as_spine(env), state, true_lengths), atol=1e-3)
    assert np.abs(found - state_derivative(spine, state, command)).max() > 0.5


def test_draws_fill_the_stated_ranges():
    task, rng = make("2DRobust").task, np.random.default_rng(0)
    plants = [
        PlantSampler(task.spine, task.uncertainty, task.dt, task.steps)(rng) for _ in range(2000)
    ]
    ranges = {"stiffness": (1600, 2400), "damping": (70, 130), "calibration": (-0.002, 0.002)}
    ranges |= {"mass_factors": (0.8, 1.2), "payload": (0, 0.3), "motor_lag": (0.01, 0.03)}
    for name, (low, high) in ranges.items():
        values = np.array([getattr(plant, name) for plant in plants])
        assert_allclose([values.min(), values.max()], [low, high], atol=0.01 * (high - low))
    starts = [plant.push_steps.start for plant in plants]
    assert (min(starts), max(starts)) == (0, 280)
    assert_allclose(np.mean([plant.push for plant in plants], axis=0), 0, atol=0.3)


@pytest.mark.parametrize("task", ["2DRobust", "3DRobust"])
def test_an_episode_starts_settled(task):
    env = make(task, push_force=0)
    for seed in range(15):
        env.reset(seed=seed)
        start = env.state
        for _ in range(5):
            env.step(np.zeros(env.action_space.shape))
        assert_allclose(env.state, start, atol=1e-6)
        assert np.abs(start - env.task.spine.rest_state).max() > 1e-4


def moves(env, steps, action=0.5):
    center = env.task.actions.center
    return np.array(
        [env.step(np.full(4, action))[4]["rest_lengths"] - center for _ in range(steps)]
    )


def test_motor_lag_is_a_first_order_response():
    env, times = started("2D", motor_lag=(0.01, 0.03)), 0.01 * np.arange(1, 6)[:, None]
    assert_allclose(moves(env, 5, -0.1), -0.007 * (1 - np.exp(-times / env.plant.motor_lag)))


def test_motor_speed_is_limited():
    expected = -np.minimum(0.005 * np.arange(1, 6), 0.0175)
    assert_allclose(moves(started("2D", motor_speed=0.5), 5, -0.25).T, [expected] * 4)


def test_delay_holds_back_the_command():
    found = moves(started("2D", delay_steps=2), 4, -0.1)[:, 0]
    assert_allclose(found, [0, 0, -0.007, -0.007], atol=1e-15)


def test_the_push_is_what_the_cables_must_balance():
    env, forces = started("2D", push_force=5.0, pretension=200), []
    plant, nodes = (
        env.plant,
        [[env.model.site("/".join(e)).id for e in (c.start, c.end)] for c in env.task.spine.cables],
    )
    for _ in range(150):
        tensions = env.step(np.zeros(4))[4]["tensions"]
        toward_base = np.array([env.data.site_xpos[a] - env.data.site_xpos[b] for a, b in nodes])
        pull = (tensions / np.linalg.norm(toward_base, axis=1)) @ toward_base
        forces.append(np.array([0, 0.13 * 9.81]) - pull[::2])
    expected = [plant.push * (step in plant.push_steps) for step in range(150)]
    assert_allclose(forces, expected, atol=0.4)
    assert (len(plant.push_steps), np.linalg.norm(plant.push)) == (20, pytest.approx(5))


def test_sensor_noise_has_its_size_and_no_field_undoes_it():
    env, noise = started("3DTrack", pose_noise=2e-4, rate_noise=5e-3, tension_noise=0.1), []
    for step in range(1, 301):
        observation, _, _, _, info = env.step(np.zeros(24))
        seen = env.task.observations.decode(observation)
        noise.append(np.append(seen.state - env.state, seen.tensions - info["tensions"]))
        poses = seen.state.reshape(3, 12)[:, :6].ravel()
        assert_allclose(poses - seen.error, env.reference.poses[step], atol=1e-7)
    expected = np.append(np.tile(np.repeat([2e-4, 5e-3], 6), 3), np.full(24, 0.1))
    assert_allclose(np.std(noise, axis=0), expected, rtol=0.2)


def test_the_observed_rest_lengths_are_the_command_and_not_the_hidden_motors():
    env = started("2DRobust")
    seen = env.task.observations.decode(env.step(np.full(4, -0.1))[0])
    assert_allclose(seen.rest_lengths, env.task.actions.center - 0.007, atol=1e-8)


def test_process_noise_has_its_size():
    noisy, clean, kicks = started("3D", process_noise=1), started("3D"), []
    for _ in range(150):
        clean.set_state(noisy.state)
        for env in (noisy, clean):
            env.step(np.zeros(24))
        kicks.append((noisy.state - clean.state).reshape(3, 2, 6))
    assert_allclose(np.std(kicks, axis=(0, 1, 3)), [5e-4, 2e-4], rtol=0.06)


def test_a_failed_cable_carries_nothing_and_is_no_cost():
    env = started("3D", failed_cable="random")
    info = env.step(np.full(24, -0.1))[4]
    (failed,) = np.flatnonzero(env.plant.stiffness == 0)
    assert info["tensions"][failed] == 0 and not info["slack"][failed]


def test_a_horizontal_spine_starts_in_equilibrium_under_sideways_gravity():
    env = started("2D", gravity_direction=(-2, 0))
    assert_allclose(env.model.opt.gravity, [-9.81, 0, 0])
    tensions = env.step(np.zeros(4))[4]["tensions"]
    assert_allclose(env.state, load_spine("ultra_2d").rest_state, atol=1e-9)
    assert (tensions[3] - tensions[2]) * 0.13 / np.hypot(0.13, 0.05) == pytest.approx(0.13 * 9.81)


def test_switching_off_one_effect_changes_no_other_draw():
    full, ablated = started("3DRobust", 7), started("3DRobust", 7, stiffness_spread=0, pose_noise=0)
    assert_array_equal(full.reference.poses, ablated.reference.poses)
    assert_array_equal(full.plant.push, ablated.plant.push)
    halved = started("3DRobust", 7, disturbance_scale=0.5)
    assert_allclose(halved.plant.calibration, full.plant.calibration / 2)
