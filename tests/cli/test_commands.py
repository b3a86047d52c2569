import csv
import json
from pathlib import Path

import mujoco
import numpy as np
import pytest
from helpers import EXAMPLES, ROOT, env_id, make, python, started
from matplotlib.image import imread
from numpy.testing import assert_allclose

from baselines.cli.main import main
from spine_gym import extras, load_spine
from spine_gym.files.text import atomic_path
from spine_gym.tasks.tracking.inspection import inspect_spine

SUMMARY = {
    "rms_position_error_mm",
    "max_position_error_mm",
    "final_position_error_mm",
    "max_angle_error_deg",
}
SUMMARY |= {"mean_return", "slack_fraction", "max_tension_n", "failed_episodes", "solver_failures"}
SUMMARY |= {"step_time_p50_ms", "step_time_p99_ms"}


def test_the_readmes_first_command():
    done = python(ROOT / "scripts/evaluate.py", "--policy", "is_mpc")
    assert done.returncode == 0 and "RMS position error" in done.stdout
    assert imread(done.stdout.split("Saved the figure to ")[1].strip()).std() > 0.05


def test_several_policies_with_options_and_outputs(capsys):
    words = [
        "evaluate",
        "--policy",
        "is_mpc",
        "hold",
        "--env",
        env_id("2DTrack"),
        "--episodes",
        "2",
        "--seed",
        "7",
    ]
    words += ["--env-option", "duration=0.3", "--policy-option", "is_mpc.horizon=2"]
    assert main([*words, "--json", "a/r.json", "--trajectories", "t.npz", "--figure", "f.svg"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split() == ["is_mpc", "(horizon=2)", "hold"]
    result = json.loads(Path("a/r.json").read_text())
    assert result["format_version"] == 1 and set(result["summary"]) >= SUMMARY
    assert [episode["seed"] for episode in result["episodes"]] == [7, 8]
    assert (result["policy_options"], result["other_policies"][0]["policy_options"]) == (
        {"horizon": 2},
        {},
    )
    with np.load("t.npz") as saved:
        error = (saved["policy0/seed8/states"] - saved["policy0/seed8/target_states"])[:, :2]
    rms = 1e3 * np.sqrt((error**2).sum(axis=1).mean())
    assert result["episodes"][1]["rms_position_error_mm"] == pytest.approx(rms)


@pytest.mark.parametrize(
    "name", ["custom_controller.py:LookAhead", "custom_mpc_cost.py:VelocityMpc"]
)
def test_the_example_controllers_beat_the_papers(name):
    assert (
        main(
            [
                "evaluate",
                "--policy",
                f"{EXAMPLES / name}",
                "is_mpc",
                "--no-figure",
                "--json",
                "r.json",
            ]
        )
        == 0
    )
    result = json.loads(Path("r.json").read_text())
    ours, papers = (
        r["summary"]["rms_position_error_mm"] for r in (result, *result["other_policies"])
    )
    assert ours < papers


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evaluate --policy ismpc", "Did you mean 'is_mpc'? Valid: id_mpc"),
        ("evaluate --policy hold --env Spine", "TensegritySpine3DRobust-v0"),
        ("evaluate --policy hold --episodes 0", "at least 1"),
        ("evaluate --policy hold --policy-option a=1", "unknown policy option 'a'"),
        ("evaluate --policy hold --policy-option pid.kp=1", "unknown policy in"),
        ("evaluate --policy hold --policy-option task=1", "unknown policy option 'task'"),
        ("evaluate --policy hold --env-option num_envs=2", "'num_envs' is not one"),
        ("evaluate --policy hold --video a.txt", ".mp4, .gif"),
        ("evaluate --policy hold --json .", "cannot write"),
        ("evaluate --policy hold --spine none.toml", "no such file"),
        ("evaluate --policy no_module:Policy", "cannot import"),
        ("evaluate --policy json:Nothing", "unknown class or function"),
        ("evaluate --policy builtins:repr", "needs the methods"),
        ("evaluate --policy .", "not a training run"),
        ("evaluate --policy hold --env-option spin=2", "Did you mean 'spine'? Valid: spine"),
        ("evaluate --policy hold --env tracking", "takes one task"),
        ("evaluate --policy a=hold a=pid", "two policies have the label"),
        ("evaluate --policy gone/json.py:JSONDecoder", "no such file"),
        ("benchmark --policy hold --rerun pid", "unknown policy in --rerun"),
        ("benchmark --policy hold --timeout 0", "timeout must be"),
        ("report nowhere", "holds no sweep"),
        ("benchmark --policy sac --env TensegritySpine3D-v0", "no sac agent"),
        ("benchmark --policy hold --scales -1", "disturbance_scale"),
        ("statics --env-option amplitude=3", "out of reach at t ="),
    ],
)
def test_mistakes_get_a_message_and_no_traceback(command, message, capsys):
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err


