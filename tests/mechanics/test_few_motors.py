"""A fixed spine whose motors each wind several cables, in every part of the package."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import THREE_MOTORS, make, started
from numpy.testing import assert_allclose

import baselines
import spine_gym
from baselines.cli.main import main
from spine_gym import (
    InputError,
    Log,
    fit_spine,
    inverse_statics,
    load_spine,
    read_log,
    replay,
    save_spine,
    state_derivative,
    write_log,
)

SPINE = load_spine(THREE_MOTORS)
RMS = "rms_position_error_mm"


def error(policy, task="3DRobust"):
    options = {"spine": SPINE, "control_period": 0.02}
    summary = baselines.evaluate(policy, task, seed=3, env_options=options)["summary"]
    assert summary["failed_episodes"] == summary["solver_failures"] == 0
    return summary[RMS]


def test_a_motor_moves_its_cables_in_their_ratios_and_no_others():
    env = started("3D", spine=SPINE, duration=2.0, bend_duration=2.0)
    before = env.data.act.copy()
    for _ in range(40):
        env.step([0.5, 0.0, 0.0])
    names = [cable.name.rstrip("123") for cable in SPINE.cables]
    fractions = [{"east": -0.1, "west": 0.1}.get(name, 0.0) for name in names]
    assert env.action_space.shape == (3,)
    assert_allclose(env.data.act / before - 1, fractions, atol=0.01)


def test_inverse_statics_gives_the_nearest_pose_and_its_distance():
    env = started("3DTrack", spine=SPINE, seed=1)
    reachable = env.reference.states[150]
    held = inverse_statics(SPINE, reachable, None)
    assert held.miss < 1e-4 and held.motors.shape == (3,)
    raised = reachable.copy()
    raised[2::12] += 0.01  # No motor can lengthen the spine.
    nearest = inverse_statics(SPINE, raised, None)
    assert 0.008 < nearest.miss < 0.011
    assert np.abs(state_derivative(SPINE, nearest.state, nearest.rest_lengths)).max() < 1e-4


@pytest.mark.parametrize(
    ("policy", "share"), [("lqr", 1), ("id_mpc", 0.7), ("nmpc", 0.7), ("id_mpc+filter", 0.7)]
)
def test_feedback_beats_open_loop(policy, share):
    assert error(policy) < share * error("is_open_loop") < error("hold")


def test_the_papers_mpc_runs_and_onboard_sensors_are_enough():
    assert error("is_mpc") < error("hold")
    assert error("id_mpc", "3DHardware") < error("is_open_loop", "3DHardware")


@pytest.mark.parametrize("policy", ["pid", "smoothing_mpc", "fitted_mpc"])
def test_a_controller_that_needs_every_cable_is_refused(policy):
    with pytest.raises(baselines.OtherTaskError, match="3 motors for 24 cables"):
        baselines.make_policy(policy, make("3DRobust", spine=SPINE).task)


def test_the_file_saves_loads_and_needs_its_version(capsys):
    save_spine(SPINE, "again.toml")
    assert load_spine("again.toml") == SPINE
    assert main(["inspect", "again.toml"]) == 0 and "bend_x" in capsys.readouterr().out
    for old, new, message in (
        ("format_version = 4", "format_version = 3", "needs format_version = 4"),
        ("east = -0.2", "eats = -0.2", "Did you mean"),
    ):
        Path("bad.toml").write_text(THREE_MOTORS.read_text().replace(old, new))
        with pytest.raises(InputError, match=message):
            load_spine("bad.toml")


def test_a_log_has_a_column_for_each_motor_and_a_fit_explains_it():
    rng, env = np.random.default_rng(0), started("3DTrack", spine=SPINE, control_period=0.02)
    commands = env.task.feedforward(env.reference)
    cables = (replace(c, stiffness=2000 * rng.uniform(0.8, 1.2)) for c in SPINE.cables)
    true = replace(SPINE, cables=tuple(cables))
    blank = Log(env.reference.times, commands, *(np.full((151, n), np.nan) for n in (18, 24)))
    log = replay(true, blank)
    noisy = {"poses": rng.normal(log.poses, 2e-4), "tensions": rng.normal(log.tensions, 0.02)}
    write_log("log.csv", SPINE, replace(log, **noisy))
    assert "bend_x position (m)" in Path("log.csv").read_text().split("\n")[0]
    assert_allclose(read_log("log.csv", SPINE).commands, commands, atol=1e-8)
    ((before, after),) = fit_spine(SPINE, "log.csv", ["stiffness"]).gaps()
    assert after.position == pytest.approx(3**0.5 * 2e-4, rel=0.1)  # Only the noise is left.
    assert after.tension == pytest.approx(0.02, rel=0.1) and before.tension > 0.06


def test_a_marker_is_found_though_exact_angles_leave_the_other_values_no_room():
    true = replace(SPINE, camera=spine_gym.Camera((0.0,) * 3, (0.0,) * 3, 0.0, (0.0, 0.0, 0.02)))
    times, width = np.arange(0, 4, 0.04), 6 * SPINE.num_vertebrae
    poses, tensions = (np.full((len(times), n), np.nan) for n in (width, SPINE.num_cables))
    log = spine_gym.Log(times, 0.01 * np.sin(np.outer(times, [2.1, 1.3, -1.7])), poses, tensions)
    poses[:, -6:] = np.random.default_rng(0).normal(spine_gym.replay(true, log).poses[:, -6:], 1e-4)
    fit = spine_gym.fit_spine(SPINE, log, threads=1)
    assert fit.spine.camera.marker == pytest.approx(true.camera.marker, abs=1e-3)
