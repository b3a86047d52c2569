import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import ALL_TASKS, env_id, make, started
from numpy.testing import assert_allclose, assert_array_equal

from spine_gym import InputError, SpineVectorEnv


def assert_same_info(ours, theirs):
    assert set(ours) == set(theirs)
    for key in (key for key in ours if key[0] != "_"):
        mask = ours[f"_{key}"]
        assert_array_equal(mask, theirs[f"_{key}"])
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
        elif key == "termination_reason":
            assert_array_equal(ours[key][mask], theirs[key][mask])
        else:
            assert_allclose(np.stack(ours[key][mask]), np.stack(theirs[key][mask]), atol=1e-5)


def compare(native, other, steps, size=0.1):
    """Step both with the same actions. Returns how many episodes terminated and truncated."""
    rng, ends = np.random.default_rng(0), np.zeros(2)
    assert_allclose(native.reset(seed=5)[0], other.reset(seed=5)[0], atol=1e-5)
    for _ in range(steps):
        actions = rng.uniform(-size, size, native.action_space.shape)
        ours, theirs = native.step(actions), other.step(actions)
        for mine, expected in zip(ours[:4], theirs[:4], strict=True):
            assert_allclose(mine, expected, atol=1e-5)
        assert_same_info(ours[4], theirs[4])
        ends += np.sum(ours[2:4], axis=1)
        if native.autoreset_mode is AutoresetMode.DISABLED and (mask := ours[2] | ours[3]).any():
            ours, theirs = (env.reset(options={"reset_mask": mask}) for env in (native, other))
            assert_allclose(ours[0], theirs[0], atol=1e-5)
    return ends


def pair(task, mode, **arguments):
    native = gym.make_vec(env_id(task), 3, autoreset_mode=mode, **arguments)
    return native, gym.make_vec(env_id(task), 3, "sync", {"autoreset_mode": mode}, **arguments)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("task", ALL_TASKS)
def test_native_matches_single_environments(task, mode):
    native, singles = pair(task, mode, duration=8 * make(task).dt)
    assert isinstance(native, SpineVectorEnv)
    assert native.metadata["autoreset_mode"] is mode
    assert compare(native, singles, 20)[1] == 6


@pytest.mark.parametrize("mode", AutoresetMode)
def test_they_match_when_episodes_fail_at_different_times(mode):
    assert compare(*pair("2DTrack", mode, action_mode="rate", duration=0.6), 200, 1.0)[0] > 2


def test_they_match_with_every_option_on():
    options = {
        "process_noise": 1,
        "action_mode": "residual",
        "failed_cable": "random",
        "duration": 0.1,
    }
    assert compare(*pair("3DRobust", AutoresetMode.SAME_STEP, **options), 20).sum() >= 6


def test_async_works_in_spawned_processes():
    spawned = gym.make_vec(env_id("2DRobust"), 2, "async", {"context": "spawn"}, duration=0.05)
    assert compare(gym.make_vec(env_id("2DRobust"), 2, duration=0.05), spawned, 8)[1] == 2
    spawned.close()


@pytest.mark.parametrize("task", ["2DRobust", "2DHardware", "BelkaRough"])
def test_copies_and_snapshots_continue_identically(task):
    env = gym.make_vec(env_id(task), 3, duration=5 * make(task).dt)
    actions = np.full(env.action_space.shape, -0.05)
    env.reset(seed=0)
    for _ in range(5):
        env.step(actions)
    twin, snapshot = copy.deepcopy(env), env.snapshot()
    expected = [env.step(actions)[0] for _ in range(9)]
    env.restore(snapshot)
    for each in (env, twin):
        assert_array_equal([each.step(actions)[0] for _ in range(9)], expected)


def test_one_divergence_ends_one_episode():
    env = gym.make_vec(env_id("2D"), 3)
    env.reset(seed=0)
    env._episodes.robots.physics.batch.qvel[1, 0] = np.nan
    observations, _, terminated, _, info = env.step(np.zeros((3, 4)))
    assert info["termination_reason"].tolist() == ["", "diverged", ""]
    assert terminated.tolist() == [False, True, False] and np.isfinite(observations).all()
    assert not any(env.step(np.zeros((3, 4)))[2].any() for _ in range(2))


def test_misuse_is_refused():
    env = gym.make_vec(env_id("2D"), 2, autoreset_mode="Disabled", duration=0.01)
    env.reset()
    with pytest.raises(InputError, match=r"\(2, 4\)"):
        env.step(np.zeros(4))
    env.step(np.zeros((2, 4)))
    with pytest.raises(InputError, match="reset_mask"):
        env.step(np.zeros((2, 4)))


@pytest.mark.parametrize("task", ["3DHardware", "TrunkBat"])
def test_many_environments_have_the_noise_of_single_ones(task, monkeypatch):
    """Many hold their noise in blocks of steps, and few hold it whole."""
    few = gym.make_vec(env_id(task), 3, engine="compiled", duration=4.0)
    monkeypatch.setattr("spine_gym.tasks.noise_table._MOST_WHOLE_ENTRIES", 0)
    many = gym.make_vec(env_id(task), 3, engine="compiled", duration=4.0)
    np.testing.assert_allclose(many.reset(seed=4)[0], few.reset(seed=4)[0], atol=1e-6)
    still = np.zeros(few.action_space.shape)
    for step in range(few.task.steps + 20):
        if step == 30:
            for envs in (few, many):
                envs.reset(options={"reset_mask": np.array([False, True, False])})
        if step == 70:
            many.restore(many.snapshot())
        np.testing.assert_allclose(many.step(still)[0], few.step(still)[0], atol=1e-6)


def test_compiled_code_draws_the_noise_that_numpy_draws():
    env = started("TrunkTrack")
    (source,) = env.task.noise_sources()
    draws = env.plant.generator(source.stream).standard_normal((env.task.steps + 1, source.width))
    found = env.task.sensor_noise(env.plant)[:, source.columns]
    np.testing.assert_allclose(found, draws[:, source.draws] * source.deviations, rtol=1e-12)
