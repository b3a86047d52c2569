"""How a kind of task declares its metrics and plots. Evaluation and reports read nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from spine_gym.arrays import AnyArray, Array


@dataclass(frozen=True)
class Metric:
    """One number for each episode.

    Attributes:
        name: Its key in results.
        pool: How several episodes combine in a summary. "iqm" is the interquartile mean.
        factor: Turns the value into `unit`.
        table: The report's table that shows it, if any.
        weight: The name of another metric, by which episodes are weighted in a mean. A ratio that
            is weighted by its denominator pools to the ratio of the totals.
    """

    name: str
    label: str
    unit: str = ""
    better: Literal["lower", "higher"] = "lower"
    pool: Literal["mean", "rms", "max", "sum", "iqm"] = "mean"
    factor: float = 1.0
    table: Literal["results", "effort", "compute", ""] = ""
    weight: str = ""

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def shown_in(self, table: Literal["results", "effort"]) -> "Metric":
        """Return the metric with this table, unless it names one itself."""
        return replace(self, table=self.table or table)

    def over(self, records: Sequence[dict[str, Any]]) -> float:
        """Return the metric of several episodes together, from the record of each."""
        values = np.array([record[self.name] for record in records], dtype=float)
        weights = self.weights(records)
        return float(np.average(values, weights=weights)) if self.weight else self.pooled(values)

    def standings(self, records: Sequence[dict[str, Any]]) -> Array:
        """Return each episode's value, with the worst that there can be for one that failed.

        Where more is better, that is zero, unless some episode has less. An error has no such
        bound, so a failed episode takes the largest, which includes the charge for missed steps.
        """
        values = np.array([record[self.name] for record in records], dtype=float)
        failed = np.array([bool(record["failed"]) for record in records])
        worst = values.max() if self.better == "lower" else values.min(initial=0.0)
        return np.where(failed, worst, values)

    def score(self, records: Sequence[dict[str, Any]]) -> float:
        """Return the score of some episodes, which is the interquartile mean of their standings."""
        return float(interquartile_mean(self.standings(records)))

    def weights(self, records: Sequence[dict[str, Any]]) -> Array:
        """Return each episode's weight in a mean. None is quite zero, so a mean always exists."""
        return np.maximum([record.get(self.weight, 1.0) for record in records], 1e-12)

    def pooled(self, values: Array) -> float:
        if self.pool == "rms":
            return float(np.sqrt(np.mean(values**2)))
        if self.pool == "iqm":
            return float(interquartile_mean(values))
        return float(getattr(values, self.pool)())


def interquartile_mean(values: Array, axis: int | None = None) -> Array:
    """Return the mean of the middle half. It is SciPy's `trim_mean`, which is slow to import."""
    ordered = (
        np.sort(values, axis=axis) if axis is None else np.moveaxis(np.sort(values, axis), axis, 0)
    )
    cut = len(ordered) // 4
    return np.asarray(ordered[cut : len(ordered) - cut].mean(axis=0))


@dataclass(frozen=True)
class Trace:
    """A curve against time that a sweep stores for each episode, with its target if it has one."""

    name: str
    title: str
    unit: str
    target: str = ""
    floor: float = 0.0  # If not zero, the axis is logarithmic and stops here.


@dataclass(frozen=True, eq=False)
class Panel:
    """One plot of an episode, as data.

    Attributes:
        x: (T,), or the shape of `y`.
        y: (T,) or (T, curves).
        names: Of the curves, for a legend.
        style: "path" has equal scales. "bars" shows when each column of `y` is true.
    """

    title: str
    y_label: str
    x: Array
    y: AnyArray
    names: tuple[str, ...] = ()
    target: tuple[Array, Array] | None = None
    x_label: str = "Time (s)"
    style: Literal["lines", "path", "bars"] = "lines"


@dataclass(frozen=True, eq=False)
class EpisodeLog:
    """One episode, in SI units. Each array has a row for each step taken, recorded after it.

    Attributes:
        failure: Why the episode ended early, or "".
        signals: The entries of `info` that the kind records, and the targets that it adds.
    """

    failure: str
    times: Array
    states: Array
    actions: Array
    rewards: Array
    tensions: Array
    rest_lengths: Array
    cable_travel: Array
    slack: AnyArray
    cost: Array
    signals: dict[str, AnyArray]

    def charged(self, values: AnyArray, worst: float, steps: int) -> Array:
        """A failed episode is charged the worst for its last step and each that it did not take."""
        if not self.failure:
            return values
        full = np.full((steps, *values.shape[1:]), max(worst, values.max(initial=0.0)))
        full[: max(len(values) - 1, 0)] = values[:-1]
        return full


