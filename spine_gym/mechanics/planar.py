"""The linearisation of one planar body, written out in plain floats.

It gives what `dynamics.linearize` gives. At this size that function's time all goes in calling
NumPy, and this takes a fifth of it.
"""

import math

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.structure import Structure


class PlanarBody:
    def __init__(self, structure: Structure) -> None:
        nodes, signs = structure.attachments[0, :2], structure.attachments[0, 2]
        columns = (
            *nodes * signs,
            *-structure.anchors * signs,
            structure.stiffness,
            structure.damping,
        )
        self._cables = np.column_stack(columns).tolist()
        moments = structure.pseudo_inertia[0]
        self._mass = mass = float(moments[2, 2])
        self._center = center = (moments[:2, 2] / mass).tolist()
        self._inertia = float(moments[0, 0] + moments[1, 1]) - mass * math.hypot(*center) ** 2
        self._gravity = structure.gravity[:, 2].tolist()

    def system(self, state: Array, rest_lengths: Array, taut: bool) -> Array:
        """[A B g]: the Jacobians of the state's derivative, and then that derivative."""
        x, z, angle, vx, vz, spin = state.tolist()
        cos, sin, mass = math.cos(angle), math.sin(angle), self._mass
        # Turning by gamma moves the tip of an arm (ax, az) along (az, -ax).
        cx, cz = self._center
        cx, cz = cos * cx + sin * cz, cos * cz - sin * cx
        # The cables' force along x and z and their torque about the centre of mass, in columns:
        # their derivatives by the six state entries, by each rest length, and then their values.
        count = len(self._cables)
        along_x, along_z, torque = ([0.0] * (7 + count) for _ in range(3))
        for index, (cable, rest) in enumerate(
            zip(self._cables, rest_lengths.tolist(), strict=True)
        ):
            nx, nz, base_x, base_z, k, c = cable
            ax, az = cos * nx + sin * nz, cos * nz - sin * nx
            length = max(math.hypot(x + ax - base_x, z + az - base_z), 1e-12)
            ux, uz = (x + ax - base_x) / length, (z + az - base_z) / length
            tip_x, tip_z = vx + spin * az, vz - spin * ax
            tension = k * (length - rest) + c * (ux * tip_x + uz * tip_z)
            if tension <= 0.0 and not taut:
                continue
            swing = (uz * tip_x - ux * tip_z) / length  # The rate at which the cable turns
            lever, outward = ux * az - uz * ax, ux * ax + uz * az
            rx, rz = ax - cx, az - cz
            arm, reach = ux * rz - uz * rx, ux * rx + uz * rz
            # For x, z and gamma: how the tension changes, and how far the cable turns.
            changes = (
                (k * ux + c * swing * uz, uz / length),
                (k * uz - c * swing * ux, -ux / length),
                (k * lever + c * (swing - spin) * outward, outward / length),
                *((c * ux, 0.0), (c * uz, 0.0), (c * lever, 0.0)),
            )
            for column, (pull, turn) in enumerate(changes):
                sideways = tension * turn
                along_x[column] -= pull * ux + sideways * uz
                along_z[column] -= pull * uz - sideways * ux
                torque[column] -= pull * arm + sideways * reach
            torque[2] += tension * reach
            along_x[6 + index], along_z[6 + index], torque[6 + index] = k * ux, k * uz, k * arm
            along_x[-1] -= tension * ux
            along_z[-1] -= tension * uz
            torque[-1] -= tension * arm

        # From the accelerations of the centre of mass to those of the body's origin.
        inertia = self._inertia
        inverse = [[1 / mass, 0, -cz / inertia], [0, 1 / mass, cx / inertia], [0, 0, 1 / inertia]]
        system = np.eye(6, 7 + count, 3)
        system[:3, -1] = vx, vz, spin
        system[3:] = np.dot(inverse, (along_x, along_z, torque))
        turning = torque[-1] / inertia
        system[3, 2] += turning * cx + spin**2 * cz
        system[4, 2] += turning * cz - spin**2 * cx
        system[3, 5] += 2 * spin * cx
        system[4, 5] += 2 * spin * cz
        system[3, -1] += self._gravity[0] + spin**2 * cx
        system[4, -1] += self._gravity[1] + spin**2 * cz
        return system
