"""Logs that a lab's own programs get wrong, and fits to them."""

import runpy
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose

from baselines.cli.main import main
from spine_gym import Camera, InputError, fit_spine, load_spine, read_log, replay, write_log
from spine_gym.mechanics.camera import in_own_frame, seen_by_camera

STOCK = load_spine("ultra_2d")
simulated = cache(runpy.run_path(ROOT / "scripts/check_fit.py")["simulated"])
HEADER = "time (s)," + "".join(f"cable{n} rest length (m)," for n in range(1, 5)) + "x1 (m),z1 (m)"
ROW = "0.0975,0.0975,0.131,0.131,0.001,0.1"
TEXT = "\n".join([HEADER, *(f"{time},{ROW}" for time in range(4))]) + "\n"


def read(text):
    Path("log.csv").write_text(text)
    return read_log("log.csv", STOCK)


def test_a_cut_off_last_line_is_dropped_with_a_warning():
    with pytest.warns(UserWarning, match="line 6"):
        assert len(read(TEXT + "4,0.0975,0.09").times) == 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (f"1,{ROW}", "1,0.001,0.1", "line 3"),
        ("0.001,0.1", "1.0,100.0", "z1 is mostly from 100.*Check the unit"),
        ("rest length (m)", "rest length (mm)", "unit|metres"),
        (f"2,{ROW}", "2,0,0,0,0,0.001,0.1", "line 4"),
    ],
)
def test_a_log_that_cannot_be_true_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        replay(STOCK, read(TEXT.replace(old, new)))


def test_a_code_for_a_missing_pose_counts_as_missing():
    with pytest.warns(UserWarning, match="line 4: a pose is far out of reach"):
        log = read(TEXT.replace(f"2,{ROW}", "2,0.0975,0.0975,0.131,0.131,-9999,-9999"))
    assert np.isnan(log.poses[:, 0]).tolist() == [False, False, True, False]


def test_headings_with_spaces_unix_microseconds_and_nan_from_c():
    cables = (replace(c, name=f"x left {index}") for index, c in enumerate(STOCK.cables))
    spine = replace(STOCK, cables=tuple(cables))
    write_log("own.csv", spine, read(TEXT))
    assert_allclose(read_log("own.csv", spine).commands, read(TEXT).commands)
    rows = (
        f"{1_700_000_000_000_000 + 40_000 * n},{ROW}".replace("0.001", "-nan") for n in range(3)
    )
    log = read("\n".join([HEADER.replace("(s)", "(us)"), *rows, ""]))
    assert_allclose(np.diff(log.times), 0.04, atol=1e-6)
    assert np.isnan(log.poses[:, 0]).all()


@pytest.mark.parametrize("name", ["ultra_2d", "ultra_3d"])
def test_a_fit_finds_a_camera_that_stands_anywhere_in_the_room(name):
    spine, (_, log) = load_spine(name), simulated(name, 1, 3.0)
    is_planar = spine.dimension == 2
    room = Camera((1.5, 0.3), (1.57,)) if is_planar else Camera((1.5, -0.4, 0.8), (0.0, 0.0, 1.57))
    model = in_own_frame(spine, replay(spine, log).poses)
    poses = seen_by_camera(replace(spine, camera=room), model)
    noisy = np.random.default_rng(0).normal(poses, 2e-4)
    log = replace(log, poses=noisy, tensions=np.nan * log.tensions)
    fit = fit_spine(spine, log, ["camera_position", "camera_angles"])
    assert_allclose(fit.spine.camera.position, room.position, atol=1e-3)
    assert_allclose(fit.spine.camera.angles, room.angles, atol=3e-3)
    assert not fit.unexplained


def test_a_fit_says_which_signal_it_cannot_explain(capsys):
    log = simulated("ultra_2d", 1, 3.0)[1]
    write_log("log.csv", STOCK, replace(log, poses=log.poses * [-1, 1, 1]))
    main(["fit", "--spine", "ultra_2d", "--log", "log.csv", "--out", "f.toml", "--workers", "1"])
    assert "does not explain x1" in capsys.readouterr().err


def test_outliers_are_counted_and_the_gap_is_given_without_them():
    log = simulated("ultra_2d", 1, 3.0)[1]
    ((_, after),) = fit_spine(STOCK, log).gaps()
    assert 1 <= after.outliers < 0.03 * np.isfinite(log.readings).sum()
    assert after.without_outliers.tension == pytest.approx(0.1, rel=0.25)


def test_a_fit_finds_the_motors_speed_limit():
    log, rng = simulated("ultra_2d", 1, 3.0)[1], np.random.default_rng(0)
    slow = replay(replace(STOCK, motor_speed=0.018), log)
    slow = replace(
        slow, poses=rng.normal(slow.poses, 2e-4), tensions=rng.normal(slow.tensions, 0.1)
    )
    assert fit_spine(STOCK, slow).spine.motor_speed == pytest.approx(0.018, rel=0.05)


def test_a_fit_never_raises_the_top_speed():
    log, rng = simulated("ultra_2d", 1, 3.0)[1], np.random.default_rng(0)
    fast = replay(replace(STOCK, motor_speed=0.03), log)
    fast = replace(
        fast, poses=rng.normal(fast.poses, 2e-4), tensions=rng.normal(fast.tensions, 0.1)
    )
    assert fit_spine(replace(STOCK, motor_speed=0.025), fast).spine.motor_speed == 0.025


def test_a_fit_finds_the_gains_of_load_cells():
    log = replay(STOCK, simulated("ultra_2d", 1, 3.0)[1])
    log = replace(log, tensions=log.tensions * [1.02, 1.0, 0.98, 1.0])
    gains = [each.value for each in fit_spine(STOCK, log, ["load_cell_gain"]).estimates]
    assert gains == pytest.approx([1.02, 1.0, 0.98, 1.0], abs=2e-3)


def test_a_rejected_or_unfinished_fit_is_kept_beside_the_good_one(monkeypatch):
    log = simulated("ultra_2d", 1, 3.0)[1]
    write_log("good.csv", STOCK, log)
    write_log("bad.csv", STOCK, replace(log, poses=log.poses * [1, 1, 12]))
    words = ["fit", "--spine", "ultra_2d", "--out", "f.toml", "--parameters", "offset", "--log"]
    Path("f.toml").write_text("yesterday's")
    assert main([*words, "bad.csv"]) == 1 and Path("f.rejected.toml").exists()

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("spine_gym.fitting.timing.aligned", interrupt)  # In the second round
    assert main([*words, "good.csv"]) == 130
    assert load_spine("f.unfinished.toml").cables[0].offset
    assert Path("f.toml").read_text() == "yesterday's"
    Path("f.toml").unlink()
    assert main([*words, "good.csv"]) == 130 and load_spine("f.toml").cables[0].offset
