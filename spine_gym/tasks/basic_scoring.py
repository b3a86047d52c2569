"""Metrics and plots for a new kind of task, from a few functions of an episode's log."""

from collections.abc import Callable

import numpy as np

from spine_gym.arrays import Array
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.scoring import (
    CABLE_METRICS,
    RETURN,
    EpisodeLog,
    Metric,
    Panel,
    Scoring,
    Trace,
    cable_scores,
)


class BasicScoring(Scoring):
    """Reports the return, the cables' effort, and any metrics of the task's own.

    Args:
        own: For each metric, a function that computes it from an `EpisodeLog`, whose `signals`
            has every entry of `info`. The first metric ranks the policies. With none, the return
            does.
        plotted: The entries of `info` to plot against time, each with its unit. Each must have
            one number for a step.
    """

    failure_rule = "A failed episode is scored on the steps that it took, and earns no more reward."
    recorded = None

    def __init__(
        self,
        own: dict[Metric, Callable[[EpisodeLog], float]] | None = None,
        plotted: dict[str, str] | None = None,
    ) -> None:
        self._scorers = own or {}
        self._plotted = plotted or {}
        self.metrics = (*(m.shown_in("results") for m in self._scorers), RETURN, *CABLE_METRICS)
        self.headline = tuple(metric.name for metric in self._scorers) or (RETURN.name,)
        self.ranked_by = self.headline[0]
        self.printed = dict.fromkeys(self.headline, 3)
        self.printed |= dict.fromkeys((RETURN.name, "slack_fraction", "max_tension_n"), 1)
        own_traces = (Trace(name, name, unit) for name, unit in self._plotted.items())
        self.traces = (*own_traces, Trace("reward_so_far", "reward so far", ""))

    def score(self, task: BaseTask, log: EpisodeLog) -> dict[str, float]:
        scores = {
            m.name: score(log) if len(log.times) else 0.0 for m, score in self._scorers.items()
        }
        overload, travel = (each.max(initial=0.0) for each in (log.tensions, log.cable_travel))
        return (
            scores | {"return": log.rewards.sum()} | cable_scores(log, task.steps, overload, travel)
        )

    def trace(self, task: BaseTask, log: EpisodeLog) -> dict[str, Array]:
        signals = {name: log.signals[name] for name in self._plotted}
        return signals | {"reward_so_far": np.cumsum(log.rewards)}

    def shared_panels(self, task: BaseTask, log: EpisodeLog) -> list[Panel]:
        curves = self.trace(task, log)
        panels = [
            Panel(t.title.capitalize(), t.unit, log.times, curves[t.name]) for t in self.traces
        ]
        return [*panels, Panel("Reward in each step", "", log.times, log.rewards)][:2]

    def own_panels(self, task: BaseTask, log: EpisodeLog) -> list[Panel]:
        cables = tuple(cable.name for cable in task.spine.cables)
        return [
            Panel("cable tensions", "N", log.times, log.tensions, cables),
            Panel("actions", "", log.times, log.actions.clip(-1, 1), task.spine.motor_names),
        ]
