"""Learning curves, sweeps over an argument, corrections, and runs that go on from others."""

import csv
import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import EXAMPLES, THREE_MOTORS, benchmark, env_id, need_module, results, started
from numpy.testing import assert_allclose

import baselines
from baselines.agents.agent import load_agent, save_agent
from baselines.agents.shipped import TRAINING_SEEDS, agent_path
from baselines.cli.main import main
from baselines.studies.learning import band, shipped_curves
from spine_gym import SUITES, Metric

RMS = "rms_position_error_mm"
TINY = ["--hyperparameter", "num_envs=4", "n_steps=32", "batch_size=32"]
SHORT = ["--env-option", "duration=0.2"]


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def train(*words):
    need_module("stable_baselines3")
    return main(["train", *map(str, words)])


def test_a_band_is_students_interval_of_the_geometric_mean():
    curves = [[{"steps": 1, "e": 1.0}, {"steps": 9, "e": value}] for value in (1.0, 2.0, 4.0)]
    _, middle, low, high = band(curves, "steps", Metric("e", "error"))
    half = 4.3027 * np.log(2) / 3**0.5
    assert_allclose([middle[1], low[1], high[1]], 2 * np.exp([0, -half, half]), rtol=1e-4)


def test_curves_train_resume_and_measure_levels_on_their_own_seeds(capsys):
    need_module("stable_baselines3")
    Path("mine.csv").write_text(f"seed,steps,{RMS}\n0,10,9\n0,100,3\n1,10,8\n1,100,2\n")
    words = ["curves", "--env", "2DRobust", *SHORT, "--algo", "ppo", "--seeds", "2", *TINY]
    words += ["--steps", "256", "--episodes", "2", "--levels", "pid", "--workers", "1"]
    assert main([*words, "--curve", "mine=mine.csv", "--out", "out"]) == 0
    rows = rows_of("out/curves.csv")
    own = {"episodes": 2, "seed": 900, "env_options": {"duration": 0.2}}
    for method, source in (("pid", "pid"), ("ppo", "out/runs/ppo/seed1")):
        last = [row for row in rows if row["method"] == method][-1]
        right = baselines.evaluate(source, "2DRobust", **own)["summary"][RMS]
        assert float(last[RMS]) == pytest.approx(right, rel=1e-3)
    assert all(Path(f"out/curves.{kind}").stat().st_size > 1000 for kind in ("pdf", "svg", "png"))
    assert main([*words, "--curve", "mine.csv", "--out", "out"]) == 0
    assert rows_of("out/curves.csv") == rows
    Path("mine.csv").write_text("steps,reward\n1,2\n")
    assert main([*words, "--curve", "mine.csv"]) == 2 and RMS in capsys.readouterr().err


@pytest.mark.processes
def test_curves_train_on_a_cluster():
    need_module("stable_baselines3")
    need_module("distributed")
    from distributed import LocalCluster

    words = ["curves", "--env", "2D", *SHORT, "--algo", "ppo", "--seeds", "1", "--steps", "128"]
    local = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **local) as cluster:
        where = ["--scheduler", cluster.scheduler_address, "--out", "out"]
        assert main([*words, *TINY, "--levels", "hold", *where]) == 0
    assert load_agent(Path("out/runs/ppo/seed0/agent.npz")).about["trained_steps"] == 128


def test_vary_pairs_the_seeds_and_gives_each_values_own_result(no_plots, capsys):
    words = ["--env", "2DRobust", *SHORT, "--policy", "pid", "ppo", "--episodes", 2]
    assert benchmark(*words, "--vary", "delay_steps=0,3") == 0
    for row in rows_of("out/vary.csv")[::2]:
        options = {"duration": 0.2, "delay_steps": int(row["delay_steps"])}
        right = baselines.evaluate(row["policy"], "2DRobust", episodes=2, env_options=options)
        assert float(row[RMS]) == pytest.approx(right["summary"][RMS])
    assert Path("out/2DRobust-delay_steps.pdf").exists()
    assert benchmark(*words, "--vary", "dealy_steps=0,1") == 2
    assert "delay_steps" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("task", "under", "key"),
    [
        ("TrunkTrack", "tip_pid+tuned", "rms_tip_error_mm"),
        ("2DRobust", f"{EXAMPLES}/custom_controller.py:LookAhead", RMS),
    ],
    ids=["in batches", "one by one"],
)
def test_a_correction_starts_as_its_controller_and_says_what_it_was_given(
    task, under, key, no_plots
):
    words = ["--env", task, "--env-option", "duration=0.6"]
    assert train(*words, "--on", under, "--steps", 128, "--out", "run", *TINY) == 0
    assert benchmark(*words, "--policy", "run", f"under={under}", "--episodes", 2, "--scales") == 0
    first, second = (row[key]["value"] for row in results()["leaderboard"])
    assert first != second and first == pytest.approx(second, rel=0.3)
    (run,) = (run for run in results()["runs"] if run["policy"] == "run")
    assert run["given"].startswith(f"the controller {under}")


