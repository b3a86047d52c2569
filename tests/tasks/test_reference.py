from pathlib import Path

import numpy as np
import pytest
from helpers import EXAMPLES, make, started
from numpy.testing import assert_allclose

from spine_gym import InfeasiblePoseError, InputError
from spine_gym.tasks.tracking.reach import reach_of

CLEAN = (EXAMPLES / "nod.csv").read_text()
TABLE = np.loadtxt(EXAMPLES / "nod.csv", delimiter=",", skiprows=1) * [1, 1e-3, 1e-3, np.pi / 180]


def poses_of(reference, **arguments):
    return make("2D", reference=reference, **arguments).task.goal.fixed.poses


def read(text, encoding="utf-8"):
    Path("mine.csv").write_bytes(text.encode(encoding))
    return poses_of("mine.csv")


def test_the_bend_is_the_papers():
    poses = make("3D").task.goal.fixed.poses.reshape(151, 3, 6)
    beta = -np.minimum(np.arange(151) / 100, 1)[:, None] * [np.pi / 16, np.pi / 12, np.pi / 8]
    radius, zero = np.array([0.1, 0.2, 0.3]), 0 * beta
    expected = np.dstack([radius * np.sin(beta), zero, radius * np.cos(beta), zero, beta, zero])
    assert_allclose(poses, expected, atol=1e-14)


@pytest.mark.parametrize("name", ["2DTrack", "3DTrack"])
def test_a_thousand_random_references_are_reachable(name):
    task = make(name).task
    references = [task.draw_reference(np.random.default_rng(seed)) for seed in range(1000)]
    poses = np.array([reference.poses for reference in references])
    assert poses.shape[1] == 301
    # Every tenth step, and each reference's farthest pose. scripts/soak.py checks every step.
    farthest = np.abs(poses - poses[:, :1]).sum(axis=2).argmax(axis=1)
    sampled = np.vstack([*poses[:, ::10], poses[np.arange(1000), farthest]])
    assert reach_of(task.spine, 50.0).first_fault(sampled) is None
    steps = np.abs(np.diff(poses, axis=1)).max(axis=2)
    assert (steps[:, 0] < 0.04 * steps.max(axis=1)).all()  # From rest
    assert (np.ptp(poses, axis=1) > 1e-5).all()  # Every coordinate moves


def test_random_references_keep_to_their_band_and_amplitude():
    task, peaks = make("2DTrack", duration=60).task, []
    for seed in range(20):
        angle = task.draw_reference(np.random.default_rng(seed)).poses[:, 2]
        power = np.abs(np.fft.rfft(angle * np.hanning(len(angle)))) ** 2
        frequency = np.fft.rfftfreq(len(angle), 0.01)
        assert power[(frequency > 0.16) & (frequency < 0.84)].sum() > 0.999 * power.sum()
        peaks.append(np.abs(angle).max())
    assert np.pi / 32 <= min(peaks) < max(peaks) <= np.pi / 16


def test_every_form_gives_the_same_reference():
    def function(time):
        return [np.interp(time, TABLE[:, 0], column) for column in TABLE[:, 1:].T]

    expected = np.array([function(step / 100) for step in range(201)])
    states = np.hstack([expected, 0 * expected])
    for form in (
        expected,
        expected.tolist(),
        states,
        (TABLE[:, 0], TABLE[:, 1:]),
        EXAMPLES / "nod.csv",
    ):
        assert_allclose(poses_of(form), expected, atol=1e-12)
    assert_allclose(poses_of(function, duration=2.0), expected, atol=1e-12)


def test_an_episode_starts_at_the_references_first_pose():
    env = started("2D", reference=[[0.01, 0.105, 0.1]] * 20)
    for _ in range(10):
        env.step(env.action_for(env.task.feedforward(env.reference)[0]))
    assert_allclose(env.state, [0.01, 0.105, 0.1, 0, 0, 0], atol=1e-6)


EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN, encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        ("Größe\r\n" + CLEAN.replace("deg", "°").replace("\n", "\r\n"), "cp1252"),
        (CLEAN.replace("\n", "\r"), "ascii"),
        (EUROPEAN, "ascii"),
        ("sep=;\n" + EUROPEAN.replace(";", "\t"), "ascii"),
        (CLEAN.replace("time (s),x (mm)", " Time [S] , X1_mm "), "ascii"),
        ("Trial 3, time, and notes\n\n" + CLEAN.replace("\n", ",\n,,,\n\n"), "ascii"),
        ("# " + CLEAN.replace("-", "−"), "utf-8"),
        (
            "\n".join(",".join(f'"{c}"' for c in row.split(";")) for row in EUROPEAN.split("\n")),
            "ascii",
        ),
    ],
    ids=range(12),
)
def test_files_as_people_save_them(text, encoding):
    assert_allclose(read(text, encoding), poses_of((TABLE[:, 0], TABLE[:, 1:])), atol=1e-12)


def test_a_column_left_out_stays_at_rest_with_a_warning():
    with pytest.warns(UserWarning, match="no column for x1, gamma1"):
        poses = read("z (cm),t (ms),Notes\n10,0,start\n10.5,20,\n")
    assert_allclose(poses, [[0, z, 0] for z in (0.1, 0.1025, 0.105)])


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        (CLEAN.replace("gamma", "gama"), 1, "Did you mean 'gamma1'"),
        (CLEAN.replace("x (mm)", "x"), 1, "needs one of the units"),
        (CLEAN.replace("x (mm)", "x (deg)"), 1, "m, cm, mm"),
        (CLEAN.replace("z (mm)", "x1 (m)"), 1, "twice"),
        (CLEAN.replace("104.0", "NaN"), 4, "finite number"),
        (CLEAN.replace("104.0", "1e999"), 4, "finite number"),
        (CLEAN.replace("104.0", ""), 4, "finite number"),
        (CLEAN.replace("1.0,", "#REF!,"), 4, "finite number"),
        ("time,x (mm),notes\n0,0,\n1,2,5\n", 3, "decimal comma"),
        (CLEAN.replace("104.0", "104,5"), 4, "semicolons"),
        (CLEAN.replace("1.5,", "0.9,"), 5, "time must increase"),
        (EUROPEAN.replace("104,0", "104.0"), 4, "mixes"),
        ("time (ms);x (mm)\n0;0\n1.000;5\n", 3, "grouped thousands"),
        (CLEAN.split("\n", 1)[1], 1, "no header"),
        ("time,x (mm)\n0,0\n", 1, "two or more rows"),
        ("time,x (mm)\n" + "0,0\n" * 200_001, 200_002, "limit of 200000"),
    ],
    ids=range(16),
)
def test_an_error_names_file_line_and_cause(text, line, message):
    with pytest.raises(InputError, match=rf"mine.csv, line {line}: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("end", "message"),
    # The saddle cables lie flat at z = 0.15. Bars touch at 0.075 + 6 mm / cos(30°) = 0.0819.
    [(0.0, r"t = 5.19 s: two vertebrae collide"), (0.2, r"t = 5.4\d s: no rest lengths")],
)
def test_the_first_bad_time_is_reported(end, message):
    reference = ([5.0, 6.0], [[0, 0.1, 0], [0, end, 0]])
    with pytest.raises(InfeasiblePoseError, match=message):
        poses_of(reference)
    assert len(poses_of(reference, check_reference=False)) == 101


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (np.zeros((5, 4)), "3 pose coordinates"),
        (lambda time: [0, np.nan, 0], "finite"),
        (([1, 0], np.zeros((2, 3))), "must increase"),
        ("wave", "'bend', 'random' or a CSV"),
    ],
)
def test_bad_references_are_refused(reference, message):
    with pytest.raises(InputError, match=message):
        poses_of(reference)


def test_the_tasks_scale_to_another_spine():
    task = make("2DRobust", spine=EXAMPLES / "horizontal.toml").task
    assert 0.5 < task.settings.amplitude < 1
    poses = np.vstack(
        [task.draw_reference(np.random.default_rng(seed)).poses for seed in range(10)]
    )
    assert reach_of(task.spine, 50.0).first_fault(poses) is None
    assert make("2DRobust", spine="ultra_2d_large").task.uncertainty.push_force == pytest.approx(
        1 / 0.13
    )
