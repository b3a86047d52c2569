"""Vector environments on the compiled engine, against those on MuJoCo."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from helpers import EXAMPLES, THREE_MOTORS, TRUNK, env_id, python
from numpy.testing import assert_allclose, assert_array_equal

import spine_gym
from spine_gym import InputError

CASES = [
    *((task, {}) for task in ("2D", "2DRobust", "3DRobust", "2DHardware", "3DHardware", *TRUNK)),
    ("3DHardware", {"spine": THREE_MOTORS}),
    ("2DRobust", {"spine": EXAMPLES / "horizontal.toml", "action_mode": "residual"}),
    ("2DRobust", {"failed_cable": 0, "control_period": 0.15}),
    ("3DTrack", {"process_noise": 1.0, "duration": 0.5}),
]


def both(name, count, **options):
    return [gym.make_vec(name, count, engine=e, **options) for e in ("mujoco", "compiled")]


@pytest.mark.parametrize(("task", "options"), CASES, ids=str)
def test_a_seed_gives_the_same_episodes_on_both_engines(task, options):
    engines, rng, gaps = both(env_id(task), 3, **options), np.random.default_rng(0), []
    assert_allclose(*(envs.reset(seed=5)[0] for envs in engines), atol=2e-3)
    for _ in range(engines[0].task.steps + 3):  # The last steps are those of a second episode.
        actions = rng.uniform(-0.05, 0.05, engines[0].action_space.shape)
        theirs, ours = (envs.step(actions) for envs in engines)
        assert_array_equal(ours[2:4], theirs[2:4])
        assert_allclose(ours[1], theirs[1], atol=0.03)
        size = engines[0].task.spine.dimension
        gaps.append((engines[0].states - engines[1].states).reshape(-1, 6 * size - 6)[:, :size])
    assert_allclose(ours[0], theirs[0], atol=0.05)
    assert np.sqrt(size * np.mean(np.square(gaps))) < 5e-5


def test_wild_actions_end_the_same_episodes():
    engines, rng = both(env_id("3DRobust"), 70), np.random.default_rng(0)
    ends = np.full((2, 70), 99)
    for envs in engines:
        envs.reset(seed=0)
    actions = rng.uniform(-1.0, 1.0, (70, 24))
    for step in range(40):
        for envs, end in zip(engines, ends, strict=True):
            end[envs.step(actions)[2] & (end == 99)] = step
    assert (ends[0] < 99).sum() > 20 and (ends[0] != ends[1]).sum() <= 3


def test_a_robot_that_diverges_leaves_the_others_alone():
    envs = gym.make_vec(env_id("3DRobust"), 3, engine="compiled")
    envs.reset(seed=0)
    twin, states = copy.deepcopy(envs), envs.states
    twin.set_states(states)
    states[1, 6:12] = 1e25
    envs.set_states(states)
    found, expected = (each.step(np.zeros((3, 24))) for each in (envs, twin))
    assert found[4]["termination_reason"].tolist() == ["", "diverged", ""]
    assert_array_equal(found[0][::2], expected[0][::2])
    for _ in range(3):
        assert np.isfinite(envs.step(np.zeros((3, 24)))[0]).all()


def test_a_snapshot_repeats_what_followed():
    envs = gym.make_vec(env_id("TrunkDamage"), 2, engine="compiled")
    envs.reset(seed=0)
    saved, ends = envs.snapshot(), []
    for _ in range(2):
        ends.append([envs.step(np.full((2, 4), 0.1))[0] for _ in range(160)])
        envs.restore(saved)
    assert_array_equal(*ends)


def test_a_users_task_runs_unless_it_reaches_into_mujoco():
    class Calm(spine_gym.Task):
        def reward(self, robots, state, info):
            return {"reward_calm": -robots.now.tensions.max(axis=1)}

    class Nosy(spine_gym.Task):
        def reward(self, robots, state, info):
            return {"reward_mass": np.full(robots.count, robots.physics.model.body_mass.sum())}

    spine_gym.register_task("CalmEngine-v0", Calm, spine="ultra_2d")
    spine_gym.register_task("Nosy-v0", Nosy, spine="ultra_2d")
    engines = both("CalmEngine-v0", 2)
    rewards = [(e.reset(seed=0), e.step(np.full((2, 4), -0.1))[1])[1] for e in engines]
    assert_allclose(*rewards, rtol=1e-3)
    with pytest.raises(InputError, match="engine='mujoco'"):
        envs = gym.make_vec("Nosy-v0", 2, engine="compiled")
        envs.reset(seed=0)
        envs.step(np.zeros((2, 4)))
    with pytest.raises(InputError, match="contact|ground|fixed"):
        gym.make_vec(env_id("BelkaWalk"), 2, engine="compiled")


def test_the_first_command_never_loads_the_kernel():
    code = "import baselines; baselines.evaluate('is_mpc')\n"
    code += "from spine_gym.engine.kernel import run_blocks; assert not run_blocks.signatures"
    assert python("-c", code).returncode == 0


def test_both_engines_report_a_divergence_and_each_environments_seed():
    for envs in both(env_id("2DRobust"), 3):
        envs.reset(seed=5)
        states = envs.states
        states[1, 3:] = 1e8
        envs.set_states(states)
        assert envs.step(np.zeros((3, 4)))[4]["termination_reason"][1] == "diverged"
        assert envs.get_attr("np_random_seed") == (5, 6, 7)