def test_a_stored_correction_keeps_the_tuned_options_that_it_was_trained_on():
    def options_under(run):
        return baselines.make_policy(run, task).policy.tuned_options

    task = started("3DRobust", duration=0.1, action_mode="residual").task
    words = ["--env", "3DRobust", "--env-option", "duration=0.1", "--action-mode", "residual"]
    assert train(*words, "--on", "id_mpc+tuned", "--steps", 128, "--out", "new", *TINY) == 0
    assert options_under("new") == baselines.make_policy("id_mpc+tuned", task).tuned_options
    agent = load_agent(Path("new/agent.npz"))
    assert agent.about["on_options"].pop("tuning_version") > 1
    save_agent(agent, Path("old.npz"))  # Release 0.4.0 stored no version.
    assert (
        options_under("old.npz")["input_ratio"] == 3.086 != options_under("new").get("input_ratio")
    )
    assert train("--from", "old.npz", "--steps", 128, "--out", "further", *TINY) == 0
    assert options_under("further") == options_under("old.npz")
    with pytest.raises(ValueError, match="tuning_version"):
        baselines.make_policy("id_mpc+tuned", task, tuning_version=99)


def test_a_policy_that_states_its_mode_gets_a_task_in_that_mode():
    env = started("2DTrack", action_mode="residual")
    policy = baselines.make_policy(f"{EXAMPLES}/custom_controller.py:LookAhead", env.task)
    policy.reset(env.reference, None)
    env.step(policy.act(env.reset(seed=0)[0], 0))
    assert_allclose(env.last_command, env.task.feedforward(env.reference)[5], atol=1e-7)


def test_a_finished_run_is_moved_and_trained_for_longer(capsys):
    shutil.copy(EXAMPLES / "nod.csv", "nod.csv")
    assert train("--reference", "nod.csv", "--steps", 128, "--out", "run", *TINY) == 0
    Path("nod.csv").unlink()
    shutil.move("run", "elsewhere")
    assert train("--resume", "elsewhere", "--steps", 32) == 2
    assert "give --steps 160" in capsys.readouterr().err
    assert train("--resume", "elsewhere", "--steps", 256) == 0
    assert load_agent(Path("elsewhere/agent.npz")).about["trained_steps"] == 256


def test_fine_tuning_starts_from_the_agents_own_score():
    words = ["--env", "2DRobust", "--env-option", "duration=0.5", "payload=0.5", "--steps", 128]
    assert train(*words, "--from", "scratch_ppo", "--out", "run", *TINY) == 0
    options = {"duration": 0.5, "payload": 0.5}
    source = agent_path("scratch_ppo", env_id("2DRobust"), 0)
    right = baselines.evaluate(source, "2DRobust", episodes=4, seed=900, env_options=options)
    assert float(rows_of("run/curve.csv")[0][RMS]) == pytest.approx(right["summary"][RMS], rel=0.01)


def test_a_curve_of_settled_errors_is_drawn_by_the_score_and_uneven_seeds_are_named(capsys):
    words = ["curves", "--env", "2DRobust", *SHORT, "--levels", "pid", "--curve", "mine.csv"]
    Path("mine.csv").write_text("seed,steps,settled_error_mm\n0,10,9\n0,99,3\n1,10,8\n")
    assert main([*words, "--episodes", "4", "--out", "out"]) == 0
    assert "not drawn" in capsys.readouterr().err
    right = baselines.evaluate(
        "pid", "2DRobust", episodes=4, seed=900, env_options={"duration": 0.2}
    )
    assert float(rows_of("out/curves.csv")[-1]["score"]) == pytest.approx(right["summary"]["score"])
    Path("mine.csv").write_text("seed,steps,score\n0,10,9\n0,20,3\n1,30,8\n")
    assert main(words) == 2 and "no mean" in capsys.readouterr().err


def test_a_run_keeps_its_spine_its_options_and_its_agent(capsys):
    shutil.copy(EXAMPLES / "horizontal.toml", "mine.toml")
    words = ["--spine", "mine.toml", *SHORT, "payload=0.01", "--steps", 128]
    assert train(*words, "--out", "a", *TINY) == 0
    Path("mine.toml").unlink()
    assert train("--from", "a", "--steps", 128, "--out", "b", *TINY) == 0
    assert train("--resume", "a", "--steps", 256, "--out", "c") == 0
    a, b, c = (load_agent(f"{name}/agent.npz").about for name in "abc")
    assert a["task"] == b["task"] and (a["trained_steps"], c["trained_steps"]) == (128, 256)
    Path("a/model.zip").unlink()
    assert train("--resume", "a") == 2 and "overwrite" in capsys.readouterr().err


