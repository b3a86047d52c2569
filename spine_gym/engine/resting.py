"""Where a spine with few motors comes to rest, for many positions of its motors at once."""

from functools import lru_cache

import numpy as np

from spine_gym.arrays import Array
from spine_gym.engine.batch import RobotBatch
from spine_gym.engine.schemes import cheapest_scheme
from spine_gym.mechanics.dynamics import linearize
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spins import free_spins
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.structure import structure_of

_MOVING, _PAUSING = 20, 70  # Periods
_PERIOD = 0.2  # In radians of the slowest mode
_KEPT = 0.72  # Of the velocity after each period. This damps that mode about critically.


def resting(spine: Spine, commands: Array) -> tuple[Array, Array]:
    """Return the bodies (B, 13, N) and the tensions (N, cables) at `commands`, (N, motors).

    This is dynamic relaxation: a simulation in which the bodies lose a share of their velocity
    after each period. It leaves an error of some micrometres, and needs no Euler angles.
    """
    # A step that is stable at rest can be too long for the tensions of a wide bend.
    for refinement in (1, 2, 4):
        bodies, tensions = _relaxed(spine, commands, refinement)
        if np.isfinite(bodies).all():
            break
    return bodies, tensions


def _relaxed(spine: Spine, commands: Array, refinement: int) -> tuple[Array, Array]:
    batch = RobotBatch(spine, len(commands), pulls=True, precision=np.float64)
    spools = spools_of(spine)
    period = _PERIOD / _slowest_mode(spine)
    inputs = batch.inputs
    scheme = cheapest_scheme(spine, period, "coarse")
    scheme = scheme._replace(substeps=refinement * scheme.substeps)
    inputs.rest_lengths[1] = spools.true_lengths(0 * commands).T
    for index in range(1, _MOVING + _PAUSING + 1):
        inputs.rest_lengths[0] = inputs.rest_lengths[1]
        if index <= _MOVING:
            inputs.rest_lengths[1] = spools.true_lengths(index / _MOVING * commands).T
        batch.run(period, scheme, ramp=True)
        inputs.bodies[:] = batch.outputs.bodies[0]
        inputs.bodies[:, 7:] *= _KEPT
    return np.array(inputs.bodies), np.maximum(batch.outputs.pulls[0].T, 0.0)


@lru_cache(maxsize=64)
def _slowest_mode(spine: Spine) -> float:
    structure = structure_of(spine)
    spools = spools_of(spine)
    model = linearize(
        structure, spine.rest_state, spools.true_lengths(0 * spools.ranges), taut=True
    )
    rates = np.sort(np.abs(np.linalg.eigvals(model.state_matrix)))
    return max(float(rates[2 * free_spins(structure).shape[1]]), 1.0)
