"""The episodes that `--against` adds."""

import ast
import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import EXAMPLES, benchmark, env_id, results
from numpy.testing import assert_allclose

import baselines
from baselines.environments import make_env
from baselines.reports.analysis import scoring_of
from baselines.sweeps.jobs import Job, run_job, software
from baselines.sweeps.published import published, varied
from spine_gym import SUITES
from spine_gym.envs.registration import TASKS

MINE = [
    "--policy",
    f"mine={EXAMPLES}/custom_controller.py:LookAhead",
    "--env",
    "2DRobust",
    "--scales",
]
pytestmark = pytest.mark.usefixtures("no_plots")
SLOW = ("smoothing_mpc", "mppi")  # Each of these is checked on its quickest task alone.
START = 16  # Points of a trace: its first 1.3 s


@pytest.mark.parametrize("env", TASKS)
def test_every_published_policy_repeats_an_episode(env):
    """This also holds each task to its id: a change to its rules would move these figures."""
    task = published().tasks[env]
    assert task == make_env(env, {}).task.describe()
    is_quick = env in (env_id("2D"), env_id("BelkaWalk"))
    for policy in (name for name, own in published().runs if own == env):
        if published().runs[policy, env].stale or (policy.startswith(SLOW) and not is_quick):
            continue
        job = Job(policy, 0, env, 1.0, 1000, policy, {}, {}, task, software())
        found, stored = run_job(job).record, published().episodes[policy, 0, env, 1.0, 1000]
        plans = policy.startswith("nmpc")  # Its scores move by up to 1% on another processor.
        if env not in (*SUITES["legged"], env_id("TrunkBat"), *[env_id("TrunkSwing")] * plans):
            for metric in ("return", scoring_of(task).headline[0], "mean_tension_n"):
                within = pytest.approx(stored[metric], rel=2e-2 if plans else 1e-3)
                assert found[metric] == within, policy
            continue
        # Contact and a planner's swings make rounding grow, so there only the start is the same.
        name = scoring_of(task).traces[0].name if env in SUITES["legged"] else "error_mm"
        start = np.array(stored["trace"][name][:START])
        own = found["trace"][name][: len(start)]
        assert_allclose(own, start, atol=0.002 * np.ptp(start) + 2e-4, err_msg=policy)


def test_a_slightly_changed_gait_would_not_repeat_its_episode():
    env = env_id("BelkaWalk")
    task, stored = published().tasks[env], published().episodes["cpg", 0, env, 1.0, 1000]
    job = Job("cpg", 0, env, 1.0, 1000, "cpg", {"stride": 0.73}, {}, task, software())
    start = np.array(stored["trace"][scoring_of(task).traces[0].name][:START])
    gap = np.abs(run_job(job).record["trace"]["speed"][: len(start)] - start).max()
    assert gap > 0.002 * np.ptp(start) + 2e-4


def test_against_takes_any_action_mode_and_tuned_names():
    words = ["--episodes", 20, "--env-option", "action_mode=residual"]
    assert benchmark(*MINE, *words, "--against", "is_mpc", "is_mpc+tuned") == 0
    errors = {r["policy"]: r["rms_position_error_mm"]["value"] for r in results()["leaderboard"]}
    assert errors["is_mpc+tuned"] < 0.3 * errors["is_mpc"]


def test_a_new_policy_is_paired_with_baselines_that_do_not_run(capsys):
    assert benchmark(*MINE, "--episodes", 3, "--against", "id_mpc", "ppo") == 0
    said = capsys.readouterr().out
    assert "Running 3 episodes" in said and "timed on another machine" in said
    rows = {row["policy"]: row for row in results()["leaderboard"]}
    assert [rows[name]["seeds"] for name in rows] == [[1000, 1001, 1002]] * 3
    (pair,) = (
        p for p in results()["differences"] if (p["policy"], p["versus"]) == ("mine", "id_mpc")
    )
    stored = [
        published().episodes["id_mpc", 0, env_id("2DRobust"), 1.0, s]["return"]
        for s in rows["mine"]["seeds"]
    ]
    assert pair["return"]["value"] == pytest.approx(
        rows["mine"]["return"]["value"] - sum(stored) / 3
    )
    assert "another machine" in Path("out/tables.tex").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--env-option", "duration=1"], "duration is 3.0 there and 1.0 here"),
        (["--seed", 1099, "--episodes", 2], "seeds 1000 to 1099 only"),
        (["--against", "ppo2"], "Did you mean 'ppo'"),
    ],
)
def test_published_episodes_are_used_only_where_task_and_seeds_match(words, message, capsys):
    assert benchmark(*MINE, "--against", "pid+tuned", *words) == 2
    assert message in capsys.readouterr().err


def test_a_sweep_over_delay_gets_our_episodes_at_each_published_value(capsys):
    words = ["--env", "3DRobust", "--episodes", 2, "--policy", "hold", "--against", "apg"]
    assert benchmark(*words, "--vary", "delay_steps=1,2,7") == 0
    assert "adds nothing at delay_steps=7" in capsys.readouterr().err
    rows = csv.DictReader(Path("out/vary.csv").read_text().splitlines())
    ours = {row["delay_steps"]: float(row["score"]) for row in rows if row["policy"] == "apg"}
    assert set(ours) == {"1", "2"} and ours["2"] > ours["1"]
    stored = varied()["delay_steps=2"].episodes["apg", 0, env_id("3DRobust"), 1.0, 1000]
    right = baselines.evaluate("apg", "3DRobust", env_options={"delay_steps": 2})["episodes"][0]
    assert stored["settled_error_mm"] == pytest.approx(right["settled_error_mm"], rel=1e-3)


def test_every_varied_sweep_is_of_the_task_that_its_name_says_and_has_thirty_seeds():
    for name, sweep in varied().items():
        key, _, value = name.partition("=")
        for env, task in sweep.tasks.items():
            assert task == make_env(env, {key: ast.literal_eval(value)}).task.describe()
        assert all(
            len({e["seed"] for e in sweep.episodes_of(r)}) >= 30 for r in sweep.runs.values()
        )
    assert len(varied()) >= 4
