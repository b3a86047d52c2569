"""The metrics and plots of the walking tasks."""

import numpy as np

from spine_gym.arrays import Array
from spine_gym.tasks.legged.scoring import (
    COMMON_METRICS,
    COMMON_PRINTED,
    COMMON_RECORDED,
    LeggedScoring,
)
from spine_gym.tasks.legged.task import LeggedTask
from spine_gym.tasks.scoring import EpisodeLog, Metric, Panel, Trace

_FAILED_ERROR = 1.0  # m/s and rad/s
_LEAST_DISTANCE = 0.1  # m: keeps the cost of transport finite


class WalkScoring(LeggedScoring):
    metrics = (
        Metric("rms_speed_error", "RMS speed error", "m/s", pool="rms", table="results"),
        Metric("rms_turn_error", "RMS turn error", "rad/s", pool="rms", table="results"),
        Metric("cost_of_transport", "Cost of transport", table="results"),
        Metric("distance_m", "Distance", "m", better="higher", table="effort"),
        *COMMON_METRICS,
    )
    headline = ("rms_speed_error", "rms_turn_error", "cost_of_transport")
    printed = dict.fromkeys((*headline, "distance_m"), 3) | COMMON_PRINTED
    failure_rule = "A failed episode is charged 1 m/s and 1 rad/s for each step it missed."
    recorded = (*COMMON_RECORDED, "speed", "turn_rate", "speed_error", "turn_error", "position")
    traces = (
        Trace("speed", "forward speed", "m/s", target="target_speed"),
        Trace("turn_rate", "turn rate", "rad/s", target="target_turn_rate"),
    )

    def step_errors(self, task: LeggedTask, info: dict[str, Array]) -> tuple[Array, float]:
        return info["speed_error"][:, None], _FAILED_ERROR

    def score(self, task: LeggedTask, log: EpisodeLog) -> dict[str, float]:
        scores = self.common_scores(task, log)
        for name in ("speed", "turn"):
            errors = log.charged(np.abs(log.signals[f"{name}_error"]), _FAILED_ERROR, task.steps)
            scores[f"rms_{name}_error"] = np.sqrt(np.mean(errors**2))
        scores["distance_m"] = distance = log.signals["speed"].sum() * task.dt
        energy = scores["mean_power_w"] * task.steps * task.dt
        return scores | {
            "cost_of_transport": energy / (task.weight * max(distance, _LEAST_DISTANCE))
        }

    def trace(self, task: LeggedTask, log: EpisodeLog) -> dict[str, Array]:
        """The targets are smoothed, as the motion is."""
        signals = log.signals
        return {
            "speed": signals["speed"],
            "target_speed": signals["speed"] - signals["speed_error"],
            "turn_rate": signals["turn_rate"],
            "target_turn_rate": signals["turn_rate"] - signals["turn_error"],
        }

    def shared_panels(self, task: LeggedTask, log: EpisodeLog) -> list[Panel]:
        curves, times = self.trace(task, log), log.times
        speeds, turns = task.dt * log.signals["commands"].T
        asked = np.cumsum(speeds * np.exp(1j * np.cumsum(turns)))
        path = log.signals["position"] @ (1, 1j)
        if len(path):  # From where the robot started, and along the way that it faced
            w, _, _, z = log.states[0, 3:7]
            path = (path - path[0]) * np.exp(-2j * np.arctan2(z, w))
        return [
            Panel(
                "Path",
                "To the left (m)",
                path.real,
                path.imag,
                target=(asked.real, asked.imag),
                x_label="Ahead (m)",
                style="path",
            ),
            Panel(
                "Forward speed",
                "m/s",
                times,
                curves["speed"],
                target=(times, curves["target_speed"]),
            ),
            Panel(
                "Turn rate",
                "rad/s",
                times,
                curves["turn_rate"],
                target=(times, curves["target_turn_rate"]),
            ),
        ]
