"""A policy that was made with `features` or `action_repeat` is used like any other."""

import json
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import benchmark, env_id, make, need_module, results

import baselines
from baselines.agents.agent import load_agent
from baselines.cli.main import main
from baselines.contract.policy import OtherTaskError
from spine_gym import InputError

SHORT = {"duration": 0.5}


class Linear:
    features = True
    action_repeat = 2

    def __init__(self, task):
        self.motors = task.num_actions

    def reset(self, reference, rng):
        pass

    def follow(self, reference, shift):
        pass

    def act(self, observation, step):
        weights = np.random.default_rng(0).normal(size=(len(observation), self.motors))
        return 0.02 * observation @ weights


def own_return(name, act, seed, **arguments):
    """Run a policy in a plain Gymnasium loop."""
    env, total, is_over = gym.make(env_id(name), **arguments), 0.0, False
    observation, _ = env.reset(seed=seed)
    while not is_over:
        observation, reward, terminated, truncated, _ = env.step(act(observation))
        total, is_over = total + reward, terminated or truncated
    return total


def exported(path):
    """Return the function that an ONNX file stands for, in one episode."""
    import onnxruntime

    session = onnxruntime.InferenceSession(path)
    memory = np.zeros((1, session.get_inputs()[1].shape[1]), np.float32)

    def act(observation):
        nonlocal memory
        action, memory = session.run(None, {"observation": observation[None], "memory": memory})
        return action[0]

    return act


@pytest.mark.parametrize("name", ["2DRobust", "TrunkSwing", "TrunkHardware"])
def test_a_policy_that_asks_for_features_scores_what_it_does_in_its_own_loop(name):
    policy = Linear(make(name).task)
    presented = SHORT | {"features": True, "action_repeat": 2}
    expected = own_return(name, lambda inputs: policy.act(inputs, 0), 7, **presented)
    found = baselines.evaluate(Linear, name, seed=7, env_options=SHORT)["episodes"][0]
    assert found["return"] == pytest.approx(expected, rel=1e-4) and expected > 0
    assert baselines.make_policy(Linear, make(name).task).given == "the task's features"


def test_a_policy_with_features_runs_on_a_rig():
    stand_in = baselines.StandInRig("TrunkHardware", seed=0)
    with baselines.Rig(Linear, "TrunkHardware") as rig:
        commands = [rig.start()]
        for _ in range(10):
            commands.append(rig.step(stand_in.read()))
            stand_in.send(commands[-1])
        assert rig.status.ok and np.ptp(commands, axis=0).max() > 1e-4


def test_our_policies_refuse_an_environment_that_gives_features():
    for name in ("apg", "tip_pid"):
        with pytest.raises(OtherTaskError, match="without features"):
            baselines.make_policy(name, make("TrunkTrack", features=True).task)
    with pytest.raises(OtherTaskError, match="action_repeat=2"):
        baselines.make_policy(Linear, make("TrunkTrack", features=True).task)


@pytest.mark.parametrize(("name", "algorithm"), [("TrunkSwing", "SAC"), ("2DRobust", "PPO")])
def test_a_model_from_elsewhere_is_scored_compared_and_exported(name, algorithm):
    need_module("stable_baselines3")
    need_module("onnxruntime")
    import stable_baselines3

    from baselines.rl.vec_env import SpineVecEnv

    presented = {"features": True, "action_repeat": 3}
    envs = SpineVecEnv(env_id(name), 2, engine="compiled", accuracy="fastest", **presented)
    options = {"n_steps": 32} if algorithm == "PPO" else {}
    model = getattr(stable_baselines3, algorithm)("MlpPolicy", envs, seed=0, **options)
    model.learn(64).save("model.zip")
    expected = own_return(
        name, lambda x: model.predict(x, deterministic=True)[0], 1000, **presented
    )

    # The model shows that it had features. Nothing shows its action repeat.
    words = ["--policy", "model.zip", "--env", name, "--env-option", "action_repeat=3"]
    assert benchmark(*words, "--episodes", 1, "--against", "hold", "--scales") == 0
    returns = {episode["policy"]: episode["return"] for episode in results()["episodes"]}
    assert len(returns) == 2 and returns["model.zip"] == pytest.approx(expected, rel=1e-3)
    assert "the task's features" in Path("out/leaderboard.csv").read_text()

    assert main(["export", *words, "--out", "model.onnx"]) == 0
    mode = make(name, features=True).task.actions.mode
    found = own_return(name, exported("model.onnx"), 1000, action_mode=mode)
    assert found == pytest.approx(expected, rel=1e-2)


