"""The scores, intervals and verdicts keep their promises in simulated contests."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import env_id
from scipy import stats

from baselines.reports.analysis import score_metric
from baselines.reports.intervals import Score, failure_interval
from baselines.reports.statistics import samples_of
from baselines.sweeps.published import published
from spine_gym.tasks.scoring import RETURN, SETTLED

TRIALS = 300
TAILS = {
    "lognormal": lambda rng, size: rng.lognormal(0.0, 1.0, size),
    "pareto": lambda rng, size: 1 + rng.pareto(1.0, size),  # It has no mean.
    "wild plants": lambda rng, size: rng.lognormal(0, 0.2, size) * 100 ** (rng.random(size) < 0.08),
}


def errors(rng, plants, seeds=1, spread=0.0, noise=0.3):
    """Errors with a part from the plant, one from the training seed and one from both."""
    own = noise * rng.standard_t(3, (seeds, len(plants))).clip(-30, 30)
    return plants * np.exp(own + spread * rng.standard_normal((seeds, 1)))


def score(values, failed=False, metric=SETTLED):
    values = np.atleast_2d(values)
    return Score.of(metric, values, np.ones(values.shape), 0 * values + failed, np.inf)


def verdict(first, second):
    """1 if the first is clearly better, -1 if it is clearly worse, and otherwise 0."""
    gap = first.less(second)
    return gap["clear"] * np.sign(gap["probability_of_improvement"] - 0.5)


def covers(interval, truth):
    return interval["low"] - 1e-7 * abs(truth) <= truth <= interval["high"] + 1e-7 * abs(truth)


def middle(values):
    return stats.trim_mean(np.ravel(values), 0.25)


def test_a_score_is_scipys_trimmed_mean_and_a_verdict_its_sign_test():
    rng = np.random.default_rng(0)
    for count in range(2, 60):
        plants = rng.lognormal(size=count)
        first, second = errors(rng, 0.8 * plants), errors(rng, plants)
        assert score(first).value == pytest.approx(middle(first))
        test = stats.binomtest(int((first < second).sum()), count, alternative="greater")
        is_better = test.pvalue <= 0.025 and middle(first) < middle(second)
        assert (verdict(score(first), score(second)) == 1) == is_better


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("seeds", [1, 3, 8])
def test_a_policy_that_loses_each_of_ten_episodes_never_ties(tail, seeds):
    rng = np.random.default_rng(seeds)
    for _ in range(50):
        best = TAILS[tail](rng, 10)
        worse = best * (1 + 1e-3 * TAILS["pareto"](rng, (seeds, 10)) ** 4)
        assert verdict(score(worse), score(best)) == -1 == -verdict(score(best), score(worse))


def test_a_worse_episode_or_a_failure_never_improves_a_score_or_a_verdict():
    rng = np.random.default_rng(0)

    def scored(values, failed):
        records = [
            {"policy": "", "variant": v, "seed": s, "failed": failed[v, s], SETTLED.name: value}
            for (v, s), value in np.ndenumerate(values)
        ]
        return samples_of(records)[0].score(SETTLED)

    for seeds in (1, 3) * 10:
        plants = TAILS["pareto"](rng, 12)
        rival, own = score(errors(rng, plants)), errors(rng, 0.3 * plants, seeds)
        failed, history = np.zeros(own.shape, bool), []
        for _ in range(30 * seeds):
            history.append((scored(own, failed).standing, -verdict(scored(own, failed), rival)))
            at = rng.integers(seeds), rng.integers(12)
            if rng.random() < 0.15 and not failed[at]:  # To stop early may even cut the error.
                failed[at], own[at] = True, own[at] * rng.random()
            else:
                own[at] *= 1 + 3 * rng.random()
        for column in zip(*history, strict=True):
            assert list(column) == sorted(column)


@pytest.mark.parametrize("episodes", [10, 20, 100])
@pytest.mark.parametrize(("seeds", "spread"), [(1, 0.0), (2, 0.2), (3, 0.0), (3, 0.3), (5, 1.0)])
def test_equal_policies_are_rarely_called_different(episodes, seeds, spread, monkeypatch):
    monkeypatch.setattr("baselines.reports.intervals._picks", lambda n: np.arange(n)[None])
    rng, verdicts = np.random.default_rng(episodes), []
    for _ in range(TRIALS):
        plants = TAILS["pareto"](rng, episodes)
        pair = (score(errors(rng, plants, seeds, spread), metric=RETURN) for _ in range(2))
        verdicts.append(next(pair).less(next(pair))["clear"])
    assert np.mean(verdicts) <= 0.06


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize(("seeds", "spread", "noise"), [(1, 0, 0.1), (3, 0.3, 0.3)])
def test_intervals_cover_the_score_the_difference_and_the_ratio(tail, seeds, spread, noise):
    rng, covered = np.random.default_rng(0), []
    truth = middle(
        errors(rng, TAILS[tail](rng, (100_000)), noise=noise) * rng.lognormal(0, spread, 100_000)
    )
    for _ in range(TRIALS):
        plants = TAILS[tail](rng, 20)
        worse, better = (score(errors(rng, k * plants, seeds, spread, noise)) for k in (3, 1))
        own, gap = better.interval(), worse.less(better)
        covered.append([covers(own, truth), covers(gap, 2 * truth), covers(gap["ratio"], 3)])
        assert own["low"] > 0
    assert np.mean(covered, axis=0).min() >= 0.9


@pytest.mark.parametrize(
    ("task", "policies"),
    [
        ("2DRobust", ("lqr+tuned", "id_mpc+tuned")),
        ("3DRobust", ("nmpc+tuned", "scratch_ppo")),
        ("TrunkDamage", ("corrected_pid", "tip_pid+tuned")),
        ("TrunkSwing", ("nmpc+tuned", "mppi+tuned")),
        ("BelkaRough", ("published_gait", "cpg+tuned")),
    ],
)
def test_the_promises_hold_on_resamplings_of_the_published_episodes(task, policies):
    ours, rng, covered, called = published(), np.random.default_rng(0), [], []
    runs = (ours.episodes_of(ours.runs[name, env_id(task)]) for name in policies)
    samples = [samples_of(e for e in episodes if e["scale"] == 1)[0] for episodes in runs]
    metric = replace(score_metric(ours.tasks[env_id(task)], samples[0].records), pool="iqm")
    grids = [sample.grid(metric.standings(sample.records)) for sample in samples]
    truths = [middle(np.tile(grid, 4)) for grid in grids]
    for _ in range(TRIALS):
        picks, others = rng.integers(grids[0].shape[1], size=(2, 20))
        first, second = (score(grid[:, picks], metric=metric) for grid in grids)
        failures = failure_interval(samples[0].failed[:, picks])
        covered.append(
            [
                covers(first.interval(), truths[0]),
                covers(second.interval(), truths[1]),
                covers(first.less(second), truths[0] - truths[1]),
                covers(failures, samples[0].failed.mean()),
            ]
        )
        called.append(first.less(score(grids[0][:, others], metric=metric))["clear"])
        assert 0 <= failures["low"] <= failures["high"] <= 1 and first.interval()["low"] >= 0
    assert np.mean(covered, axis=0).min() >= 0.9 and np.mean(called) <= 0.06


def test_a_real_difference_is_found():
    rng = np.random.default_rng(0)
    plants = TAILS["wild plants"](rng, (100, 20))
    found = [verdict(score(errors(rng, own)), score(errors(rng, 2 * own))) for own in plants]
    assert np.mean(found) > 0.9


def test_agents_that_fall_on_the_same_plants_count_once():
    falls = 1.0 * (np.arange(20) < 2)
    exact = stats.binomtest(2, 20).proportion_ci()
    assert [*failure_interval(np.tile(falls, (3, 1))).values()] == pytest.approx([0.1, *exact])
