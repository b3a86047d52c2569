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
        ("scratch_ppo", "TrunkTrack"),
        ("scratch_ppo", "TrunkSwing"),
        ("apg", "TrunkDamage"),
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
        if policy.agent.recurrent:  # Away from its own loop, a rounding error could grow.
            memory[0, 1 : 1 + len(own)] = policy._actor._outputs
        elif policy.agent.leaks:
            memory[:, 1:] = policy._actor._units
        observation = env.step(own)[0]


def test_a_controller_is_refused(capsys):
    need_module("onnx")
    assert main(["export", "--policy", "pid", "--out", "pid.onnx"]) == 2
    assert "baselines.Rig" in capsys.readouterr().err


@pytest.mark.parametrize("task", ["2DHardware", "BelkaWalk", "TrunkTrack"])
def test_the_file_alone_names_every_entry_and_turns_an_action_into_a_command(task):
    need_module("onnx")
    import onnx

    assert main(["export", "--policy", "scratch_ppo", "--env", task, "--out", "agent.onnx"]) == 0
    about = {each.key: json.loads(each.value) for each in onnx.load("agent.onnx").metadata_props}
    env = prepare(task, {}, "scratch_ppo", {})[0]
    observation, spine = env.reset(seed=0)[0], env.task.spine
    assert len(set(about["observation_names"])) == len(observation)
    assert about["action_names"] == list(spine.motor_names)
    before = env.last_command
    env.step(np.full(len(before), 0.1))
    moves = 0.1 * np.array(about["command_span"])
    if not spine.floating:
        assert_allclose(env.last_command - before, moves, atol=1e-6)
        return
    for motor, move in zip(about["motors"][4:], moves[4:], strict=True):
        name = max(motor["moves"], key=lambda cable: abs(motor["moves"][cable]))
        assert env.task.actions.spans[about["action_names"].index(motor["name"])][
            about["cable_names"].index(name)
        ] == pytest.approx(10 * move)
