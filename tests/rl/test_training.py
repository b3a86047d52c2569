import json
import runpy
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import EXAMPLES, ROOT, env_id, make, need_module, wait_for
from numpy.testing import assert_allclose

import baselines
from baselines.agents.agent import load_agent
from baselines.cli.main import main
from baselines.rl.recipe import make_recipe
from spine_gym import InputError

SHORT = ["--env-option", "duration=0.2", "--hyperparameter", "num_envs=4"]


@pytest.fixture(autouse=True)
def _rl_extra():
    need_module("stable_baselines3")


@pytest.mark.parametrize(
    ("algo", "mode"), [("ppo", "absolute"), ("sac", "rate"), ("td3", "residual")]
)
def test_train_resume_export_reload_and_evaluate(algo, mode, monkeypatch, capsys):
    from baselines.rl import training

    extra = ["batch_size=32", "normalize_observations=True"] + ["learning_starts=40"] * (
        algo != "ppo"
    )
    command = [
        "train",
        "--algo",
        algo,
        "--action-mode",
        mode,
        "--steps",
        "256",
        "--out",
        "run",
        *SHORT,
        *extra,
    ]
    with monkeypatch.context() as patch:
        patch.setattr(training._Trainer, "_on_step", lambda self: self.num_timesteps < 128)
        assert main(command) == 130
    halfway = load_agent(Path("run/agent.npz"))
    assert main(command) == 2 and "--resume" in capsys.readouterr().err
    assert main(["train", "--resume", "run", "--seed", "5"]) == 2
    assert main([*command, "--resume"]) == 0

    agent = load_agent(Path("run/agent.npz"))
    assert (halfway.about["trained_steps"], agent.about["trained_steps"]) == (128, 256)
    assert not np.array_equal(agent.layers[0][0], halfway.layers[0][0])
    stored = json.loads(Path("run/run.json").read_text())
    assert stored["recipe"]["seed"] == 0 and "torch" in stored["versions"]
    curve = np.loadtxt("run/curve.csv", delimiter=",", skiprows=1)
    assert curve[0, 0] == 0 and (np.diff(curve[:, 0]) > 0).all()
    assert Path("run/curve.png").exists() and list(Path("run/tensorboard").iterdir())

    original = baselines.make_policy("run/model.zip", make("2D", action_mode=mode).task)
    if algo != "ppo":
        trainer = training._Trainer(
            training.stored_recipe(Path("run")), Path("run"), 1, 30, baselines.make_policy
        )
        assert trainer.model.replay_buffer.size() > 60  # Both halves of the run
    observations = np.random.default_rng(0).normal(size=(50, 23)).astype(np.float32)
    assert_allclose(agent(observations), original.act(observations, 0), atol=1e-5)
    assert np.abs(agent.normalization.mean).max() > 0
    scores = [
        baselines.evaluate(p, env_options={"duration": 0.2}) for p in ("run", "run/model.zip")
    ]
    assert scores[0]["task"]["action_mode"] == mode
    assert scores[0]["summary"]["mean_return"] == pytest.approx(
        scores[1]["summary"]["mean_return"], rel=1e-3
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_resumes(name):
    words = [
        "--steps",
        "3200",
        "--out",
        "run",
        "--checkpoint-seconds",
        "0.1",
        *SHORT,
        "batch_size=64",
    ]
    agent = Path("run/agent.npz")
    with subprocess.Popen(
        [sys.executable, ROOT / "scripts/train.py", *words], stderr=subprocess.DEVNULL
    ) as process:
        wait_for(lambda: agent.exists() and load_agent(agent).about["trained_steps"] > 0, process)
        process.send_signal(getattr(signal, name))
    assert 0 < load_agent(agent).about["trained_steps"] < 3200
    assert main(["train", "--resume", "run"]) == 0
    assert 3200 <= load_agent(agent).about["trained_steps"] < 3300


def test_ppo_learns():
    assert main(["train", "--steps", "40000", "--out", "run"]) == 0
    rms = [baselines.evaluate(p)["summary"]["rms_position_error_mm"] for p in ("run", "hold")]
    assert rms[0] < rms[1] / 10


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        ("gama=0.9", "Did you mean 'gamma'"),
        ("gamma=0,9", "in [0, 1], got (0, 9)"),
        ("learning_rate=-1", "in (0, inf)"),
        ("n_epochs=0", "at least 1"),
        ("progress_reward=no", "True or False"),
        ("vf_coef=half", "cannot be the text"),
    ],
)
def test_a_bad_hyperparameter_leaves_no_run(pair, message, capsys):
    assert main(["train", "--out", "run", "--hyperparameter", pair]) == 2
    assert message in capsys.readouterr().err and not Path("run").exists()


