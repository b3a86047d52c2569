"""A policy is run as what it is, whatever the action mode and whichever readings drop out."""

import numpy as np
import pytest
from helpers import make, need_module

import baselines
from spine_gym import InputError, load_spine


def own_loop(name, task, spoil=lambda observation, step: observation, options=None, **arguments):
    env = make(task, duration=1.0, **arguments)
    policy = baselines.make_policy(name, env.task, **options or {})
    observation, errors = env.reset(seed=0)[0], []
    policy.reset(env.reference, np.random.default_rng(0))
    for step in range(env.task.steps):
        observation, _, terminated, _, info = env.step(policy.act(spoil(observation, step), step))
        assert not terminated
        errors.append(info["position_error"])
    return 1e3 * np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("mode", ["absolute", "rate", "residual"])
@pytest.mark.parametrize("name", ["ppo", "residual_ppo"])
def test_an_agent_gives_the_same_episode_in_every_action_mode(name, mode):
    right = baselines.evaluate(name, "2DTrack", seed=0, env_options={"duration": 1.0})["summary"]
    found = own_loop(name, "2DTrack", action_mode=mode)
    assert found == pytest.approx(right["rms_position_error_mm"], rel=0.01)


@pytest.mark.parametrize("task", ["2DRobust", "2DHardware"])
@pytest.mark.parametrize("name", ["id_mpc", "pid", "lqr", "is_mpc", "ppo", "pid+filter"])
def test_dropped_samples_cost_little(name, task):
    rng = np.random.default_rng(0)

    def dropped(observation, step):
        lost = rng.random(observation.shape) < (1.0 if step == 7 else 0.03)
        return np.where(lost, rng.choice([np.nan, np.inf]), observation)

    assert own_loop(name, task, dropped) < 1.5 * own_loop(name, task)


@pytest.mark.parametrize("option", ["closing", "distance", "slack", "margin"])
def test_a_filter_bound_of_zero_gives_finite_commands(option):
    assert own_loop("pid+filter", "2DRobust", options={f"filter_{option}": 0}) < 5


def test_a_recurrent_zip_keeps_its_state_within_an_episode_only():
    need_module("sb3_contrib")
    from sb3_contrib import RecurrentPPO

    env = make("2DTrack", duration=0.1)
    small = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "policy_kwargs": {"lstm_hidden_size": 8}}
    model = RecurrentPPO("MlpLstmPolicy", env, seed=0, **small).learn(8)
    model.save("lstm.zip")
    policy = baselines.make_policy("lstm.zip", env.task)
    for _ in range(2):
        observation, state = env.reset(seed=0)[0], None
        for step in range(5):
            right, state = model.predict(observation, state, deterministic=True)
            assert policy.act(observation, step) == pytest.approx(right)
            assert step == 0 or (model.predict(observation, deterministic=True)[0] != right).any()
            observation = env.step(right)[0]


def test_cpg_says_which_motors_it_needs():
    with pytest.raises(InputError, match=r"needs motors named back_left_hip.*lacks"):
        baselines.make_policy("cpg", make("BelkaWalk", spine=load_spine("laika")).task)


def test_the_safety_wrapper_gives_the_episode_of_the_filtered_policy():
    env = baselines.SafetyWrapper(make("2DRobust", duration=1.0))
    policy = baselines.make_policy("random+filter", env.unwrapped.task)
    bare = make("2DRobust", duration=1.0)
    observation, rng, filtered = bare.reset(seed=3)[0], np.random.default_rng(0), 0
    env.reset(seed=3)
    policy.reset(bare.reference, np.random.default_rng(0))
    for step in range(100):
        seen, _, terminated, _, info = env.step(rng.uniform(-1, 1, 4).astype(np.float32))
        observation = bare.step(policy.act(observation, step))[0]
        assert (seen == observation).all() and not terminated and info["tensions"].max() < 100
        filtered += info["filtered"]
    assert filtered == policy.filtered_steps > 0
