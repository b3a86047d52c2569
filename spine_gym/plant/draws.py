"""The true plant of one episode, drawn from the task's uncertainty and hidden from the policy."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import Structure
from spine_gym.plant.uncertainty import Uncertainty


class Stream(IntEnum):
    """A plant's separate sources of randomness. Drawing from one leaves the others as they were."""

    SENSOR_NOISE = 0
    PROCESS_NOISE = 1
    HARDWARE = 2
    ORIENTATION_NOISE = 3
    GROUND = 4
    PRACTICE = 5
    TASK = 6  # For a task's own hidden events


@dataclass(frozen=True, eq=False)
class Flaws:
    """What a lab's own parts add to a plant."""

    tension_gains: Array  # (C,): what each load cell multiplies its tension by
    orientation_bias: Array  # (3,), in rad. A planar spine uses the first.
    backlash: Array  # For each motor: how far it turns back before its cable follows
    later_payload: float
    payload_step: int  # The step from which `later_payload` is carried, or -1
    ball_factors: Array  # Of any ball's mass, and of its contacts' stiffness and damping


@dataclass(frozen=True, eq=False)
class Plant:
    """One episode's draw. It is for analysis: a policy that reads it has left the contest."""

    stiffness: Array  # (C,), as are the next two. A failed cable has none.
    damping: Array
    calibration: Array  # Added to the motor's position to give the true rest length
    motor_lag: Array  # For each motor
    mass_factors: Array  # For each moving body
    payload: float
    push: Array  # (D,), in N
    push_steps: range
    noise_seed: int
    ranges: Uncertainty
    steps: int

    def generator(self, stream: Stream) -> np.random.Generator:
        return np.random.default_rng((self.noise_seed, int(stream)))

    def on_another_day(self, other: "Plant") -> "Plant":
        """Return the same robot, with the noise, the push and the change of payload of `other`."""
        events = {name: getattr(other, name) for name in ("push", "push_steps", "noise_seed")}
        plant = replace(self, **events)
        later = other.flaws
        change: dict[str, Any] = {
            "later_payload": later.later_payload,
            "payload_step": later.payload_step,
        }
        vars(plant)["flaws"] = replace(self.flaws, **change)  # This is where the property keeps it.
        return plant

    @cached_property
    def flaws(self) -> Flaws:
        """Drawn on first use, since most tasks have none."""
        ranges = self.ranges
        rng = self.generator(Stream.HARDWARE)
        gains = 1.0 + ranges.tension_gain_error * rng.uniform(-1.0, 1.0, len(self.stiffness))
        bias = ranges.orientation_bias * rng.standard_normal(3)
        backlash = ranges.backlash * rng.random(len(self.motor_lag))
        payload = rng.uniform(*ranges.payload)
        step = int(rng.integers(1, max(self.steps, 2)))
        spreads = ranges.ball_mass_spread, ranges.contact_spread, ranges.contact_spread
        ball = 1.0 + rng.uniform(-1.0, 1.0, 3) * spreads
        return Flaws(gains, bias, backlash, payload, step if ranges.payload_change else -1, ball)


class PlantSampler:
    """Draws plants. Every number is always drawn, so switching one effect changes no other."""

    def __init__(
        self,
        spine: Spine,
        ranges: Uncertainty,
        period: float,
        steps: int,
        corner: int | None = None,
    ) -> None:
        """At a `corner`, each parameter is at an end of its range. An even one is fully loaded."""
        self.corner = corner
        self._spine = spine
        self._ranges = ranges
        self._steps = steps
        self._stiffness = np.array([cable.stiffness for cable in spine.cables], dtype=float)
        self._damping = np.array([cable.damping for cable in spine.cables], dtype=float)
        self._pushed = min(max(1, round(ranges.push_duration / period)), steps)

    def __call__(self, rng: np.random.Generator) -> Plant:
        spine = self._spine
        ranges = self._ranges
        cables = len(self._stiffness)
        stiffness, damping, calibration = rng.uniform(-1.0, 1.0, (3, cables))
        lag = rng.uniform(-1.0, 1.0, len(spine.motors) or cables)
        masses = rng.uniform(-1.0, 1.0, len(spine.bodies) - (not spine.floating))
        payload, push_time, failure = rng.random(3).tolist()
        direction = rng.standard_normal(spine.dimension)
        if self.corner is not None:
            stiffness, damping, calibration = np.sign((stiffness, damping, calibration))
            lag = np.sign(lag)
            masses = np.sign(masses)
            payload = float(self.corner % 2 == 0)
            push_time /= 2

        intact = np.ones(cables)
        if ranges.failed_cable == "random":
            intact[int(failure * cables)] = 0.0
        elif isinstance(ranges.failed_cable, str):
            intact[[cable.name for cable in spine.cables].index(ranges.failed_cable)] = 0.0
        elif ranges.failed_cable is not None:
            intact[ranges.failed_cable] = 0.0
        start = int(push_time * (self._steps - self._pushed + 1))
        return Plant(
            stiffness=self._stiffness * (1.0 + ranges.stiffness_spread * stiffness) * intact,
            damping=self._damping * (1.0 + ranges.damping_spread * damping) * intact,
            calibration=ranges.calibration_error * calibration,
            motor_lag=np.interp(lag, (-1.0, 1.0), ranges.motor_lag),
            mass_factors=1.0 + ranges.mass_spread * masses,
            payload=ranges.payload[0] + payload * (ranges.payload[1] - ranges.payload[0]),
            push=direction * (ranges.push_force / np.sqrt(direction @ direction)),
            push_steps=range(start, start + self._pushed),
            noise_seed=int(rng.integers(2**63)),
            ranges=ranges,
            steps=self._steps,
        )


def stacked(plants: list[Plant], name: str) -> Array:
    """One attribute of several plants, with a row for each."""
    return np.array([getattr(plant, name) for plant in plants])


def true_structure(
    nominal: Structure, stiffness: Array, mass_factors: Array, payload: Array
) -> Structure:
    """The statics of N plants. The payload is a point mass at the top vertebra's centre of mass."""
    inertia = nominal.pseudo_inertia * mass_factors[..., None, None]
    center = nominal.pseudo_inertia[-1, -1] / nominal.pseudo_inertia[-1, -1, -1]
    inertia[:, -1] += payload[:, None, None] * np.outer(center, center)
    return replace(nominal, stiffness=stiffness, pseudo_inertia=inertia)
