"""Logs, their replay, and the fit."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import EXAMPLES, ROOT, lab_data, started
from numpy.testing import assert_allclose

import baselines
import baselines.classic
from baselines.cli.main import main
from spine_gym import (
    InputError,
    Log,
    fit_spine,
    load_spine,
    read_log,
    replay,
    save_spine,
    write_log,
)
from spine_gym.fitting.drive import Drive

COVERAGE = runpy.run_path(ROOT / "scripts/check_fit.py")
STOCK = load_spine("ultra_2d")
HEADER = "time (s)," + ",".join(f"cable{n} rest length (m)" for n in range(1, 5)) + ",x1 (mm)\n"
ROWS = "5,0.0975,0.0975,0.131,0.131,\n5.5,,,,,0.1\n5.7,,,,,\n6,0.09,,,,0.2\n"


def test_the_drive_matches_its_closed_form():
    cables = tuple(replace(cable, backlash=0.002, spool_gain=2.0) for cable in STOCK.cables)
    spine = replace(STOCK, cables=cables, motor_lag=0.05, motor_delay=0.013)
    built = STOCK.cable_lengths()
    log = Log(np.array([7.0, 7.1]), np.array([built, built - 0.01]), None, None)
    times = np.linspace(0, 0.4, 41)
    motor = -0.01 * -np.expm1(-np.maximum(times - 0.113, 0) / 0.05)
    assert_allclose(
        Drive(spine, log).advance(times)[1][:, 0] - built[0],
        2 * np.minimum(motor + 0.001, 0),
        atol=1e-12,
    )


@pytest.mark.parametrize("task", ["2DTrack", "3DTrack"])
def test_a_replay_repeats_the_environment(task):
    env = started(task, duration=0.6)
    commands, poses, tensions = env.task.feedforward(env.reference), [env.state], [np.nan]
    for command in commands[:-1]:
        tensions.append(env.step(env.action_for(command))[4]["tensions"])
        poses.append(env.state)
    poses = np.array(poses)[:, env.task.structure.pose_index]
    log = Log(1e9 + env.reference.times, commands, np.nan * poses, np.nan * commands)
    model = replay(env.task.spine, log)
    assert_allclose(model.poses, poses, atol=2e-6)
    assert_allclose(model.tensions[1:], tensions[1:], atol=0.02)


def test_a_log_reads_the_same_after_a_spreadsheet_has_saved_it():
    Path("a.csv").write_text(HEADER + ROWS)
    Path("b.csv").write_bytes(
        (HEADER + ROWS)
        .replace(",", ";")
        .replace(".", ",")
        .replace("\n", "\r\n")
        .encode("utf-8-sig")
    )
    first, second = read_log("a.csv", STOCK), read_log("b.csv", STOCK)
    write_log("c.csv", STOCK, first)
    for other in (second, read_log("c.csv", STOCK)):
        assert_allclose(
            np.column_stack([other.times, other.commands, other.readings]),
            np.column_stack([first.times, first.commands, first.readings]),
        )
    assert_allclose(first.held_commands()[:, :2], [[0.0975] * 2] * 3 + [[0.09, 0.0975]])
    assert_allclose(first.poses[:, 0], [np.nan, 1e-4, np.nan, 2e-4])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5.7,", "4.7,", "line 4: time must not go back"),
        ("6,0.09", "6,90", "line 5: a rest length of 90 m"),
        ("6,0.09", "99999,0.09", "line 5: .*a log may last"),
        (",0.2\n", ",0.2x\n", "line 5: column 'x1 .mm.' needs"),
        ("cable4 rest", "cable5 rest", "line 1: .*Did you mean"),
        ("x1 (mm)", "x1", "line 1: .*needs one of the units"),
        ("x1 (mm)", "x2 (mm)", "line 1: .*x2"),
        ("0.131,0.131", "0.131,", "cable4 is never commanded"),
    ],
)
def test_a_bad_log_gets_its_line_and_cause(old, new, message):
    Path("log.csv").write_text((HEADER + ROWS).replace(old, new))
    with pytest.raises(InputError, match=message):
        read_log("log.csv", STOCK)


def test_a_fit_recovers_known_values_through_gaps_and_outliers(capsys):
    true, log = COVERAGE["simulated"]("ultra_2d", 0, 8.0)
    write_log("log.csv", STOCK, log)
    fit = fit_spine(STOCK, "log.csv")
    hits = COVERAGE["hits"](true, fit)
    assert fit.is_better and np.mean(list(hits.values())) > 0.8
    found, wanted = ([cable.stiffness for cable in s.cables] for s in (fit.spine, true))
    assert_allclose(found, wanted, rtol=0.05)
    words = ["--spine", "ultra_2d", "--log", "log.csv"]
    assert (
        main(["fit", *words, "--out", "f.toml", "--parameters", "mass", "--prior", "mass=1e-9"])
        == 0
    )
    out, err = capsys.readouterr()
    assert "undetermined" in out and "no better than the start" in err and Path("f.png").exists()
    assert main(["replay", *words, "--out", "log.csv"]) == 2
    assert main(["replay", *words, "--out", "model.csv"]) == 0
    assert_allclose(read_log("model.csv", STOCK).readings, fit.before[0].readings, atol=1e-6)


def test_a_fit_to_one_real_run_predicts_another_to_a_millimetre():
    example, folder = runpy.run_path(EXAMPLES / "convert_lab_log.py"), lab_data("summer2019")
    files = (sorted(folder.glob(pattern)) for pattern in ("invkin_data*6-24*", "cv*6-24*"))
    plan = next(folder.glob("invkin_results*"))
    first, second = (example["convert"](plan, *pair) for pair in zip(*files, strict=True))
    fitted = fit_spine(example["RIG"], first).spine
    assert (
        COVERAGE["settled_gap"](fitted, second)
        < 1e-3
        < 2e-3
        < COVERAGE["settled_gap"](example["RIG"], second)
    )


def test_practice_is_on_the_scored_plant_and_leaves_the_scored_episode_alone():
    env, other = started("2DHardware", 5), started("2DHardware")
    other.reset(seed=5, options={"practice": 1})
    assert (other.plant.calibration == env.plant.calibration).all()
    assert (other.plant.flaws.backlash == env.plant.flaws.backlash).all()
    assert (other.plant.push != env.plant.push).all()
    assert (other.reference.poses != env.reference.poses).any()
    logs = []

    class Keeps(baselines.classic.IsOpenLoop):
        def learn(self, log):
            logs.append((self, log))

    plain, practised = (
        baselines.evaluate(Keeps, "2DTrack", episodes=2, practice=n) for n in (0, 2)
    )
    assert [e["return"] for e in plain["episodes"]] == [e["return"] for e in practised["episodes"]]
    assert len(logs) == 4 and len({id(policy) for policy, _ in logs}) == 2
    log = logs[0][1]
    misses = (log.poses - replay(STOCK, log).poses)[~np.isnan(log.poses[:, 0])]
    assert len(misses) == 76
    assert_allclose(misses.std(axis=0), (5e-4, 5e-4, 5e-3), rtol=0.25)


def test_fitted_mpc_learns_from_practice():
    unfitted, fitted = (
        baselines.evaluate("fitted_mpc", "2DHardware", episodes=4, seed=40, practice=n)["summary"]
        for n in (0, 3)
    )
    assert fitted["rms_position_error_mm"] < 0.7 * unfitted["rms_position_error_mm"]


def test_a_fit_finds_a_camera_whose_clock_is_behind():
    """Poses that come before their commands can be nothing else."""
    env = started("2DTrack", pretension=150.0)
    times, commands = np.arange(161) * 0.05, np.full((161, 4), np.nan)
    commands[::20] = env.task.feedforward(env.reference)[:270:30]
    blank = Log(times, commands, np.full((161, 3), np.nan), np.nan * commands)
    poses = np.roll(replay(replace(STOCK, motor_lag=0.1), blank).poses, -8, axis=0)
    poses[-8:] = np.nan
    poses += np.random.default_rng(0).normal(0, (5e-5, 5e-5, 5e-4), poses.shape)
    kinds = ["offset", "motor_lag", "motor_delay", "camera_delay"]
    save_spine(fit_spine(STOCK, replace(blank, poses=poses), kinds).spine, "fitted.toml")
    found = load_spine("fitted.toml")
    timing = found.camera.delay, found.motor_lag, found.motor_delay
    assert_allclose(timing, (-0.4, 0.1, 0.0), atol=0.02)


def test_a_log_has_the_same_clock_from_any_origin():
    times, rows = np.arange(200) * 0.04, np.zeros((200, 1))
    clocks = [Log(origin + times, rows, rows, rows).clock for origin in (0.0, 12345.678, 1.8e9)]
    assert (clocks[0] == clocks[1]).all() and (clocks[0] == clocks[2]).all()
