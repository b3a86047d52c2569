"""A `Rig` through a lab's everyday mishaps, on the stand-in rig."""

import runpy
from functools import cache

import numpy as np
import pytest
from helpers import EXAMPLES, THREE_MOTORS
from numpy.testing import assert_allclose

from baselines import Rig, StandInRig
from spine_gym import InputError

REHEARSE = runpy.run_path(EXAMPLES / "drill.py")["rehearse"]
RIGS = {
    "onboard": ("id_mpc", "2DHardware", {}),
    "camera": ("id_mpc", "3DRobust", {"control_period": 0.04}),
    "few motors": ("id_mpc", "3DRobust", {"control_period": 0.04, "spine": THREE_MOTORS}),
}
every_rig = pytest.mark.parametrize("kind", RIGS)


def built(kind, **mishaps):
    policy, task, options = RIGS[kind]
    options = options | {"duration": 6.0}
    return Rig(policy, task, env_options=options), StandInRig(task, env_options=options, **mishaps)


@cache
def drilled(kind, **mishaps):
    rig, bench = built(kind, **mishaps)
    errors, states = REHEARSE(rig, bench)
    assert not bench.failure and bench.peak_tension < 100
    return errors, states, rig.status


@every_rig
def test_a_sound_rig_drops_nothing_and_wrapped_angles_change_nothing(kind):
    errors, _, status = drilled(kind)
    assert status.ok and not status.dropped
    assert_allclose(drilled(kind, wrapped_angles=True)[0], errors, atol=1e-3)


@every_rig
@pytest.mark.parametrize("mishap", ["lost_vertebra", "flipped"])
def test_one_bad_frame_is_dropped_and_counted(kind, mishap):
    errors, _, status = drilled(kind, **{mishap: (2.0, 2.01)})
    assert 1 <= sum(status.dropped.values()) <= 2 and errors.max() < 2 * drilled(kind)[0].max()


@every_rig
@pytest.mark.parametrize("mishap", ["frozen", "silent", "emergency_stop"])
def test_the_rig_recovers(kind, mishap):
    errors, states, status = drilled(kind, **{mishap: (2.0, 3.0)})
    assert status.ok and errors[-20:].mean() < drilled(kind)[0].max()
    assert errors[75:].max() < max(errors[74] + 2, 2 * drilled(kind)[0].max())  # It never swings.
    if mishap != "frozen" or kind != "onboard":  # Its load cells and encoders still work.
        assert ("stalled" if mishap == "emergency_stop" else "blind") in states
        assert 0.5 < status.behind < 2.0


@every_rig
def test_millimetres_are_refused_before_any_motor_moves(kind):
    rig, bench = built(kind, millimetres=True)
    with pytest.raises(InputError, match="millimetres"):
        REHEARSE(rig, bench)
    assert bench.time == 0


@every_rig
def test_a_real_push_is_believed(kind):
    errors, _, status = drilled(kind, pushed=(2.0, 2.3), push=15.0)
    assert not status.dropped and np.abs(errors - drilled(kind)[0]).max() > 0.5


def test_a_hardware_rig_uses_poses_if_it_has_nothing_else():
    errors, _, _ = drilled("onboard", poses_only=True)
    options = {"duration": 6.0}
    unaided = REHEARSE(Rig("is_open_loop", env_options=options), StandInRig(env_options=options))[0]
    assert errors[50:].mean() < 0.7 * unaided[50:].mean()


def test_a_pause_holds_the_command_and_resuming_does_not_leap():
    rig, bench = built("onboard", emergency_stop=(1.0, 3.0))
    rig.start(rig.task.draw_reference(np.random.default_rng(0)), present=bench.encoders)
    commands, encoders = [], []
    for step in range(125):
        {25: rig.pause, 75: rig.resume}.get(step, lambda: None)()
        commands.append(rig.step(bench.read(), bench.time))
        encoders.append(bench.encoders)
        bench.send(commands[-1])
    assert not np.ptp(commands[24:75], axis=0).any() and rig.status.state == "running"
    assert np.abs(commands[75] - encoders[75]).max() < 1e-3 and 2 < rig.status.behind < 3
