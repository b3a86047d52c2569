"""The score across tasks."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import benchmark, env_id, episodes

from baselines.reports.aggregate import LEVELS, aggregate, anchors
from baselines.reports.analysis import score_metric
from baselines.reports.statistics import Sample
from baselines.sweeps.published import published
from spine_gym import SUITES

TRACK, SWING = env_id("TrunkTrack"), env_id("TrunkSwing")
METRICS = {env: score_metric(published().tasks[env]) for env in (TRACK, SWING)}


def at(env, share):
    """Return the value of a task's metric that is this share of the best baseline's."""
    best = anchors()["tasks"][env]["best"]
    return best / share if env == TRACK else best * share


def sample_of(env, shares, failed=False):
    """`shares` and `failed` are grids of training seeds by episodes."""
    failed = np.broadcast_to(failed, shares.shape)
    return Sample(
        [
            {"policy": "p", "variant": v, "seed": s, "failed": failed[v, s]}
            | {METRICS[env].name: at(env, share)}
            for (v, s), share in np.ndenumerate(shares)
        ]
    )


def row_of(shares, failed=None):
    samples = {e: {"p": sample_of(e, shares[e], (failed or {}).get(e, False))} for e in shares}
    return aggregate(METRICS, samples, ["p"])["rows"][0]


def test_the_aggregate_is_the_geometric_mean_of_ratios_times_the_share_that_finished():
    even = np.ones((1, 8))
    both = row_of({TRACK: 0.51 * even, SWING: 1.1 * even})
    assert both["score"]["value"] == pytest.approx(math.sqrt(0.51 * 1.1))
    assert [both["profile"][np.argmax(level < LEVELS)] for level in (0.4, 0.6, 1.2)] == [1, 0.5, 0]
    a_quarter = {TRACK: np.arange(8) < 2}
    failing = row_of({TRACK: 0.51 * even, SWING: 1.1 * even}, a_quarter)
    assert failing["score"]["value"] == pytest.approx(math.sqrt(0.75 * 0.51 * 1.1))
    assert failing["failure_rate"] == 0.125
    assert row_of({TRACK: even, SWING: 0 * even})["score"]["value"] == pytest.approx(0.1)


@pytest.mark.parametrize("seed", range(20))
def test_no_worse_episode_and_no_failure_raises_a_score_or_the_aggregate(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 4), rng.integers(1, 9)
    shares = {env: rng.lognormal(0.0, 1.0, shape) for env in METRICS}
    shares[SWING] -= seed % 2  # A user's metric may be negative.
    failed = {env: rng.random(shape) < 0.3 * rng.random() for env in METRICS}

    def figures():
        samples = {env: sample_of(env, shares[env], failed[env]) for env in METRICS}
        track, swing = (METRICS[env].score(samples[env].records) for env in (TRACK, SWING))
        return np.array([-track, swing, row_of(shares, failed)["score"]["value"]])

    for _ in range(12):
        before, env, episode = figures(), rng.choice([*METRICS]), tuple(rng.integers(shape))
        if rng.random() < 0.5:
            failed[env][episode] = True
        else:
            shares[env][episode] -= rng.random() * abs(shares[env][episode])
        assert (figures() <= before + 1e-7).all()


def test_a_failed_episode_counts_as_no_hits():
    hits = [{"targets_hit": n, "failed": n == 8} for n in (1, 2, 6, 7, 8, 8, 8, 8)]
    assert METRICS[SWING].score(hits) == (0 + 0 + 1 + 2) / 4


def test_only_a_policy_that_ran_every_unchanged_task_is_ranked():
    even = np.ones((1, 8))
    samples = {
        TRACK: {"whole": sample_of(TRACK, 0.1 * even), "part": sample_of(TRACK, 9 * even)},
        SWING: {"whole": sample_of(SWING, 0.1 * even)},
    }
    whole, part = aggregate(METRICS, samples, ["part", "whole"])["rows"]
    assert whole["score"]["value"] == pytest.approx(0.1) and part == {"policy": "part", "tasks": 1}
    assert not aggregate(METRICS, samples, ["part"])
    assert not aggregate(METRICS, samples, ["whole"], changed=[SWING])


def test_a_sweep_that_has_the_core_suite_is_judged_on_it_alone():
    envs = [*SUITES["core"], env_id("2D")]
    metrics = {env: score_metric(published().tasks[env]) for env in envs}
    stored = {env: published().episodes_of(published().runs["hold", env]) for env in envs}
    samples = {env: {"hold": Sample([e for e in stored[env] if e["scale"] == 1])} for env in envs}
    assert aggregate(metrics, samples, ["hold"])["tasks"] == list(SUITES["core"])


@pytest.mark.parametrize("training_seeds", [1, 3])
def test_the_interval_covers_the_true_aggregate(training_seeds):
    rng = np.random.default_rng(0)

    def draw(seeds, episodes):
        luck = 0.1 * rng.normal(size=(2, seeds, 1)) * (training_seeds > 1)
        plants = 0.25 * rng.standard_t(3, (2, 1, episodes))
        return dict(zip(METRICS, 0.7 * np.exp(luck + plants), strict=True))

    middles = []
    for env, grid in draw(300 if training_seeds > 1 else 1, 4000).items():
        values = np.sort(at(env, grid), axis=None)
        middles.append(values[len(values) // 4 : -len(values) // 4].mean())
    truth = math.sqrt(at(TRACK, 1) / middles[0] * middles[1] / at(SWING, 1))
    scores = [row_of(draw(training_seeds, 20))["score"] for _ in range(150)]
    assert np.mean([own["low"] <= truth <= own["high"] for own in scores]) >= 0.9


def test_the_anchors_are_the_scores_of_the_best_published_baselines():
    for env in SUITES["core"]:
        anchor, metric = anchors()["tasks"][env], score_metric(published().tasks[env])
        stored = published().episodes_of(published().runs[anchor["best_policy"], env])
        own = Sample([episode for episode in stored if episode["scale"] == 1])
        assert len(own.seeds) >= 100
        assert own.score(metric).value == pytest.approx(anchor["best"], rel=1e-4)


def test_the_second_seeds_are_published_and_a_changed_task_has_no_aggregate(no_plots):
    words = ["--env", "TrunkSwing", "TrunkBat", "--episodes", 6, "--scales"]
    assert benchmark(*words, "--seed", 2000, "--against", "apg", "mppi+tuned") == 0
    assert {episode["seed"] for episode in episodes()} == set(range(2000, 2006))
    lines = Path("out/table.tex").read_text().splitlines()
    heading, first, second = (line for line in lines if " & " in line)
    assert heading.startswith("Policy & Aggregate &") and "Failed" in heading
    assert first.endswith(r"& 0 & 6 & 1 \\") and second.endswith(r"& 6 & 3 \\")
    assert benchmark(*words, "--policy", "hold", "--env-option", "duration=0.1", out="short") == 0
    assert not Path("short/aggregate.csv").exists()


def test_a_sweep_writes_the_aggregate_and_a_crash_gains_nothing(no_plots, capsys):
    Path("mine.py").write_text(
        "from baselines.classic import Pid\n"
        "class Fussy(Pid):\n"
        "    def act(self, observation, step):\n"
        "        assert self.task.dt < 0.02\n"
        "        return super().act(observation, step)\n"
    )
    words = ["--env", "2DRobust", "2DHardware", "--episodes", 6, "--scales"]
    assert benchmark(*words, "--policy", "mine=mine.py:Fussy", "--against", "pid", "hold") == 1
    rows = csv.DictReader(Path("out/aggregate.csv").read_text().splitlines())
    rows = {row["policy"]: row for row in rows}
    assert list(rows) == ["pid", "hold", "mine"]
    mine = rows.pop("mine")
    assert (mine["score"], mine["tasks_run"]) == ("", "1")
    assert all(
        0 < float(row["score_low"]) <= float(row["score"]) <= float(row["score_high"])
        for row in rows.values()
    )
    assert "mine beats it" in capsys.readouterr().out
    page = Path("out/report.html").read_text()
    assert page.index("<img") < page.index("<table")