RETURN = Metric("return", "Return", better="higher", table="results")
SETTLED = Metric("settled_error_mm", "Settled error", "mm", pool="iqm", table="results")
_SETTLING_SECONDS = 0.5
_WHOLE_ERRORS = ("rms_position_error_mm", "rms_tip_error_mm")  # It takes their place as a score.
CABLE_METRICS = (
    Metric("slack_fraction", "Cables slack", "%", factor=100, table="effort"),
    Metric("mean_cost", "Cables slack or overloaded", "%", factor=100),
    Metric("mean_tension_n", "Mean tension", "N", table="effort"),
    Metric("max_tension_n", "Max tension", "N", pool="max"),
    Metric("cable_travel_mm", "Cable travel", "mm", table="effort"),
)


def settled_error(errors: Array, period: float) -> float:
    """Return the RMS of errors (steps, ...), without the first 0.5 s.

    The plant starts off its target, and no policy can help that. An episode that is no longer than
    this is scored on its last step.
    """
    first = min(int(_SETTLING_SECONDS / period + 1e-9), len(errors) - 1)
    return float(np.sqrt(np.mean(errors[first:] ** 2)))


def cable_scores(log: EpisodeLog, steps: int, overload: float, travel: float) -> dict[str, float]:
    """The values of `CABLE_METRICS`, with `overload` and `travel` charged for a missed step."""
    tensions = log.charged(log.tensions, overload, steps)
    return {
        "slack_fraction": log.charged(log.slack, 1.0, steps).mean(),
        "mean_cost": log.charged(log.cost, 1.0, steps).mean(),
        "mean_tension_n": tensions.mean(),
        "max_tension_n": tensions.max(),
        "cable_travel_mm": 1e3 * log.charged(log.cable_travel, travel, steps).sum(axis=0).mean(),
    }


class Declared:
    """What a report needs to know of a task's metrics. It can be stored as plain data.

    Attributes:
        metrics: Everything that `score` returns.
        headline: The names of those that stand beside the score in a ranking.
        ranked_by: The one that gives the score, unless `score_name` puts the settled error first.
        printed: Those that `evaluate` prints, with the decimals of each.
        failure_rule: What a failed episode is charged, as a sentence.
        traces: The curves that a sweep stores for each episode.
    """

    metrics: tuple[Metric, ...]
    headline: tuple[str, ...]
    ranked_by: str
    printed: dict[str, int]
    failure_rule: str
    traces: tuple[Trace, ...]

    def metric(self, name: str) -> Metric:
        return next(metric for metric in self.metrics if metric.name == name)

    def score_name(self, is_uncertain: bool) -> str:
        """Return the name of the task's one score. An uncertain plant starts off its target."""
        is_tracking = SETTLED in self.metrics and self.ranked_by in _WHOLE_ERRORS
        return SETTLED.name if is_uncertain and is_tracking else self.ranked_by

    def declaration(self) -> dict[str, Any]:
        """Stored descriptions must stay valid, so this leaves out the newer settled error."""
        return {
            "metrics": [asdict(metric) for metric in self.metrics if metric != SETTLED],
            "traces": list(map(asdict, self.traces)),
            "headline": list(self.headline),
            "ranked_by": self.ranked_by,
            "printed": {name: n for name, n in self.printed.items() if name != SETTLED.name},
            "failure_rule": self.failure_rule,
        }

    @staticmethod
    def from_declaration(stored: dict[str, Any]) -> "Declared":
        declared = Declared()
        vars(declared).update(stored)
        declared.metrics = tuple(Metric(**metric) for metric in stored["metrics"])
        declared.metrics += (SETTLED,) * (declared.ranked_by in _WHOLE_ERRORS)
        declared.traces = tuple(Trace(**trace) for trace in stored["traces"])
        return declared


class Scoring(Declared, ABC):
    """How one kind of task computes its metrics and plots.

    Attributes:
        recorded: The keys of `info` that go into `EpisodeLog.signals`. None takes them all.
        figure_variant: Arguments for a second, faint episode in the figure, and its legend.
    """

    recorded: tuple[str, ...] | None
    figure_variant: tuple[dict[str, Any], str] | None = None

    def targets(self, reference: Any) -> dict[str, Array]:
        """Further signals, with a row for the start and for each step."""
        return {}

    def sketch(self, task: Any, log: EpisodeLog) -> list[Array]:
        """Poses of a fixed spine to draw beside the figure."""
        return []

    @abstractmethod
    def score(self, task: Any, log: EpisodeLog) -> dict[str, float]: ...

    @abstractmethod
    def trace(self, task: Any, log: EpisodeLog) -> dict[str, Array]:
        """The curves that `traces` names."""

    @abstractmethod
    def shared_panels(self, task: Any, log: EpisodeLog) -> list[Panel]:
        """Plots on which several policies are overlaid."""

    @abstractmethod
    def own_panels(self, task: Any, log: EpisodeLog) -> list[Panel]:
        """As many plots again, which each policy has to itself."""
