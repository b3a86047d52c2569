import time
from pathlib import Path

import numpy as np
import pytest
from helpers import benchmark, env_id, make, results
from scipy import stats

import baselines
from baselines.classic import IsOpenLoop
from baselines.evaluation.rollout import prepare, run_episode
from baselines.reports import statistics
from spine_gym.tasks.tracking.scoring import RMS, TrackingScoring

SCORING = TrackingScoring()
METRICS = [metric.name for metric in SCORING.metrics]
RANKING = SCORING.metric(RMS)


def test_metrics_of_a_spine_that_never_moves():
    result = baselines.evaluate("hold")["summary"]
    beta = np.minimum(np.arange(1, 151) / 100, 1) * np.pi / 16
    chords = 200 * np.sin(beta / 2)
    assert result[RMS] == pytest.approx(np.sqrt(np.mean(chords**2)))
    assert result["max_position_error_mm"] == pytest.approx(chords[-1])
    assert result["final_position_error_mm"] == pytest.approx(chords[-1])
    assert result["max_angle_error_deg"] == pytest.approx(11.25)
    assert result["max_tension_n"] == pytest.approx(15.704676)
    assert result["slack_fraction"] == result["cable_travel_mm"] == 0


@pytest.mark.parametrize("last_step", [0, 5, 149])
def test_quitting_never_improves_a_score(last_step):
    class Quitter(IsOpenLoop):
        def act(self, observation, step):
            return super().act(observation, step) if step < last_step else [np.nan] * 4

    quitter, finisher = (baselines.evaluate(policy)["summary"] for policy in (Quitter, IsOpenLoop))
    assert quitter["failed_episodes"] == 1 and quitter["mean_return"] < finisher["mean_return"]
    for key in (RMS, "max_position_error_mm", "slack_fraction", "max_tension_n", "cable_travel_mm"):
        assert quitter[key] > finisher[key]


def test_a_policy_cannot_change_the_task_or_the_reference():
    class Meddler(IsOpenLoop):
        def reset(self, reference, rng):
            self.task.actions.center[:] = 0
            reference.poses[:] = 0

    assert "read-only" in baselines.evaluate(Meddler, env_id("2D"))["episodes"][0]["failure_reason"]
    assert make("2D").task.actions.center.min() > 0.09


def records(policy, grid, failed=False):
    return [
        dict.fromkeys(METRICS, value)
        | {"policy": policy, "env": "e", "scale": 1.0, "variant": v, "seed": s, "failed": failed}
        | {"failure_reason": ""}
        for (v, s), value in np.ndenumerate(np.atleast_2d(grid))
    ]


def ends(gap):
    return [gap[key] for key in ("value", "low", "high")]


def leaderboard(episodes):
    return statistics.leaderboard(statistics.samples_of(episodes), SCORING, RANKING)


def test_intervals_match_the_normal_approximation():
    values = np.random.default_rng(0).normal(10, 2, 200)
    (row,) = leaderboard(records("a", values))
    half = 1.96 * values.std() / np.sqrt(200)
    assert row["return"]["value"] == pytest.approx(values.mean())
    assert row["return"]["high"] - row["return"]["low"] == pytest.approx(2 * half, rel=0.06)
    assert row[RMS]["value"] == pytest.approx(np.sqrt(np.mean(values**2)))


def test_training_seeds_widen_an_interval():
    (row,) = leaderboard(records("a", np.repeat([[11.0], [12.0], [13.0]], 50, axis=1)))
    half = 4.303 / np.sqrt(3)  # Student's t for three values with a deviation of 1
    assert list(row["return"].values()) == pytest.approx([12, 12 - half, 12 + half], rel=1e-3)


def test_pairing_cancels_what_the_episodes_share():
    values = np.random.default_rng(0).normal(10, 2, 20)
    (pair,) = statistics.paired_differences(
        statistics.samples_of(records("b", values) + records("a", values + 0.01)), SCORING, RANKING
    )
    assert (pair["policy"], pair["versus"]) == ("a", "b")
    assert ends(pair["return"]) == pytest.approx([0.01] * 3, rel=0.15)


def test_failures_rank_below_any_error():
    rows = leaderboard(records("quits", [0.1], failed=True) + records("stays", [9.0]))
    assert [row["policy"] for row in rows] == ["stays", "quits"]


