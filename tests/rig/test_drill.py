"""A `Rig` through a lab's everyday mishaps, on the stand-in rig."""

import runpy
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from helpers import EXAMPLES, THREE_MOTORS
from numpy.testing import assert_allclose

from baselines import Readings, Rig, StandInRig
from spine_gym import InputError

REHEARSE = partial(runpy.run_path(EXAMPLES / "drill.py")["rehearse"], seconds=4.0)
RIGS = {
    "onboard": ("id_mpc", "2DHardware", {}),
    "camera": ("id_mpc", "3DRobust", {"control_period": 0.04}),
    "few motors": ("id_mpc", "3DRobust", {"control_period": 0.04, "spine": THREE_MOTORS}),
    "tendons": ("tip_pid", "TrunkHardware", {"control_period": 0.04}),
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


@pytest.mark.parametrize(
    ("kind", "mishap"),
    [(kind, "lost_vertebra") for kind in RIGS] + [(kind, "flipped") for kind in list(RIGS)[:3]],
)
def test_one_bad_frame_is_dropped_and_counted(kind, mishap):
    errors, _, status = drilled(kind, **{mishap: (1.0, 1.01)})
    assert 1 <= sum(status.dropped.values()) <= 2 and errors.max() < 2 * drilled(kind)[0].max()


@every_rig
@pytest.mark.parametrize("mishap", ["frozen", "silent", "emergency_stop"])
def test_the_rig_recovers(kind, mishap):
    errors, states, status = drilled(kind, **{mishap: (1.0, 2.0)})
    assert status.ok and errors[-20:].mean() < drilled(kind)[0].max()
    assert errors[50:].max() < max(errors[49] + 2, 2 * drilled(kind)[0].max())  # It never swings.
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
    errors, _, status = drilled(kind, pushed=(1.0, 1.3), push=1.0 if kind == "tendons" else 15.0)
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


def fed(rig, bench, spoil, clock=1.0, steps=75):
    """Run with spoilt readings, hold every command to its limits, and return each status."""
    task, statuses = rig.task, []
    commands = [rig.start(task.draw_reference(np.random.default_rng(0)), present=bench.encoders)]
    for step in range(steps):
        commands.append(rig.step(spoil(bench.read(), step), clock * bench.time))
        bench.send(commands[-1])
        statuses.append(rig.status)
    assert ((task.actions.low <= commands) & (commands <= task.actions.high)).all()
    longest = task.uncertainty.top_speeds(task.spine) * task.dt
    assert (np.abs(np.diff(commands, axis=0)) <= longest + 1e-12).all()
    return statuses


@pytest.mark.parametrize(
    ("name", "change", "steps"),
    [
        ("encoders", lambda own: 0 * own, range(25, 38)),
        ("encoders", lambda own: np.add(own, [-0.004, 0, 0, 0]), range(75)),
        ("encoders", lambda own: np.add(own, [0, 0.004, 0, 0]), range(75)),
        ("angular_rate", lambda own: own + 35, range(25, 26)),
    ],
)
def test_a_false_reading_is_reported_while_it_lasts_and_does_no_harm(name, change, steps):
    def spoil(readings, step):
        return replace(readings, **{name: change(getattr(readings, name))} if step in steps else {})

    rig, bench = built("onboard")
    assert [not each.ok for each in fed(rig, bench, spoil)] == [n in steps for n in range(75)]
    assert not bench.failure and bench.peak_tension < 60


@pytest.mark.parametrize("clock", [1e3, 1e-3])
def test_a_clock_in_other_units_is_reported_and_the_command_is_held(clock):
    rig, bench = built("onboard")
    encoders = []

    def watch(readings, _):
        encoders.append(readings.encoders)
        return readings

    statuses = fed(rig, bench, watch, clock, 30)
    assert not any(each.ok for each in statuses[6:]) and statuses[-1].state == "blind"
    assert_allclose(encoders[-1], encoders[12], atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_wild_readings_never_lead_to_a_command_beyond_the_limits_or_the_speed(seed):
    rng, task = np.random.default_rng(seed), ("2DHardware", "TrunkTrack", "TrunkHardware")[seed % 3]
    rig = Rig("random", task)

    def spoil(readings, step):
        {20: rig.pause, 25: rig.resume}.get(step % 30, lambda: None)()
        name = rng.choice([name for name, own in vars(readings).items() if own is not None])
        own = getattr(readings, name)
        return replace(
            readings,
            **{
                name: own + (step > 0) * 10.0 ** rng.uniform(-5, 1) * rng.normal(size=np.shape(own))
            },
        )

    assert not all(each.ok for each in fed(rig, StandInRig(task), spoil))


@pytest.mark.parametrize("task", ["TrunkTrack", "TrunkHardware"])
@pytest.mark.parametrize("policy", ["nmpc", "tip_pid+tuned", "apg"])
def test_a_trunk_follows_a_whole_path_and_reaches_a_live_target(policy, task):
    rig, bench = Rig(policy, task), StandInRig(task)
    assert all(each.ok for each in fed(rig, bench, lambda readings, _: readings, steps=100))
    assert np.linalg.norm(bench.pose[-6:-3] - rig.target) < 0.015
    rig, bench = Rig(policy, task), StandInRig(task)
    goal = rig.task.workspace.tips(rig.task.workspace.towards(np.array([0.3, 0.1])))
    rig.start()
    for _ in range(110):
        bench.send(rig.step(bench.read(), bench.time, goal))
    assert np.linalg.norm(bench.pose[-6:-3] - goal) < 0.005


def test_a_reading_that_the_task_does_not_use_gets_one_warning():
    rig = Rig("pid", "2DHardware")
    readings = Readings(encoders=rig.start(), rates=np.zeros(3))
    with pytest.warns(UserWarning, match="rates has no effect") as caught:
        rig.step(readings), rig.step(readings)
    assert len(caught) == 1
