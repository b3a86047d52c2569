"""The parts of scratch_ppo."""

from pathlib import Path

import numpy as np
import pytest
from helpers import make, need_module
from numpy.testing import assert_allclose

from baselines.cli.main import main
from baselines.rl.response import ResponseCritic


def test_the_second_critic_finds_a_known_response_and_a_known_gain():
    """The errors fade by a half in each step, and an action moves them a step late."""
    rng, effect = np.random.default_rng(0), np.array([[1.0, 0.5], [-0.5, 2.0]])
    critic, weights = ResponseCritic(6, 0.9, 0.1, 1e-3, 0.0), np.zeros((2, 2))
    for _ in range(60):
        drift, noise = rng.standard_normal((64, 2)), 0.2 * rng.standard_normal((40, 64, 2))
        actions, errors = drift @ weights + noise, np.zeros((40, 64, 2))
        for step in range(1, 39):
            errors[step + 1] = 0.5 * errors[step] + actions[step - 1] @ effect + drift
        first = np.arange(40)[:, None] + np.zeros(64) == 0
        weights = weights + critic.step(np.tile(drift, (40, 1, 1)), noise, errors, first, 1.0)
    response = critic.fit_response(noise, errors, first.cumsum(axis=0))
    assert_allclose(response[:4], np.multiply.outer([0, 1, 0.5, 0.25], effect), atol=0.1)
    assert_allclose(weights, -np.linalg.inv(effect), atol=0.08)


def test_a_mirrored_action_gives_a_mirrored_observation():
    first, second = (
        make("BelkaWalk", disturbance_scale=0, reference=lambda t, s=s: (0.3, 0.2 * s))
        for s in (1, -1)
    )
    mirrors, layout = first.task.mirrors(), first.task.observations
    for env in (first, second):
        env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-0.4, 0.4, (12, 7)):
        seen = layout.decode(first.step(action)[0])
        image = layout.decode(second.step(action @ mirrors["action"])[0])
    for name in layout.fields:
        assert_allclose(
            getattr(seen, name) @ mirrors[name], getattr(image, name), atol=5e-3, err_msg=name
        )


def test_it_learns_in_seconds_resumes_and_its_policy_class_loads(capsys):
    need_module("stable_baselines3")
    from stable_baselines3 import PPO

    words = [
        "train",
        "--algo",
        "scratch_ppo",
        "--env",
        "2DRobust",
        "--steps",
        "45000",
        "--out",
        "run",
    ]
    assert main(words) == 0 and main([*words, "--resume"]) == 0
    rows = np.genfromtxt(Path("run/curve.csv"), delimiter=",", names=True)
    assert rows["rms_position_error_mm"][-1] < rows["rms_position_error_mm"][0] / 5
    policy = PPO.load("run/model.zip").policy
    policy.save("policy.pt")
    inputs = np.random.default_rng(0).standard_normal((2, *policy.observation_space.shape))
    inputs[1, :-4] = inputs[0, :-4]  # They differ only in what the critic reads.
    actions = type(policy).load("policy.pt").predict(0.01 * inputs, deterministic=True)[0]
    assert actions[0] == pytest.approx(actions[1])
    assert actions == pytest.approx(policy.predict(0.01 * inputs, deterministic=True)[0])
