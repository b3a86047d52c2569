"""Intervals and verdicts for a grid of training seeds by episodes.

An interval is a percentile bootstrap over episodes, as Agarwal et al. (2021) advise. A bootstrap is
too narrow for small samples, so it is widened to Student's t, and the training seeds add their own
t interval in squares. A verdict is an exact sign test on paired episodes, which no tail can sway.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import stats

from baselines.storage.documents import Document
from spine_gym.arrays import Array, IntArray
from spine_gym.tasks.scoring import Metric, interquartile_mean

FEWEST_EPISODES = 6  # With fewer, even a policy that wins them all may have been lucky.
_RESAMPLINGS = 1000
# A few training seeds can all be lucky, so each must then win this share of the episodes.
_LEAST_SHARE = {2: 0.75, 3: 0.65}


@dataclass(frozen=True, eq=False)
class Score:
    """One metric of one policy.

    Attributes:
        resampled: The value in each resampling. Policies with as many episodes share the draws.
        by_seed: The value for each training seed.
        losses: (2, training seeds, episodes): whether each failed, and how bad its value is.
        standing: Of two policies, the one with the lower standing ranks first.
        bounds: The range that the metric can have.
        freedom: The degrees of freedom of the episodes.
    """

    value: float
    resampled: Array
    by_seed: Array
    losses: Array
    standing: tuple[float, float]
    bounds: tuple[float, float]
    freedom: int

    @classmethod
    def of(
        cls, metric: Metric, values: Array, weights: Array, failed: Array, most: float
    ) -> "Score":
        """An episode that is marked as `failed` loses to any that is not."""
        picks, sign = _picks(values.shape[1]), 1 if metric.better == "lower" else -1
        if metric.pool == "iqm":
            value, by_seed = interquartile_mean(values), interquartile_mean(values, 1)
            resampled = interquartile_mean(values.T[picks].reshape(len(picks), -1), 1)
        else:
            power = 2 if metric.pool == "rms" else 1
            sums = np.array([values**power * weights, weights])
            parts = sums.sum((1, 2)), sums.sum(2), sums.sum(1)[:, picks].sum(2)
            value, by_seed, resampled = (
                np.divide(total, count, out=0 * count + np.nan, where=count > 0) ** (1 / power)
                for total, count in (np.reshape(each, (2, -1)) for each in parts)
            )
            by_seed, resampled = by_seed[~np.isnan(by_seed)], np.nan_to_num(resampled, nan=value[0])
        losses = np.array([failed, np.where(weights > 0, sign * values, np.nan)])
        # Beyond a quarter, failures reach the middle half, and then they decide the rank.
        standing = float(failed.mean() * (failed.mean() > 0.25)), sign * value.item()
        least = 0.0 if values.min() >= 0 else -math.inf
        bounds = least, most if values.max() <= most else math.inf
        freedom = values.shape[1] - 1 - 2 * (values.shape[1] // 4) * (metric.pool == "iqm")
        return cls(value.item(), resampled, by_seed, losses, standing, bounds, freedom)

    @property
    def is_error(self) -> bool:
        """Errors are skewed, and so they are treated on a logarithmic scale."""
        return bool(np.nanmin(self.losses[1]) > 0 < self.value)

    def interval(self) -> Document:
        scale, back = (np.log, np.exp) if self.is_error else (np.positive, np.positive)
        middle, spread = scale(self.value), _half_width(scale(self.by_seed))
        ends = _ends(middle, scale(self.resampled), self.freedom, np.full(2, spread))
        return _rounded(self.value, *np.clip(back(ends), *self.bounds))

    def less(self, other: "Score") -> Document:
        """Return the paired difference, and if it is `clear`. Positive values get a `ratio`."""
        gap, (low, high) = self.value - other.value, self.bounds
        seeds = np.hypot(self._seed_widths(), other._seed_widths()[::-1])
        ends = _ends(gap, self.resampled - other.resampled, self.freedom, seeds)
        found = _rounded(gap, *np.clip(ends, low - other.bounds[1], high - other.bounds[0]))
        if all(each.bounds[0] == 0 < np.nanmin(abs(each.losses[1])) for each in (self, other)):
            ratio, ratios = self.value / other.value, np.log(self.resampled / other.resampled)
            spread = math.hypot(*(_half_width(np.log(each.by_seed)) for each in (self, other)))
            ends = _ends(math.log(ratio), ratios, self.freedom, np.full(2, spread))
            found["ratio"] = _rounded(ratio, *np.exp(ends))
        leads = _leads(self.losses, other.losses)
        side = (self.standing < other.standing) - (self.standing > other.standing)
        side = int(leads.flat[0]) if np.ptp(leads) == 0 else side  # To win every episode is enough.
        return found | {
            "clear": _wins_clearly(side * leads),
            "probability_of_improvement": round(float(leads.mean() + 1) / 2, 6),
        }

    def _seed_widths(self) -> Array:
        """Return how far the training seeds alone put the interval below the value, and above."""
        if not self.is_error:
            return np.full(2, _half_width(self.by_seed))
        return self.value * abs(np.expm1(_half_width(np.log(self.by_seed)) * np.array([-1, 1])))


def failure_interval(failed: Array) -> Document:
    """Return the share of a grid that failed, with the exact interval of Clopper and Pearson.

    Agents on the same plant tend to fail together, so each plant counts as one trial. The interval
    is widened if the training seeds differ by more than it allows for.
    """
    rate, trials, spread = float(failed.mean()), failed.shape[1], _half_width(failed.mean(axis=1))
    low = stats.beta.ppf(0.025, rate * trials, (1 - rate) * trials + 1) if rate > 0 else 0.0
    high = stats.beta.ppf(0.975, rate * trials + 1, (1 - rate) * trials) if rate < 1 else 1.0
    return _rounded(rate, max(min(low, rate - spread), 0.0), min(max(high, rate + spread), 1.0))


def geometric_mean_interval(parts: Sequence[tuple[Score, Callable[[Any, Any], Array]]]) -> Document:
    """Return the geometric mean of some scores' merits.

    Each score comes with a function of its value and of the share of its episodes that failed. The
    same seeds are resampled on every task. Each task's agents were trained apart, and so their
    widths add in squares.
    """
    values, resamplings, widths = [], [], []
    for score, merit in parts:
        failed = score.losses[0]
        resampled_failures = failed.mean(axis=0)[_picks(failed.shape[1])].mean(axis=1)
        values.append(np.log(merit(score.value, failed.mean())))
        resamplings.append(np.log(merit(score.resampled, resampled_failures)))
        widths.append(_half_width(np.log(merit(score.by_seed, failed.mean(axis=1)))))
    middle, spread = float(np.mean(values)), math.hypot(*widths) / len(parts)
    freedom = min(score.freedom for score, _ in parts)
    ends = _ends(middle, np.mean(resamplings, axis=0), freedom, np.full(2, spread))
    return _rounded(math.exp(middle), *np.exp(ends))


def _leads(own: Array, other: Array) -> Array:
    """Return (own seeds, other seeds, episodes): 1 for a win, -1 for a loss and 0 for a tie."""
    failures, gaps = other[:, None] - own[:, :, None]
    is_apart = abs(gaps) > 1e-6 * abs(other[1])  # Published episodes have seven digits.
    return np.where(failures != 0, failures, np.where(is_apart, np.sign(gaps), 0.0))


def _wins_clearly(leads: Array) -> bool:
    """Each pair of training seeds has a sign test, and Mann and Whitney's test counts the pairs."""
    (first, second, _), wins, losses = leads.shape, (leads > 0).sum(2), (leads < 0).sum(2)
    fewest = min(first, second) if min(first, second) > 1 else max(first, second)
    is_won = stats.binom.cdf(losses, wins + losses, 0.5) <= 0.025
    is_won &= wins >= _LEAST_SHARE.get(fewest, 0.5) * (wins + losses)
    variance = is_won.size * ((first + second + 1) / 12 if min(first, second) > 1 else 1 / 4)
    return bool((~is_won).sum() <= max(is_won.size / 2 - 1.96 * variance**0.5 - 0.5, 0))


def _ends(middle: float, resampled: Array, freedom: int, seed_widths: Array) -> Array:
    widths = np.maximum((np.percentile(resampled, (2.5, 97.5)) - middle) * (-1, 1), 0.0)
    widths *= _student(freedom) / 1.96 * math.sqrt(1 + 1 / max(freedom, 1))
    return np.asarray(middle + np.hypot(widths, seed_widths) * (-1, 1))


def _half_width(values: Array) -> float:
    return float(_student(len(values) - 1) * values.std() / math.sqrt(max(len(values) - 1, 1)))


@cache
def _student(freedom: int) -> float:
    return float(stats.t.ppf(0.975, freedom)) if freedom > 0 else 0.0


@cache
def _picks(episodes: int) -> IntArray:
    return np.random.default_rng(0).integers(episodes, size=(_RESAMPLINGS, episodes))


def _rounded(*values: float) -> Document:
    return {k: float(f"{v:.8g}") for k, v in zip(("value", "low", "high"), values, strict=True)}