def test_pairs_use_only_the_seeds_that_both_have():
    values = np.random.default_rng(0).normal(10, 2, 20)
    samples = statistics.samples_of(records("b", values) + records("a", values[:5] - 0.01))
    (pair,) = statistics.paired_differences(samples, SCORING, RANKING)
    assert pair["episodes"] == 5 and ends(pair["return"]) == pytest.approx([-0.01] * 3, rel=0.15)


def test_the_worst_episode_is_named():
    (row,) = leaderboard(records("a", [[1.0, 2.0, 3.0], [1.0, 9.0, 3.0]]))
    assert [(e["variant"], e["seed"], e[RMS]) for e in row["worst"][:1]] == [(1, 1, 9.0)]


def test_a_policy_that_unlocks_its_reference_changes_only_its_copy():
    class Forger(IsOpenLoop):
        def reset(self, reference, rng):
            super().reset(reference, rng)
            for array in (reference.poses, reference.states):
                array.flags.writeable = True
                array[:] = array[0]

    forged, honest = (baselines.evaluate(p, episodes=2)["episodes"] for p in (Forger, IsOpenLoop))
    assert [e[RMS] for e in forged] == [e[RMS] for e in honest]


def test_time_in_reset_and_overruns_are_reported():
    class Slow(IsOpenLoop):
        def reset(self, reference, rng):
            super().reset(reference, rng)
            time.sleep(0.05)

        def act(self, observation, step):
            time.sleep(0.011 * (step % 2))
            return super().act(observation, step)

    summary = baselines.evaluate(Slow, env_options={"duration": 0.1})["summary"]
    assert summary["reset_time_ms"] >= 50 and summary["overrun_time_fraction"] >= 0.5


def test_rows_with_unequal_seeds_rank_on_those_that_they_share():
    many, few = records("many", [5.0, 5.0, 0.0, 0.0, 0.0, 0.0]), records("few", [4.0, 4.0])
    rows = leaderboard(many + few)
    assert [(row["policy"], row[RMS]["value"]) for row in rows] == [("few", 4.0), ("many", 5.0)]
    assert [(row["episodes"], row["episodes_run"]) for row in rows] == [(2, 2), (2, 6)]


def test_no_failure_in_a_hundred_still_has_an_interval():
    (row,) = leaderboard(records("a", np.ones(100)))
    assert row["failure_rate"]["high"] == pytest.approx(1 - 0.025 ** (1 / 100))


def test_errors_over_finished_episodes_leave_out_the_failures():
    episodes = records("a", [3.0, 4.0, 300.0])
    episodes[2]["failed"] = True
    (row,) = leaderboard(episodes)
    assert row[f"finished_{RMS}"]["value"] == pytest.approx(12.5**0.5)


def test_rows_that_cannot_be_told_apart_are_tied():
    noise = np.random.default_rng(0).normal(10, 1, (3, 20)) + np.array([[0.0], [0.0], [5.0]])
    episodes = [e for name, row in zip("abc", noise, strict=True) for e in records(name, row)]
    pairs = statistics.paired_differences(statistics.samples_of(episodes), SCORING, RANKING)
    assert [statistics.ties(name, pairs) for name in "abc"] == [["b"], ["a"], []]


def test_the_settled_error_leaves_out_the_start_and_is_the_score_everywhere(no_plots, capsys):
    env, policy = prepare("2DRobust", {"duration": 1.0}, "pid", {})
    errors = [run_episode(env, policy, s).signals["position_error"][50:] for s in range(1000, 1008)]
    right = stats.trim_mean(1e3 * np.sqrt(np.mean(np.square(errors), axis=(1, 2))), 0.25)
    summary = baselines.evaluate("pid", "2DRobust", episodes=8, env_options={"duration": 1.0})[
        "summary"
    ]
    words = ["--env", "2DRobust", "--env-option", "duration=1.0", "--episodes", 8, "--scales"]
    assert benchmark(*words, "--policy", "pid", "pid+tuned", "hold") == 0
    found = (
        summary["score"],
        summary["settled_error_mm"],
        results()["leaderboard"][0]["score"]["value"],
    )
    assert found == pytest.approx([right] * 3)
    table = Path("out/table.tex").read_text()
    for text in (capsys.readouterr().out, table, Path("out/report.html").read_text()):
        assert f" {right:.3g} " in text.replace(">", " ")
    assert table.count("begin{table}") == 1 and "pid+tuned" not in table
