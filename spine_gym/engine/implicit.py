"""Solves (M + h Σ c J'J) a = f, which treats the cables' damping as MuJoCo's `implicitfast` does.

Here h is the step, and J has the slopes of a taut cable's length. The matrix has a 6×6 block for
each pair of bodies, and is banded, since a cable joins bodies that are near each other.
`band[i, d]` is the block of the bodies i and i - d. The base's blocks are written and never read.
A tendon would fill the whole matrix, so a spine with tendons or a ball takes the explicit step.
"""

import numpy as np

from spine_gym.arrays import AnyArray
from spine_gym.compiled import inner
from spine_gym.engine.equations import Body, Cable, Load, Node, cross, pull_of
from spine_gym.engine.tracing import Matrix, Record, Rows, Scalar, equation


class Block(Record):
    entries = Rows(6, 6)


class Diagonal(Record):
    """A block on the diagonal. Once factored, it holds a triangle, with its diagonal inverted."""

    entries = Rows(6, 6, symmetric=True)


@equation
def clear(block: Block) -> None:
    block.entries = 0.0


@equation
def add_mass(block: Diagonal, body: Body, load: Load, inertia: Matrix) -> None:
    entries = np.zeros((6, 6), object)
    entries[range(3), range(3)] = load.mass
    entries[3:, 3:] = body.rotation @ inertia @ body.rotation.T * load.inertia_scale
    block.entries = entries


@equation
def add_damping(
    of_first: Diagonal,
    of_second: Diagonal,
    between: Block,
    cable: Cable,
    first: Node,
    second: Node,
    share: Scalar,
    step: Scalar,
) -> None:
    pull, direction = pull_of(cable, first, second, share)
    weight = pull.if_above(0.0, step * cable.damping, 0.0)
    near, far = (np.append(direction, cross(node.arm, direction)) for node in (first, second))
    weighted = far * weight
    of_first.entries += np.outer(near * weight, near)
    of_second.entries += np.outer(weighted, far)
    between.entries -= np.outer(weighted, near)


@equation
def pose_problem(body: Body) -> None:
    """`solve` replaces these forces with the accelerations that they cause."""
    body.acceleration = np.append(body.force, body.torque)


@inner
def factor(band: AnyArray) -> None:
    """Replace the matrix with its Cholesky factor."""
    for i in range(1, len(band)):
        first = max(i - band.shape[1] + 1, 1)
        for j in range(first, i):
            for k in range(first, j):
                _subtract_blocks(band[i, i - j], band[i, i - k], band[j, j - k])
            _divide_block(band[i, i - j], band[j, 0])
            _subtract_square(band[i, 0], band[i, i - j])
        _factor_block(band[i, 0])


@inner
def solve(band: AnyArray, bodies: AnyArray) -> None:
    """Divide the bodies' accelerations by a matrix that has been factored."""
    for i in range(1, len(band)):
        for j in range(max(i - band.shape[1] + 1, 1), i):
            _subtract_earlier(bodies[i], band[i, i - j], bodies[j])
        _substitute_forwards(bodies[i], band[i, 0])
    for i in range(len(band) - 1, 0, -1):
        _substitute_backwards(bodies[i], band[i, 0])
        for j in range(max(i - band.shape[1] + 1, 1), i):
            _subtract_later(bodies[j], band[i, i - j], bodies[i])


@inner
def solve_backwards(
    band: AnyArray, bodies: AnyArray, band_gradients: AnyArray, body_gradients: AnyArray
) -> None:
    """If A a = f, the gradient by f is g = A⁻¹ (the gradient by a), and that by A is -g a'."""
    solve(band, body_gradients)
    for i in range(1, len(band)):
        _blame_diagonal(band_gradients[i, 0], bodies[i], body_gradients[i])
        for j in range(max(i - band.shape[1] + 1, 1), i):
            _blame_block(
                band_gradients[i, i - j], bodies[i], body_gradients[i], bodies[j], body_gradients[j]
            )


@equation
def _factor_block(block: Diagonal) -> None:
    lower = block.entries
    for i in range(6):
        lower[i, :i] = _divided(lower[i, :i], lower)
        lower[i, i] = 1.0 / np.sqrt(lower[i, i] - lower[i, :i] @ lower[i, :i])
    block.entries = lower


def _divided(vector: AnyArray, lower: AnyArray) -> AnyArray:
    """Solve a triangular system, whose diagonal is inverted."""
    result = vector.copy()
    for i in range(len(result)):
        result[i] = (result[i] - lower[i, :i] @ result[:i]) * lower[i, i]
    return result


@equation
def _divide_block(block: Block, by: Diagonal) -> None:
    block.entries = [_divided(row, by.entries) for row in block.entries]


@equation
def _subtract_blocks(block: Block, first: Block, second: Block) -> None:
    block.entries -= first.entries @ second.entries.T


@equation
def _subtract_square(block: Diagonal, other: Block) -> None:
    block.entries -= other.entries @ other.entries.T


@equation
def _subtract_earlier(body: Body, block: Block, other: Body) -> None:
    body.acceleration -= block.entries @ other.acceleration


@equation
def _subtract_later(body: Body, block: Block, other: Body) -> None:
    body.acceleration -= other.acceleration @ block.entries


@equation
def _substitute_forwards(body: Body, block: Diagonal) -> None:
    body.acceleration = _divided(body.acceleration, block.entries)


@equation
def _substitute_backwards(body: Body, block: Diagonal) -> None:
    body.acceleration = _divided(body.acceleration[::-1], block.entries[::-1, ::-1])[::-1]


@equation
def _blame_diagonal(gradient: Diagonal, body: Body, body_gradient: Body) -> None:
    """An entry below the diagonal also stands for the one above it."""
    products = -np.outer(body_gradient.acceleration, body.acceleration)
    gradient.entries = np.where(np.eye(6), products, products + products.T)


@equation
def _blame_block(
    gradient: Block, body: Body, body_gradient: Body, other: Body, other_gradient: Body
) -> None:
    products = np.outer(body_gradient.acceleration, other.acceleration)
    gradient.entries = -products - np.outer(body.acceleration, other_gradient.acceleration)
