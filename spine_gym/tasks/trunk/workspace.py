"""Where the tip of a nominal spine rests, as a polynomial in the positions of its few motors."""

import itertools
import math
from functools import lru_cache, partial

import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.compiled import compiled, quick
from spine_gym.engine.resting import resting
from spine_gym.errors import InputError
from spine_gym.mechanics.bodies import states_of
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.structure import structure_of

_HIGHEST_DEGREE = 7
_MOST_TERMS = 500
_SAMPLES = 1536
_CHECKS = 256
_BLOCK = 128  # Points
_TOLERANCE = 0.01  # Of the spine's length


class Workspace:
    """The tip is the origin of the last vertebra. Commands are (..., motors), in metres.

    On the stock Trunk, the polynomial is within 0.1 mm of the true statics.

    Attributes:
        ranges: How far each motor goes to either side of zero.
        rest: Where the tip is with every motor at zero.
        error: The polynomial's largest error, in m, at commands that it was not fitted to.
    """

    def __init__(self, spine: Spine) -> None:
        from scipy.stats import qmc  # It would slow the start of every command.

        self.ranges = ranges = spools_of(spine).ranges
        count = len(ranges)
        degrees = (d for d in range(_HIGHEST_DEGREE + 1) if math.comb(count + d, d) <= _MOST_TERMS)
        degree = max(*degrees, 4 if count <= 12 else 2)
        # A term is a tuple of its factors, and is found from the term that lacks the last of them.
        levels = [
            list(itertools.combinations_with_replacement(range(count), d))
            for d in range(degree + 1)
        ]
        places = {term: place for place, term in enumerate(itertools.chain(*levels))}
        self._recipe = np.array([(places[term[:-1]], term[-1]) for term in places if term])
        self._size = len(places)
        # More samples lie near the ends of the ranges, where a polynomial would otherwise stray.
        points = qmc.Halton(count, scramble=False).random(max(_SAMPLES, 3 * self._size) + _CHECKS)
        commands = ranges * np.vstack(
            [np.cos(np.pi * points[:-_CHECKS]), 2 * points[-_CHECKS:] - 1]
        )
        bodies, tensions = resting(spine, commands)
        tips = bodies[-1, :3].T
        if not np.isfinite(tips).all():
            raise InputError(
                f"spine {spine.name!r} does not come to rest everywhere in its motors' ranges. "
                "Lower the fractions by which they move their cables."
            )
        values = np.hstack([tips, states_of(bodies[-1:], 3)[:, 3:6], tensions])[:-_CHECKS]
        weights = np.linalg.lstsq(self._terms(commands[:-_CHECKS]), values)[0]
        self._weights, self._angles, self._tensions = (w.copy() for w in np.hsplit(weights, (3, 6)))
        self.error = float(np.linalg.norm((self.tips(commands) - tips)[-_CHECKS:], axis=1).max())
        slopes = np.zeros((self._size, 3, count))
        for term, place in places.items():
            for index, motor in enumerate(term):
                lower = places[term[:index] + term[index + 1 :]]
                slopes[lower, :, motor] += self._weights[place] / ranges[motor]
        self._slopes = slopes.reshape(self._size, -1)
        self.rest = self.tips(0 * ranges)

    def __deepcopy__(self, memo: object) -> "Workspace":
        return self  # Nothing changes it.

    def tips(self, commands: Array) -> Array:
        return self._values(commands, self._weights).reshape(*commands.shape[:-1], 3)

    def angles(self, commands: Array) -> Array:
        """Return (N, 3): the last vertebra's. They are rough where it has turned near 90°."""
        return self._values(commands, self._angles)

    def tensions(self, commands: Array) -> Array:
        """Return (N, cables), in N."""
        return self._values(commands, self._tensions)

    def jacobians(self, commands: Array) -> Array:
        """Return (..., 3, motors): the derivative of the tip by the commands."""
        return self._values(commands, self._slopes).reshape(*commands.shape[:-1], 3, -1)

    def commands_for(self, tips: Array, near: Array | None = None) -> Array:
        """Inverse kinematics along a path (T, 3), or along one that gives only x and y.

        Each point is solved from its row of `near` or else from the point before, so that the
        motors move little.
        """
        if near is not None:
            return self._solved(tips, near, 8)
        commands = [self._solved(tips[0], 0 * self.ranges, 60)]
        for tip in tips[1:]:
            commands.append(self._solved(tip, commands[-1], 6))
        return np.array(commands)

    def _solved(self, tips: Array, commands: Array, rounds: int) -> Array:
        axes = tips.shape[-1]
        for _ in range(rounds):
            slopes = self.jacobians(commands)[..., :axes, :] * self.ranges
            errors = (tips - self.tips(commands)[..., :axes])[..., None]
            is_inward = commands * (errors * slopes).sum(axis=-2) < 0
            slopes *= ((np.abs(commands) < self.ranges) | is_inward)[..., None, :]
            damping = (
                1e-4 * (slopes**2).sum(axis=(-2, -1), keepdims=True) + errors.mT @ errors + 1e-12
            )
            steps = slopes.mT @ np.linalg.solve(slopes @ slopes.mT + damping * np.eye(axes), errors)
            commands = np.clip(commands + steps[..., 0] * self.ranges, -self.ranges, self.ranges)
        return commands

    def towards(self, sideways: Array) -> Array:
        """Return commands that bend the spine towards (..., 2), at full range for a unit vector."""
        pulls = self.jacobians(0 * self.ranges)[:2]
        pulls = pulls / np.maximum(np.linalg.norm(pulls, axis=0), 1e-9)
        return np.asarray(np.clip(sideways @ pulls, -1.0, 1.0) * self.ranges)

    def _shares(self, commands: Array) -> Array:
        return np.ascontiguousarray(commands / self.ranges).reshape(-1, len(self.ranges))

    def _terms(self, commands: Array) -> Array:
        terms = np.ones((self._size, len(commands)))
        _fill_terms(self._shares(commands).T.copy(), self._recipe, terms)
        return terms.T

    def _values(self, commands: Array, weights: Array) -> Array:
        return _polynomials(self._shares(commands), self._recipe, weights)


