"""Model-predictive path integral control (Williams et al., 2017), on `mujoco.batch`."""

import copy
from collections import deque
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from baselines.contract.options import build_settings
from baselines.contract.policy import LastGood, Needs, OtherTaskError
from baselines.gaits.cpg import Cpg
from baselines.gaits.lift import LiftFeedback
from baselines.gaits.rollouts import Futures, Rollouts
from baselines.gaits.standing import Stand
from spine_gym import Commands, LeggedTask
from spine_gym.arrays import Array
from spine_gym.checks import check_flag, check_integer, check_number
from spine_gym.tasks.legged.lift import named_feet


@dataclass(frozen=True)
class MppiSettings:
    """The defaults are for walking. `_LIFTING` has those for Lift.

    Attributes:
        samples: Plans simulated each time, the last plan among them.
        knots: Of a plan, which is linear between them.
        horizon: In seconds.
        interval: The control steps between plans.
        noise: The standard deviation of a knot, in units of action.
        temperature: As a share of the spread of the costs.
        effort: The cost of the mean square of a plan.
        timestep: Of its own simulation, in s.
        guided: Whether a plan is a departure from what `cpg` or `lift_feedback` does, rather than
            from standing. With so few samples, most unguided episodes end in a fall.
    """

    samples: int = 12
    knots: int = 3
    horizon: float = 0.4
    interval: int = 6
    noise: float = 0.06
    temperature: float = 0.4
    effort: float = 1.0
    timestep: float = 0.01
    guided: bool = True

    def __post_init__(self) -> None:
        for name, least in (("samples", 2), ("knots", 2), ("interval", 1)):
            check_integer(name, getattr(self, name), least, 10_000)
        for name in ("horizon", "noise", "temperature", "timestep"):
            check_number(name, getattr(self, name), 0.0, 100.0, above=True)
        check_number("effort", self.effort)
        check_flag("guided", self.guided)


_LIFTING = MppiSettings(
    samples=10,
    knots=2,
    horizon=0.5,
    interval=10,
    noise=0.04,
    temperature=0.3,
    effort=0.5,
    timestep=0.005,
)
_KEPT = 0.5  # Of a departure from the guide, at each new plan. Left to build up, it tips the robot.
_FALL = 1.0  # The cost of a fall, beside a squared error in m/s
_SINKING = 30.0  # Likewise, of a low body, in standing heights
_TURN_ARM = 0.25  # m: turns an error in rad/s into one in m/s
_FOOT_UNIT, _UNLOADING = 0.03, 0.02  # m: of error; and what a foot's share of the load counts as


