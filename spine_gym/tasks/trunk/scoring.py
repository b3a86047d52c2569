"""The metrics and plots of the Trunk tasks. Only the tip, or the ball, is scored."""

import numpy as np

from spine_gym.arrays import Array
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
from spine_gym.tasks.tracking.setup import TrackingSetup

RMS = "rms_tip_error_mm"
HITS = "targets_hit"
_PRINTED = dict.fromkeys(("return", "slack_fraction", "max_tension_n"), 1)


class _TrunkScoring(Scoring):
    recorded: tuple[str, ...] = ("tip", "target", "tip_distance")
    scored = "tip"  # What must meet the target

    def cable_scores(self, task: TrackingSetup, log: EpisodeLog) -> dict[str, float]:
        overload = task.structure.stiffness.max() * task.structure.travel
        scores = cable_scores(log, task.steps, overload, log.cable_travel.max(initial=0.0))
        return scores | {"return": log.rewards.sum()}

    def own_panels(self, task: TrackingSetup, log: EpisodeLog) -> list[Panel]:
        errors = 1e3 * (log.signals[self.scored] - log.signals["target"])
        names = task.spine.motor_names
        motors = task.spools.commands(task.spools.of_cables(log.rest_lengths))
        return [
            Panel(f"the {self.scored} less its target", "mm", log.times, errors, ("x", "y", "z")),
            Panel("motor positions", "mm", log.times, 1e3 * motors, names),
        ]

    def _from_above(self, log: EpisodeLog) -> Panel:
        x, y, _ = 100 * log.signals[self.scored].T
        *target, _ = 100 * log.signals["target"].T
        title = f"The {self.scored}'s path, from above"
        return Panel(title, "y (cm)", x, y, (), (target[0], target[1]), "x (cm)", "path")


class TipScoring(_TrunkScoring):
    metrics = (
        Metric(RMS, "RMS tip error", "mm", pool="rms", table="results"),
        Metric("max_tip_error_mm", "Max tip error", "mm", pool="max", table="results"),
        SETTLED,
        RETURN,
        *CABLE_METRICS,
    )
    headline = (RMS,)
    ranked_by = RMS
    printed = {SETTLED.name: 3, RMS: 3, "max_tip_error_mm": 3} | _PRINTED
    failure_rule = "A failed episode is charged the spine's length for each step it missed."
    traces = (
        Trace("tip_mm", "tip, along x", "mm", target="target_mm"),
        Trace("error_mm", "tip error", "mm", floor=1e-2),
    )

    def score(self, task: TrackingSetup, log: EpisodeLog) -> dict[str, float]:
        errors = 1e3 * log.charged(log.signals["tip_distance"], task.structure.length, task.steps)
        scores = {RMS: np.sqrt(np.mean(errors**2)), "max_tip_error_mm": errors.max()}
        scores[SETTLED.name] = settled_error(errors, task.dt)
        return scores | self.cable_scores(task, log)

    def trace(self, task: TrackingSetup, log: EpisodeLog) -> dict[str, Array]:
        along = {f"{name}_mm": 1e3 * log.signals[name][:, 0] for name in ("tip", "target")}
        return along | {"error_mm": 1e3 * log.signals["tip_distance"]}

    def shared_panels(self, task: TrackingSetup, log: EpisodeLog) -> list[Panel]:
        errors = 1e3 * log.signals["tip_distance"]
        return [self._from_above(log), Panel("Tip error", "mm", log.times, errors)]


class SwingScoring(_TrunkScoring):
    metrics = (
        Metric(HITS, "Targets hit", better="higher", table="results"),
        RETURN,
        *CABLE_METRICS,
    )
    headline = (HITS,)
    ranked_by = HITS
    printed = {HITS: 2} | _PRINTED
    failure_rule = "In the score, a failed episode counts as no hits."
    recorded = (*_TrunkScoring.recorded, "hit")
    traces = (
        Trace("hits", "targets hit so far", ""),
        Trace("error_mm", "distance to the target", "mm"),
    )

    def score(self, task: TrackingSetup, log: EpisodeLog) -> dict[str, float]:
        hits = log.signals["hit"][: -1 if log.failure else None]  # A step that fails earns nothing.
        return {HITS: hits.sum()} | self.cable_scores(task, log)

    def trace(self, task: TrackingSetup, log: EpisodeLog) -> dict[str, Array]:
        distances = log.signals[f"{self.scored}_distance"]
        return {"hits": log.signals["hit"].cumsum(), "error_mm": 1e3 * distances}

    def shared_panels(self, task: TrackingSetup, log: EpisodeLog) -> list[Panel]:
        hits = self.trace(task, log)["hits"]
        return [self._from_above(log), Panel("Targets hit so far", "", log.times, hits)]


class BatScoring(SwingScoring):
    recorded = ("ball", "target", "ball_distance", "hit")
    scored = "ball"
