"""The environments as other libraries, threads and processes use them."""

import copy
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import env_id, make, need_gl, need_module, python, started
from numpy.testing import assert_allclose, assert_array_equal

import baselines
from spine_gym import InputError

TORCHRL_SINGLE = """
import spine_gym, torch
from torchrl.envs import GymEnv, check_env_specs

torch.manual_seed(0)
steps = GymEnv("TensegritySpine2D-v0").rollout(3, break_when_any_done=False)
assert steps["next", "reward"].shape == (3, 1)
env = GymEnv("TensegritySpine2DRobust-v0", numeric_info=True).auto_register_info_dict()
check_env_specs(env, seed=0)
assert env.rollout(3, break_when_any_done=False)["next", "tensions"].shape == (3, 4)
"""
TORCHRL_PAIR = """
import gymnasium as gym, spine_gym, torch
from torchrl.envs import GymEnv

if __name__ == "__main__":
    torch.manual_seed(0)
    assert gym.make("TensegritySpine2D-v0").reset()[1]["termination_reason"] == ""
    steps = GymEnv("TensegritySpine2D-v0", num_envs=2).rollout(60, break_when_any_done=False)
    assert steps["next", "reward"].shape == (2, 60, 1) and steps["next", "terminated"].any()
"""
FORK = """
import os, sys, gymnasium as gym, numpy as np
env = gym.make_vec("spine_gym:TensegritySpine2DRobust-v0", 8, num_threads=2)
env.reset(seed=0)
env.step(np.zeros((8, 4)))
reader, writer = os.pipe()
child = os.fork()
result = env.step(np.full((8, 4), -0.1))[0].tobytes()
if not child:
    os.write(writer, result)
    sys.exit(0)
assert os.read(reader, 10000) == result and os.waitpid(child, 0)[1] == 0
"""
FORK_AFTER_DRAWING = """
import gymnasium as gym
task = {"id": "spine_gym:TensegritySpine2D-v0", "render_mode": "rgb_array"}
env = gym.make(**task)
env.reset()
env.render()
forked = {"vectorization_mode": "async", "vector_kwargs": {"context": "fork"}}
pool = gym.make_vec(**task, **forked)
pool.reset()
pool.render()
"""


def test_an_unknown_argument_is_pythons_type_error_too():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        gym.make(env_id("2D"), frameskip=1)
    assert isinstance(caught.value, InputError)


def test_numeric_info_has_a_code_in_place_of_the_reason():
    env = started("2D", numeric_info=True, control_period=0.001)
    env.set_state([0, 0.078, 0, 0, 0, 0])
    info = env.step(np.ones(4))[4]
    assert info["termination_code"] == 2
    assert all(np.asarray(value).dtype.kind in "bif" for value in info.values())


def test_torchrl_rolls_out_and_reads_info():
    need_module("torchrl")
    Path("one.py").write_text(TORCHRL_SINGLE)  # Importing TorchRL changes `info`, so it runs apart.
    ran = python("one.py")
    assert ran.returncode == 0, ran.stderr


def test_torchrl_runs_two_environments_with_no_further_arguments():
    need_module("torchrl")
    Path("two.py").write_text(TORCHRL_PAIR)
    ran = python("two.py")
    assert ran.returncode == 0, ran.stderr


def test_max_episode_steps_truncates_or_says_that_it_cannot():
    with pytest.warns(UserWarning, match="pass duration=10"):
        gym.make_vec(env_id("2D"), max_episode_steps=1000)
    for build in (gym.make, gym.make_vec):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            env = build(env_id("2D"), max_episode_steps=3)
        env.reset(seed=0)
        ends = [env.step(np.zeros(env.action_space.shape))[3] for _ in range(3)]
        assert np.ravel(ends).tolist() == [False, False, True]


def test_size_camera_and_a_second_thread():
    need_gl()
    size = {"render_mode": "rgb_array", "width": 800, "height": 100}
    envs = [started("3D", camera_name=name, **size) for name in ("side", "oblique")]
    side, oblique = (env.render() for env in envs)
    assert side.shape == (100, 800, 3) and (side != oblique).any()
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(list(pool.map(lambda env: env.render(), envs)), [side, oblique])
    with pytest.raises(InputError, match="side, oblique"):
        make("3D", camera_name="top")


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_fork_steps_alike_and_says_why_it_cannot_draw():
    done = python("-c", FORK)
    assert done.returncode == 0, done.stderr
    need_gl()
    assert "Start it with 'spawn'" in python("-c", FORK_AFTER_DRAWING).stderr


def test_a_copy_keeps_edits_to_the_model():
    env, plain = started("2D"), started("2D")
    env.model.opt.gravity[2], env.model.dof_damping[:] = -30.0, 5.0
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = env.step(np.zeros(4))[0]
    assert all((twin.step(np.zeros(4))[0] == expected).all() for twin in twins)
    assert (plain.step(np.zeros(4))[0] != expected).any()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            (name, {})
            for name in ("smoothing_mpc", "is_mpc", "id_mpc", "lqr", "pid", "random", "ppo")
        ),
        *((name, {"solver": "cvxpy"}) for name in ("is_mpc", "smoothing_mpc")),
    ],
)
def test_a_controller_copied_in_mid_episode_acts_alike(name, options):
    env = started("2DRobust", action_mode="rate")
    policies = [baselines.make_policy(name, env.task, **options)]
    observation = env.reset(seed=1)[0]
    policies[0].reset(env.reference, np.random.default_rng(0))
    for step in range(12):
        if step == 6:
            policies += [copy.deepcopy(policies[0]), pickle.loads(pickle.dumps(policies[0]))]
        actions = [policy.act(observation, step) for policy in policies]
        assert_allclose(actions, [actions[0]] * len(actions), atol=0.1 if options else 0)
        observation = env.step(actions[0])[0]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_numpy_to_torch_passes_the_reasons_and_the_final_observations(mode):
    need_module("torch")
    need_module("array_api_compat")
    import torch

    envs = gym.make_vec(env_id("2DRobust"), 2, autoreset_mode=mode, duration=0.01)
    envs = gym.wrappers.vector.NumpyToTorch(envs)
    envs.reset(seed=0)
    info = envs.step(torch.zeros(2, 4))[4]
    assert list(info["termination_reason"]) == ["", ""] and torch.is_tensor(info["tensions"])
    assert mode == "NextStep" or torch.is_tensor(info["final_obs"][1])
    assert gym.wrappers.NumpyToTorch(make("2D")).reset()[1]["termination_reason"] == ""


def test_call_answers_as_in_gymnasiums_own_vector_environments():
    envs = gym.make_vec(env_id("2DRobust"), 2, disturbance_scale=0.5)
    envs.reset(seed=0)
    assert envs.call("render") == (None, None) and envs.call("disturbance_scale") == (0.5, 0.5)
    with pytest.raises(InputError, match="stepped together"):
        envs.call("reset")
