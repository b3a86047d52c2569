"""Whether a spine stands, and how it behaves near rest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.dynamics import linearize
from spine_gym.mechanics.equilibrium import potential
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spins import free_spins
from spine_gym.mechanics.structure import structure_of
from spine_gym.tasks.tracking.motions import bend_angles, num_channels
from spine_gym.tasks.tracking.reach import reach_of

_WIDEST_BEND = np.radians(60.0)


@dataclass(frozen=True, eq=False)
class Inspection:
    """Attributes are at rest, with the rest lengths fixed.

    Attributes:
        stable: Whether every small displacement is resisted.
        stiffness: Of the top vertebra to a force along each axis, in N/m. None if not stable.
        modes: The eigenvalues of the linearised dynamics, in 1/s, slowest first.
        bend_ranges: The least and greatest angle of the top vertebra, in rad, for each sweep of
            `motions`, within the limits on rest length and tension and with no collision.
        free_spins: How many ways it can turn that stretch no cable. The rest leaves them out.
    """

    stable: bool
    tensions: Array
    stiffness: Array | None
    modes: np.ndarray
    bend_ranges: list[tuple[float, float]]
    free_spins: int


def inspect_spine(spine: Spine, report: Callable[[str], None] = lambda stage: None) -> Inspection:
    """Raises InfeasiblePoseError if no tensions balance the spine at rest.

    `report` is told of each stage as it starts.
    """
    report("its tensions")
    structure, reach = structure_of(spine), reach_of(spine, spine.pretension)
    rest_lengths = reach.upright.rest_lengths
    lever, hessian = structure.lever, potential(structure, structure.rest_pose, rest_lengths)[2]
    spins = free_spins(structure) * lever[:, None]
    scaled = hessian / np.outer(lever, lever)
    scaled += np.abs(scaled).max() * spins @ spins.T  # A spin that stretches nothing is no fault.
    eigenvalues = np.linalg.eigvalsh(scaled)
    stable, stiffness = bool(eigenvalues[0] > 1e-10 * abs(eigenvalues[-1])), None
    if stable:
        compliance = np.diag(np.linalg.inv(scaled)).reshape(spine.num_vertebrae, -1)
        stiffness = 1.0 / compliance[-1, : spine.dimension]
    report("its modes")
    modes = np.linalg.eigvals(linearize(structure, spine.rest_state, rest_lengths).state_matrix)
    modes = modes[np.argsort(np.abs(modes))][2 * spins.shape[1] :]

    report("how far it bends")
    top = bend_angles(spine)[-1]
    ranges = []
    for sweep in np.eye(num_channels(spine))[:2]:
        path = np.linspace(0.0, 1.0, 21)[:, None] * sweep
        back, forth = (reach.largest_amplitude(way * path, _WIDEST_BEND / top) for way in (-1, 1))
        ranges.append((-back * top, forth * top))
    return Inspection(stable, reach.upright.tensions, stiffness, modes, ranges, spins.shape[1])
