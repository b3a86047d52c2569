"""The metrics and plots of the task of lifting a foot."""

import numpy as np

from spine_gym.arrays import Array
from spine_gym.tasks.legged.scoring import (
    COMMON_METRICS,
    COMMON_PRINTED,
    COMMON_RECORDED,
    LeggedScoring,
    foot_names,
)
from spine_gym.tasks.legged.task import LeggedTask
from spine_gym.tasks.scoring import EpisodeLog, Metric, Panel, Trace

_FAILED_ERROR = 0.1  # m
RMS = "rms_foot_error_mm"


class LiftScoring(LeggedScoring):
    metrics = (
        Metric(RMS, "RMS foot error", "mm", pool="rms", table="results"),
        Metric("max_foot_error_mm", "Max foot error", "mm", pool="max", table="results"),
        *COMMON_METRICS,
    )
    headline = (RMS,)
    printed = {RMS: 3, "max_foot_error_mm": 3} | COMMON_PRINTED
    failure_rule = "A failed episode is charged 10 cm on every foot for each step it missed."
    recorded = COMMON_RECORDED
    traces = (
        Trace("height_mm", "the named foot's height", "mm", target="target_mm"),
        Trace("error_mm", "error of the worst foot", "mm", floor=0.01),
    )

    def score(self, task: LeggedTask, log: EpisodeLog) -> dict[str, float]:
        errors = 1e3 * log.charged(_errors(log), _FAILED_ERROR, task.steps)
        scores = {RMS: np.sqrt(np.mean(errors**2)), "max_foot_error_mm": errors.max()}
        return scores | self.common_scores(task, log)

    def trace(self, task: LeggedTask, log: EpisodeLog) -> dict[str, Array]:
        foot = log.signals["commands"].sum(axis=0).argmax()
        return {
            "height_mm": 1e3 * log.signals["foot_heights"][:, foot],
            "target_mm": 1e3 * log.signals["commands"][:, foot],
            "error_mm": 1e3 * _errors(log).max(axis=1),
        }

    def shared_panels(self, task: LeggedTask, log: EpisodeLog) -> list[Panel]:
        curves = self.trace(task, log)
        name = foot_names(task)[log.signals["commands"].sum(axis=0).argmax()]
        target = log.times, curves["target_mm"]
        return [
            Panel(
                f"Height of the named foot: {name}",
                "mm",
                log.times,
                curves["height_mm"],
                target=target,
            ),
            Panel("Error of the worst foot", "mm", log.times, curves["error_mm"]),
            Panel("Power", "W", log.times, log.signals["power"]),
        ]


def _errors(log: EpisodeLog) -> Array:
    return np.abs(log.signals["foot_heights"] - log.signals["commands"])
