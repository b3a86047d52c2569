"""The learner that takes gradients through the engine."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from helpers import env_id, make, need_module, started

import baselines
from baselines.agents.agent import load_agent
from baselines.cli.main import main
from baselines.rl.feature_gradients import through_inputs, through_speeds
from baselines.rl.losses import Loss
from baselines.rl.tape import Tape
from spine_gym import Prediction
from spine_gym.differentiable.step_gradients import TrueValues
from spine_gym.tasks.feature_map import feature_map_of

STEPS = 12


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("TrunkTrack", {}),
        ("TrunkDamage", {"action_mode": "rate"}),
        ("TrunkDamage", {"delay_steps": 2}),
        ("TrunkHardware", {"backlash": 0.0, "dropout_rate": 2.0}),
        ("3DRobust", {"delay_steps": 0}),
        ("3DHardware", {"backlash": 0.0}),
        ("2DHardware", {"control_period": 0.15}),
    ],
    ids=str,
)
def test_the_gradient_of_the_closed_loop_matches_finite_differences(task, options):
    """The loop has the sensors, the network and its memory, the delay, the motors and a reset."""
    need_module("torch")
    from baselines.rl.recurrent import Network

    start = gym.make_vec(env_id(task), 4, engine="compiled", autoreset_mode="Disabled", **options)
    first, task = start.reset(seed=0)[0], start.task
    feature_map = feature_map_of(task, 0.3)
    weights = Network.first_weights(feature_map, [16], 4, np.random.default_rng(0))
    weights[-1][: task.num_actions] *= 5
    weights[-1][: task.num_actions, -1] -= 0.1  # No cable goes slack, which would make a kink.
    unit, loss = 1e-3 * task.structure.length, Loss(huber=30.0)

    def run(weights):
        tape, network, seen = Tape(copy.deepcopy(start)), Network(feature_map, weights), first
        network.start(4, STEPS)
        for step in range(STEPS):
            seen, _, ended = tape.step(network.act(step, seen), np.arange(4) + 5 == step * 2)
            network.forget(step, ended)
        true, targets = tape.trajectory()
        (errors,) = task.residuals(Prediction(task.structure, *true[:4]), targets).values()
        return np.sqrt(np.vecdot(errors, errors) / unit**2 + loss.huber**2).mean(), tape, network

    _, tape, network = run(weights)
    tape.rewind(loss.gradients(task, *tape.trajectory())[1])
    by_observation = np.zeros_like(first)
    for step in reversed(range(STEPS)):
        by_observation = network.back(step, tape.back(by_observation), 0.0)
    for layer, gradient in enumerate(network.gradients(1e9)):
        change = 2e-3 * gradient / np.linalg.norm(gradient)
        more, less = (
            run([w + sign * change if i == layer else w for i, w in enumerate(weights)])[0]
            for sign in (1, -1)
        )
        assert (more - less) / 2 == pytest.approx(np.vdot(gradient, change), rel=0.02)


@pytest.mark.parametrize("name", ["TrunkSwing", "TrunkBat"])
def test_a_gradient_passes_back_through_a_targets_frame(name):
    env, rng = started(name), np.random.default_rng(0)
    feature_map = feature_map_of(env.task, 1.0)
    seen = np.array([env.step(rng.uniform(-1, 1, 4))[0] for _ in range(20)], float)[10:]
    inputs, frame = feature_map.inputs(seen)
    by_input, change = rng.normal(size=inputs.shape), 1e-6 * rng.normal(size=seen.shape)
    change[:, env.task.observations.fields["target"]] = 0.0  # The target sets the frame.
    gap = feature_map.inputs(seen + change)[0] - feature_map.inputs(seen - change)[0]
    found = through_inputs(feature_map, seen, inputs, frame, by_input)
    assert np.vdot(found, change) == pytest.approx(np.vdot(by_input, gap) / 2, rel=1e-4)
    outputs, by_speed = 0.1 * rng.normal(size=(2, 10, 4))
    assert np.vdot(through_speeds(feature_map, by_speed, frame), outputs) == pytest.approx(
        np.vdot(by_speed, feature_map.speeds(outputs, frame))
    )


@pytest.mark.parametrize("algo", ["apg", "scratch_ppo"])
def test_a_budget_too_short_to_set_up_in_still_gives_a_finished_run(algo):
    need_module("stable_baselines3")
    words = ["train", "--algo", algo, "--env", "2DRobust", "--env-option", "duration=1.0"]
    assert main([*words, "--minutes", "0.00001", "--out", "run"]) == 0
    about = load_agent("run/agent.npz").about
    assert about["trained_steps"] == about["steps"] > 1


def test_apg_learns_for_its_minutes_resumes_and_its_checkpoint_acts_alike():
    need_module("stable_baselines3")
    words = ["train", "--algo", "apg", "--env", "2DRobust", "--env-option", "duration=1.0"]
    assert main([*words, "--minutes", "0.02", "--out", "run"]) == 0
    about = load_agent("run/agent.npz").about
    assert about["cpu_seconds"] >= 1 and f"--steps {about['trained_steps']} " in about["command"]
    assert main(["train", "--resume", "run", "--steps", str(about["steps"] + 40_000)]) == 0
    agent, checkpoint, unaided = (
        baselines.evaluate(p, "2DRobust", seed=0, episodes=2)["summary"]["score"]
        for p in ("run", "run/model.zip", "is_open_loop")
    )
    assert agent == pytest.approx(checkpoint, rel=1e-4) and agent < 0.5 * unaided
    given = baselines.make_policy("run", make("2DRobust").task).given
    assert given == "the simulator's gradients, with the task's features"


def lowered(task, loss, **changes):
    """Return true values at rest, but for some changes, and where the loss would move them."""
    at_rest = TrueValues(
        states=task.structure.state(task.start_pose),
        pulls=task.upright.tensions,
        motors=task.start_command,
        balls=task.ball.hanging(task.spine, task.ball.mass) if task.ball else np.zeros(0),
        clearances=np.array([0.1]),
    )._replace(**changes)
    target = task.goal.rest_target + np.array([0.05, -0.02, 0.0])
    true = TrueValues(*(np.array(values, float)[None, None] for values in at_rest))
    gradients = loss.gradients(task, true, target[None, None])[1]
    return at_rest, target, TrueValues(*(-values[0, 0] for values in gradients))


@pytest.mark.parametrize("loss", [Loss(), Loss(reach=100.0)], ids=["closest pass", "every step"])
@pytest.mark.parametrize("name", ["TrunkTrack", "TrunkSwing", "TrunkBat"])
def test_the_loss_draws_the_striker_straight_to_its_target(name, loss):
    task = make(name).task
    true, target, moves = lowered(task, loss)
    field, columns = ("balls", slice(3)) if task.ball else ("states", slice(-12, -9))
    way, move = target - getattr(true, field)[columns], getattr(moves, field)[columns]
    np.testing.assert_allclose(move / np.linalg.norm(move), way / np.linalg.norm(way), atol=1e-4)


def test_the_loss_parts_bars_only_within_its_margin():
    task, loss = make("TrunkDamage").task, Loss(clearance=0.3, margin=20.0)
    unit = 1e-3 * task.structure.length
    for gap, shortfall in ((5 * unit, 15.0), (30 * unit, 0.0)):
        moves = lowered(task, loss, clearances=np.array([gap]))[2]
        assert moves.clearances == pytest.approx(0.3 * shortfall / unit)
