"""Judges, from the residuals of a fit, how far each of a log's samples can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from spine_gym.arrays import Array, IntArray
from spine_gym.fitting.gaps import FROM_MEDIAN

_DEGREES = 4.0  # Of the Student's t distribution that the residuals are taken to have
_FEWEST = 30  # A channel with fewer samples shares the noise of the others of its kind.


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of each sample.

    Attributes:
        deviations: Its standard deviation.
        repeats: How many neighbouring samples carry the same error. Where the model is wrong, it
            is wrong for a while, and counting each sample afresh would overstate the evidence.
    """

    deviations: Array
    repeats: Array

    @classmethod
    def of(cls, residuals: Array, channels: IntArray, kinds: IntArray, floors: Array) -> "Noise":
        """`channels` has each sample's column, and `kinds` and `floors` have each column's."""
        deviations, repeats = np.empty(len(residuals)), np.empty(len(residuals))
        for channel in np.unique(channels):
            own = channels == channel
            alike = own if own.sum() >= _FEWEST else kinds[channels] == kinds[channel]
            deviation = max(
                FROM_MEDIAN * float(np.median(np.abs(residuals[alike]))), floors[channel]
            )
            deviations[own] = deviation
            repeats[own] = _correlation_time(_without_spikes(residuals[own] / deviation))
        return cls(deviations, repeats)

    def cost(self, residuals: Array) -> float:
        """Return minus the logarithm of the likelihood, less a constant."""
        terms = np.log1p((residuals / self.deviations) ** 2 / _DEGREES) / self.repeats
        return float((_DEGREES + 1) / 2 * terms.sum())

    def weights(self, residuals: Array) -> Array:
        """Return the weights of a least-squares step on that cost. An outlier's is small."""
        spread = _DEGREES * self.deviations**2 + residuals**2
        return np.asarray((_DEGREES + 1) / spread / self.repeats)


def _without_spikes(series: Array) -> Array:
    """An outlier would hide how alike its neighbours are, and so make the intervals narrower."""
    roughness = FROM_MEDIAN * np.median(np.abs(np.diff(series, prepend=series[0]))) + 1e-9
    is_spike = np.abs(series - median_filter(series, 7, mode="mirror")) > 3 * roughness
    return np.clip(series[~is_spike], -3.0, 3.0)


def _correlation_time(series: Array) -> float:
    """Return the sum of the autocorrelations, up to the first that could be chance."""
    count = len(series)
    products = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * count)) ** 2)[:count]
    correlations = np.append(products[1:] / max(products[0], 1e-300), 0.0)
    total = 1 + 2 * correlations[: np.argmax(correlations < 2 / np.sqrt(count))].sum()
    return float(min(total, max(count / 20, 1.0)))
