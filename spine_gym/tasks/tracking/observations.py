"""What a policy sees of a tracking task: the measured state, or only what a lab's sensors read."""

from typing import NamedTuple

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.spools import Spools
from spine_gym.mechanics.statics import StaticsSolution
from spine_gym.mechanics.structure import Structure
from spine_gym.tasks.layout import Field

PREVIEW_STEPS = (1, 5)


class Measurement(NamedTuple):
    """An observation with `sensors="state"`, in SI units."""

    state: Array  # (2Q,)
    rest_lengths: Array  # The last command: rest lengths (C,), or the positions of few motors
    tensions: Array  # (C,)
    error: Array  # (Q,): the measured pose less the target
    preview: Array  # (2Q,): the target's mean rate over the next step, then the next five


class OnboardReadings(NamedTuple):
    """An observation with `sensors="onboard"`, in SI units."""

    encoders: Array  # (C,): the motors' positions, as rest lengths
    tensions: Array  # (C,)
    orientation: Array  # (1 or 3,): the top vertebra's angles
    angular_rate: Array  # Their rates
    rest_lengths: Array  # (C,): the last command
    target: Array  # (Q,)
    preview: Array  # (2Q,)


def top_angles(structure: Structure) -> tuple[slice, slice]:
    """Where the top vertebra's angles are in a state, and where their rates are."""
    count, size = (1, 3) if structure.dimension == 2 else (3, 6)
    end = 2 * len(structure.rest_pose)
    return slice(end - size - count, end - size), slice(end - count, end)


def _units(
    structure: Structure, upright: StaticsSolution, spools: Spools
) -> dict[str, tuple[Array, Array]]:
    """The offset and scale of each quantity."""
    unit = np.where(structure.is_angle, 0.25, 0.25 * structure.length)
    rates = 2.0 * unit
    cables = np.ones_like(upright.tensions)
    tension_unit = float(structure.stiffness.mean()) * structure.travel / 7.0
    state = structure.state(structure.rest_pose), structure.state(unit, rates)
    angles, spins = top_angles(structure)
    lengths = spools.commands(upright.rest_lengths), 0.5 * structure.travel / spools.gain
    if spools.ratios is not None:
        lengths = 0 * spools.ranges, spools.ranges
    return {
        "state": state,
        "rest_lengths": lengths,
        "encoders": lengths,
        "tensions": (upright.tensions, tension_unit * cables),
        "error": (0.0 * unit, structure.travel / 14.0 / structure.lever),
        "preview": (np.zeros(2 * len(unit)), np.tile(rates, 2)),
        "orientation": (state[0][angles], state[1][angles]),
        "angular_rate": (state[0][spins], state[1][spins]),
        "target": (structure.rest_pose, unit),
    }


def tracking_fields(
    structure: Structure, upright: StaticsSolution, spools: Spools, sensors: str
) -> dict[str, Field]:
    """Return the observation's fields. Their noise is not independent, so the task draws it."""
    units = _units(structure, upright, spools)
    names = Measurement._fields if sensors == "state" else OnboardReadings._fields
    return {name: Field(len(units[name][0]), *units[name]) for name in names}
