"""The ball and its contact, in both engines, and the task in which it is batted."""

import copy
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest
from helpers import env_id, make, started
from numpy.testing import assert_allclose

import baselines
import spine_gym
from spine_gym import Ball, InputError, Simulator, load_spine

TRUNK, BALL = load_spine("trunk"), Ball()
ENGINES = pytest.mark.parametrize("engine", ["mujoco", "compiled"])


def with_ball_at(state, engine, **options):
    env = started("TrunkBat", engine=engine, disturbance_scale=0.0, **options)
    env._episodes.robots.set_balls(np.zeros(1, int), np.array([state], float))
    return env


def balls(env, steps, action=(0, 0, 0, 0)):
    robots = env._episodes.robots
    return np.array([(env.step(action), robots.now.ball[0])[1] for _ in range(steps)])


@ENGINES
def test_the_ball_swings_as_a_damped_pendulum(engine):
    rest = BALL.hanging(TRUNK, BALL.mass)
    path = balls(with_ball_at(np.add(rest, (0, 0.005, 0, 0, 0, 0)), engine), 100)
    times, decay = 0.02 * np.arange(1, 101), BALL.drag / (2 * BALL.mass)
    rate = np.sqrt(9.81 / -rest[2] - decay**2)
    wave = np.cos(rate * times) + decay / rate * np.sin(rate * times)
    assert_allclose(path[:, 1], 0.005 * np.exp(-decay * times) * wave, atol=1e-5)