def test_the_sb3_example_runs_and_needs_its_statistics(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["train_sb3.py", "1024"])
    runpy.run_path(str(EXAMPLES / "train_sb3.py"))
    assert "RMS error" in capsys.readouterr().out
    Path("runs/my_ppo/vecnormalize.pkl").unlink()
    with pytest.raises(InputError, match="statistics are missing"):
        baselines.make_policy("runs/my_ppo/model.zip", make("2DTrack").task)


@pytest.mark.parametrize("algo", ["PPO", "SAC"])
@pytest.mark.parametrize("steps", [16, 20])  # In the middle of an episode, and at its end
def test_a_foreign_zip_is_refused_only_if_it_was_normalised(algo, steps):
    import stable_baselines3 as sb3
    from stable_baselines3.common.vec_env import VecNormalize

    from baselines.rl.vec_env import SpineVecEnv

    options = {"n_steps": 2, "batch_size": 4} if algo == "PPO" else {"buffer_size": 50}
    for name, wrap in (("raw.zip", lambda env: env), ("scaled.zip", VecNormalize)):
        env = wrap(SpineVecEnv(env_id("2DRobust"), 2, action_mode="rate", duration=0.1))
        getattr(sb3, algo)("MlpPolicy", env, seed=0, **options).learn(steps).save(name)
    task = make("2DRobust").task
    assert baselines.make_policy("raw.zip", task).act(np.zeros(23), 0).shape == (4,)
    with pytest.raises(InputError, match="statistics are missing"):
        baselines.make_policy("scaled.zip", task)


def test_vec_env_matches_sb3s_own():
    from stable_baselines3.common.vec_env import DummyVecEnv

    from baselines.rl.vec_env import SpineVecEnv

    options = {"action_mode": "rate", "duration": 0.6}
    ours = SpineVecEnv(env_id("2DRobust"), 3, **options)
    theirs = DummyVecEnv([lambda: make("2DRobust", **options)] * 3)
    assert ours.seed(4) == theirs.seed(4)
    assert_allclose(ours.reset(), theirs.reset(), atol=1e-5)
    rng, endings = np.random.default_rng(0), set()
    for _ in range(250):
        actions = rng.uniform(-1, 1, (3, 4)) * [[1], [1], [0.1]]
        mine, expected = ours.step(actions), theirs.step(actions)
        for a, b in zip(mine[:3], expected[:3], strict=True):
            assert_allclose(a, b, atol=1e-4)
        for index in np.flatnonzero(mine[2]):
            a, b = mine[3][index], expected[3][index]
            assert_allclose(a["terminal_observation"], b["terminal_observation"], atol=1e-4)
            assert a["TimeLimit.truncated"] == b["TimeLimit.truncated"]
            endings.add(a["TimeLimit.truncated"])
    assert endings == {True, False}


@pytest.mark.parametrize("algo", ["PPO", "SAC"])
def test_a_foreign_zip_that_saw_raw_observations_runs(algo):
    import stable_baselines3 as sb3
    from stable_baselines3.common.vec_env import VecNormalize

    from baselines.rl.vec_env import SpineVecEnv

    options = {"n_steps": 2, "batch_size": 4} if algo == "PPO" else {"buffer_size": 50}
    slow = SpineVecEnv(env_id("2DRobust"), 2, control_period=0.02)
    for name, env in (("slow", slow), ("rewards", VecNormalize(slow, norm_obs=False))):
        model = getattr(sb3, algo)("MlpPolicy", env, seed=0, **options).learn(40)
        model.save(name)
        getattr(sb3, algo).load(name, env).save("again")
        observation = np.full(23, 0.3, dtype=np.float32)
        task = make("2DRobust").task
        if name == "rewards" or algo == "SAC":  # Saving again has lost the evidence.
            with pytest.raises(InputError, match="does not show"):
                baselines.make_policy("again.zip", task)
        for path, options_given in ((f"{name}.zip", {}), ("again.zip", {"normalization": "off"})):
            action = baselines.make_policy(path, task, **options_given).act(observation, 0)
            assert_allclose(action, model.predict(observation, deterministic=True)[0])


