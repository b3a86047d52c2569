"""What a fixed-spine task states about itself, for any filter, planner, learner or rig to read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from spine_gym.arrays import AnyArray, Array, IntArray
from spine_gym.errors import InputError
from spine_gym.mechanics.structure import Structure

Quantity = Literal["state", "motion", "tensions", "encoders", "command", "ball"]


class Lateness(NamedTuple):
    """How old the readings of a late sensor are, in s. It repeats one until the next arrives.

    Attributes:
        field: The field of the observation that has the age of the present reading.
        least: The age of a reading when it arrives.
        most: The age that it can reach before the next one does, if nothing is wrong.
    """

    field: str
    least: float
    most: float


class Sensor(NamedTuple):
    """What one field of the observation reads of the robot.

    Attributes:
        quantity: "state" has Euler angles and their rates. "motion" has twelve numbers for each
            vertebra: its origin, rotation vector, velocity and angular velocity. "ball" has a
            position and a velocity.
        entries: Which entries of that quantity the field has.
        less_target: Whether the target is subtracted. Such a field tells nothing new of the robot.
        late: For a sensor that shows the past, as a camera does.
    """

    quantity: Quantity
    entries: IntArray
    less_target: bool = False
    late: Lateness | None = None


class Prediction:
    """A motion that a method has simulated. The arrays share any number of leading axes.

    Attributes:
        states: (..., 2Q): each vertebra's pose, and then its rates.
        tensions: (..., cables), in N.
        motors: (..., motors), in m: their positions.
        ball: (..., 6): its position and its velocity, if the task has one.
    """

    def __init__(
        self,
        structure: Structure,
        states: Array,
        tensions: Array,
        motors: Array,
        ball: Array | None = None,
    ) -> None:
        self._structure = structure
        self.states = states
        self.tensions = tensions
        self.motors = motors
        self.ball = states[..., :0] if ball is None else ball

    @property
    def poses(self) -> Array:
        """(..., Q), in m and rad."""
        return self.states.take(self._structure.pose_index, -1)

    @property
    def rates(self) -> Array:
        """(..., Q): those of the poses."""
        return self.states.take(self._structure.rate_index, -1)

    @property
    def positions(self) -> AnyArray:
        """(..., vertebrae, dimension), in m: each vertebra's origin."""
        bodies = self.states.reshape(*self.states.shape[:-1], self._structure.num_bodies, -1)
        return bodies[..., : self._structure.dimension]


@dataclass(frozen=True, eq=False)
class Features:
    """The inputs from which a network learns a task best. Each should be about 1 in size.

    Each array has a row for each observation, and must be linear in it. An agent can then store
    the features as matrices, and needs none of the task's code.

    Attributes:
        scalars: Arrays (N, any).
        products: Pairs of arrays (N, any). The dot product of each pair is one input.
        vectors: Horizontal vectors (N, 2), for a task that looks the same from every side. The
            agent sees them in a frame whose x axis is along the first. That frame is mirrored if
            need be, so that the third vector lies to the left of the second.
        crosses: Pairs of horizontal vectors. The cross product of each pair is one input.
        pushes: (motors, motors), for a task with vectors. It turns horizontal vectors, as all
            their x and then all their y, into a speed for each motor.
    """

    scalars: Sequence[Array]
    products: Sequence[tuple[Array, Array]] = ()
    vectors: Sequence[Array] = ()
    crosses: Sequence[tuple[Array, Array]] = ()
    pushes: Array | None = None


def stacked_residuals(residuals: dict[str, AnyArray], lead: tuple[int, ...]) -> AnyArray:
    """Return a task's residuals as one array (*lead, count)."""
    for name, values in residuals.items():
        if np.shape(values)[: len(lead)] != lead:
            raise InputError(
                f"the residual {name!r} has the shape {np.shape(values)}, and must keep the "
                f"leading axes {lead} of its prediction. Index from the end, as in [..., -1, :]."
            )
    columns = [np.reshape(each, (*lead, -1)) for each in residuals.values()]
    return np.concatenate(columns, axis=-1) if columns else np.zeros((*lead, 0))