def test_train_takes_them_as_options_of_the_environment():
    need_module("stable_baselines3")
    need_module("onnxruntime")
    words = ["train", "--algo", "memory_ppo", "--env", "2DRobust", "--steps", "3000"]
    for option in ("features=True", "action_repeat=3", "accuracy=fastest", "duration=0.5"):
        words += ["--env-option", option]
    assert main([*words, "--out", "run"]) == 0
    agent = load_agent("run/agent.npz")
    assert agent.feature_map and agent.recurrent and agent.action_repeat == 3
    assert json.loads(np.load("run/agent.npz")["header"].tobytes())["format_version"] == 6
    assert main(["train", "--resume", "run", "--steps", str(agent.about["trained_steps"] + 1)]) == 0

    returns = [
        baselines.evaluate(policy, "2DRobust", env_options=SHORT)["episodes"][0]["return"]
        for policy in ("run", "run/model.zip")
    ]
    assert main(["export", "--policy", "run", "--out", "run.onnx"]) == 0
    found = own_return("2DRobust", exported("run.onnx"), 1000, action_mode="residual", **SHORT)
    assert returns == pytest.approx([found] * 2, rel=1e-3)


def test_apg_takes_no_action_repeat():
    need_module("stable_baselines3")
    from baselines.rl.recipe import make_recipe

    with pytest.raises(InputError, match="action_repeat"):
        make_recipe("apg", "TrunkTrack", env_options={"action_repeat": 2})


@pytest.mark.parametrize("features", [False, True])
@pytest.mark.parametrize("name", ["2DRobust", "TrunkTrack", "TrunkHardware", "TrunkBat"])
def test_an_off_policy_model_is_refused_only_if_it_was_normalised(name, features):
    need_module("stable_baselines3")
    from stable_baselines3 import SAC
    from stable_baselines3.common.vec_env import VecNormalize

    from baselines.rl.vec_env import SpineVecEnv

    for path, wrap in (("raw.zip", lambda env: env), ("scaled.zip", VecNormalize)):
        envs = wrap(SpineVecEnv(env_id(name), 2, engine="compiled", features=features))
        SAC("MlpPolicy", envs, buffer_size=50, seed=0).learn(40).save(path)
    task = make(name).task
    assert getattr(baselines.make_policy("raw.zip", task), "given", "") == (
        "the task's features" if features else ""
    )
    with pytest.raises(InputError, match="statistics are missing"):
        baselines.make_policy("scaled.zip", task)


def test_a_users_task_gets_them_from_its_registration_or_under_its_wrappers():
    Path("mine.py").write_text(
        "import gymnasium as gym, spine_gym\n"
        "class Mine(spine_gym.TrunkTask): pass\n"
        "spine_gym.register_task('Shown-v0', Mine, features=True, action_repeat=2, duration=0.5)\n"
        "gym.register('Wrapped-v0', lambda **given: gym.wrappers.TransformReward(\n"
        "    gym.make('TensegrityTrunkTrack-v0', duration=0.5, **given), lambda r: 2 * r))\n"
    )

    class Unmarked(Linear):
        features = None

    presented = {"features": True, "action_repeat": 2}
    act = partial(Linear(make("TrunkTrack").task).act, step=0)
    expected = own_return("TrunkTrack", act, 1000, **SHORT, **presented)
    shown = baselines.evaluate(Unmarked, "mine:Shown-v0")
    wrapped = baselines.evaluate(Unmarked, "mine:Wrapped-v0", env_options=presented)
    returns = [each["episodes"][0]["return"] for each in (shown, wrapped)]
    assert returns == pytest.approx([expected, 2 * expected], rel=1e-4)
    with pytest.warns(UserWarning, match="has no effect"):
        assert baselines.evaluate("tip_pid", "mine:Shown-v0")["summary"]["score"] < 10
