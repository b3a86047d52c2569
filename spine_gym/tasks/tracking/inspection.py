"""Whether a spine stands, and how it behaves near rest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spine_gym.arrays import Array
from spine_gym.engine.resting import resting
from spine_gym.mechanics.dynamics import linearize
from spine_gym.mechanics.energy import potential
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spins import free_spins
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.coordinates import placements
from spine_gym.tasks.tracking.motions import bend_angles
from spine_gym.tasks.tracking.reach import WIDEST_BEND, reach_of

_PLACES = 2000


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
    structure = structure_of(spine)
    reach = reach_of(spine, spine.pretension)
    rest_lengths = reach.upright.rest_lengths
    lever = structure.lever
    hessian = potential(structure, reach.rest_pose[None], rest_lengths)[2][0]
    spins = free_spins(structure) * lever[:, None]
    scaled = hessian / np.outer(lever, lever)
    scaled += np.abs(scaled).max() * spins @ spins.T  # A spin that stretches nothing is no fault.
    eigenvalues = np.linalg.eigvalsh(scaled)
    stable = bool(eigenvalues[0] > 1e-10 * abs(eigenvalues[-1]))
    stiffness = None
    if stable:
        compliance = np.diag(np.linalg.inv(scaled)).reshape(spine.num_vertebrae, -1)
        stiffness = 1.0 / compliance[-1, : spine.dimension]
    report("its modes")
    modes = np.linalg.eigvals(
        linearize(structure, structure.state(reach.rest_pose), rest_lengths).state_matrix
    )
    modes = modes[np.argsort(np.abs(modes))][2 * spins.shape[1] :]

    report("how far it bends")
    top = bend_angles(spine)[-1]
    ranges = []
    for sweep in reach.bending_channels()[:2]:
        path = np.linspace(0.0, 1.0, 21)[:, None] * sweep
        ceiling = 1.0 if spine.motors else WIDEST_BEND / top
        back, forth = (reach.largest_amplitude(way * path, ceiling) for way in (-1, 1))
        turns = np.array([back, forth]) * top
        if spine.motors:
            turns = _top_turns(spine, reach.swept(np.outer((-back, forth), sweep)))
        ranges.append((-turns[0], turns[1]))
    return Inspection(stable, reach.upright.tensions, stiffness, modes, ranges, spins.shape[1])


def _top_turns(spine: Spine, poses: Array) -> Array:
    """Return by how much the top vertebra has turned in each pose, about whichever axis."""
    rotations = np.array([placements(spine, pose)[-1, :, :3] for pose in poses])
    return np.asarray(np.arccos(np.clip((np.trace(rotations, axis1=1, axis2=2) - 1) / 2, -1, 1)))


class Sweep(NamedTuple):
    """A spine with few motors, at rest in many places within their ranges.

    Attributes:
        tips: (N, 3), in m: the origin of the last vertebra.
        forces: The largest that each motor holds, in N. Its cables' pulls partly cancel.
        tensions: The largest of any one cable that each motor winds, in N.
    """

    tips: Array
    forces: Array
    tensions: Array


def sweep_motors(spine: Spine) -> Sweep:
    """Half of the places are at the ends of the ranges, where the largest values lie."""
    spools = spools_of(spine)
    assert spools.ratios is not None
    shares = np.random.default_rng(0).uniform(-1.0, 1.0, (_PLACES, len(spools.ranges)))
    shares[::2] = np.clip(3 * shares[::2], -1.0, 1.0)
    bodies, tensions = resting(spine, shares * spools.ranges)
    is_sound = np.isfinite(tensions).all(axis=1)
    tips = bodies[-1, :3].T[is_sound]
    tensions = tensions[is_sound]
    forces = np.abs(tensions @ spools.ratios).max(axis=0, initial=0.0)
    largest = tensions.max(axis=0, initial=0.0)[:, None] * (spools.ratios != 0)
    return Sweep(tips, forces, largest.max(axis=0))
