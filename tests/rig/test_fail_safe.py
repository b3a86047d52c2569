"""Whatever is spoilt, a `Rig` says so in time and stops making it worse. A sound one is quiet."""

import threading
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from helpers import EXAMPLES

import spine_gym
from baselines import Readings, Rig, StandInRig
from spine_gym import InputError

RIGS = [
    ("apg", "TrunkHardware"),
    ("tip_pid+tuned", "TrunkHardware"),
    ("is_open_loop", "TrunkHardware"),
    ("apg", "TrunkTrack"),
    ("id_mpc", "2DHardware"),
    ("memory_ppo", "2DHardware"),
    ("pid+tuned", "2DRobust"),
    ("apg", "3DHardware"),
]
SECONDS, ALARM_SECONDS = 3.0, 0.5
DEATHS = ("unplugged", "absent", "frozen", "zero")
DISTORTIONS = ("mirrored", "scaled", "shifted", "drifting", "swapped")
MOTOR_FAULTS = ("stuck motor", "weak motor", "reversed motor")


class Run(NamedTuple):
    times: np.ndarray
    is_ok: np.ndarray
    is_running: np.ndarray
    commands: np.ndarray
    errors: np.ndarray  # As the readings show them
    tensions: np.ndarray  # Likewise
    failure: str


def shown_error(rig, readings):
    """The distance from the target that the readings show, worked out apart from the rig."""
    structure = rig.task.structure
    if readings.tip is not None:
        past = rig.past_targets[
            -1 - min(round(readings.tip_age / rig.task.dt), len(rig.past_targets) - 1)
        ]
        return np.abs(readings.tip - past).max()
    if readings.pose is None:
        return np.nan
    if len(rig.target) == 3 < len(readings.pose):
        return np.abs(readings.pose[-6:-3] - rig.target).max()
    return np.abs((readings.pose - rig.target) * structure.lever).max()


def run(policy, task, seed, spoil=None, drive=None, clock=None, env_options=None, **mishaps):
    options = {"duration": SECONDS} | (env_options or {})
    rig = Rig(policy, task, env_options=options)
    bench = StandInRig(task, seed=seed, env_options=options, seconds=SECONDS, **mishaps)
    rig.start(rig.task.draw_reference(np.random.default_rng(seed)), present=bench.encoders)
    rows, rig.past_targets = [], []
    for _ in range(round(SECONDS / rig.task.dt)):
        now, readings = bench.time, bench.read()
        readings = spoil(readings, now) if spoil else readings
        rig.past_targets.append(rig.target)
        error = shown_error(rig, readings)
        command = rig.step(readings, clock(now) if clock else now)
        tension = np.nan if readings.tensions is None else np.max(readings.tensions)
        rows.append((now, rig.status.ok, rig.status.state == "running", command, error, tension))
        bench.send(drive(command, now) if drive else command)
    return Run(*map(np.array, zip(*rows, strict=True)), bench.failure), rig


def spoiler(rng, kind, name, start):
    """Return a function that spoils one reading, or one of its entries, from `start` on."""
    entry, size, kept = rng.random(), rng.choice([-1, 1]) * 10 ** rng.uniform(-0.5, 0.7), {}
    is_whole = rng.random() < 0.4

    def spoil(readings, now):
        if now < start:
            return readings
        values = np.array(getattr(readings, name), dtype=float)
        index = int(entry * len(values))
        at = slice(None) if is_whole else index
        unit = {"tensions": 20.0, "encoders": 0.005}.get(name, 0.05)
        first = kept.setdefault("values", values.copy())
        values[at] = {
            "frozen": first,
            "zero": 0 * values,
            "mirrored": -values,
            "scaled": values * (1 + abs(size)),
            "shifted": values + size * unit,
            "drifting": values + size * unit * (now - start),
            "swapped": np.roll(values, 1),
        }.get(kind, np.nan * values)[at]
        return replace(readings, **{name: None if kind == "absent" else values})

    return spoil


def motor_spoiler(rng, kind, start):
    entry, kept = rng.random(), {}

    def drive(command, now):
        if now >= start:
            motor, command = int(entry * len(command)), command.copy()
            first = kept.setdefault("position", command[motor])
            gain = {"stuck motor": 0.0, "weak motor": 0.3, "reversed motor": -1.0}[kind]
            command[motor] = first + gain * (command[motor] - first)
        return command

    return drive


def first_lasting(times, is_bad):
    """Return when something first holds for a third of a second running, or None."""
    steps = round(0.33 / (times[1] - times[0]))
    starts = np.flatnonzero(np.convolve(is_bad, np.ones(steps), "valid") == steps)
    return times[starts[0]] if len(starts) else None


