"""The parts of scratch_ppo."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import env_id, make, need_module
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


def test_muon_keeps_a_matrix_s_directions_and_evens_out_their_sizes():
    need_module("torch")
    import torch

    from baselines.rl.optimizers import orthogonalized

    for shape in ((6, 20), (20, 6)):
        left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=shape), False)
        matrix = left * np.geomspace(1, 0.02, 6) @ right
        sizes = left.T @ orthogonalized(torch.as_tensor(matrix)).numpy() @ right.T
        assert_allclose(sizes, np.diag(np.diag(sizes)), atol=1e-9)
        assert_allclose(np.diag(sizes), 1, atol=0.35)


def test_a_charge_is_the_weighted_square_of_what_exceeds_its_size():
    need_module("stable_baselines3")
    from baselines.rl.settings import TrainingSettings
    from baselines.rl.shaping import Shaped
    from baselines.rl.vec_env import SpineVecEnv

    plain, inner = (SpineVecEnv(env_id("BelkaWalk"), 2) for _ in range(2))
    charged = Shaped(inner, TrainingSettings(2, 1.0, charges={"joint_angles": [4.0, 0.1]}))
    for env in (plain, charged):
        env.seed(0)
        env.reset()
        for _ in range(8):
            rewards = env.step(np.array([[0.0] * 7, [0.5, -0.5, 0, 0, 0, 0, 0]]))[1]
        if env is plain:
            full, angles = rewards, plain.batch_info["joint_angles"][1]
    assert rewards[0] == full[0] and (abs(angles) > 0.1).tolist() == [True, True, False, False]
    assert full[1] - rewards[1] == pytest.approx(4 * sum((abs(angles[:2]) - 0.1) ** 2), rel=1e-4)


def test_the_last_steps_have_the_tasks_own_physics_and_larger_disturbances(monkeypatch):
    need_module("stable_baselines3")
    from baselines.rl.vec_env import SpineVecEnv

    seen, step = [], SpineVecEnv.step_wait

    def watched(self):
        settings = self.env.task.settings
        seen.append((settings.timestep, *self.env.get_attr("disturbance_scale")))
        return step(self)

    monkeypatch.setattr(SpineVecEnv, "step_wait", watched)
    words = ["--algo", "scratch_ppo", "--env", "BelkaRough", "--env-option", "duration=0.2"]
    small = ["--hyperparameter", "num_envs=2", "n_steps=4", "batch_size=8"]
    assert main(["train", *words, *small, "--steps", "40", "--out", "run"]) == 0
    # The first stage learns of its end from a callback, which comes after one more step.
    assert seen == [(0.01, 1.0, 1.0)] * 17 + [(0.005, 1.25, 1.25)] * 4


@pytest.mark.parametrize(("log_ratio", "is_clipped"), [(0.1, False), (0.3, True)])
def test_ppo_stops_following_samples_whose_probability_has_moved_far(log_ratio, is_clipped):
    need_module("stable_baselines3")
    import torch
    from stable_baselines3.common.type_aliases import RolloutBufferSamples

    from baselines.rl.adaptive_ppo import AdaptivePpo

    model = AdaptivePpo("MlpPolicy", make("2D"), clip_range=0.2, vf_coef=0.0, seed=0)
    observations, actions = torch.randn(8, 23), torch.randn(8, 4)
    advantages = torch.tensor([1.0, -1.0] * 4)
    values, log_probs, _ = model.policy.evaluate_actions(observations, actions)
    earlier = log_probs.detach() - log_ratio * advantages  # Each has moved the way that it should.
    batch = RolloutBufferSamples(observations, actions, values, earlier, advantages, torch.zeros(8))
    model._update(batch, None, SimpleNamespace(step=lambda: None))
    assert (model.policy.action_net.bias.grad.norm() == 0) == is_clipped
