"""How the rest length that a motor is told to give differs from the one that its cable gets."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.spine import Spine


@dataclass(frozen=True, eq=False)
class Spools:
    """true rest length = built + gain × (command - built) + offset, for each cable.

    Everything that a user sends or reads is a command. The equations of motion take true lengths.

    Attributes:
        built: The cable's length with the spine at rest.
        backlash: The width of the play between a motor and its cable. Statics takes its middle.
        is_ideal: Whether every command is the true rest length, backlash aside.
    """

    built: Array
    gain: Array
    offset: Array
    backlash: Array
    is_ideal: bool

    def true_lengths(self, commands: Array) -> Array:
        if self.is_ideal:
            return commands
        return self.built + self.gain * (commands - self.built) + self.offset

    def commands(self, true_lengths: Array) -> Array:
        if self.is_ideal:
            return true_lengths
        return self.built + (true_lengths - self.offset - self.built) / self.gain


@lru_cache(maxsize=64)
def spools_of(spine: Spine) -> Spools:
    gain = np.array([cable.spool_gain or 1.0 for cable in spine.cables], dtype=float)
    offset = np.array([cable.offset or 0.0 for cable in spine.cables], dtype=float)
    backlash = np.array([cable.backlash or 0.0 for cable in spine.cables], dtype=float)
    is_ideal = bool((gain == 1.0).all() and not offset.any())
    return Spools(spine.cable_lengths(), gain, offset, backlash, is_ideal)


def with_ideal_spools(spine: Spine) -> Spine:
    """Return the same spine, commanded in true rest lengths."""
    if spools_of(spine).is_ideal:
        return spine
    cables = tuple(replace(cable, offset=None, spool_gain=None) for cable in spine.cables)
    return replace(spine, cables=cables)