def test_vec_env_answers_as_single_environments_would():
    from baselines.rl.vec_env import SpineVecEnv

    env = SpineVecEnv(env_id("2D"), 3, control_period=0.02)
    assert env.metadata["render_fps"] == 50
    assert env.get_attr("action_space") == [make("2D").action_space] * 3
    env.set_options({"start": 1})
    with pytest.raises(InputError, match="reset takes no options"):
        env.reset()
    assert env.reset().shape == (3, 23)


@pytest.mark.parametrize(
    ("task", "more"),
    [("2DHardware", ["teacher=pid", "teacher_steps=160"]), ("BelkaRough", ["teacher_steps=160"])],
)
def test_an_agent_with_memory_exports_what_it_was_trained_as(task, more):
    from baselines.rl import training

    words = ["--algo", "memory_ppo", "--env", task, "--steps", "256", "--out", "run"]
    assert main(["train", *words, *SHORT, "batch_size=32", *more]) == 0
    trainer = training._Trainer(
        training.stored_recipe(Path("run")), Path("run"), 1, 30, baselines.make_policy
    )
    wrapped, raw = trainer._env, trainer._env.unwrapped
    wrapped.training = False
    policies = [
        baselines.make_policy(p, raw.env.task, allow_other_task=True)
        for p in ("run", "run/model.zip")
    ]
    inputs = wrapped.reset()
    for step in range(4):
        actions = trainer.model.predict(inputs, deterministic=True)[0]
        observation = raw.env._episodes.observe()[0][0]
        assert_allclose([p.act(observation, step) for p in policies], [actions[0]] * 2, atol=1e-4)
        inputs = wrapped.step(actions)[0]
    assert load_agent(Path("run/agent.npz")).memory


def test_only_a_failure_is_charged_its_cost():
    from baselines.rl.settings import TrainingSettings
    from baselines.rl.shaping import Shaped
    from baselines.rl.vec_env import SpineVecEnv

    options = {"action_mode": "absolute", "duration": 1.0}
    plain, charged = (
        SpineVecEnv(env_id("2D"), 2, **options),
        SpineVecEnv(env_id("2D"), 2, **options),
    )
    charged = Shaped(charged, TrainingSettings(2, 1.0, failure_cost=7.0))
    plain.reset(), charged.reset()
    actions, ends = np.array([[0, 0, 0, 0], [-1, -1, -1, -1]], dtype=np.float32), np.zeros(2)
    for _ in range(100):
        _, rewards, done, _ = plain.step(actions)
        assert_allclose(rewards - charged.step(actions)[1], [0, 7 * done[1]], atol=1e-5)
        ends += done
    assert ends[0] == 1 < ends[1]


def test_true_values_reach_the_critic_and_never_the_actor():
    import torch

    from baselines.rl import training

    keys = {
        "critic_inputs": ["speed", "foot_heights"],
        "teacher": "",
        "num_envs": 2,
        "batch_size": 64,
    }
    recipe = make_recipe(
        "ppo", env_id("BelkaRough"), env_options={"duration": 0.1}, hyperparameters=keys
    )
    trainer = training._Trainer(recipe, Path("run"), 1, 30, baselines.make_policy)
    env, network = trainer._env.venv, trainer.model.policy
    env.unwrapped._first_lengths[:] = 5
    env.reset()
    for _ in range(5):
        inputs, _, done, infos = env.step(np.ones((2, 7), dtype=np.float32))
    assert done.all() and infos[0]["speed"] != 0
    ended, fresh = infos[0], env.unwrapped.reset_infos[0]
    for row, info in ((ended["terminal_observation"], ended), (inputs[0], fresh)):
        assert_allclose(row[-5:], [info["speed"], *info["foot_heights"]], rtol=1e-6)

    pair = torch.as_tensor(inputs[[0, 0]])
    pair[1, -5:] += 1.0
    actions, values, _ = network(pair, deterministic=True)
    assert torch.allclose(actions[0], actions[1], atol=1e-7) and abs(values[0] - values[1]) > 1e-3
    with pytest.raises(InputError, match="Did you mean 'speed'"):
        misspelt = recipe.hyperparameters | {"critic_inputs": ["sped"]}
        training._Trainer(
            replace(recipe, hyperparameters=misspelt), Path("run"), 1, 30, baselines.make_policy
        )