def test_training_without_the_extra_says_how_to_install_it(monkeypatch, capsys):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    assert main(["train"]) == 2
    assert 'pip install -e ".[rl]"' in capsys.readouterr().err


@pytest.mark.parametrize("name", ["five_vertebrae", "horizontal", "test_rig"])
def test_inspect_draws_and_exports(name, capsys):
    assert main(["inspect", str(EXAMPLES / f"{name}.toml"), "--mjcf", "m.xml"]) == 0
    assert "Stands        yes" in capsys.readouterr().out
    assert imread(f"results/{name}.png").std() > 0.05
    assert (
        mujoco.MjModel.from_xml_path("m.xml").nu == load_spine(EXAMPLES / f"{name}.toml").num_cables
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("count = 5", "count = 25", "topples"), ("spacing = 0.1", "spacing = 0.2", "cannot stand")],
)
def test_inspect_says_why_a_spine_cannot_stand(old, new, message, capsys):
    Path("s.toml").write_text((EXAMPLES / "five_vertebrae.toml").read_text().replace(old, new))
    assert main(["inspect", "s.toml"]) == 1
    assert message in capsys.readouterr().out


def test_inspected_stiffness_is_what_a_payload_shows():
    sag = 0.1 - started("2D", payload=0.01).state[1]
    assert inspect_spine(load_spine("ultra_2d")).stiffness[1] == pytest.approx(
        0.0981 / sag, rel=0.01
    )


def test_the_statics_table_holds_the_reference():
    Path("s.toml").write_text((EXAMPLES / "test_rig.toml").read_text().replace('"AP"', '"=AP"'))
    assert main(["statics", "--spine", "s.toml", "--out", "t.csv"]) == 0
    header, *rows = csv.reader(Path("t.csv").read_text().splitlines())
    assert header[:2] == ["time (s)", "'=AP rest length (m)"] and len(rows) == 151
    last, env = np.array(rows[-1], dtype=float), started("2D", spine="s.toml")
    env.set_state(env.reference.states[-1])
    assert_allclose(env.step(env.action_for(last[1:5]))[4]["tensions"], last[5:], atol=1e-3)
    assert_allclose(env.state, env.reference.states[-1], atol=1e-5)


def test_the_statics_table_has_a_trunks_origin_for_residual_actions():
    assert main(["statics", "--env", "TrunkTrack", "--seed", "3", "--out", "t.csv"]) == 0
    task, table = make("TrunkTrack").task, np.loadtxt("t.csv", delimiter=",", skiprows=1)
    assert (
        np.abs(task.workspace.tips(table[:, 1:5]) - table[:, 5:]).max() < 1e-6 < np.ptp(table[:, 5])
    )


def test_a_failed_write_keeps_the_old_file(tmp_path):
    Path("kept.txt").write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_path("kept.txt") as scratch:
        scratch.write_text("new")
        raise ZeroDivisionError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