@pytest.mark.parametrize("source", ["mine.py:LookAhead", "mine:LookAhead"])
def test_an_edit_to_a_controller_does_not_change_a_run_on_it(source):
    text = (EXAMPLES / "custom_controller.py").read_text()
    Path("mine.py").write_text(text)
    assert (
        train("--env", "2DTrack", *SHORT, "--on", source, "--steps", 128, "--out", "run", *TINY)
        == 0
    )
    before = baselines.evaluate("run", "2DTrack", env_options={"duration": 0.2})["summary"]
    Path("mine.py").write_text(
        text + "LookAhead.command = lambda self, *_: self.task.actions.low\n"
    )
    with pytest.warns(UserWarning, match="its copy runs"):
        after = baselines.evaluate("run", "2DTrack", env_options={"duration": 0.2})["summary"]
    assert after["score"] == before["score"]


def test_published_curves_are_added_without_a_run_and_a_written_file_reads_back(capsys):
    words = ["curves", "--env", "TrunkHardware", "--workers", "1"]
    Path("mine.csv").write_text("steps,score\n10,30\n99999,9\n")
    assert main([*words, "--curve", "mine.csv", "--against", "--out", "out"]) == 0
    rows = rows_of("out/curves.csv")
    assert {"mine", "apg", "scratch_ppo", "nmpc+tuned"} <= {row["method"] for row in rows}
    last = [row for row in rows if row["method"] == "apg"][-1]
    own = {"episodes": 8, "seed": 900, "policy_options": {"training_seed": 2}}
    right = baselines.evaluate("apg", "TrunkHardware", **own)["summary"]["score"]
    assert float(last["score"]) == pytest.approx(right, rel=1e-2)
    assert main([*words, "--curve", "out/curves.csv", "--out", "again"]) == 0
    assert rows_of("again/curves.csv") == rows
    Path("gap.csv").write_text("format_version,method,steps,cpu_seconds,score\n1,a,1,1,9\n1,a,2,,8")
    assert main([*words, "--curve", "gap.csv"]) == 2 and "Fill it in" in capsys.readouterr().err
    assert main([*words, *SHORT, "--against"]) == 2 and "as it comes" in capsys.readouterr().err


@pytest.mark.parametrize("env", SUITES["core"])
def test_the_published_curves_are_those_of_the_shipped_agents(env):
    ends = {(row["method"], row["seed"]): row["steps"] for row in rows_of(shipped_curves(env))}
    for name, seed in itertools.product(("apg", "scratch_ppo"), TRAINING_SEEDS):
        steps = load_agent(agent_path(name, env, seed)).about["steps"]
        assert float(ends[name, str(seed)]) == steps, (name, seed)


def test_a_curve_is_drawn_only_on_its_task_and_only_as_its_method(capsys):
    def refused(env, *files):
        status = main(["curves", "--env", env, "--levels", "--curve", *files, "--out", "out"])
        return capsys.readouterr().err if status == 2 else ""

    track = str(shipped_curves(env_id("TrunkTrack")))
    assert "is of TrunkTrack" in refused("TrunkDamage", track)
    Path("old.csv").write_text("steps,rms_tip_error_mm,score\n1,9,9\n2,3,3\n")
    assert "rms_tip_error_mm" in refused("TrunkSwing", "old.csv")
    for folder in "ab":
        Path(folder).mkdir()
        Path(folder, "mine.csv").write_text("steps,score\n1,9\n2,3\n")
    assert "Label each" in refused("TrunkTrack", "a/mine.csv", "b/mine.csv")
    assert not refused("TrunkTrack", "x=a/mine.csv", "x=b/mine.csv")
    assert {row["seed"] for row in rows_of("out/curves.csv")} == {"0", "1"}
    Path("two.csv").write_text("method,seed,steps,score\np,0,1,9\np,0,2,3\nq,1,1,8\nq,1,2,4\n")
    assert not refused("TrunkTrack", "two.csv")
    assert {row["method"] for row in rows_of("out/curves.csv")} == {"p", "q"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["apg", "--env", "TrunkHardware", "--action-mode", "rate"], "action_mode is 'absolute'"),
        (["apg", "--env", "TrunkTrack", "--spine", str(THREE_MOTORS)], "this task has"),
        (["ppo", "--env", "2DRobust", "--env-option", "sensors=onboard"], "sensors is None"),
    ],
)
def test_a_run_starts_only_from_an_agent_that_means_the_same_there(words, cause, capsys):
    need_module("stable_baselines3")
    assert main(["train", "--from", *words, "--steps", "64", "--out", "run"]) == 2
    assert cause in capsys.readouterr().err and not Path("run").exists()