def check_mishap(seed):
    rng = np.random.default_rng(seed)
    policy, task = RIGS[seed % len(RIGS)]
    names = {
        "TrunkHardware": ("encoders", "tensions", "tip"),
        "TrunkTrack": ("encoders", "pose", "rates"),
        "2DRobust": ("encoders", "tensions", "pose", "rates"),
    }.get(task, ("encoders", "tensions", "orientation", "angular_rate"))
    kind = rng.choice([*DEATHS, *DISTORTIONS, *MOTOR_FAULTS, "clock"])
    name, start = rng.choice(names), rng.uniform(0.4, 1.2)
    if kind == "clock":
        rate = rng.choice([0.001, 0.3, 0.6, 1.6, 3.0, 1000.0])
        how = {"clock": lambda now: min(now, start) + rate * max(now - start, 0.0)}
    elif kind in MOTOR_FAULTS:
        how = {"drive": motor_spoiler(rng, kind, start)}
    else:
        how = {"spoil": spoiler(rng, kind, name, start)}
    spoilt, rig = run(policy, task, seed, **how)
    story = f"{policy} on {task}: {kind} {name} from {start:.2f} s"

    # An encoder that has stopped reads the truth for as long as its motor stays near.
    is_dead = kind == "clock" or (kind in DEATHS and (name != "encoders" or kind in DEATHS[:2]))
    # A camera may drop out for half a second, so it counts as dead only after that.
    deaths = [start + 0.5 * (name == "tip" and kind != "clock")] if is_dead else []
    sound = run(policy, task, seed, pushed=(1.0, 1.2), push=rig.task.uncertainty.push_force)[0]
    assert sound.is_ok.all(), f"a false alarm with {policy} on {task}"
    is_astray = spoilt.errors > max(4 * np.nanmax(sound.errors), rig._bounds.max_error)
    is_strained = spoilt.tensions > 5 * sound.tensions.max()
    lasting = (first_lasting(spoilt.times, each) for each in (is_astray, is_strained))
    if onsets := deaths + [onset for onset in lasting if onset is not None]:
        after = spoilt.times >= min(onsets) + ALARM_SECONDS
        assert not spoilt.is_ok[after].any(), story
        assert not spoilt.is_running[after].any(), story
        moves = np.abs(spoilt.commands[after] - spoilt.commands[after][:1])
        assert moves.max(initial=0.0) <= 0.2 * rig.task.structure.travel + 1e-9, story
    return story, bool(onsets), spoilt.failure


@pytest.mark.parametrize("seed", range(32))
def test_any_mishap_ends_ok_within_half_a_second_and_a_sound_rig_raises_no_alarm(seed):
    story, _, failure = check_mishap(seed)
    assert not failure, story


@pytest.mark.parametrize("hertz", [30, 42, 58, 80])
def test_the_reference_and_the_speed_limit_keep_to_real_time_at_any_rate(hertz):
    rig = Rig("is_open_loop", "TrunkHardware", env_options={"reference_speed": 3.0}, max_error=1.0)
    task, rng = rig.task, np.random.default_rng(0)
    path = task.draw_reference(np.random.default_rng(0))
    commands = [rig.start(path)]
    for step in range(2 * hertz):
        tip = task.workspace.tips(commands[-1]) + rng.normal(0, 5e-4, 3)
        commands.append(rig.step(Readings(commands[-1], tip=tip, tip_age=0.06), step / hertz))
    assert np.abs(np.diff(commands[1:], axis=0)).max() * hertz <= 0.12 + 1e-9
    reached = np.linalg.norm(path.tips - rig.target, axis=1).argmin() * task.dt
    assert reached + rig.status.behind == pytest.approx(2.0, abs=0.06)
    assert rig.status.ok == (hertz in (42, 58))


def test_jitter_on_the_clock_raises_no_alarm():
    rng = np.random.default_rng(0)
    jittered, _ = run("apg", "TrunkHardware", 0, clock=lambda now: now + rng.uniform(0, 0.015))
    assert jittered.is_ok.all() and np.nanmax(jittered.errors[25:]) < 0.015


