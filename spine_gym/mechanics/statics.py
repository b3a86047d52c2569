"""Inverse statics: the rest lengths that hold a pose. densities.py has the paper's problem."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spine_gym.arrays import Array
from spine_gym.checks import check_array, check_choice, check_number
from spine_gym.errors import InfeasiblePoseError, InputError
from spine_gym.mechanics.assembly import POSE_COORDINATES
from spine_gym.mechanics.densities import solve_poses
from spine_gym.mechanics.equilibrium import nearest_held
from spine_gym.mechanics.kinematics import cable_lengths
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.standing import standing_solution
from spine_gym.mechanics.structure import structure_of

SOLVERS = ("fast", "cvxpy")


@dataclass(frozen=True, eq=False)
class StaticsSolution:
    """One value per cable, with the leading axes of the states that were solved.

    A fixed spine with few motors cannot hold every pose. Its values are those of the nearest pose
    that it can hold, and it has the last three attributes.
    """

    rest_lengths: Array  # u, in m: what to command, after any offsets and spool gains
    tensions: Array  # F, in N
    force_densities: Array  # q, in N/m
    foot_forces: Array | None = None  # (feet, 3), in N: the ground's push on a legged robot
    motors: Array | None = None  # Their positions, in m
    state: Array | None = None  # The state that they hold
    miss: Array | None = None  # In m: the RMS over vertebrae of its error, with angles as arcs


def inverse_statics(
    spine: Spine,
    state: ArrayLike,
    min_force_density: float | None = None,
    *,
    min_rest_length: ArrayLike | None = None,
    max_rest_length: ArrayLike | None = None,
    solver: str = "fast",
    friction: float | None = None,
) -> StaticsSolution:
    """The least force densities that hold a pose, or each pose of a trajectory.

    Args:
        state: One state, or a stack of them. Rates are ignored. On a fixed spine with few motors,
            the result is the nearest pose that they can hold, and no other argument applies.
        min_force_density: The floor c, in N/m. By default it is the spine's own `pretension`.
        min_rest_length: One limit or one per cable, in metres, as is `max_rest_length`. The
            default is the spine's own.
        solver: "fast" (DAQP), or "cvxpy" for the readable statement of the same problem.
        friction: For a legged robot, in place of its feet's own. It stands on its lowest feet,
            with its hinges held at zero.

    Raises:
        InfeasiblePoseError: For the first pose that cannot be held.
    """
    states = check_array("state", state, len(spine.rest_state), stacked=True)
    if spine.motors and not spine.floating:
        if min_rest_length is not None or max_rest_length is not None:
            raise InputError(f"the motors of {spine.name!r} have their own limits. Give no others.")
        return _nearest(spine, states)
    given = spine.pretension if min_force_density is None else min_force_density
    floor = check_number("min_force_density", given)
    check_choice("solver", solver, SOLVERS)
    low = _limit("min_rest_length", min_rest_length, [c.min_rest_length for c in spine.cables])
    high = _limit(
        "max_rest_length", max_rest_length, [c.max_rest_length or np.inf for c in spine.cables]
    )
    spools = spools_of(spine)  # The spine's own limits are true lengths, and the caller's commands.
    low = low if min_rest_length is None else spools.true_lengths(low)
    high = high if max_rest_length is None else spools.true_lengths(high)
    bodies = states.reshape(-1, spine.num_vertebrae, 2, len(POSE_COORDINATES[spine.dimension]))
    poses, forces = bodies[:, :, 0].reshape(len(bodies), -1), None
    if spine.feet:
        grip = spine.feet.friction if friction is None else check_number("friction", friction)
        solved = [standing_solution(spine, pose, floor, low, high, grip, solver) for pose in poses]
        lengths, densities, forces = map(np.array, zip(*solved, strict=True))
        forces = forces.reshape(*states.shape[:-1], -1, 3)
    else:
        lengths, densities = solve_poses(structure_of(spine), poses, floor, low, high, solver)
    failed = np.flatnonzero(np.isnan(densities[:, 0]))
    if len(failed):
        index = int(failed[0])
        pose = ", ".join(f"{value:.4g}" for value in poses[index])
        which = f"pose {index} of the trajectory" if states.ndim > 1 else "the pose"
        raise InfeasiblePoseError(
            f"{which} ({pose}) cannot be held with force densities of at least {floor:g} N/m and "
            "rest lengths within their limits. Move it nearer to rest, or relax those bounds.",
            index,
        )
    shape = (*states.shape[:-1], spine.num_cables)
    tensions = densities * lengths
    rest_lengths = spools.commands(lengths - tensions / [c.stiffness for c in spine.cables])
    rest_lengths, tensions, densities = (
        x.reshape(shape) for x in (rest_lengths, tensions, densities)
    )
    return StaticsSolution(rest_lengths, tensions, densities, forces)


def _nearest(spine: Spine, states: Array) -> StaticsSolution:
    structure, spools, lead = structure_of(spine), spools_of(spine), states.shape[:-1]
    wanted = states.reshape(-1, states.shape[-1])[:, structure.pose_index]
    motors, poses = nearest_held(structure, spools, wanted)
    lengths = cable_lengths(structure, poses)
    tensions = np.maximum(structure.stiffness * (lengths - spools.true_lengths(motors)), 0.0)
    miss = np.linalg.norm((poses - wanted) * structure.lever, axis=1) / structure.num_bodies**0.5
    rows = spools.wound(motors), tensions, tensions / lengths, motors, structure.state(poses)
    wound, tensions, densities, motors, held = (each.reshape(*lead, -1) for each in rows)
    return StaticsSolution(wound, tensions, densities, None, motors, held, miss.reshape(lead))


def _limit(name: str, value: ArrayLike | None, own: list[float]) -> Array:
    default = np.array(own, dtype=float)
    if value is None:
        return default
    try:
        limit = np.broadcast_to(np.asarray(value, dtype=float), default.shape)
    except (TypeError, ValueError):
        limit = np.array(np.nan)
    if not (limit >= 0).all():
        raise InputError(
            f"{name} must be one length of at least 0, or one for each of the {len(default)} "
            f"cables, got {value!r}."
        )
    return limit
