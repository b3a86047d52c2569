"""The one check of readings, which `Rig`, `replay` and `fit` share.

A reading is dropped if it is outside what the spine can do, if it has jumped further than anything
can move, or if it has not changed at all while the motors have moved. Nothing is compared with a
prediction, so a real push is believed however little it was expected.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from spine_gym.arrays import Array, BoolArray
from spine_gym.errors import InputError
from spine_gym.mechanics.kinematics import cable_lengths
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import Spools, spools_of
from spine_gym.mechanics.structure import Structure, structure_of

IMPOSSIBLE, JUMPED, FROZEN = "cannot be true", "has jumped", "is frozen"
_TOP_SPEED, _NOISE = 8.0, 0.04  # In lengths of the spine: per second, and of a sensor's noise
_STRETCH = 1.3  # In travels: how far a cable's length can be from what the motors give it
_MOVED = 0.005  # In travels: a move of the motors that any sensor of the pose would notice
_OTHER_UNITS = {1e-3: "millimetres", 1e-2: "centimetres", 0.0254: "inches"}


class Screen:
    """Passes on the readings of one run, in the order of time, with NaN for those that it drops.

    Attributes:
        dropped: How many readings it has dropped, by their name and the reason.
        faults: The reason for each signal whose latest reading was dropped.
    """

    def __init__(self, spine: Spine) -> None:
        self._structure, self._spools = structure_of(spine), spools_of(spine)
        self._base = spine.bodies[0].position  # Some cameras report a lost vertebra there.
        self._height = math.dist(self._base, spine.bodies[-1].position)
        self.dropped: Counter[str] = Counter()
        self.faults: dict[str, str] = {}
        self._accepted: dict[str, tuple[float, Array]] = {}  # The time and the values
        # Values, and the command when they first came
        self._repeated: dict[str, tuple[Array, Array]] = {}

    def has_accepted(self, name: str) -> bool:
        return name in self._accepted

    def pose(self, pose: Array, time: float, command: Array) -> Array:
        """`pose` is in the spine's own frame. Its angles come back within ±180°."""
        structure = self._structure
        pose = np.where(structure.is_angle, wrapped(pose), pose)
        return self._screened("pose", pose, time, command, structure.lever, self._is_possible(pose))

    def orientation(self, angles: Array, time: float, command: Array) -> Array:
        return self._screened("orientation", wrapped(angles), time, command, self._structure.reach)

    def rates(self, name: str, rates: Array, changes: Array, period: float, lever: Any) -> Array:
        """`changes` are the mean rates of the same readings over the last period, or NaN."""
        length = self._structure.length
        most, doubt = _TOP_SPEED * length / lever, 3 * _NOISE * length / period / lever
        return self._within(
            name, rates, np.fmax(-most, changes - doubt), np.fmin(most, changes + doubt)
        )

    def tensions(self, tensions: Array) -> Array:
        """No cable pushes, or stretches by twice its length."""
        most = 2 * self._structure.stiffness * self._spools.built
        return self._within("tensions", tensions, -0.01 * most, most)

    def encoders(self, positions: Array) -> Array:
        spools = self._spools
        if spools.ratios is not None:
            return self._within("encoders", positions, -2 * spools.ranges, 2 * spools.ranges)
        return self._within("encoders", positions, 0.0, 2 * (spools.built + self._structure.travel))

    def age(self, seconds: Array, most: float) -> Array:
        return self._within("frame's age", seconds, 0.0, np.array(most))

    def check_units(self, pose: Array) -> None:
        """Refuse a pose that cannot be true in metres, but would be in a smaller unit."""
        for factor, unit in _OTHER_UNITS.items() if not self._is_possible(pose) else ():
            if self._is_possible(np.where(self._structure.is_angle, np.nan, factor * pose)):
                raise InputError(f"the pose seems to be in {unit}. Give it in metres and radians.")

    def _is_possible(self, pose: Array) -> bool:
        structure = self._structure
        if np.isnan(pose).any():  # A part of a pose shows only how far away it is.
            distances = np.abs(pose - structure.rest_pose)[structure.is_angle == 0]
            last = pose.reshape(structure.num_bodies, -1)[-1, : structure.dimension]
            is_at_base = np.linalg.norm(last - self._base) < 0.25 * self._height
            return not ((distances > 2 * structure.length).any() or is_at_base)
        changes = np.abs(cable_lengths(structure, pose) - self._spools.built)
        return bool(
            (changes < np.maximum(_STRETCH * structure.travel, 0.8 * self._spools.built)).all()
        )

    def _screened(
        self,
        name: str,
        values: Array,
        time: float,
        command: Array,
        lever: Array | float,
        is_possible: bool = True,
    ) -> Array:
        if np.isnan(values).all():
            return values
        structure, fault = self._structure, "" if is_possible else IMPOSSIBLE
        then, before = self._accepted.get(name, (-math.inf, values))
        reach = structure.length * (_NOISE + _TOP_SPEED * (time - then))
        turns = np.where(
            structure.is_angle if name == "pose" else True,
            wrapped(values - before),
            values - before,
        )
        if (np.abs(turns) * lever > reach).any():
            fault = fault or JUMPED
        first, sent = self._repeated.get(name, (np.nan * values, command))
        if not np.array_equal(values, first, equal_nan=True):
            self._repeated[name] = values, command
        elif self.faults.get(name) == FROZEN or has_moved(structure, self._spools, command - sent):
            fault = fault or FROZEN
        if not self._passes(name, fault):
            return np.nan * values
        self._accepted[name] = time, np.where(np.isnan(values), before, values)
        return values

    def _within(self, name: str, values: Array, low: Array | float, high: Array) -> Array:
        is_outside = (values < low) | (values > high)
        self._passes(name, IMPOSSIBLE * bool(is_outside.any()))
        return np.where(is_outside, np.nan, values)

    def _passes(self, name: str, fault: str) -> bool:
        self.faults.pop(name, None)
        if fault:
            self.faults[name] = fault
            self.dropped[f"{name} {fault}"] += 1
        return not fault


def has_moved(structure: Structure, spools: Spools, moves: Array) -> BoolArray:
    """Return whether moves of the motors, (..., motors), are ones that a sensor would notice."""
    return np.asarray((np.abs(moves) > _MOVED * structure.travel + spools.backlash).any(axis=-1))


def wrapped(angles: Array) -> Array:
    """Return angles within ±180°. One that is there already keeps every digit."""
    return np.asarray(angles - 2 * np.pi * np.round(angles / (2 * np.pi)))
