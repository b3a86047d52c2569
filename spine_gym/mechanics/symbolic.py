"""The equations of motion as a CasADi function. docs/model.md derives them."""

from typing import Any

import numpy as np

from spine_gym.checks import check_choice
from spine_gym.extras import require_extra
from spine_gym.mechanics.assembly import POSE_COORDINATES
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.structure import structure_of


def casadi_dynamics(spine: Spine, cable_model: str = "rectified") -> Any:
    """A `casadi.Function` of (state, rest lengths) that gives the state's derivative.

    Args:
        cable_model: "rectified" is the true law, as in `state_derivative`. "taut" lets a cable
            push, which is smooth and so suits a solver.
    """
    require_extra("casadi", "casadi_dynamics")
    import casadi as ca

    check_choice("cable_model", cable_model, ("rectified", "taut"))
    structure = structure_of(spine)
    size = len(POSE_COORDINATES[spine.dimension])
    state = ca.SX.sym("state", 2 * len(structure.rest_pose))
    rest_lengths = ca.SX.sym("rest_lengths", spine.num_cables)
    parts = ca.vertsplit(state, size)
    poses, rates = parts[0::2], parts[1::2]
    frames = [_frame(ca, pose, spine.dimension) for pose in poses]

    vectors = ca.SX(ca.DM(structure.anchors))
    for frame, attachments in zip(frames, structure.attachments, strict=True):
        vectors += frame @ ca.sparsify(ca.DM(attachments))
    routing = ca.sparsify(ca.DM(structure.per_cable(np.eye(len(structure.owners)))))
    lengths = (ca.sqrt(ca.sum1(vectors**2)) @ routing).T
    speeds = ca.jtimes(lengths, ca.vertcat(*poses), ca.vertcat(*rates))
    spools = spools_of(spine)
    true_lengths = ca.DM(spools.gain) * rest_lengths + ca.DM(spools.of_cables(0 * spools.gain))
    tensions = ca.DM(structure.stiffness) * (lengths - true_lengths)
    tensions += ca.DM(structure.damping) * speeds
    if cable_model == "rectified":
        tensions = ca.fmax(tensions, 0.0)
    pulls = ca.vertsplit(ca.jtimes(lengths, ca.vertcat(*poses), tensions, True), size)

    derivative = []
    for frame, pose, rate, pull, inertia in zip(
        frames, poses, rates, pulls, map(ca.DM, structure.pseudo_inertia), strict=True
    ):
        slopes = ca.jacobian(ca.vec(frame), pose)
        mass = slopes.T @ ca.jacobian(ca.vec(frame @ inertia), pose)
        centripetal = ca.reshape(ca.jtimes(slopes @ rate, pose, rate), frame.shape)
        load = slopes.T @ ca.vec((centripetal - ca.DM(structure.gravity)) @ inertia)
        derivative += [
            rate,
            ca.ldl_solve(-load - pull, *ca.ldl(ca.triu2symm(ca.triu(mass)), False)),
        ]
    names = ["state", "rest_lengths"], ["derivative"]
    return ca.Function(
        "spine_dynamics", [state, rest_lengths], [ca.cse(ca.vertcat(*derivative))], *names
    )


def _frame(ca: Any, pose: Any, dimension: int) -> Any:
    """[R | p], with R = Ry(gamma) in 2D and Rz(phi) Ry(gamma) Rx(theta) in 3D."""
    planes = [(1, 0)] if dimension == 2 else [(1, 2), (2, 0), (0, 1)]
    rotation = ca.SX.eye(dimension)
    for angle, (i, j) in zip(ca.vertsplit(pose[dimension:]), planes, strict=True):
        turn = ca.SX.eye(dimension)
        turn[i, i] = turn[j, j] = ca.cos(angle)
        turn[j, i], turn[i, j] = ca.sin(angle), -ca.sin(angle)
        rotation = turn @ rotation
    return ca.horzcat(rotation, pose[:dimension])