def test_an_undamped_impact_is_elastic_and_only_pushes():
    """With every cable cut, the ball and the last vertebra meet as two free masses."""
    ball, cables = Ball(drag=0.0, damping=0.0), TRUNK.num_cables
    stiffness = np.append(np.zeros(cables + 6), ball.stiffness)  # Only the last contact is left.
    options = {"ball": ball, "accuracy": "accurate", "precision": "double"}
    start = np.append(TRUNK.rest_state, [0.1, 0, -0.42, -1, 0, 0])
    lengths = np.ones((1, 3, cables))
    end = spine_gym.simulate(
        TRUNK, start, lengths, 0.02, stiffness=stiffness, damping=0 * stiffness, **options
    )
    tip, own = TRUNK.bodies[-1].mass, ball.mass
    assert_allclose(end[0, -1, [66, 75]], np.array([-2 * own, tip - own]) / (tip + own), rtol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_strike_is_the_same_in_both_engines_and_at_a_finer_step(seed):
    settings = [("mujoco", "default"), ("compiled", "default"), ("mujoco", "accurate")]
    envs = [started("TrunkBat", seed, engine=e, accuracy=accuracy) for e, accuracy in settings]
    usual, *others = (balls(env, 40, (1, 0.05, -1, 0.05)) for env in envs)
    assert usual[:, 0].max() > 0.33  # It hung at 0.25.
    for other in others:
        assert_allclose(other[:, :3], usual[:, :3], atol=1e-3)


def test_the_gradient_passes_through_an_impact():
    held = spine_gym.inverse_statics(TRUNK, TRUNK.rest_state).rest_lengths
    given = {
        "states": np.append(TRUNK.rest_state, [0.1, 0.02, -0.32, -1, 0, 0])[None],
        "rest_lengths": np.tile(held, (1, 3, 1)),
        "stiffness": np.full((1, 55), 550.0),
        "damping": np.full((1, 55), 0.9),
        "masses": np.array([[0.055] * 5 + [0.16, 0.033]]),
    }
    options, rng = {"ball": BALL, "precision": "double"}, np.random.default_rng(0)
    simulator = Simulator(TRUNK, 1, 3, 0.02, **options, **dict(list(given.items())[2:]))
    weights = 0 * (path := simulator(given["states"], given["rest_lengths"]))
    assert path[0, -1, -3] > 0  # It has bounced.
    weights[..., -6:] = rng.normal(size=6)
    found = simulator.gradients(weights)
    for name, value in given.items():
        nudge = 1e-7 * rng.normal(size=value.shape) * abs(value).mean()
        more, less = (
            spine_gym.simulate(TRUNK, dt=0.02, **given | {name: value + each}, **options)
            for each in (nudge, -nudge)
        )
        right = np.vdot(weights, more - less) / 2
        assert np.vdot(getattr(found, name), nudge) == pytest.approx(right, rel=1e-5), name


@ENGINES
def test_a_task_of_ones_own_can_have_a_ball(engine):
    class Nudge(spine_gym.Task):
        ball = Ball(anchor=(0.07, 0.0, 0.6), tether=0.3)
        interface_changes: ClassVar = ()

        def measure(self, robots, state):
            return super().measure(robots, state) | {"ball": robots.now.ball[:, :3]}

    env = spine_gym.SpineEnv(kind=Nudge, spine="ultra_3d", engine=engine)
    env.reset(seed=0)  # The ball starts inside the top vertebra's sphere, which throws it off.
    assert balls(env, 10, np.zeros(24))[-1, 0] > 0.11
    with pytest.raises(InputError, match="3D spine"):
        spine_gym.SpineEnv(kind=Nudge, spine="ultra_2d", engine=engine)


def test_the_targets_and_the_hidden_values_are_as_stated():
    envs = gym.make_vec(env_id("TrunkBat"), 32, engine="compiled")
    envs.reset(seed=0)
    arms = envs.episodes.state.targets - BALL.anchor
    tilts = np.degrees(np.arccos(-arms[..., 2] / 0.36))
    headings = np.degrees(np.arctan2(arms[..., 1], arms[..., 0]))
    assert_allclose(np.linalg.norm(arms, axis=-1), 0.36)
    assert_allclose([tilts.min(), tilts.max(), abs(headings).max()], [40, 55, 60], atol=0.2)
    assert abs(np.diff(headings)).min() == pytest.approx(30, abs=0.2)
    inputs = envs.episodes.robots.engine.batch.inputs
    for values, usual, spread in ((inputs.masses, 0.03, 0.2), (inputs.stiffness, 600, 0.3)):
        assert 0.7 * spread < abs(values[-1] / usual - 1).max() <= spread


def test_a_pass_through_a_target_is_a_hit_and_a_tether_in_the_spine_ends_the_episode():
    target = started("TrunkBat", disturbance_scale=0.0)._episodes.state.targets[0, 0]
    way = np.cross(target - BALL.anchor, (0, 0, 1))
    way *= 3 / np.linalg.norm(way)  # So fast that no step ends within the target
    _, reward, *_, info = with_ball_at([*target - 0.01 * way, *way], "mujoco").step(np.zeros(4))
    assert info["hit"] == 1 and reward >= 1
    info = with_ball_at([-0.1, 0, -0.08, 0, 0, 0], "mujoco").step(np.zeros(4))[4]
    assert info["termination_reason"] == "tangled"


@ENGINES
def test_a_copy_and_a_snapshot_keep_the_ball(engine):
    env = started("TrunkBat", engine=engine)
    balls(env, 25, (-1, 0, -1, 0))
    saved, twin = env.snapshot(), copy.deepcopy(env)
    ahead = balls(env, 5)
    env.restore(saved)
    assert_allclose([balls(env, 5), balls(twin, 5)], [ahead, ahead], atol=1e-6)


def test_random_actions_hit_next_to_nothing_and_mppi_hits_often():
    envs, rng = gym.make_vec(env_id("TrunkBat"), 32, engine="compiled"), np.random.default_rng(0)
    envs.reset(seed=0)
    assert sum(envs.step(rng.uniform(-1, 1, (32, 4)))[4]["hit"].sum() for _ in range(300)) < 8
    found = baselines.evaluate("mppi", "TrunkBat", seed=0, env_options={"duration": 2.5})
    assert found["episodes"][0]["targets_hit"] >= 2


def test_a_spread_of_the_ball_warns_on_a_task_that_has_none():
    with pytest.warns(UserWarning, match="contact_spread has no effect"):
        make("TrunkTrack", contact_spread=0.1)


@pytest.mark.parametrize(("name", "falloff"), [("TrunkBat", 0.12), ("TrunkSwing", 0.08)])
def test_a_pass_earns_a_share_of_a_hit_that_fades_with_its_distance(name, falloff):
    env, key, total = make(name), "ball_distance" if "Bat" in name else "tip_distance", 0.0
    info = env.reset(seed=0)[1]
    first = nearest = info[key]
    policy = baselines.make_policy("scratch_ppo", env.task)
    observation = env.reset(seed=0)[0]
    for step in range(env.task.steps):
        observation, reward, _, _, info = env.step(policy.act(observation, step))
        total, nearest = total + reward, min(nearest, info[key])
        if nearest < 0.7 * first:
            break
    expected = np.exp(-(nearest - 0.02) / falloff) - np.exp(-(first - 0.02) / falloff)
    assert total == pytest.approx(expected, rel=0.01) and total > 0.03