class Mppi(Stand):
    """It knows the observation and the nominal robot. Options are the fields of `MppiSettings`."""

    _needs = Needs(("lift", "walk"), fields=("joints", "joint_rates"))
    cpu_seconds = None  # What it cost to choose the defaults is not known.
    SEARCH: ClassVar = {"noise": (0.02, 0.3), "temperature": (0.01, 0.5), "effort": (0.001, 2.0)}

    def __init__(self, task: LeggedTask, **options: Any) -> None:
        super().__init__(task)
        if task.ground or not task.anatomy.is_nested:
            raise OtherTaskError("mppi needs level ground, and a robot whose spine is a chain.")
        self._lifting = task.kind == "lift"
        given = build_settings(MppiSettings, options)
        own = {name: getattr(given, name) for name in options}
        self.settings = settings = replace(_LIFTING if self._lifting else given, **own)
        self._steps = max(round(settings.horizon / task.dt), settings.interval, 2)
        places = np.linspace(0, self._steps - 1, settings.knots)
        self._blend = np.array(
            [np.interp(range(self._steps), places, k) for k in np.eye(settings.knots)]
        ).T
        self._rollouts = Rollouts(task, settings.samples, settings.timestep)
        self._standing = task.observations.decode(np.zeros(task.observations.size)).height[0]
        guide: Any = LiftFeedback if self._lifting else Cpg
        self._guide = guide(task) if settings.guided else None
        self.given = (
            "a model" + f", guide {'lift_feedback' if self._lifting else 'cpg'}" * settings.guided
        )
        self._last_good = LastGood()

    def reset(self, reference: Commands, rng: np.random.Generator) -> None:
        super().reset(reference, rng)
        self._rng = rng
        self._plan, delay = (
            np.zeros((self._steps, self.task.num_actions)),
            self.task.uncertainty.delay_steps,
        )
        self._named = named_feet(reference)
        self._sent = deque([self._plan[0].copy()] * delay, maxlen=delay)
        if self._guide:
            self._guide.reset(reference, rng)

    def follow(self, reference: Commands, shift: int) -> None:
        super().follow(reference, shift)
        self._named = named_feet(reference)
        if self._guide:
            self._guide.follow(reference, shift)

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        observation = self._last_good(observation, step)
        if (self._earlier_steps + step) % self.settings.interval == 0:
            self._improve(self.task.observations.decode(observation), step)
        action, self._plan = self._plan[0], np.vstack([self._plan[1:], self._plan[-1]])
        if self._guide:
            action = np.clip(action + self._guide.act(observation, step), -1.0, 1.0)
        self._sent.append(action)
        return np.asarray(action.astype(np.float32))

    def _improve(self, seen: Any, step: int) -> None:
        settings = self.settings
        knots = self._rng.standard_normal((settings.samples, settings.knots, self.task.num_actions))
        knots[0] = 0.0
        kept, guide = _KEPT if self._guide else 1.0, copy.copy(self._guide)
        plans = np.clip(kept * self._plan + settings.noise * self._blend @ knots, -1.0, 1.0)
        respond = (lambda readings, ahead: guide.respond(readings, step + ahead)) if guide else None
        futures = self._rollouts(seen, plans, list(self._sent), respond)
        goals = self.reference.values.take(step + 1 + np.arange(self._steps), 0, mode="clip")
        costs = (
            self._lift_costs(futures, goals, step)
            if self._lifting
            else self._walk_costs(futures, goals, seen)
        )
        costs += _FALL * futures.failed.any(axis=1) + settings.effort * np.mean(
            plans**2, axis=(1, 2)
        )
        costs = np.nan_to_num(costs, nan=10 * _FALL)
        spread = np.median(costs) - costs.min() + 1e-12
        weights = np.exp((costs.min() - costs) / (settings.temperature * spread))
        self._plan = np.tensordot(weights / weights.sum(), plans, 1)

    def _sinking(self, futures: Futures) -> Array:
        """A fall starts as a slow roll of one end, well before the horizon shows it."""
        sunk = np.maximum(0.96 - futures.ends[..., 2] / self._standing, 0.0)
        return np.asarray(np.mean(sunk**2, axis=(1, 2)))

    def _walk_costs(self, futures: Futures, goals: Array, seen: Any) -> Array:
        """The errors in the mean velocity and turn rate, over the horizon and over its first half.

        Half of the error that has been measured is added, to make up for the model's own.
        """
        middles, along = futures.ends.mean(axis=2), np.diff(futures.ends, axis=2)[:, :, 0]
        headings = np.unwrap(np.arctan2(along[..., 1], along[..., 0]))
        costs = _SINKING * self._sinking(futures)
        for last, weight in ((self._steps - 1, 1.0), (self._steps // 2, 0.3)):
            seconds, facing = last * self.task.dt, (headings[:, 0] + headings[:, last]) / 2
            x, y, _ = ((middles[:, last] - middles[:, 0]) / seconds).T
            speed, turn = goals[:last].mean(axis=0) - 0.5 * seen.error[:2]
            errors = (
                x * np.cos(facing) + y * np.sin(facing) - speed,
                0.5 * (y * np.cos(facing) - x * np.sin(facing)),
                _TURN_ARM * ((headings[:, last] - headings[:, 0]) / seconds - turn),
            )
            costs += weight * np.sum(np.square(errors), axis=0)
        return costs

    def _lift_costs(self, futures: Futures, goals: Array, step: int) -> Array:
        """The named foot counts as below the ground by its load, or no plan would differ."""
        burdens = futures.foot_loads * goals.shape[1] / self.task.weight
        errors = (
            futures.foot_heights
            - _UNLOADING * burdens * self._named[min(step, self.reference.steps)]
            - goals
        )
        tracking = np.mean((errors / _FOOT_UNIT) ** 2, axis=(1, 2))
        return np.asarray(tracking + 10 * _SINKING * self._sinking(futures))
