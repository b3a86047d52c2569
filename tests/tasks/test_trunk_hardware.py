"""The tendon Trunk's sensors, and the way from a bench's log back to its closed loop."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from helpers import CASES, THREE_MOTORS, env_id, make, started
from numpy.testing import assert_allclose

import baselines
import spine_gym
from baselines import Readings, Rig, StandInRig
from baselines.contract.policy import declared
from spine_gym import Camera, InputError, load_spine
from spine_gym.fitting.parameters import choose_parameters, with_values

TASK = "TrunkHardware"


def test_the_sensors_have_their_stated_delay_noise_and_dropouts():
    envs, rows = gym.make_vec(env_id(TASK), 64, engine="compiled"), []
    observations, info = envs.reset(seed=0)
    for step in range(300):
        rows.append((observations, info["tip"], info["tip_error"], info["tensions"][:, -8:]))
        observations, *_, info = envs.step(np.full((64, 4), 0.3 * np.sin(step / 15)))
    observed, tips, errors, tensions = map(np.array, zip(*rows, strict=True))
    seen = envs.task.observations.decode(observed)
    assert set(seen._fields) == {"encoders", "command", "target", "preview"} | {
        "tensions",
        "tip",
        "error",
        "tip_age",
    }

    lags = np.round(seen.tip_age[..., 0] / 0.02).astype(int)
    then = np.maximum(np.arange(300)[:, None] - lags, 0), np.arange(64)
    assert lags.min() == 3 and lags.max() * 0.02 <= envs.task.lateness.most
    assert (seen.tip - tips[then]).std() == pytest.approx(5e-4, rel=0.03)
    assert_allclose(seen.tip - tips[then], seen.error - errors[then], atol=1e-6)
    assert not (lags[1::2] == 3).any() and (seen.tip[1:] == seen.tip[:-1])[lags[1:] > 3].all()
    assert (lags == 5).sum() / (64 * 6.0) == pytest.approx(0.4, rel=0.2)

    gains = np.array([plant.flaws.tension_gains[-8:] for plant in envs.episodes.robots.plants])
    assert (seen.tensions - gains * tensions).std() == pytest.approx(0.1, rel=0.03)
    assert 0.019 < abs(gains - 1).max() <= 0.02


def test_both_engines_and_a_finer_step_give_the_same_motion():
    settings = [("mujoco", "default"), ("compiled", "default"), ("mujoco", "accurate")]
    envs = [started(TASK, 3, engine=engine, accuracy=accuracy) for engine, accuracy in settings]
    actions = 0.7 * np.sin(np.outer(np.arange(75), [0.1, 0.07, -0.13, 0.05]))
    usual, *others = (np.array([env.step(action)[4]["tip"] for action in actions]) for env in envs)
    for other in others:
        assert_allclose(other, usual, atol=2e-4)


def test_each_kind_of_feedback_beats_the_last():
    options = {"duration": 3.0, "engine": "compiled"}
    unaided, pid, nmpc = (
        baselines.evaluate(name, TASK, episodes=2, seed=0, env_options=options)["summary"]
        for name in ("is_open_loop", "tip_pid+tuned", "nmpc")
    )
    assert (
        nmpc["settled_error_mm"]
        < 0.6 * pid["settled_error_mm"]
        < 0.36 * unaided["settled_error_mm"]
    )


@pytest.mark.parametrize("policy", ["tip_pid", "nmpc", "apg"])
@pytest.mark.parametrize("has_ages", [True, False])
def test_a_rig_gives_the_benchmarks_episode(policy, has_ages):
    env, errors = started(TASK, duration=1.5, dropout_rate=1.5), []
    observation, rig = env.reset(seed=0)[0], Rig(policy, TASK)
    rig.start(env.reference)
    for _ in range(env.task.steps):
        seen = env.task.observations.decode(observation)
        frame = {"tip": seen.tip} if seen.tip_age < 0.07 else {}
        frame = {"tip": seen.tip, "tip_age": seen.tip_age} if has_ages else frame
        command = rig.step(Readings(seen.encoders, seen.tensions, **frame))
        observation, *_, info = env.step(env.action_for(command))
        errors.append(info["tip_distance"])
        assert rig.status.ok
    options = {"duration": 1.5, "dropout_rate": 1.5}
    right = baselines.evaluate(policy, TASK, seed=0, env_options=options)["summary"]
    assert 1e3 * np.sqrt(np.mean(np.square(errors))) == pytest.approx(
        right["rms_tip_error_mm"], rel=0.15
    )


def test_a_rig_finds_the_tip_behind_a_marker_and_a_camera_elsewhere():
    camera = Camera((0.5, -0.2, 1.0), (0.3, -0.2, 1.0), 0.06, (0.0, 0.01, -0.02))
    tips = []
    for spine in (replace(load_spine("tendon_trunk"), camera=camera), "tendon_trunk"):
        options = {"env_options": {"spine": spine}}
        rig, bench = Rig("tip_pid", TASK, **options), StandInRig(TASK, **options)
        rig.start()
        goal = rig.task.workspace.tips(np.array([0.02, 0.01, 0.015, 0.0]))
        for _ in range(150):
            bench.send(rig.step(bench.read(), bench.time, goal))
        tips.append(bench.pose[-6:-3])
    assert_allclose(*tips, atol=1.5e-3)


def test_an_age_in_milliseconds_is_reported_and_the_command_held():
    rig, bench = Rig("tip_pid", TASK), StandInRig(TASK)
    rig.start()
    for _ in range(15):
        readings = bench.read()
        bench.send(rig.step(replace(readings, tip_age=1e3 * readings.tip_age)))
        assert not rig.status.ok
    assert rig.status.state == "blind"
    with pytest.raises(InputError, match="ball"):
        Rig("hold", "TrunkBat")


def test_a_fit_finds_a_marker_from_a_log_of_the_tip_alone():
    stock = load_spine("tendon_trunk")
    true = replace(stock, camera=Camera((0.0,) * 3, (0.0,) * 3, 0.06, (0.005, 0.0, -0.02)))
    times, rng = np.arange(0, 3, 0.04), np.random.default_rng(0)
    commands = 0.03 * np.sin(np.outer(times, [2.1, 1.3, -1.7, 2.9])) * np.minimum(times, 1)[:, None]
    poses, tensions = np.full((len(times), 36), np.nan), np.full((len(times), 56), np.nan)
    log = spine_gym.Log(times, commands, poses, tensions)
    whole = spine_gym.replay(true, log)
    poses[:, -6:-3] = rng.normal(whole.poses[:, -6:-3], 2e-4)
    tensions[:, -8:] = rng.normal(whole.tensions[:, -8:], 0.1)
    fit = spine_gym.fit_spine(stock, log, ["marker", "camera_position", "camera_delay"], threads=1)
    assert_allclose(fit.spine.camera.marker, true.camera.marker, atol=5e-4)
    assert fit.spine.camera.delay == pytest.approx(0.06, abs=2e-3)
    spine_gym.save_spine(fit.spine, "fitted.toml")
    assert load_spine("fitted.toml") == fit.spine


def test_a_camera_that_states_no_delay_keeps_the_tasks():
    stock, zeros = spine_gym.load_spine("tendon_trunk"), (0.0, 0.0, 0.0)
    for delay, wanted in ((None, 0.06), (0.0, 0.0), (0.1, 0.1)):
        camera = spine_gym.Camera(zeros, zeros, delay, marker=(0.0, 0.0, -0.04))
        spine_gym.save_spine(replace(stock, camera=camera), "mine.toml")
        assert make("TrunkHardware", spine="mine.toml").task.settings.camera_delay == wanted


def test_what_was_made_for_a_stock_spine_runs_on_a_fit_of_it_and_on_no_other():
    stock = spine_gym.load_spine("tendon_trunk")
    parameters = choose_parameters(stock, None, None)
    fitted = with_values(stock, parameters, 0.2 * np.random.default_rng(0).random(len(parameters)))
    stiff = replace(
        stock, cables=tuple(replace(c, stiffness=4 * c.stiffness) for c in stock.cables)
    )
    for policy in ("tip_pid+tuned", "apg"):
        built = baselines.make_policy(policy, make("TrunkHardware", spine=fitted).task)
        assert "TrunkHardware" in declared(built)["caveats"][0]
        with pytest.raises(baselines.OtherTaskError):
            baselines.make_policy(policy, make("TrunkHardware", spine=stiff).task)


def test_a_task_refuses_a_spine_that_it_does_not_suit():
    with pytest.raises(spine_gym.InputError, match="no nearer to it than 4.. mm"):
        make("TrunkBat", spine=THREE_MOTORS)
    with pytest.raises(spine_gym.InputError, match="does not follow its motors smoothly"):
        make("TrunkTrack", spine=CASES / "robots" / "three_arm.toml")
