"""The equations of motion and their analytic Jacobians. docs/model.md derives them.

With frames X, pseudo-inertia S and the cables' pull F on a body, coordinate i of that body obeys
<dX/dq_i, (X'' - G) S + F> = 0.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from spine_gym.arrays import Array, IntArray
from spine_gym.mechanics.kinematics import CableGeometry, at_cable_ends, cable_geometry, frames
from spine_gym.mechanics.structure import Structure


class Linearization(NamedTuple):
    """The dynamics and tensions at one state and input, with their first derivatives."""

    derivative: Array  # (2Q,): g(xi, u)
    state_matrix: Array  # (2Q, 2Q): A
    input_matrix: Array  # (2Q, C): B
    inverse_mass: Array  # (Q, Q)
    tensions: Array  # (C,)
    tension_gradient: Array  # (C, 2Q)

    def system(self) -> Array:
        """[A B g]"""
        return np.concatenate((self.state_matrix, self.input_matrix, self.derivative[:, None]), 1)


def required_force(
    structure: Structure,
    jets: list[Array],
    rates: Array | None = None,
    accelerations: Array | None = None,
) -> Array:
    """The generalised force (..., Q) that the cables must supply for a motion, gravity included."""
    shape = (*jets[1].shape[:-2], 1, -1)
    acceleration = -structure.gravity.reshape(1, 1, -1)
    if rates is not None:
        per_body = rates.reshape(shape)
        acceleration = acceleration + per_body @ _along(jets[2], per_body)
    if accelerations is not None:
        acceleration = acceleration + accelerations.reshape(shape) @ jets[1]
    force = jets[1] @ times_inertia(structure, acceleration).mT
    return force.reshape(*force.shape[:-3], -1)


def geometric_stiffness(
    structure: Structure,
    jets: list[Array],
    cables: CableGeometry,
    tensions: Array,
    acceleration: Array | float = 0.0,
) -> Array:
    """The stiffness (..., Q, Q) that comes from turning constant tensions and body loads.

    `acceleration` is X'' of each body, (..., B, 1, D (D+1)).
    """
    tensions = structure.per_segment(tensions)
    densities = tensions / cables.spans
    motion = cables.motion.reshape(*cables.motion.shape[:-2], -1)
    weighted = (cables.motion * densities[..., None, None, :]).reshape(motion.shape)
    stiffness = weighted @ motion.mT
    stiffness -= (cables.slopes * densities[..., None, :]) @ cables.slopes.mT
    pull = (cables.directions * tensions[..., None, :])[..., None, :, :] @ structure.attachments.mT
    load = times_inertia(structure, acceleration - structure.gravity.reshape(1, 1, -1))
    blocks = jets[2] @ (load + pull.reshape(*pull.shape[:-2], 1, -1)).mT
    rows, columns = _diagonal_blocks(*jets[1].shape[-3:-1])
    stiffness[..., rows, columns] += blocks.reshape(*blocks.shape[:-3], -1)
    return stiffness


def linearize(
    structure: Structure, state: Array, rest_lengths: Array, *, taut: bool = False
) -> Linearization:
    """Linearise at one state. With `taut`, every cable is a spring-damper that may also push."""
    pose_index, rate_index = structure.pose_index, structure.rate_index
    rates, count = state[rate_index], len(rate_index)
    jets = frames(structure.dimension, state[pose_index], 3)
    cables = cable_geometry(structure, jets)
    tensions = spring_damper(structure, cables, rates, rest_lengths)
    stiffness, damping = structure.stiffness, structure.damping
    if not taut:
        active = tensions > 0.0
        tensions, stiffness, damping = tensions * active, stiffness * active, damping * active

    bodies, size = jets[1].shape[:2]
    diagonal, gradient = _diagonal_blocks(bodies, size), cables.gradient
    per_body = rates.reshape(bodies, 1, size)
    turning = _along(jets[2], per_body)  # The time derivative of dX/dq
    momentum = times_inertia(structure, jets[1])
    mass = np.zeros((count, count))
    mass[diagonal] = (momentum @ jets[1].mT).ravel()
    inverse_mass = _inverse(mass)
    centripetal = per_body @ turning
    inertial = momentum @ (centripetal - structure.gravity.ravel()).mT
    accelerations = -inverse_mass.dot(gradient.dot(tensions) + inertial.ravel())

    # How each cable's speed changes with the pose, at fixed rates.
    velocity = rates.dot(cables.motion.reshape(count, -1)).reshape(cables.directions.shape)
    swing = (velocity - cables.directions * rates.dot(cables.slopes)) / cables.spans
    turned = at_cable_ends(structure, turning) * cables.directions
    springs = gradient * stiffness
    by_pose = (
        springs + structure.per_cable(np.add.reduce(cables.motion * swing + turned, 1)) * damping
    )
    tension_gradient = np.concatenate((by_pose, gradient * damping)).T

    # The derivative of the equations of motion: by the poses, then by the rates.
    accelerating = accelerations.reshape(bodies, 1, size)
    frame_acceleration = accelerating @ jets[1] + centripetal
    force = gradient.dot(tension_gradient)
    by_pose, by_rate = force[:, :count], force[:, count:]
    by_pose += geometric_stiffness(structure, jets, cables, tensions, frame_acceleration)
    change = _along(jets[2], accelerating) + _along(_along(jets[3], per_body), per_body)
    by_pose[diagonal] += (momentum @ change.mT).ravel()
    by_rate[diagonal] += (momentum @ (turning + turning).mT).ravel()

    order = structure.state_order
    state_matrix = np.concatenate((_rate_selector(count), -inverse_mass.dot(force)))
    input_matrix = np.zeros((2 * count, len(tensions)))
    input_matrix[rate_index] = inverse_mass.dot(springs)
    return Linearization(
        np.concatenate((rates, accelerations)).take(order),
        state_matrix.take(order, 0).take(order, 1),
        input_matrix,
        inverse_mass,
        tensions,
        tension_gradient.take(order, 1),
    )


def _inverse(mass: Array) -> Array:
    """LAPACK directly: at this size, most of NumPy's time goes in getting there."""
    _, inverse, failed = dposv(mass, _rate_selector(len(mass))[:, len(mass) :])
    if failed:
        raise np.linalg.LinAlgError("the mass matrix is singular: a vertebra is at gamma = ±90°")
    return np.asarray(inverse)


@cache
def _rate_selector(count: int) -> Array:
    return np.eye(count, 2 * count, count)


def spring_damper(
    structure: Structure, cables: CableGeometry, rates: Array, rest_lengths: Array
) -> Array:
    speeds = np.vecmat(rates, cables.gradient)
    return structure.stiffness * (cables.lengths - rest_lengths) + structure.damping * speeds


def times_inertia(structure: Structure, jet: Array) -> Array:
    """Right-multiply each of a body's flattened matrices by its pseudo-inertia."""
    product = jet.reshape(*jet.shape[:-2], -1, structure.dimension + 1) @ structure.pseudo_inertia
    return product.reshape(product.shape[:-2] + jet.shape[-2:])


def _along(jet: Array, direction: Array) -> Array:
    """Contract one derivative index of a jet with each body's `direction`, (..., B, 1, d)."""
    lead = jet.shape[:-2]
    product = direction @ jet.reshape(*lead, direction.shape[-1], -1)
    return product.reshape(*lead, -1, jet.shape[-1])


@cache
def _diagonal_blocks(bodies: int, size: int) -> tuple[IntArray, ...]:
    return np.nonzero(np.kron(np.eye(bodies), np.ones((size, size))))
