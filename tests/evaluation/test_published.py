"""The episodes that `--against` adds."""

from pathlib import Path

import pytest
from helpers import EXAMPLES, benchmark, env_id, results

import baselines
from baselines.environments import make_env
from baselines.evaluation.analysis import scoring_of
from baselines.evaluation.published import published
from spine_gym import SUITES

MINE = [
    "--policy",
    f"mine={EXAMPLES}/custom_controller.py:LookAhead",
    "--env",
    "2DRobust",
    "--scales",
]
SAMPLES = {
    "tracking": ("is_mpc", "id_mpc", "ppo"),
    "hardware": ("id_mpc", "ppo"),
    "legged": ("hold", "ppo"),
}


@pytest.mark.parametrize(
    ("env", "policies"), [(env, SAMPLES[suite]) for suite, envs in SUITES.items() for env in envs]
)
def test_a_published_episode_repeats(env, policies):
    """This also holds each task to its id: a change to its rules would move these figures."""
    task = published().tasks[env]
    assert task == make_env(env, {}).task.describe()
    # Contact makes rounding grow, so another processor gives a walk that is only much the same.
    tolerance = 0.15 if "kind" in task else 1e-3
    for policy in policies:
        found = baselines.evaluate(policy, env, seed=1001)["episodes"][0]
        stored = published().episodes[policy, 0, env, 1.0, 1001]
        for metric in ("return", scoring_of(task).headline[0], "mean_tension_n"):
            loose = tolerance if policy != "hold" else 1e-3
            assert found[metric] == pytest.approx(
                stored[metric], rel=loose, abs=loose / 10 * ("kind" in task)
            )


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
        (["--seed", 1019, "--episodes", 2], "seeds 1000 to 1019 only"),
        (["--against", "ppo2"], "Did you mean 'ppo'"),
    ],
)
def test_published_episodes_are_used_only_where_task_and_seeds_match(words, message, capsys):
    assert benchmark(*MINE, "--against", "pid", *words) == 2
    assert message in capsys.readouterr().err
