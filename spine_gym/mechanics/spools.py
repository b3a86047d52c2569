"""How the motors' positions become the rest lengths that the cables get."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from spine_gym.arrays import Array
from spine_gym.errors import InfeasiblePoseError
from spine_gym.mechanics.densities import solve_poses
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of

_ROUNDING = 1e-8  # m


@dataclass(frozen=True, eq=False)
class Spools:
    """Two steps lead from the motors' positions, in metres, to the true rest lengths:

        wound length = center + ratios @ positions
        true rest length = built + gain × (wound length - built) + offset

    With a motor on each cable, its position is the wound length. Otherwise it is how much the
    motor has paid out of the cable that it moves most. Everything that a user sends or reads is a
    position, and is called a command. The equations of motion take true lengths.

    Attributes:
        built: Each cable's length with the spine at rest.
        backlash: The width of the play between a motor and its cables. Statics takes its middle.
        center: The wound lengths with every motor at zero.
        ratios: (cables, motors), or None with a motor on each cable.
        ranges: How far each of a spine's listed motors goes to either side of zero. The
            cables' limits on rest length may narrow it.
        is_ideal: Whether every command is the true rest length, backlash aside.
    """

    built: Array
    gain: Array
    offset: Array
    backlash: Array
    center: Array
    ratios: Array | None
    ranges: Array
    is_ideal: bool

    @cached_property
    def matrix(self) -> Array:
        """(cables, motors): the derivative of the true rest lengths by the commands."""
        return np.diag(self.gain) if self.ratios is None else self.gain[:, None] * self.ratios

    def wound(self, commands: Array) -> Array:
        return commands if self.ratios is None else commands @ self.ratios.T.copy() + self.center

    def of_cables(self, wound: Array) -> Array:
        """Return the true rest lengths for wound ones."""
        return (
            wound if self.is_ideal else self.built + self.gain * (wound - self.built) + self.offset
        )

    def true_lengths(self, commands: Array) -> Array:
        if self.is_ideal or self.ratios is None:
            return self.of_cables(commands)
        return np.asarray(commands @ self._matrix_rows + self._true_center)

    @cached_property
    def _matrix_rows(self) -> Array:
        return self.matrix.T.copy()

    @cached_property
    def _true_center(self) -> Array:
        return self.of_cables(self.center)

    def commands(self, true_lengths: Array) -> Array:
        """Return the commands that give these true lengths, or else come nearest to them."""
        if self.is_ideal:
            return true_lengths
        wound = self.built + (true_lengths - self.offset - self.built) / self.gain
        return (
            wound if self.ratios is None else (wound - self.center) @ np.linalg.pinv(self.ratios).T
        )


@lru_cache(maxsize=64)
def spools_of(spine: Spine) -> Spools:
    gain = np.array([cable.spool_gain or 1.0 for cable in spine.cables], dtype=float)
    offset = np.array([cable.offset or 0.0 for cable in spine.cables], dtype=float)
    backlash = np.array([cable.backlash or 0.0 for cable in spine.cables], dtype=float)
    built = spine.cable_lengths()
    if spine.floating or not spine.motors:
        is_ideal = bool((gain == 1.0).all() and not offset.any())
        return Spools(built, gain, offset, backlash, 0 * built, None, np.empty(0), is_ideal)
    center = _wound_at_rest(spine)
    spans = motor_spans(spine, center)
    ranges = np.abs(spans).max(axis=0)
    play = (backlash[:, None] * (spans != 0.0)).max(axis=0)
    at_rest = built + gain * (center - built) + offset
    shares = usable_shares(spine, at_rest, gain[:, None] * spans)
    return Spools(built, gain, offset, play, center, spans / ranges, shares * ranges, False)


def motor_spans(spine: Spine, center: Array) -> Array:
    """Return (cables, motors): how much each motor lengthens each cable at the end of its range."""
    rows = {cable.name: row for row, cable in enumerate(spine.cables)}
    spans = np.zeros((spine.num_cables, len(spine.motors)))
    for column, motor in enumerate(spine.motors):
        for name, fraction in motor.cables:
            spans[rows[name], column] = fraction * center[rows[name]]
    return spans


def usable_shares(spine: Spine, at_rest: Array, spans: Array) -> Array:
    """Return the share of its range that each motor may use, given the cables' limits.

    Within those shares, no combination of the motors takes a rest length past its limits.

    Args:
        at_rest: The true rest lengths with every motor at zero.
        spans: (cables, motors): how much the end of each motor's range changes them.
    """
    shares = np.ones(len(spine.motors))
    for cable, length, moves in zip(spine.cables, at_rest, spans, strict=True):
        room = min(length - cable.min_rest_length, (cable.max_rest_length or np.inf) - length)
        if room < -_ROUNDING or (moves.any() and room < _ROUNDING):
            raise InfeasiblePoseError(
                f"with the motors at zero, cable {cable.name!r} of {spine.name!r} has a rest "
                f"length of {length:.4g} m, which leaves no room between its min_rest_length and "
                "max_rest_length. Widen those limits, or change its preload."
            )
        if moves.any():
            is_winding = moves != 0.0
            shares[is_winding] = np.minimum(shares[is_winding], room / np.abs(moves).sum())
    return shares


def with_ideal_spools(spine: Spine) -> Spine:
    """Return the same spine, commanded in true rest lengths. One with few motors cannot be."""
    if spine.motors or spools_of(spine).is_ideal:
        return spine
    cables = tuple(replace(cable, offset=None, spool_gain=None) for cable in spine.cables)
    return replace(spine, cables=cables)


def _wound_at_rest(spine: Spine) -> Array:
    """A cable has its preload. The others have the least tensions that then hold the spine."""
    structure, lengths = structure_of(spine), spine.cable_lengths()
    preloads = np.array([np.nan if c.preload is None else c.preload for c in spine.cables])
    given, is_given = lengths - preloads / structure.stiffness, ~np.isnan(preloads)
    if is_given.all():
        return np.asarray(given)
    low = np.where(is_given, given - 1e-9, structure.min_rest_lengths)
    high = np.where(is_given, given + 1e-9, structure.max_rest_lengths)
    floor = spine.pretension * ~is_given
    densities = solve_poses(structure, structure.rest_pose[None], floor, low, high)[1][0]
    if np.isnan(densities).any():
        raise InfeasiblePoseError(
            f"spine {spine.name!r} cannot stand: no tensions of at least its pretension, "
            f"{spine.pretension:g} N/m, balance its preloads at rest. Lower the pretension, change "
            "the preloads, or give every cable one."
        )
    return np.where(is_given, given, lengths * (1 - densities / structure.stiffness))
