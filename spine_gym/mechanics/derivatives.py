"""The equations of motion as users call them: on a spine, with checked and commanded inputs."""

import numpy as np
from numpy.typing import ArrayLike

from spine_gym.arrays import Array
from spine_gym.checks import check_array
from spine_gym.mechanics.dynamics import linearize, required_force, spring_damper, times_inertia
from spine_gym.mechanics.kinematics import cable_geometry, frames
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.structure import structure_of


def state_derivative(spine: Spine, state: ArrayLike, rest_lengths: ArrayLike) -> Array:
    """The time derivative of the state, g(xi, u) in the paper.

    Args:
        state: (..., 6 per vertebra) in 2D or (..., 12 per vertebra) in 3D: each vertebra's pose,
            then its rates, from the base up.
        rest_lengths: (..., cables), in metres.
    """
    structure = structure_of(spine)
    states = check_array("state", state, 2 * len(structure.rest_pose), stacked=True)
    commands = check_array("rest_lengths", rest_lengths, spine.num_cables, stacked=True)
    inputs = spools_of(spine).of_cables(commands)
    rates = states[..., structure.rate_index]
    jets = frames(structure.dimension, states[..., structure.pose_index], 2)
    cables = cable_geometry(structure, jets)
    tensions = np.maximum(spring_damper(structure, cables, rates, inputs), 0.0)
    force = -np.matvec(cables.gradient, tensions) - required_force(structure, jets, rates)
    mass = times_inertia(structure, jets[1]) @ jets[1].mT
    accelerations = np.linalg.solve(mass, force.reshape(*force.shape[:-1], -1, mass.shape[-1], 1))
    return structure.state(np.broadcast_to(rates, force.shape), accelerations.reshape(force.shape))


def state_jacobians(spine: Spine, state: ArrayLike, rest_lengths: ArrayLike) -> tuple[Array, Array]:
    """The Jacobians A and B of `state_derivative` at one state. A slack cable adds nothing."""
    structure, spools = structure_of(spine), spools_of(spine)
    model = linearize(
        structure,
        check_array("state", state, 2 * len(structure.rest_pose)),
        spools.of_cables(check_array("rest_lengths", rest_lengths, spine.num_cables)),
    )
    return model.state_matrix, model.input_matrix * spools.gain
