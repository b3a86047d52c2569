import copy
import pickle
import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import ALL_TASKS, LEGGED, TRUNK, env_id, make, need_module, started
from numpy.testing import assert_allclose, assert_array_equal

from spine_gym import InputError, inverse_statics


def play(env, steps=25):
    actions = np.random.default_rng(0).uniform(-0.05, 0.05, (steps, *env.action_space.shape))
    return [env.step(action) for action in actions]


def same(first, second):
    return all(data_equivalence(a, b, exact=True) for a, b in zip(first, second, strict=True))


@pytest.mark.parametrize("task", ALL_TASKS)
def test_every_task_passes_the_checker_and_is_deterministic_and_copyable(task):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(task), skip_render_check=True)
    noisy = {} if task in LEGGED + TRUNK else {"process_noise": 0.5}
    fresh, used = (gym.make(env_id(task), **noisy) for _ in range(2))
    used.reset(seed=9)
    used.action_space.seed(9)
    for _ in range(5):
        used.step(used.action_space.sample())
    assert same(fresh.reset(seed=3), used.reset(seed=3))
    assert same(play(fresh), play(used))

    snapshot = pickle.loads(pickle.dumps(used.unwrapped.snapshot()))
    copies = [
        copy.deepcopy(used),
        pickle.loads(pickle.dumps(used)),
        used,
        make(task, **noisy),
    ]
    play(used, 3)
    used.reset(seed=4)
    used.unwrapped.restore(snapshot)
    copies[-1].restore(snapshot)
    expected = [*play(fresh), fresh.reset(), *play(fresh)]
    for env in copies:
        assert same([*play(env), env.reset(), *play(env)], expected)


@pytest.mark.parametrize("task", ALL_TASKS)
def test_every_task_passes_sb3s_checker(task):
    need_module("stable_baselines3")
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_for_sb3(make(task))


def test_observation_reward_and_info_follow_their_definitions():
    env = started("3DTrack")
    for step in range(1, 41):
        action = np.random.default_rng(step).uniform(-0.1, 0.1, 24)
        observation, reward, _, _, info = env.step(action)
    seen, poses = env.task.observations.decode(observation), env.reference.poses
    error = env.state.reshape(3, 12)[:, :6] - poses[40].reshape(3, 6)
    assert_allclose(seen.state, env.state, atol=1e-6)
    assert_allclose(seen.rest_lengths, env.task.actions.center + 0.07 * action, atol=1e-8)
    assert_allclose(seen.tensions, info["tensions"], atol=1e-5)
    assert_allclose(seen.error, error.ravel(), atol=1e-7)
    rates = [(poses[41] - poses[40]) / 0.01, (poses[45] - poses[40]) / 0.05]
    assert_allclose(seen.preview, np.ravel(rates), atol=1e-6)
    law = 2000 * (env.data.ten_length - seen.rest_lengths) + 100 * env.data.ten_velocity
    assert_allclose(info["tensions"], np.maximum(law, 0), atol=1e-4)
    assert_array_equal(info["slack"], law <= 0)
    assert info["cost"] == pytest.approx(np.mean((law <= 0) | (law > 100))) and info["cost"] > 0

    distance, turn = np.linalg.norm(error.reshape(3, 2, 3), axis=2).T
    assert_allclose([info["position_error"], info["angle_error"]], [distance, turn])
    tracking = 1 / (1 + np.sqrt(np.mean(distance**2 + (np.hypot(0.13, 0.075) * turn) ** 2)) / 0.002)
    tension = info["tensions"].mean()
    assert reward == pytest.approx(tracking * (1 - 0.1 * tension / (tension + 50)))
    assert reward == info["reward_tracking"] + info["reward_tension"]


def test_over_tension_is_a_cost():
    env = started("2D")
    info = env.step(-np.ones(4))[4]
    assert info["cost"] == np.mean(info["tensions"] > 100) > 0


@pytest.mark.parametrize(
    ("options", "steps"), [({}, 150), ({"duration": 0.5, "control_period": 0.02}, 25)]
)
def test_the_end_of_the_reference_truncates(options, steps):
    ends = [result[2:4] for result in play(started("2D", **options), steps)]
    assert ends == [(False, False)] * (steps - 1) + [(False, True)]


