"""The arguments `features`, `action_repeat` and `accuracy="fastest"`."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import env_id, make, started

import baselines
from baselines.agents.agent import load_agent
from baselines.agents.shipped import agent_path
from spine_gym import SUITES, InputError, TrunkTask


@pytest.mark.parametrize("name", SUITES["core"])
def test_a_shipped_network_acts_on_the_features_as_it_does_on_its_own(name):
    """So another learner gets exactly the inputs and the outputs that ours had."""
    agent = load_agent(agent_path("apg", name, 0))
    env = gym.make(name, features=True)
    plain = gym.make(name, action_mode=env.unwrapped.task.actions.mode)
    assert env.unwrapped.task.actions.mode == agent.about["task"]["action_mode"]
    policy = baselines.make_policy("apg", plain.unwrapped.task)
    (inputs, _), (observation, _) = env.reset(seed=3), plain.reset(seed=3)
    units, motors = np.zeros(len(agent.leaks), np.float32), env.action_space.shape[0]
    for step in range(12):
        assert inputs in env.observation_space
        outputs = agent(np.concatenate([inputs, units]))
        units += (3.0 * outputs[motors:] - units) * agent.leaks
        inputs, reward, *_ = env.step(outputs[:motors])
        observation, expected, *_ = plain.step(policy.act(observation, step))
        assert reward == pytest.approx(expected, abs=1e-4)
    np.testing.assert_allclose(env.unwrapped.state, plain.unwrapped.state, atol=1e-4)


@pytest.mark.parametrize("name", ["2DRobust", "TrunkSwing", "BelkaWalk"])
def test_a_repeated_action_is_that_many_steps_with_their_rewards_summed(name):
    env, plain = (started(name, duration=0.2, action_repeat=repeat) for repeat in (3, 1))
    rng, is_over = np.random.default_rng(0), False
    while not is_over:
        action, steps = rng.uniform(-0.2, 0.2, env.action_space.shape), []
        observation, reward, _, is_over, info = env.step(action)
        while len(steps) < 3 and not (steps and steps[-1][3]):
            steps.append(plain.step(action))
        np.testing.assert_array_equal(observation, steps[-1][0])
        assert reward == pytest.approx(sum(step[1] for step in steps))
        assert reward == pytest.approx(sum(v for k, v in info.items() if k.startswith("reward_")))
        assert is_over == steps[-1][3]
    assert len(steps) < 3  # The episode ended in the middle of an action.


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_vector_environments_match_single_ones_when_some_fail_early(mode):
    arguments = {"features": True, "action_repeat": 4, "action_mode": "absolute", "duration": 1.5}
    arguments |= {"engine": "compiled"}
    envs = gym.make_vec(env_id("2DRobust"), 3, autoreset_mode=mode, **arguments)
    usual = gym.make_vec(env_id("2DRobust"), 3, "sync", {"autoreset_mode": mode}, **arguments)
    np.testing.assert_allclose(envs.reset(seed=0)[0], usual.reset(seed=0)[0], atol=1e-5)
    actions, failures = np.zeros((3, 4)), 0
    actions[0] = 1, 1, -1, -1
    actions[1] = -1, 1, 1, 1
    for _ in range(60):
        found, expected = envs.step(actions)[:4], usual.step(actions)[:4]
        for one, other in zip(found, expected, strict=True):
            np.testing.assert_allclose(one, other, atol=1e-3)
        failures += found[2].sum()
    assert 0 < failures < 100


def test_a_snapshot_keeps_what_the_next_action_refers_to():
    env = started("TrunkBat", features=True, action_repeat=2)
    action = np.array([0.5, -0.3, 0.2, 0.9])
    env.step(action)
    snapshot = env.snapshot()
    expected = [env.step(action)[0] for _ in range(5)]
    env.restore(snapshot)
    np.testing.assert_array_equal([env.step(action)[0] for _ in range(5)], expected)


def test_the_fastest_accuracy_takes_fewer_substeps_and_stays_near():
    tips, substeps = [], []
    for accuracy in ("default", "fastest"):
        envs = gym.make_vec(env_id("TrunkTrack"), 4, engine="compiled", accuracy=accuracy)
        envs.reset(seed=0)
        tips.append([envs.step(np.full((4, 4), 0.4))[4]["tip"] for _ in range(50)])
        substeps.append(envs.episodes.robots.engine.scheme.substeps)
    assert substeps[1] < substeps[0] and 0 < np.abs(np.subtract(*tips)).max() < 1e-3
    assert (
        make("TrunkTrack", accuracy="fastest").task.describe() == make("TrunkTrack").task.describe()
    )


def test_the_arguments_change_no_description_and_a_task_knows_its_id():
    task = make("TrunkSwing", features=True, action_repeat=3).task
    assert task.describe() == make("TrunkSwing").task.describe()
    assert task.env_id == gym.make_vec(env_id("TrunkSwing"), 2).task.env_id == env_id("TrunkSwing")
    assert TrunkTask().env_id is None


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("BelkaWalk", {"features": True}, "fixed base"),
        ("2D", {"features": "yes"}, "features"),
        ("2D", {"action_repeat": 0}, "action_repeat"),
        ("2D", {"action_repeat": 1.5}, "action_repeat"),
    ],
)
def test_bad_arguments_are_refused(name, arguments, message):
    with pytest.raises(InputError, match=message):
        make(name, **arguments)
