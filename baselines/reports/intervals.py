"""95% intervals that hold for small samples, on a grid of training seeds by episodes.

A score is a weighted mean, or the root of one. To first order, its error is the mean of each
episode's influence on it. That has a part from the episodes, which two policies on the same seeds
share, and a part from the training seeds. Each part gets Student's t for its own count, and the two
are then added in squares (Banerjee, 1961). A score that is positive in every episode is treated on
a logarithmic scale, since errors are skewed. One bad episode may then rule it, so each episode's
influence is found by leaving that episode out.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, stdtrit

from baselines.storage.documents import Document
from spine_gym.arrays import Array, BoolArray

# Whole numbers can agree by chance, so their sum of squares is never taken to be less than this.
_LEAST_SQUARES = 0.5


@dataclass(frozen=True, eq=False)
class Score:
    """One metric of one policy.

    Attributes:
        influences: (training seeds, episodes): how far each episode pulls the value.
        counted: Which episodes count towards it in at least one training seed.
        is_positive: Whether it is above zero in every episode.
        effective: How many episodes it rests on, if a few large values outweigh the others.
        is_whole: Whether it is a whole number in every episode, as a count is.
    """

    value: float
    influences: Array
    counted: BoolArray
    is_positive: bool
    is_whole: bool
    effective: float

    @classmethod
    def of(cls, values: Array, weights: Array, power: float = 1.0) -> "Score":
        """Return the weighted mean of a grid or, with a `power` of 2, its root mean square."""
        mean = float(np.average(values**power, weights=weights))
        value, kept = mean ** (1 / power), values[weights > 0]
        slope = value / (power * mean) if mean else 1.0
        influences = slope * (values**power - mean) * weights / weights.mean()
        is_whole = bool((kept == np.round(kept)).all())
        is_positive = bool((kept > 0).all()) and not is_whole
        effective = math.inf
        if is_positive and weights.any(axis=0).sum() > 1:
            totals, shares = (values**power * weights).sum(axis=0), weights.sum(axis=0)
            others = np.maximum(totals.sum() - totals, 1e-12 * totals.sum()) / (
                shares.sum() - shares
            )
            effective = totals.sum() ** 2 / (totals**2).sum()
            pulls = (len(totals) - 1) * value * np.log(mean / others) / power
            influences += pulls - pulls.mean() - influences.mean(axis=0)
        counted = np.asarray(weights.any(axis=0))
        return cls(value, influences, counted, is_positive, is_whole, effective)

    def interval(self) -> Document:
        half = _half_width([self.influences], int(self.counted.sum()), self.effective)
        if self.is_positive:
            factor = math.exp(min(half / self.value, 20.0))
            return _rounded(self.value, self.value / factor, self.value * factor)
        return _rounded(self.value, self.value - half, self.value + half)

    def less(self, other: "Score") -> Document:
        """Return the paired difference. It is `clear` if its interval leaves out zero.

        One episode gives no interval and no verdict. Positive scores also get their `ratio`.
        """
        gap, count = self.value - other.value, int(min(self.counted.sum(), other.counted.sum()))
        if self.is_positive and other.is_positive:
            shares = [self.influences / self.value, -other.influences / other.value]
            half = _half_width(shares, count, min(self.effective, other.effective))
            ratio, factor = self.value / other.value, math.exp(min(half, 20.0))
            low, high = ratio / factor, ratio * factor
            if ratio >= 1:  # The smaller score is held fixed, whichever of the two comes first.
                found = _rounded(gap, other.value * (low - 1), other.value * (high - 1))
            else:
                found = _rounded(gap, self.value * (1 - 1 / low), self.value * (1 - 1 / high))
            found["ratio"] = _rounded(ratio, low, high)
        else:
            floor = _LEAST_SQUARES * (self.is_whole and other.is_whole)
            half = _half_width([self.influences, -other.influences], count, math.inf, floor)
            found = _rounded(gap, gap - half, gap + half)
        return found | {"clear": count > 1 and (found["low"] > 0 or found["high"] < 0)}


def failure_interval(failed: Array) -> Document:
    """Return the share of a grid that failed, with the exact interval of Clopper and Pearson.

    Agents on the same plant tend to fail together, so each plant counts as one trial. The interval
    is widened if the training seeds differ by more than it allows for.
    """
    rate, trials = float(failed.mean()), failed.shape[1]
    failures = rate * trials
    low = betaincinv(failures, trials - failures + 1, 0.025) if rate > 0 else 0.0
    high = betaincinv(failures + 1, trials - failures, 0.975) if rate < 1 else 1.0
    spread = _training_width([failed - rate])
    return _rounded(rate, max(min(low, rate - spread), 0.0), min(max(high, rate + spread), 1.0))


def _half_width(
    grids: list[Array], count: int, effective: float, least_squares: float = 0.0
) -> float:
    """Return the half-width for a sum of scores on the same episodes, of which `count` count."""
    shared = np.sum([grid.mean(axis=0) for grid in grids], axis=0)
    squares = float(((shared - shared.mean()) ** 2).sum()) + least_squares
    variance = squares / len(shared) ** 2 * count / (count - 1) if count > 1 else 0.0
    freedom = min(count - 1, max(effective - 0.5, 1.0))
    return math.hypot(_student(freedom) * math.sqrt(variance), _training_width(grids))


def _training_width(grids: list[Array]) -> float:
    """Return what the training seeds add, with the degrees of freedom that Welch gives them."""
    variances, shares = [], []
    for grid in (grid for grid in grids if len(grid) > 1):
        seeds, episodes = grid.shape
        noise = grid - grid.mean(axis=0) - grid.mean(axis=1, keepdims=True) + grid.mean()
        by_chance = (noise**2).sum() / (seeds - 1) / max(episodes - 1, 1) / episodes
        variances.append(max(grid.mean(axis=1).var(ddof=1) - by_chance, 0.0) / seeds)
        shares.append(variances[-1] ** 2 / (seeds - 1))
    if not sum(shares):
        return 0.0
    return _student(sum(variances) ** 2 / sum(shares)) * math.sqrt(sum(variances))


def _student(freedom: float) -> float:
    return float(stdtrit(freedom, 0.975)) if freedom > 0 else 0.0


def _rounded(*values: float) -> Document:
    return {k: float(f"{v:.8g}") for k, v in zip(("value", "low", "high"), values, strict=True)}