@pytest.mark.parametrize(
    ("height", "angle", "reason"), [(0.078, 0, "collision"), (0.4, 1.5, "toppled")]
)
def test_failures_terminate_with_a_reason(height, angle, reason):
    env = started("2D", control_period=0.001)
    env.set_state([0, height, angle, 0, 0, 0])
    _, reward, terminated, _, info = env.step(np.ones(4))
    assert (terminated, reward, info["termination_reason"]) == (True, 0, reason)


def test_a_silent_mujoco_reset_is_reported():
    env = started("3D")
    before = env.state
    env.data.qvel[0] = 1e12
    observation, reward, terminated, _, info = env.step(np.zeros(24))
    assert (terminated, reward, info["termination_reason"]) == (True, 0, "diverged")
    assert observation in env.observation_space
    assert_array_equal(env.state, before)
    env.reset()
    assert not env.step(np.zeros(24))[2]


@pytest.mark.parametrize(
    "action", [[np.nan] * 4, [np.inf, 0, 0, 0], [0] * 3, [[0] * 4], 0.0, "up", None]
)
@pytest.mark.parametrize("task", ["2DRobust", "BelkaWalk"])
def test_a_bad_action_raises_and_changes_nothing(task, action):
    env, twin = (
        started(task, **{"action_mode": "rate"} if task == "2DRobust" else {}) for _ in range(2)
    )
    if isinstance(action, list) and len(action) == 4:
        action = action + [0] * (env.task.num_actions - 4)
    with pytest.raises(InputError, match="an action must"):
        env.step(action)
    assert same(play(env), play(twin))


@pytest.mark.parametrize("mode", ["absolute", "rate", "residual"])
def test_an_action_out_of_range_is_clipped(mode):
    first, second = (started("2D", action_mode=mode) for _ in range(2))
    assert same(first.step([1e200, -3, 0.5, 2]), second.step([1, -1, 0.5, 1]))


def test_action_modes_drive_one_plant():
    envs = [started("3DRobust", 5, action_mode=mode) for mode in ("absolute", "rate", "residual")]
    for rest_lengths in inverse_statics(
        envs[0].task.spine, envs[0].reference.states[:60]
    ).rest_lengths:
        assert_allclose(envs[2].action_for(rest_lengths), 0, atol=1e-6)
        for env in envs:
            env.step(env.action_for(rest_lengths - 0.001))
    assert_allclose([env.state for env in envs], [envs[0].state] * 3, atol=1e-5)


@pytest.mark.parametrize(
    ("mode", "span"), [("absolute", 0.07), ("rate", 0.005), ("residual", 0.02)]
)
def test_what_a_full_action_means(mode, span):
    env = started("2D", action_mode=mode)
    assert_allclose(env.step(np.ones(4))[4]["rest_lengths"], env.task.actions.center + span)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ({"duration": 0}, r"\[0.01, inf\)"),
        ({"duration": 1e9}, "limit of 200000"),
        ({"control_period": 100}, r"\[1e-05, 60\]"),
        ({"accuracy": "high"}, "default, accurate"),
        ({"pretension": 1e6}, "cannot stand"),
        ({"process_noise": float("nan")}, r"\[0, 100\]"),
        ({"action_mode": "force"}, "absolute, rate, residual"),
        ({"mass_spread": 1}, r"\[0, 0.95\]"),
        ({"payload": (0.3, 0.1)}, "upper end"),
        ({"delay_steps": 0.5}, "whole number"),
        ({"failed_cable": 4}, "from 0 to 3"),
        ({"gravity_direction": (0, 0)}, "not be zero"),
        ({"durration": 1}, "Did you mean 'duration'"),
    ],
)
def test_a_bad_argument_names_what_is_valid(argument, message):
    with pytest.raises(InputError, match=message):
        make("2D", **argument)


def test_a_snapshot_of_another_task_is_refused():
    with pytest.raises(InputError, match="same arguments"):
        started("2D").restore(started("2DLarge").snapshot())


def test_random_actions_stay_finite_in_flat_memory():
    env, rng, sizes = started("3DRobust"), np.random.default_rng(0), []
    tracemalloc.start()
    for _ in range(3):
        for _ in range(900):
            clock = env.data.time
            observation, reward, terminated, truncated, info = env.step(rng.uniform(-1, 1, 24))
            assert np.isfinite(observation).all() and 0 <= reward <= 1
            assert info["termination_reason"] != "diverged"
            assert env.data.time == pytest.approx(clock + 0.01)
            if terminated or truncated:
                env.reset()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 50_000
