"""A user's own task, in every command."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import EXAMPLES, benchmark, need_module, results

import baselines
from baselines.cli.main import main
from baselines.environments import make_env

pytestmark = pytest.mark.usefixtures("no_plots")
RMS = "rms_position_error_mm"
TASKS = """
import gymnasium as gym, numpy as np, spine_gym
from gymnasium import wrappers

def made(**arguments):
    return gym.make("TensegritySpine2DTrack-v0", **{"duration": 0.2} | arguments)

class Calm(spine_gym.Task):
    def reward(self, robots, state, info):
        return {"reward_calm": -robots.now.tensions.mean(axis=1)}

class Shifted(spine_gym.Task):
    def measure(self, robots, state):
        found = super().measure(robots, state)
        return found | {"pose_error": found["pose_error"] + 0.01}

class Counted(spine_gym.Task):
    def measure(self, robots, state):
        return super().measure(robots, state) | {"steps": 1.0 * robots.steps}

for kind in (Shifted, Counted):
    spine_gym.register_task(f"{kind.__name__}-v0", kind, spine="ultra_2d", reference="random",
                            robust=True, duration=0.2)
gym.register("Bonus-v0", lambda **a: wrappers.TransformReward(made(**a), lambda r: r + BONUS))
gym.register("Stacked-v0", lambda **a: wrappers.FrameStackObservation(made(**a), 2))
spine_gym.register_task("Calm-v0", Calm, spine="ultra_2d", reference="random", duration=0.2)
BONUS = 1
"""


@pytest.fixture(autouse=True)
def _module(_in_scratch_folder):
    Path("own.py").write_text(TASKS)


def summary(policy, env, **options):
    return baselines.evaluate(policy, env, env_options=options)["summary"]


def test_the_return_is_the_users_and_the_metrics_are_the_true_states():
    stock = summary("pid", "2DTrack", duration=0.2)
    bonus, calm = (summary("pid", f"own:{name}-v0") for name in ("Bonus", "Calm"))
    assert bonus[RMS] == calm[RMS] == stock[RMS]
    assert bonus["mean_return"] == pytest.approx(stock["mean_return"] + 20)
    assert calm["mean_return"] == pytest.approx(-20 * stock["mean_tension_n"])


def test_a_policy_that_cannot_read_the_observation_is_refused():
    for policy in ("id_mpc", "ppo"):
        with pytest.raises(baselines.OtherTaskError, match="Stacked-v0 changes it"):
            summary(policy, "own:Stacked-v0")
    blind = summary("is_open_loop", "own:Stacked-v0")
    assert blind[RMS] == pytest.approx(summary("is_open_loop", "2DTrack", duration=0.2)[RMS])


def test_a_changed_measure_is_refused_and_an_added_one_is_marked():
    with pytest.raises(baselines.OtherTaskError, match="Shifted"):
        summary("scratch_ppo", "own:Shifted-v0")
    words = ["--policy", "scratch_ppo", "pid+tuned", "--episodes", 2, "--scales"]
    assert benchmark("--env", "own:Counted-v0", *words) == 0
    assert Path("out/tables.md").read_text().count("and not on this task") >= 2


def test_editing_a_task_never_reuses_its_episodes(capsys):
    returns = []
    for bonus in (1, 1, 2):
        Path("own.py").write_text(TASKS.replace("BONUS = 1", f"BONUS = {bonus}"))
        assert benchmark("--env", "own:Bonus-v0", "--policy", "hold", "--episodes", 2) == 0
        returns.append(results()["leaderboard"][0]["return"]["value"])
    assert np.diff(returns) == pytest.approx([0, 20])
    said = capsys.readouterr().out
    assert said.count("Reused 2") == said.count("the task's code has changed") == 1


def test_tune_and_dataset_take_a_users_task(monkeypatch, tmp_path):
    need_module("cma")
    need_module("minari")
    import minari

    words = ["--env", "own:Calm-v0", "--policy", "lqr", "--episodes", "1"]
    assert main(["tune", *words, "--trials", "4", "--check-episodes", "2", "--workers", "1"]) == 0
    found = json.loads(Path("results/tuning.json").read_text())
    assert found["best"]["loss"] == min(trial["loss"] for trial in found["trials"])
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    assert main(["dataset", *words, "--id", "calm-v0"]) == 0
    dataset = minari.load_dataset("calm-v0")
    env = dataset.recover_environment()
    env.reset(seed=100_000)
    assert env.step(dataset[0].actions[0])[1] == dataset[0].rewards[0] < 0


@pytest.mark.parametrize(("env", "algo"), [("Stacked", "ppo"), ("Bonus", "scratch_ppo")])
def test_an_agent_trains_and_runs_on_a_wrapped_task(env, algo, capsys):
    need_module("stable_baselines3")
    small = ["--hyperparameter", "num_envs=2", "n_steps=32", "batch_size=32", "--steps", "128"]
    own = ["--env", f"own:{env}-v0", "--env-option", "duration=0.1"]
    assert main(["train", *own, "--algo", algo, "--out", "run", *small]) == 0
    suggested = capsys.readouterr().out.split("spine-gym ")[-1].split()
    assert "duration=0.1" in suggested and main([*suggested, "--no-figure"]) == 0


def test_the_rolling_prism_is_a_task_like_ours():
    for name in ("rolling_prism.py", "prism.toml"):
        shutil.copy(EXAMPLES / name, name)
    name = "rolling_prism:RollingPrism-v0"
    env = make_env(name, {"duration": 3.0, "direction": 1.0})
    envs = gym.make_vec("RollingPrism-v0", 2, duration=3.0, direction=1.0)
    env.reset(seed=1)
    envs.reset(seed=0)
    start = env.data.xipos[1:].mean(axis=0)
    for actions in np.random.default_rng(0).choice([-1.0, 1.0], (3, 2, 6)).repeat(10, axis=0):
        info, infos = env.step(actions[1])[4], envs.step(actions)[4]
    moved = (env.data.xipos[1:].mean(axis=0) - start)[:2] @ (np.cos(1), np.sin(1))
    assert info["distance"] == pytest.approx(moved, abs=2e-3) == infos["distance"][1]
    assert (
        benchmark(
            "--env",
            name,
            "--env-option",
            "duration=1",
            "--policy",
            "hold",
            "random",
            "--episodes",
            2,
            "--scales",
        )
        == 0
    )
    Path("rolling_prism.py").unlink()
    assert main(["report", "out"]) == 0 and "Distance rolled" in Path("out/tables.md").read_text()