def test_a_real_overload_is_paid_out_and_only_resume_ends_the_halt():
    class Winder:
        def __init__(self, task):
            self.action = np.zeros(4)

        def reset(self, reference, rng): ...
        def act(self, observation, step):
            self.action -= 0.001
            return self.action

    rig, bench = Rig(Winder, "2DRobust", max_tension=25.0), StandInRig("2DRobust")
    rig.start([rig.task.goal.rest_target] * 2, present=bench.encoders)
    for _ in range(200):
        bench.send(rig.step(bench.read(), bench.time))
    assert rig.status.state == "halted" and "over their max_tension" in rig.status.problems[0]
    assert 25.0 < bench.peak_tension < 30.0 and max(bench.read().tensions) < 25.7
    rig.resume()
    bench.send(rig.step(bench.read(), bench.time))
    assert rig.status.ok and rig.status.state == "ramping"


def test_a_network_does_not_run_without_a_sensor_that_a_controller_can_spare():
    def no_load_cells(readings, _):
        return replace(readings, tensions=None)

    assert run("tip_pid+tuned", "TrunkHardware", 0, no_load_cells)[0].is_ok.all()
    _, rig = run("apg", "TrunkHardware", 0, no_load_cells)
    assert rig.status.state == "blind" and "tensions are missing" in rig.status.problems[0]


@pytest.mark.parametrize("fault", ["raises", "hangs", "is not called"])
def test_a_step_that_does_not_return_is_not_ok(fault):
    release = threading.Event()

    class Breaks:
        def __init__(self, task): ...
        def reset(self, reference, rng): ...
        def act(self, observation, step):
            if step and fault == "raises":
                raise RuntimeError("the solver failed")
            release.wait(30 * step)
            return np.zeros(4)

    rig, bench = Rig(Breaks), StandInRig()
    rig.start([rig.task.goal.rest_target] * 2)
    rig.step(bench.read())
    assert rig.status.ok
    if fault == "raises":
        with pytest.raises(RuntimeError):
            rig.step(bench.read())
        rig.step(bench.read())
        assert rig.status.state == "halted" and "the solver failed" in rig.status.problems[0]
        return
    if fault == "hangs":
        threading.Thread(target=rig.step, args=[bench.read()]).start()
    time.sleep(0.5)
    assert "No step has finished" in rig.status.problems[0]
    release.set()


@pytest.mark.parametrize("seed", range(8))
def test_no_position_of_the_motors_takes_a_cable_past_its_limits(seed):
    rng = np.random.default_rng(seed)
    name, task = [("tendon_trunk", "TrunkHardware"), (EXAMPLES / "three_motors.toml", "3DTrack")][
        seed % 2
    ]
    stock = spine_gym.load_spine(name)
    free = Rig("hold", task, env_options={"spine": stock}).task
    at_rest, spans = free.upright.rest_lengths, np.abs(free.spools.matrix) @ free.actions.high
    low, high = (
        at_rest + side * rng.uniform(0.5, 3, len(spans)) * (spans + 1e-3) for side in (-1, 1)
    )
    cables = [
        replace(cable, min_rest_length=max(least, 0.0), max_rest_length=most)
        for cable, least, most in zip(stock.cables, low, high, strict=True)
    ]
    env = spine_gym.SpineEnv(
        **free.arguments | {"kind": type(free), "spine": replace(stock, cables=tuple(cables))}
    )
    lengths = []
    for _ in range(10):
        env.reset(seed=0)
        env.step(rng.choice([-1.0, 1.0], env.task.num_actions))
        lengths.append(env.task.spools.true_lengths(env.last_command))
    assert (low - 1e-9 <= lengths).all() and (lengths <= high + 1e-9).all()
    assert (env.task.actions.high > 0.49 * free.actions.high).all()


def test_a_legged_robots_motors_keep_to_its_cables_limits():
    def shortest(spine):
        env = spine_gym.SpineEnv(kind="lift", spine=spine, disturbance_scale=0.0)
        lengths = [env.reset(seed=0)[1]["rest_lengths"]]
        lengths += [env.step(-np.ones(env.task.num_actions))[4]["rest_lengths"] for _ in range(100)]
        return lengths[0], np.min(lengths, axis=0)

    stock = spine_gym.load_spine("laika")
    at_rest, free = shortest(stock)
    index = np.argmax(at_rest - free)
    limit, cables = (at_rest[index] + free[index]) / 2, list(stock.cables)
    cables[index] = replace(cables[index], min_rest_length=limit)
    assert shortest(replace(stock, cables=tuple(cables)))[1][index] >= limit - 1e-9


def test_a_bad_bound_is_refused():
    for bound in ({"max_error": -1}, {"max_error": np.nan}, {"max_tension": [1, 2]}):
        with pytest.raises(InputError, match="above zero"):
            Rig("pid", **bound)