@partial(compiled, boundscheck=False, nogil=True, fastmath={"contract"})
def _polynomials(points: Array, recipe: IntArray, weights: Array) -> Array:
    """Return the terms at points (N, variables), times weights (terms, outputs).

    A block of points at a time keeps the terms in the processor's cache.
    """
    values = np.empty((len(points), weights.shape[1]))
    width = max(min(_BLOCK, len(points)), 1)
    variables = np.zeros((points.shape[1], width))
    terms = np.ones((len(weights), width))
    sums = np.empty((weights.shape[1], width))
    for first in range(0, len(points), width):
        count = min(width, len(points) - first)
        variables[:, :count] = points[first : first + count].T
        _fill_terms(variables, recipe, terms)
        sums[:] = 0.0
        for term in range(len(weights)):
            for output in range(len(sums)):
                weight = weights[term, output]
                for point in range(width):
                    sums[output, point] += weight * terms[term, point]
        values[first : first + count] = sums[:, :count].T
    return values


@quick
def _fill_terms(variables: Array, recipe: IntArray, terms: Array) -> None:
    """The first term is 1. Row i of `recipe` has the earlier term and the factor of term i + 1."""
    for index in range(len(recipe)):
        term = terms[index + 1]
        earlier = terms[recipe[index, 0]]
        factor = variables[recipe[index, 1]]
        for point in range(len(term)):
            term[point] = earlier[point] * factor[point]


def workspace_of(spine: Spine) -> Workspace:
    if spine.floating or spine.dimension != 3 or not spine.motors:
        raise InputError(
            f"a Trunk task needs a 3D spine on a fixed base that lists its motors, and "
            f"{spine.name!r} is not one. The stock spine 'trunk' shows how."
        )
    workspace = _fitted(spine)
    if workspace.error > _TOLERANCE * structure_of(spine).length:
        raise InputError(
            f"the tip of {spine.name!r} does not follow its motors smoothly enough for a Trunk "
            f"task: its paths and inverse kinematics would be up to {1e3 * workspace.error:.2g} mm "
            "off. Cables probably go slack. Lower the fractions by which the motors move them."
        )
    return workspace


_fitted = lru_cache(maxsize=16)(Workspace)
