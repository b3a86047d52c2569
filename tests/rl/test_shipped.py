import zipfile

import numpy as np
import pytest
from helpers import ROOT, TASKS, env_id, make, python

import baselines
from baselines.agents.agent import load_agent
from baselines.agents.shipped import (
    SHIPPED,
    TRAINING_SEEDS,
    agent_path,
    recipe_arguments,
    training_seeds,
)
from baselines.rl.recipe import make_recipe
from spine_gym import InputError

AGENT = agent_path("ppo", env_id("2D"), 0)


def rms(policy, task, **options):
    result = baselines.evaluate(policy, env_id(task), episodes=2, policy_options=options)["summary"]
    assert result["failed_episodes"] == 0
    return result["rms_position_error_mm"]


@pytest.mark.parametrize("task", TASKS)
def test_every_shipped_agent_beats_its_bar(task):
    paper = rms("is_mpc", task)
    bars = {"ppo": paper if "2D" in task else rms("is_open_loop", task), "residual_ppo": paper}
    if env_id(task) in SHIPPED["sac"]:
        bars["sac"] = paper
    for name, bar in bars.items():
        assert max(rms(name, task, training_seed=seed) for seed in TRAINING_SEEDS) < bar


@pytest.mark.parametrize(
    ("task", "share"), [("2DRobust", 0.6), ("3DRobust", 0.7), ("3DHardware", 0.6)]
)
def test_scratch_ppo_is_well_ahead_of_ppo(task, share):
    worst = max(rms("scratch_ppo", task, training_seed=seed) for seed in TRAINING_SEEDS)
    assert worst < share * np.mean([rms("ppo", task, training_seed=s) for s in TRAINING_SEEDS])


def test_the_agents_are_small_and_come_from_the_default_recipes():
    files = [(n, e, s) for n, envs in SHIPPED.items() for e in envs for s in training_seeds(n)]
    assert sorted(agent_path(*f) for f in files) == sorted((ROOT / "assets/agents").glob("*/*.npz"))
    assert sum(agent_path(*file).stat().st_size for file in files) < 20e6
    for name, env, seed in files:
        about = load_agent(agent_path(name, env, seed)).about
        recipe = make_recipe(env=env, seed=seed, **recipe_arguments(name, env))
        if recipe.minutes:
            assert about["cpu_seconds"] == pytest.approx(60 * recipe.minutes, abs=5)
            recipe = recipe.with_budget(about["steps"], recipe.minutes)
        assert (about["command"], about["hyperparameters"]) == (
            recipe.command,
            recipe.hyperparameters,
        )
        assert about["trained_steps"] >= recipe.steps


def test_an_agent_runs_without_torch():
    code = "import baselines, sys; baselines.evaluate('ppo'); assert 'torch' not in sys.modules"
    assert python("-c", code).returncode == 0


def test_an_agent_for_another_task_is_refused_with_the_reason():
    with pytest.raises(InputError, match="made for TensegritySpine2D-v0: it maps 23"):
        baselines.make_policy(AGENT, make("3D").task)
    with pytest.raises(InputError, match="reference is 'bend' there and 'random' here"):
        baselines.make_policy(AGENT, make("2DTrack").task)
    with pytest.raises(InputError, match="no sac agent"):
        baselines.make_policy("sac", make("3D").task)
    assert (
        baselines.make_policy(AGENT, make("2DTrack").task, allow_other_task=True).action_mode
        == "rate"
    )


def test_damaged_agents_are_refused(tmp_path):
    with np.load(AGENT) as arrays:
        np.savez("bare.npz", **{k: v for k, v in arrays.items() if k != "observation_mean"})
        np.savez("pickled.npz", **arrays, extra=np.array([{}]))
        newer = arrays["header"].tobytes().replace(b'"format_version": 1', b'"format_version": 9')
        np.savez("newer.npz", **dict(arrays) | {"header": np.frombuffer(newer, np.uint8)})
    (tmp_path / "cut.npz").write_bytes(AGENT.read_bytes()[:500])
    assert zipfile.is_zipfile("pickled.npz")
    causes = {
        "bare": "statistics are missing",
        "pickled": "damaged",
        "cut": "damaged",
        "newer": "newer",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            baselines.make_policy(f"{name}.npz", make("2D").task)
