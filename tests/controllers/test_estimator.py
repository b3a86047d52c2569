"""The estimator and the forecaster, apart from any controller, against the simulated truth."""

import copy

import numpy as np
import pytest
from helpers import started

from baselines.linear.estimator import Estimator, drifts_for
from baselines.linear.forecast import Forecaster
from baselines.linear.stages import Stages


def watched(task, steps, **options):
    """Run open loop for some steps, with an estimator that only looks on."""
    env = started(task, 4, push_force=0.0, **options)
    observation, own = env.reset(seed=4)[0], env.task
    stages, misses = Stages(own, env.reference, 0.0, ahead=8), []
    estimator, commands = Estimator(own, stages, drifts_for(own)), own.feedforward(env.reference)
    for step in range(steps + 1):
        if step:
            observation = env.step(env.action_for(commands[step] - 0.003))[0]
        estimator.update(own.observations.decode(observation))
        misses.append(distance(own, estimator.state, env.state))
    return env, estimator, stages, np.array(misses)


def distance(task, first, second):
    gaps = (first - second)[..., task.structure.pose_index] * task.structure.lever
    return np.sqrt(np.mean(gaps**2))


@pytest.mark.parametrize(("task", "bound"), [("3DRobust", 2e-4), ("2DHardware", 2e-3)])
def test_the_estimate_is_near_the_true_state(task, bound):
    """With the pose measured, the bound is the noise of one reading."""
    assert watched(task, 50)[3][10:].mean() < bound


def test_a_forecast_is_what_the_plant_then_does_and_its_slopes_are_its_differences():
    env, estimator, stages, _ = watched("2DRobust", 60)
    task, forecaster = env.task, Forecaster(env.task, stages, 3)
    commands = task.feedforward(env.reference)[61:64] - [0.003, 0.004, 0.003, 0.003]
    window, start = forecaster.window(60), env.state
    found = forecaster.forecast(estimator, window, commands)
    states = []
    for command in (*commands, commands[-1]):  # The horizon starts after the step of delay.
        env.step(env.action_for(command))
        states.append(env.state)
    assert (
        distance(task, found.states, states[1:]) < distance(task, start, np.array(states[1:])) / 4
    )
    slopes = forecaster.prepare(np.eye(6)).states[60]
    change = 1e-4 * np.random.default_rng(0).standard_normal(commands.shape)
    nudged = forecaster.forecast(copy.copy(estimator), window, commands + change)
    np.testing.assert_allclose(nudged.states - found.states, slopes @ change.ravel(), atol=1e-9)
