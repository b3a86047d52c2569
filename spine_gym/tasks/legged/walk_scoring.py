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
_LEAST_DISTANCE = 1e-6  # m: keeps the cost of transport finite
_STRIDE = 0.4  # s: the path is measured in pieces this long, so that swaying does not add to it


class WalkScoring(LeggedScoring):
    metrics = (
        Metric("rms_speed_error", "RMS speed error", "m/s", pool="rms", table="results"),
        Metric("rms_turn_error", "RMS turn error", "rad/s", pool="rms", table="results"),
        Metric("cost_of_transport", "Cost of transport", table="results", weight="distance_m"),
        Metric("distance_m", "Distance", "m", better="higher", table="effort"),
        *COMMON_METRICS,
    )
    headline = ("rms_speed_error", "rms_turn_error", "cost_of_transport")
    printed = dict.fromkeys((*headline, "distance_m"), 3) | COMMON_PRINTED
    failure_rule = "A failed episode is charged 1 m/s and 1 rad/s for each step it missed."
    recorded = (
        *COMMON_RECORDED,
        *("speed", "turn_rate", "sideways_speed", "speed_error", "turn_error", "position"),
    )
    traces = (
        Trace("speed", "forward speed", "m/s", target="target_speed"),
        Trace("turn_rate", "turn rate", "rad/s", target="target_turn_rate"),
    )

    def score(self, task: LeggedTask, log: EpisodeLog) -> dict[str, float]:
        scores = self.common_scores(task, log)
        misses = {
            "speed": np.hypot(log.signals["speed_error"], log.signals["sideways_speed"]),
            "turn": np.abs(log.signals["turn_error"]),
        }
        for name, values in misses.items():
            errors = log.charged(values, _FAILED_ERROR, task.steps)
            scores[f"rms_{name}_error"] = np.sqrt(np.mean(errors**2))
        places = log.signals["position"]
        every = max(round(_STRIDE / task.dt), 1)
        corners = np.vstack([places[::every], places[-1:]])
        distance = max(np.linalg.norm(np.diff(corners, axis=0), axis=1).sum(), _LEAST_DISTANCE)
        energy = log.signals["power"].sum() * task.dt
        return scores | {
            "distance_m": distance,
            "cost_of_transport": energy / (task.weight * distance),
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
        curves = self.trace(task, log)
        times = log.times
        moves, turns = task.dt * log.signals["commands"].T
        headings = np.cumsum(turns)
        asked = np.cumsum(moves * np.cos(headings)), np.cumsum(moves * np.sin(headings))
        path = log.signals["position"]
        if len(path):  # From where the robot started, and along the way that it faced
            w, _, _, z = log.states[0, 3:7]
            cos, sin = np.cos(2 * np.arctan2(z, w)), np.sin(2 * np.arctan2(z, w))
            path = (path - path[0]) @ np.array([[cos, -sin], [sin, cos]])
        return [
            Panel(
                "Path",
                "To the left (m)",
                path[:, 0],
                path[:, 1],
                target=asked,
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
