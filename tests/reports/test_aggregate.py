"""The score across tasks."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import benchmark, env_id

from baselines.reports.aggregate import LEVELS, aggregate, anchors
from baselines.reports.analysis import score_metric
from baselines.reports.statistics import Sample
from baselines.sweeps.published import published
from spine_gym import SUITES

TRACK, SWING = env_id("TrunkTrack"), env_id("TrunkSwing")
METRICS = {env: score_metric(published().tasks[env]) for env in (TRACK, SWING)}


def at(env, share):
    """Return the value of a task's metric that lies this share of the way from hold to the best."""
    hold, best = (anchors()["tasks"][env][end] for end in ("hold", "best"))
    return hold * (best / hold) ** share if env == TRACK else hold + share * (best - hold)


def row_of(shares):
    """`shares` has a grid of training seeds by episodes for each task that the policy has run."""
    samples = {}
    for env, grid in shares.items():
        usual = {"policy": "p", "failed": False}
        records = [
            usual | {"variant": v, "seed": s, METRICS[env].name: at(env, share)}
            for (v, s), share in np.ndenumerate(grid)
        ]
        samples[env] = {"p": Sample(records)}
    return aggregate(METRICS, samples, ["p"])["rows"][0]


def test_the_aggregate_is_the_mean_share_and_a_skipped_task_counts_for_nothing():
    even = np.ones((1, 8))
    both = row_of({TRACK: 0.51 * even, SWING: 1.1 * even})
    assert both["score"]["value"] == pytest.approx(0.805, abs=1e-4)
    assert [both["profile"][np.argmax(level < LEVELS)] for level in (0.4, 0.6, 1.2)] == [1, 0.5, 0]
    skipped, bad = row_of({SWING: 1.1 * even}), row_of({TRACK: -even, SWING: 1.1 * even})
    assert skipped["score"]["value"] == bad["score"]["value"] == pytest.approx(0.55, abs=1e-4)
    assert (skipped["tasks"], bad["tasks"]) == (1, 2)


@pytest.mark.parametrize("training_seeds", [1, 3])
def test_the_interval_covers_the_true_aggregate(training_seeds):
    rng = np.random.default_rng(0)

    def draw(seeds, episodes):
        luck = 0.03 * rng.normal(size=(2, seeds, 1)) * (training_seeds > 1)
        plants = 0.08 * rng.standard_t(3, (2, 1, episodes))
        return dict(zip(METRICS, 0.7 + luck + plants, strict=True))

    middles = []
    for env, grid in draw(300 if training_seeds > 1 else 1, 4000).items():
        values = np.sort(at(env, grid), axis=None)
        middles.append(values[len(values) // 4 : -len(values) // 4].mean())
    truth = math.log(middles[0] / at(TRACK, 0)) / math.log(at(TRACK, 1) / at(TRACK, 0))
    truth = (truth + (middles[1] - at(SWING, 0)) / (at(SWING, 1) - at(SWING, 0))) / 2
    scores = [row_of(draw(training_seeds, 20))["score"] for _ in range(150)]
    assert np.mean([own["low"] <= truth <= own["high"] for own in scores]) >= 0.9


def test_the_anchors_are_the_scores_of_hold_and_of_the_best_published_baseline():
    """Once a later release has better baselines, only the anchors of hold will still match."""
    for env in SUITES["core"]:
        anchor, metric = anchors()["tasks"][env], score_metric(published().tasks[env])
        for policy, end in (("hold", "hold"), (anchor["best_policy"], "best")):
            episodes = published().episodes_of(published().runs[policy, env])
            own = Sample([episode for episode in episodes if episode["scale"] == 1])
            assert len(own.seeds) >= 100
            assert own.score(metric).value == pytest.approx(anchor[end], rel=1e-4, abs=1e-9)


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
    assert list(rows) == ["pid", "mine", "hold"] and rows["mine"]["tasks_run"] == "1"
    assert all(
        0 <= float(row["score_low"]) <= float(row["score"]) <= float(row["score_high"])
        for row in rows.values()
    )
    assert float(rows["mine"]["score"]) < 0.6 * float(rows["pid"]["score"])
    assert "mine beats it" in capsys.readouterr().out
    page = Path("out/report.html").read_text()
    assert page.index("<img") < page.index("<table")
