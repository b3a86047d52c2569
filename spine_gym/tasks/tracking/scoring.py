"""The metrics and plots of the tracking tasks. All use the true state."""

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.assembly import POSE_COORDINATES
from spine_gym.mechanics.spine import Spine
from spine_gym.tasks.scoring import (
    CABLE_METRICS,
    RETURN,
    SETTLED,
    EpisodeLog,
    Metric,
    Panel,
    Scoring,
    Trace,
    cable_scores,
    settled_error,
)
from spine_gym.tasks.tracking.reference import Reference
from spine_gym.tasks.tracking.setup import TrackingSetup

RMS = "rms_position_error_mm"


class TrackingScoring(Scoring):
    metrics = (
        Metric(RMS, "RMS position error", "mm", pool="rms", table="results"),
        Metric("max_position_error_mm", "Max position error", "mm", pool="max", table="results"),
        Metric("final_position_error_mm", "Final position error", "mm"),
        Metric("max_angle_error_deg", "Max angle error", "deg", pool="max"),
        SETTLED,
        RETURN,
        *CABLE_METRICS,
    )
    headline = (RMS,)
    ranked_by = RMS
    printed = {metric.name: 3 for metric in (SETTLED, *metrics[:4])} | dict.fromkeys(
        ("return", "slack_fraction", "max_tension_n"), 1
    )
    failure_rule = "A failed episode is charged twice the spine's length for each step it missed."
    recorded = ("position_error", "angle_error")
    traces = (
        Trace("position_mm", "top vertebra, across the spine", "mm", target="target_mm"),
        Trace("error_mm", "position error, worst vertebra", "mm", floor=1e-3),
    )
    figure_variant = ({"process_noise": 1.0}, "with process noise")

    def targets(self, reference: Reference) -> dict[str, Array]:
        return {"target_states": reference.states}

    def score(self, task: TrackingSetup, log: EpisodeLog) -> dict[str, float]:
        structure = task.structure
        # Twice its length is more than a spine that is still in one piece can be wrong by.
        errors = 1e3 * log.charged(log.signals["position_error"], 2 * structure.length, task.steps)
        angles = log.charged(log.signals["angle_error"], np.pi, task.steps)
        overload = min(structure.max_tensions.max(), structure.stiffness.max() * structure.travel)
        return {
            "return": log.rewards.sum(),
            RMS: np.sqrt(np.mean(errors**2)),
            SETTLED.name: settled_error(errors, task.dt),
            "max_position_error_mm": errors.max(),
            "final_position_error_mm": errors[-1].max(),
            "max_angle_error_deg": np.degrees(angles.max()),
        } | cable_scores(log, task.steps, overload, structure.travel)

    def trace(self, task: TrackingSetup, log: EpisodeLog) -> dict[str, Array]:
        spine = task.spine
        # Across the spine is x, unless the spine lies along x.
        axis = np.abs(np.subtract(spine.bodies[-1].position, spine.bodies[0].position))
        across = 0 if axis[0] <= axis[-1] else -1
        return {
            "position_mm": 1e3 * _positions(spine, log.states)[:, -1, across],
            "target_mm": 1e3 * _positions(spine, log.signals["target_states"])[:, -1, across],
            "error_mm": 1e3 * log.signals["position_error"].max(axis=1),
        }

    def sketch(self, task: TrackingSetup, log: EpisodeLog) -> list[Array]:
        """The start and the farthest pose."""
        poses = log.states[:, task.structure.pose_index]
        if not len(poses):
            return []
        return [poses[0], poses[np.abs(poses - poses[0]).sum(axis=1).argmax()]]

    def shared_panels(self, task: TrackingSetup, log: EpisodeLog) -> list[Panel]:
        path, target = (
            100 * _positions(task.spine, states)
            for states in (log.states, log.signals["target_states"])
        )
        distances = 1e3 * log.signals["position_error"].max(axis=1)
        angles = np.degrees(log.signals["angle_error"].max(axis=1))
        return [
            Panel(
                *("Path of each vertebra", "z (cm)", path[..., 0], path[..., -1]),
                target=(target[..., 0], target[..., -1]),
                x_label="x (cm)",
                style="path",
            ),
            Panel("Position error, worst vertebra", "mm", log.times, distances),
            Panel("Angle error, worst vertebra", "degrees", log.times, angles),
        ]

    def own_panels(self, task: TrackingSetup, log: EpisodeLog) -> list[Panel]:
        spine = task.spine
        top = 1e3 * _positions(spine, log.states - log.signals["target_states"])[:, -1]
        axes = POSE_COORDINATES[spine.dimension][: spine.dimension]
        cables = tuple(cable.name for cable in spine.cables)
        return [
            Panel("top vertebra's error", "mm", log.times, top, axes),
            Panel("cable tensions", "N", log.times, log.tensions, cables),
            Panel("rest lengths", "cm", log.times, 100 * log.rest_lengths, cables),
        ]


def _positions(spine: Spine, states: Array) -> Array:
    per_body = 2 * len(POSE_COORDINATES[spine.dimension])
    return states.reshape(len(states), spine.num_vertebrae, per_body)[..., : spine.dimension]
