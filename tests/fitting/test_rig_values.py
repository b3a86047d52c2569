"""A spine file's offsets, spool gains, backlash, lag, delay and camera."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import make, random_state, started
from numpy.testing import assert_allclose

import baselines
import spine_gym
from spine_gym import Camera, InputError, load_spine, save_spine
from spine_gym.mechanics.camera import in_own_frame, seen_by_camera

STOCK = load_spine("ultra_2d")
RMS = "rms_position_error_mm"


def with_cables(spine, **values):
    rows = [dict(zip(values, own, strict=True)) for own in zip(*values.values(), strict=True)]
    return replace(
        spine, cables=tuple(replace(c, **r) for c, r in zip(spine.cables, rows, strict=True))
    )


SPOOLED = with_cables(STOCK, offset=[0.003, -0.002, 0.001, 0.0], spool_gain=[1.1, 0.9, 1.0, 1.05])


def test_the_keys_save_load_and_need_their_version():
    spine = replace(SPOOLED, motor_lag=0.02, motor_delay=0.03, camera=Camera((0.01, 0.0), (0.1,)))
    save_spine(spine, "rig.toml")
    assert load_spine("rig.toml") == spine
    text = Path("rig.toml").read_text()
    for old, new, message in (
        ("format_version = 3", "format_version = 2", "needs format_version = 3"),
        ("spool_gain = 1.1", "spool_gain = -1", r"line \d+: .*spool_gain"),
        ("angles", "angle", "Did you mean 'angles'"),
    ):
        Path("bad.toml").write_text(text.replace(old, new))
        with pytest.raises(InputError, match=message):
            load_spine("bad.toml")
    ranges = make("2D", spine=spine).task.uncertainty
    assert (ranges.delay_steps, ranges.motor_lag) == (3, (0.02, 0.02))


def test_statics_dynamics_and_the_simulator_take_commands():
    true, commands = (
        spine_gym.inverse_statics(s, STOCK.rest_state).rest_lengths for s in (STOCK, SPOOLED)
    )
    built = STOCK.cable_lengths()
    assert_allclose(built + [1.1, 0.9, 1, 1.05] * (commands - built) + [3e-3, -2e-3, 1e-3, 0], true)
    assert np.abs(spine_gym.state_derivative(SPOOLED, STOCK.rest_state, commands)).max() < 1e-8
    moved = spine_gym.state_derivative(SPOOLED, STOCK.rest_state, commands + 1e-6 * np.eye(4))
    assert_allclose(
        spine_gym.state_jacobians(SPOOLED, STOCK.rest_state, commands)[1], moved.T / 1e-6, atol=0.1
    )
    env = started("2D", spine=SPOOLED)
    for _ in range(30):
        env.step(env.action_for(commands))
    assert_allclose(env.state, STOCK.rest_state, atol=1e-6)


@pytest.mark.parametrize("task", ["2DRobust", "2DHardware"])
@pytest.mark.parametrize("policy", ["id_mpc", "is_mpc", "pid", "lqr", "is_open_loop", "pid+filter"])
def test_a_known_offset_and_gain_cost_a_controller_nothing(policy, task):
    plain, spooled = (
        baselines.evaluate(policy, task, seed=0, env_options={"spine": spine, "duration": 1.0})
        for spine in (STOCK, SPOOLED)
    )
    assert spooled["summary"][RMS] == pytest.approx(plain["summary"][RMS], rel=0.02)


def test_controllers_take_up_stated_backlash():
    def error(policy, spine):
        return baselines.evaluate(policy, "2DTrack", env_options={"spine": spine})["summary"][RMS]

    loose = with_cables(STOCK, backlash=[0.002] * 4)

    class Unaware(baselines.Controller):
        def command(self, measured, step):
            return self.feedforward[step]

    assert error("is_open_loop", loose) == pytest.approx(error("is_open_loop", STOCK), rel=0.02)
    assert error(Unaware, loose) > 1.3 * error(Unaware, STOCK)


@pytest.mark.parametrize("name", ["ultra_2d", "ultra_3d"])
def test_a_turned_camera_sees_a_turned_spine(name):
    spine, rng = load_spine(name), np.random.default_rng(0)
    size = spine.dimension
    turned = replace(spine, camera=Camera((0.0,) * size, (0.3,) if size == 2 else (0.0, 0.3, 0.0)))
    upright = spine.rest_state[: 3 * size - 3]
    seen = seen_by_camera(turned, upright)
    assert_allclose(
        seen[[0, size - 1, -1 if size == 2 else -2]], (0.1 * np.sin(0.3), 0.1 * np.cos(0.3), 0.3)
    )
    pose = random_state(spine, rng)[: len(upright)]
    assert_allclose(in_own_frame(turned, seen_by_camera(turned, pose)), pose, atol=1e-12)


def test_every_function_takes_a_name_or_a_path():
    save_spine("ultra_2d", "copy.toml")
    held = spine_gym.inverse_statics("ultra_2d", STOCK.rest_state).rest_lengths
    for source in ("ultra_2d", Path("copy.toml")):
        assert spine_gym.build_mjcf(source) == spine_gym.build_mjcf(STOCK)
        assert np.abs(spine_gym.state_derivative(source, STOCK.rest_state, held)).max() < 1e-8
        assert spine_gym.state_jacobians(spine=source, state=STOCK.rest_state, rest_lengths=held)[
            1
        ].any()
