"""The intervals keep their promise in simulated contests, at every size."""

import numpy as np
import pytest

from baselines.reports.intervals import Score, failure_interval

TRIALS = 1000
MOST_FALSE = 0.07  # 5%, and three standard errors of a count over TRIALS


def errors(rng, plants, seeds, training_spread):
    """Skewed errors, with a part from the plant, one from the training seed and one from both."""
    own = 0.3 * rng.standard_normal((seeds, len(plants)))
    return np.exp(plants + own + training_spread * rng.standard_normal((seeds, 1)))


def score(values, power=1.0):
    return Score.of(values, np.ones(values.shape), power)


@pytest.mark.parametrize("episodes", [2, 3, 5, 20, 100])
@pytest.mark.parametrize(("seeds", "spread"), [(1, 0.0), (2, 0.2), (3, 0.0), (3, 0.2)])
def test_equal_policies_are_rarely_called_different(episodes, seeds, spread):
    rng, verdicts = np.random.default_rng(episodes), []
    for _ in range(TRIALS):
        plants = 0.5 * rng.standard_normal(episodes)
        first, second = (score(errors(rng, plants, seeds, spread), 2.0) for _ in range(2))
        verdicts.append(first.less(second)["clear"])
    assert np.mean(verdicts) <= MOST_FALSE


@pytest.mark.parametrize("episodes", [2, 3, 5, 20])
@pytest.mark.parametrize("rate", [0.1, 0.5])
def test_equal_failure_rates_are_rarely_called_different(episodes, rate):
    draws = np.random.default_rng(0).random((TRIALS, 2, 1, episodes)) < rate
    assert np.mean([score(1.0 * a).less(score(1.0 * b))["clear"] for a, b in draws]) <= MOST_FALSE


def test_a_real_difference_is_found_and_covered():
    rng, gaps = np.random.default_rng(0), []
    for _ in range(TRIALS):
        plants = 0.5 * rng.standard_normal(20)
        first, second = (score(size * errors(rng, plants, 1, 0.0)) for size in (1.5, 1.0))
        gaps.append(first.less(second))
    assert np.mean([gap["clear"] for gap in gaps]) > 0.85
    assert np.mean([g["ratio"]["low"] < 1.5 < g["ratio"]["high"] for g in gaps]) > 0.92


def test_one_episode_gives_no_verdict():
    assert not score(np.array([[1.5]])).less(score(np.array([[90.5]])))["clear"]


def test_agents_that_fall_on_the_same_plants_count_once():
    falls = 1.0 * (np.arange(20) < 2)
    assert failure_interval(np.tile(falls, (3, 1))) == failure_interval(falls[None])
