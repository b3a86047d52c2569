"""What common programs write by default, against the same rows under a plain header."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, lab_data
from numpy.testing import assert_allclose

from baselines.cli.main import main
from spine_gym import InputError, Task, load_spine
from spine_gym.files.trajectory_file import read_reference_csv

ROWS = np.array([[0, 0, 100, 0], [0.5, 12.5, 99.2, 7.2], [1, 0, 100, 0]])
SI = ROWS * [1, 1e-3, 1e-3, np.pi / 180]
NAMES = ["time (s)", "x (mm)", "z (mm)", "gamma (deg)"]


def read(path):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        times, poses = read_reference_csv(Path(path), load_spine("ultra_2d"))
    return np.column_stack([times, poses]), " ".join(str(w.message) for w in said)


def written(header, row):
    rows = (row.format(*values, n=n) for n, values in enumerate(ROWS.tolist(), start=1))
    Path("mine.csv").write_text("\n".join([header, *rows, ""]), encoding="utf-8")
    return "mine.csv"


@pytest.mark.parametrize(
    ("name", "rows", "warning"),
    [
        *((name, SI, "") for name in ("pandas_index", "units_row", "unit_words", "comment_header")),
        ("repeated_row", SI, ""),
        ("frame_column", SI[:2], ""),
        ("zero_y_in_2d", SI[:2] * [2, 1, 1, 1], ""),
        ("velocity_column", SI[:2] * [2, 1, 1, 1], "skipped the columns 'vx (mm/s)'"),
        ("note_on_two_lines", [[0, 0, 0.1, 0], [1, 1e-3, 0.1, 0]], ""),
    ],
)
def test_the_sample_files(name, rows, warning):
    found, said = read(CASES / "trajectories" / f"{name}.csv")
    assert_allclose(found, rows)
    assert warning in said and bool(said) == bool(warning)


def test_angles_are_unwrapped():
    poses = Task(reference=CASES / "trajectories/angle_358.csv").goal.fixed.poses
    assert_allclose(np.degrees(poses[[0, -1], 2]), [-2, -3])
    crossing = Task(reference=([0, 1], [[0, 0.1, np.radians(359)], [0, 0.1, np.radians(1)]]))
    assert_allclose(np.degrees(crossing.goal.fixed.poses[:, 2]), np.linspace(-1, 1, 101), atol=1e-9)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('"","time..s.","x..mm.","z..mm.","gamma..deg."', '"{n}",{},{},{},{}'),  # R's write.csv
        ('"time..s." "x..mm." "z..mm." "gamma..deg."', '"{n}" {} {} {} {}'),  # R's write.table
        ('"X","time..s.","x..mm.","z..mm.","gamma..deg."', "{n},{},{},{},{}"),
        ("time_s_,x_mm_,z_mm_,gamma_deg_", "{},{},{},{}"),  # MATLAB's writetable
        ("% time[s]  x[mm]  z[mm]  gamma[deg]", "  {:14.7e}  {:14.7e}  {:14.7e}  {:14.7e}"),
        ("Unnamed: 0,Time (Seconds),X (millimetres),Z in mm,γ / °", "{n},{},{},{},{}"),  # noqa: RUF001
        ("time,x,z,gamma", "{} s,{} mm,{}mm,{}°"),
        ("time x z gamma", "{} s {} mm {} mm {} deg"),
        ("# time x z gamma\n# s mm mm deg", "{} {} {} {}"),
        ('"time\n(s)","x\n(mm)","z\n(mm)","gamma\n(deg)"', "{},{},{},{}"),
        (
            "Take,trial 4\nRate,2\n\nFrame\tTime\tX\tZ\tGamma\n\t[s]\t[mm]\t[mm]\t[deg]",
            "{n}\t{}\t{}\t{}\t{}",
        ),
    ],
    ids=range(11),
)
def test_what_programs_write(header, row):
    found, said = read(written(header, row))
    assert_allclose(found, SI)
    assert not said


@pytest.mark.parametrize("between", [" ", ","])
@pytest.mark.parametrize("delimiter", [" ", ","])
def test_numpys_savetxt(between, delimiter):
    np.savetxt("mine.csv", ROWS, header=between.join(NAMES), delimiter=delimiter, footer="end")
    assert_allclose(read("mine.csv")[0], SI)


@pytest.mark.parametrize(
    "other", ["Temperature (C)", "gamma_dot (deg/s)", "x (mm/s)", "x_ref (mm)", "hip", "timestamp"]
)
def test_an_unrelated_column_is_skipped_with_a_warning(other):
    found, said = read(written(",".join([other, *NAMES]), "3.5,{},{},{},{}"))
    assert_allclose(found, SI)
    assert repr(other) in said


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("t,x (mm),z (mm),Gamme (deg)", "{},{},{},{}", r"line 1: in 'Gamme \(deg\)'.*'gamma1'"),
        (
            "t,x (mm),z (mm),pitch (deg)",
            "{},{},{},{}",
            r"line 1: the header 't,x .*'pitch \(deg\)'",
        ),
        ("t,xx (mm),z (mm),gamma (deg)", "{},{},{},{}", r"no column for x1.*'xx \(mm\)'"),
        ("t,x (furlongs),z (mm),gamma (deg)", "{},{},{},{}", "furlongs"),
        ("t,x2 (mm),z (mm),gamma (deg)", "{},{},{},{}", "unknown column 'x2'"),
        ("t,x (mm),Y (mm),gamma (deg)", "{},{},{},{}", r"line 2: column 'Y \(mm\)' is 100"),
        ("t,x (mm),z (mm),gamma (deg)", "{},{} cm,{},{}", "line 2: .*its own unit, mm"),
        ("t,x (mm),z (mm),gamma (deg)", "0,{1},{2},{3}", "line 3: the time 0 s has two different"),
        ("t,x (mm),z (mm),gamma (deg),notes", '{},{},{},{},"open', "line 4: a quote is opened"),
        (
            "Log\nFrame,RX,RY,TZ\n,rad,rad,mm",
            "{},{},{},{}",
            r"line 2: the header 'Frame,RX.*time \(s\)",
        ),
    ],
    ids=range(10),
)
def test_nothing_is_guessed(header, row, message):
    with pytest.raises(InputError, match=message):
        read(written(header, row))


def test_a_real_cameras_log_has_its_header_quoted():
    path = lab_data("cv_datalogger_2019-5-16_152348.csv")
    with pytest.raises(InputError, match=r"line 2: the header 'Timestamp.*x1, z1, gamma1"):
        read(path)


def test_a_commands_warning_is_one_plain_line(capsys):
    path = CASES / "trajectories/velocity_column.csv"
    assert (
        main(["evaluate", "--policy", "hold", "pid", "--reference", str(path), "--no-figure"]) == 0
    )
    assert capsys.readouterr().err == f"warning: {path}: skipped the columns 'vx (mm/s)'.\n"
