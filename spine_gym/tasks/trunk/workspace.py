"""Where the tip of a nominal spine rests, as a polynomial in the positions of its few motors."""

import itertools
import math
from functools import lru_cache

import numpy as np

from spine_gym.arrays import Array
from spine_gym.engine.resting import resting_bodies
from spine_gym.errors import InputError
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of

MOST_MOTORS = 8
_HIGHEST_DEGREE, _MOST_TERMS, _SAMPLES = 7, 500, 1536


class Workspace:
    """The tip is the origin of the last vertebra. Commands are (..., motors), in metres.

    On the stock Trunk, the polynomial is within 0.1 mm of the true statics.

    Attributes:
        ranges: How far each motor goes to either side of zero.
        rest: Where the tip is with every motor at zero.
    """

    def __init__(self, spine: Spine) -> None:
        from scipy.stats import qmc  # It would slow the start of every command.

        self.ranges = ranges = spools_of(spine).ranges
        count = len(ranges)
        degree = max(
            d for d in range(_HIGHEST_DEGREE + 1) if math.comb(count + d, d) <= _MOST_TERMS
        )
        # A term is a tuple of its factors, and is found from the term that lacks the last of them.
        levels = [
            list(itertools.combinations_with_replacement(range(count), d))
            for d in range(degree + 1)
        ]
        places = {term: place for place, term in enumerate(itertools.chain(*levels))}
        self._levels = [
            (
                places[own[0]],
                np.array([places[t[:-1]] for t in own]),
                np.array([t[-1] for t in own]),
            )
            for own in levels[1:]
        ]
        self._size = len(places)
        # More samples lie near the ends of the ranges, where a polynomial would otherwise stray.
        commands = ranges * np.cos(np.pi * qmc.Halton(count, scramble=False).random(_SAMPLES))
        tips = resting_bodies(spine, commands)[-1, :3].T
        if not np.isfinite(tips).all():
            raise InputError(
                f"spine {spine.name!r} does not come to rest everywhere in its motors' ranges. "
                "Lower the fractions by which they move their cables."
            )
        self._weights = np.linalg.lstsq(self._terms(commands), tips)[0]
        slopes = np.zeros((self._size, 3, count))
        for term, place in places.items():
            for index, motor in enumerate(term):
                lower = places[term[:index] + term[index + 1 :]]
                slopes[lower, :, motor] += self._weights[place] / ranges[motor]
        self._slopes, self.rest = slopes.reshape(self._size, -1), self.tips(0 * ranges)

    def __deepcopy__(self, memo: object) -> "Workspace":
        return self  # Nothing changes it.

    def tips(self, commands: Array) -> Array:
        return np.asarray(self._terms(commands) @ self._weights).reshape(*commands.shape[:-1], 3)

    def jacobians(self, commands: Array) -> Array:
        """Return (..., 3, motors): the derivative of the tip by the commands."""
        return np.asarray(self._terms(commands) @ self._slopes).reshape(*commands.shape[:-1], 3, -1)

    def commands_for(self, tips: Array) -> Array:
        """Inverse kinematics along a path (T, 3), or along one that gives only x and y.

        Each point is solved from the one before, so that the motors move little.
        """
        axes, command, commands = tips.shape[1], 0 * self.ranges, []
        for index, tip in enumerate(tips):
            for _ in range(6 if index else 60):
                slopes = self.jacobians(command)[:axes] * self.ranges
                error = tip - self.tips(command)[:axes]
                slopes *= (np.abs(command) < self.ranges) | (command * (error @ slopes) < 0)
                damping = (1e-4 * (slopes**2).sum() + error @ error + 1e-12) * np.eye(axes)
                step = slopes.T @ np.linalg.solve(slopes @ slopes.T + damping, error)
                command = np.clip(command + step * self.ranges, -self.ranges, self.ranges)
            commands.append(command)
        return np.array(commands)

    def towards(self, sideways: Array) -> Array:
        """Return commands that bend the spine towards (..., 2), at full range for a unit vector."""
        pulls = self.jacobians(0 * self.ranges)[:2]
        pulls = pulls / np.maximum(np.linalg.norm(pulls, axis=0), 1e-9)
        return np.asarray(np.clip(sideways @ pulls, -1.0, 1.0) * self.ranges)

    def _terms(self, commands: Array) -> Array:
        shares = (commands / self.ranges).reshape(-1, len(self.ranges)).T
        terms = np.ones((self._size, shares.shape[1]))
        for first, parents, factors in self._levels:
            np.multiply(terms[parents], shares[factors], out=terms[first : first + len(parents)])
        return terms.T


@lru_cache(maxsize=16)
def workspace_of(spine: Spine) -> Workspace:
    if spine.floating or spine.dimension != 3 or not 1 <= len(spine.motors) <= MOST_MOTORS:
        raise InputError(
            f"a Trunk task needs a 3D spine on a fixed base that lists 1 to {MOST_MOTORS} motors, "
            f"and {spine.name!r} is not one. The stock spine 'trunk' shows how."
        )
    return Workspace(spine)
