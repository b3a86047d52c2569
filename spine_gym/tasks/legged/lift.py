"""Raise one foot, hold it with the others down, and lower it."""

import numpy as np
from scipy.linalg import block_diag

from spine_gym.arrays import Array
from spine_gym.simulation.physics import Physics
from spine_gym.simulation.scene import Marker
from spine_gym.tasks.episodes import Info
from spine_gym.tasks.legged import reward
from spine_gym.tasks.legged.episodes import LeggedEpisodes
from spine_gym.tasks.legged.observations import Field
from spine_gym.tasks.legged.scoring import (
    COMMON_METRICS,
    COMMON_PRINTED,
    COMMON_RECORDED,
    LeggedScoring,
    foot_names,
)
from spine_gym.tasks.legged.task import Commands, LeggedTask, ramp
from spine_gym.tasks.scoring import EpisodeLog, Metric, Panel, Trace

HEIGHTS = (0.01, 0.04)  # m
_RISE, _FALL = (0.15, 0.4), (0.7, 0.95)  # As shares of the episode
_PREVIEW = 0.5  # s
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

    def step_errors(self, task: LeggedTask, info: Info) -> tuple[Array, float]:
        return 1e3 * info["foot_errors"], 1e3 * _FAILED_ERROR

    def score(self, task: LeggedTask, log: EpisodeLog) -> dict[str, float]:
        errors = 1e3 * log.charged(_errors(log), _FAILED_ERROR, task.steps)
        own = {RMS: np.sqrt(np.mean(errors**2)), "max_foot_error_mm": errors.max()}
        return own | self.common_scores(task, log)

    def trace(self, task: LeggedTask, log: EpisodeLog) -> dict[str, Array]:
        foot = log.signals["commands"].sum(axis=0).argmax()
        return {
            "height_mm": 1e3 * log.signals["foot_heights"][:, foot],
            "target_mm": 1e3 * log.signals["commands"][:, foot],
            "error_mm": 1e3 * _errors(log).max(axis=1),
        }

    def shared_panels(self, task: LeggedTask, log: EpisodeLog) -> list[Panel]:
        curves, name = (
            self.trace(task, log),
            foot_names(task)[log.signals["commands"].sum(axis=0).argmax()],
        )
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


class LiftEpisodes(LeggedEpisodes):
    def _track(self, info: Info) -> Array:
        wanted = self.row("commands")
        self.now.memory["error"] = error = info["foot_heights"] - wanted
        info["foot_errors"] = error.copy()
        burden = np.vecdot(info["foot_loads"], wanted > 0) * self._feet / self.task.weight
        unloaded = np.maximum(1.0 - burden, 0.0)
        return reward.foot_tracking(np.sqrt(np.vecdot(error, error) / self._feet), unloaded)

    def _markers(self, index: int) -> tuple[list[Marker], str]:
        foot = int(self.now.references[index].values.max(axis=0).argmax())
        memory, wanted = self.now.memory, self.row("commands")[index, foot]
        place = memory["feet"][index, foot] + (0, 0, wanted - memory["foot_heights"][index, foot])
        halo = Marker(place, place, 1.5 * self.task.feet.radius, (0.1, 0.85, 0.5, 0.45))
        return [halo], f"Lift {foot_names(self.task)[foot]} to {1e3 * wanted:.0f} mm"


class LiftTask(LeggedTask):
    kind = "lift"
    scoring = LiftScoring()

    def draw_reference(self, rng: np.random.Generator) -> Commands:
        foot, height = rng.integers(len(self.feet.nodes)), rng.uniform(*HEIGHTS)
        shares = np.linspace(0.0, 1.0, self.steps + 1)
        values = np.zeros((self.steps + 1, len(self.feet.nodes)))
        values[:, foot] = height * (ramp(shares, *_RISE) - ramp(shares, *_FALL))
        return Commands(values, self.times)

    def goal_table(self, commands: Commands) -> Array:
        """Which foot it is, then its height now and in half a second."""
        named = commands.values.max(axis=0) > 0
        heights = (commands.ahead(round(s / self.dt)).max(axis=1) for s in (0.0, _PREVIEW))
        return np.column_stack([np.tile(named, (self.steps + 1, 1)), *heights])

    def mirrors(self) -> dict[str, Array]:
        shared = super().mirrors()
        feet = shared["foot_heights"]
        return shared | {"goal": block_diag(feet, np.eye(2)), "error": feet, "foot_errors": feet}

    def make_episodes(self, physics: Physics) -> LiftEpisodes:
        return LiftEpisodes(self, physics)

    def _own_fields(self) -> dict[str, Field]:
        feet = len(self.feet.nodes)
        return {
            "goal": Field(feet + 2, 0.0, np.append(np.ones(feet), (0.025, 0.025))),
            "error": Field(feet, 0.0, 0.01, self.uncertainty.pose_noise),
        }
