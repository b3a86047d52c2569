"""Agents as ONNX, against onnxruntime."""

import json

import numpy as np
import pytest
from helpers import need_module
from numpy.testing import assert_allclose

from baselines.cli.main import main
from baselines.evaluation.rollout import prepare


@pytest.mark.parametrize(
    ("name", "task"),
    [
        ("ppo", "2D"),
        ("sac", "2DRobust"),
        ("memory_ppo", "2DHardware"),
        ("ppo", "BelkaRough"),
        ("scratch_ppo", "3DHardware"),
        ("scratch_ppo", "BelkaRough"),
    ],
)
def test_the_export_acts_as_the_agent_does_over_whole_episodes(name, task):
    need_module("onnx")
    need_module("onnxruntime")
    import onnxruntime

    assert main(["export", "--policy", name, "--env", task, "--out", "agent.onnx"]) == 0
    session, (env, policy) = onnxruntime.InferenceSession("agent.onnx"), prepare(task, {}, name, {})
    about = session.get_modelmeta().custom_metadata_map
    assert json.loads(about["action_mode"]) == policy.action_mode
    observation = env.reset(seed=0)[0]
    memory = np.zeros((1, session.get_inputs()[1].shape[1]), np.float32)
    for step in range(env.task.steps):
        action, memory = session.run(None, {"observation": observation[None], "memory": memory})
        own = policy.act(observation, step)
        assert_allclose(action[0], own, atol=2e-4)
        if memory.shape[1] > 1:  # Away from its own loop, a rounding error in an action could grow.
            memory[0, 1 : 1 + len(own)] = own
        observation = env.step(own)[0]


def test_a_controller_is_refused(capsys):
    need_module("onnx")
    assert main(["export", "--policy", "pid", "--out", "pid.onnx"]) == 2
    assert "baselines.Rig" in capsys.readouterr().err
