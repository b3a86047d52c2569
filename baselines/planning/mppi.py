"""Model-predictive path integral control (Williams et al., 2017) of a fixed spine."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from baselines.contract.options import build_settings
from baselines.contract.policy import require_statements
from baselines.planning.planner import Planner, blend, swings
from spine_gym import Prediction, Task
from spine_gym.arrays import Array
from spine_gym.checks import check_integer, check_number
from spine_gym.tasks.layout import Decoded
from spine_gym.tasks.trunk.target_goal import distance_to_segment

_CLEARANCE = 3.0  # In bar radii: a plan that leaves less is charged for the shortfall.
_CLEARANCE_WEIGHT = 30.0


@dataclass(frozen=True)
class TipMppiSettings:
    """The defaults are for a task that has targets to hit. Those for a ball or a path follow.

    Attributes:
        samples: Plans simulated in each step, the last plan among them.
        horizon: In seconds.
        spacing: The steps between the knots of the noise.
        noise: The standard deviation of a knot, as a share of the motor's range.
        fine: Half of the plans take only this share of that noise.
        temperature: As a share of the spread of the costs.
        effort: With targets to hit, the metres of distance that cost as much as a second's
            delay. On a path, the weight of a motor's departure from inverse kinematics.
        lure: With targets to hit, the weight of the task's `lures`.
    """

    samples: int = 128
    horizon: float = 0.9
    spacing: int = 5
    noise: float = 0.7
    fine: float = 0.2
    temperature: float = 0.05
    effort: float = 0.02
    lure: float = 0.3

    def __post_init__(self) -> None:
        check_integer("samples", self.samples, 2, 10_000)
        check_integer("spacing", self.spacing, 1, 100)
        for name in ("horizon", "noise", "fine", "temperature"):
            check_number(name, getattr(self, name), 0.0, 100.0, above=True)
        check_number("effort", self.effort)
        check_number("lure", self.lure)


_FOLLOWING = {"horizon": 0.5, "noise": 0.06, "fine": 0.3, "temperature": 0.1, "effort": 0.1}
_STRIKING = {"samples": 64, "noise": 0.5, "fine": 0.15, "temperature": 0.02, "effort": 0.1}
_STIFF = {"horizon": 0.1, "noise": 0.08}  # On a spine that does not swing


class TipMppi(Planner):
    """It is `mppi` on a fixed spine. Options are the fields of `TipMppiSettings`.

    No other controller guides it. On a path, its plan is a departure from inverse kinematics.
    """

    SEARCH: ClassVar = {
        "noise": (0.02, 1.5),
        "fine": (0.03, 0.6),
        "temperature": (0.005, 0.5),
        "effort": (0.001, 1.0),
        "spacing": (3, 10),
    }

    def __init__(self, task: Task, **options: Any) -> None:
        require_statements("mppi", task)
        usual = _FOLLOWING | ({} if swings(task) else _STIFF)
        if task.hit_radius:
            usual = _STRIKING if task.ball else {}
        self.settings = settings = build_settings(TipMppiSettings, usual | options)
        horizon = max(round(settings.horizon / task.dt), 2)
        super().__init__(task, settings.samples, horizon, (1.0, 1.0))
        self._blend = blend(np.arange(1, horizon + settings.spacing, settings.spacing), horizon)
        self._sizes = settings.noise * np.resize([1.0, settings.fine], settings.samples)
        self._sizes[0] = 0.0

    def _command(self, seen: Decoded, step: int) -> Array | None:
        limits = self.task.actions
        motors = self._motors
        static = self.feedforward[self._rows(step)]
        ranges = (limits.high - limits.low) / 2
        self._plan[-1] += static[-1] - static[-2]
        draws = self._rng.standard_normal(
            (self._blend.shape[1], len(self._sizes), len(limits.high))
        )
        noise = np.tensordot(self._blend, draws * self._sizes[:, None] * ranges, 1)
        plans = np.clip(self._plan[:, None] + noise, limits.low, limits.high)
        positions = np.empty_like(plans)
        here = motors.after_delay()
        for index, commands in enumerate(plans):
            positions[index] = later = motors.moved(here, commands)
            # A command beyond the motor's speed acts as the one that reaches it, and replaces it.
            plans[index] = here + (later - here) / motors.gain
            here = later
        predicted = self._predicted(positions.swapaxes(1, 2))
        errors = self._errors(predicted, seen, step)
        if self.task.hit_radius:
            distances = distance_to_segment(np.zeros(errors.shape[2]), errors[:-1], errors[1:])
            costs = self._pass_costs(predicted, distances)
        else:
            efforts = self.settings.effort**2 * ((positions - static[:, None]) ** 2).sum(axis=2)
            costs = np.sqrt(((errors**2).sum(axis=2) + efforts).mean(axis=0))
        least = _CLEARANCE * self.task.structure.bar_radius
        costs += _CLEARANCE_WEIGHT * (least - self._gaps(predicted).min(axis=0, initial=least))
        costs = np.nan_to_num(costs, nan=1e3)
        spread = np.median(costs) - costs.min() + 1e-12
        weights = np.exp((costs.min() - costs) / (self.settings.temperature * spread))
        self._plan = weights / weights.sum() @ plans
        return np.asarray(self._plan[0])

    def _pass_costs(self, predicted: Prediction, distances: Array) -> Array:
        """The cost is the closest pass, and a little for its lateness. A sure hit is enough."""
        seconds = self.task.dt * np.arange(len(distances))[:, None]
        passes = np.maximum(distances, self.task.hit_radius / 2) + self.settings.effort * seconds
        return np.asarray(passes.min(axis=0) + self.settings.lure * self._lures(predicted))
