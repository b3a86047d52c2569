"""What stands between a network and its task: the task's features, and speeds for the motors.

The arithmetic here also runs on the values of an ONNX graph, so it keeps to a few operations.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spine_gym import InputError, Task
from spine_gym.arrays import AnyArray
from spine_gym.plant.motors import motor_gain

SOFT_LIMIT = 4.0  # No input passes this, so that a wild moment cannot rule the network.
_DIRECTIONS = 4  # Of the first vectors, the network also gets the direction and the length.
_CORNER = 1.5  # In a turned frame, an output must be this large to give two motors their top speed.


@dataclass(frozen=True, eq=False)
class Lens:
    """Two linear maps of an observation o.

    features = o @ matrix + offset
    action = o @ rest + zero + speeds × gains

    Attributes:
        rest: With `zero`, it gives the action that leaves each motor where its lag will bring it.
        pushes: Those of the task's `Features`. With no vectors, it is empty.
        sums: (terms, products). It adds up terms, whose two factors end the features.
        vectors: How many the features start with, as all their x and then all their y.
        crosses: How many of the last products change their sign in a mirror.
    """

    matrix: AnyArray
    offset: AnyArray
    rest: AnyArray
    zero: AnyArray
    gains: AnyArray
    pushes: AnyArray
    sums: AnyArray
    vectors: int
    crosses: int = 0

    @property
    def size(self) -> int:
        """The number of the network's inputs."""
        return (
            self._plain
            + self.sums.shape[1]
            + (3 * min(self.vectors, _DIRECTIONS) + 4 if self.vectors else 0)
        )

    @property
    def _plain(self) -> int:
        return len(self.offset) - 2 * len(self.sums)

    def inputs(self, observations: Any) -> tuple[Any, Any]:
        """Return the network's inputs for observations (N, size), and their frame."""
        values, count, frame = observations @ self.matrix + self.offset, int(self.vectors), None
        if terms := len(self.sums):
            first = self._plain
            products = values[:, first : first + terms] * values[:, first + terms :]
            values = np.concatenate([values[:, :first], products @ self.sums], axis=1)
        if count:
            x, y = values[:, :count], values[:, count : 2 * count]
            lengths = np.sqrt(x * x + y * y + 0.01)
            exact = np.sqrt(x[:, :1] * x[:, :1] + y[:, :1] * y[:, :1] + 1e-12)
            side = np.sign(x[:, 1:2] * y[:, 2:3] - y[:, 1:2] * x[:, 2:3] + 1e-12)
            frame = cos, sin, side = x[:, :1] / exact, y[:, :1] / exact, side
            along, across = cos * x + sin * y, (cos * y - sin * x) * side
            # A robot is not quite the same from every side, so it is also told how the frame lies.
            twice = cos * cos - sin * sin, cos * sin * side * 2.0
            heading = [*twice, twice[0] * twice[0] - twice[1] * twice[1], twice[0] * twice[1] * 2.0]
            few = slice(0, min(count, _DIRECTIONS))
            polar = [each[:, few] / lengths[:, few] for each in (along, across)]
            polar.append(np.log(lengths[:, few]) * 1.5)
            end = self._plain + self.sums.shape[1] - int(self.crosses)
            others = [values[:, 2 * count : end], *[values[:, end:] * side] * bool(self.crosses)]
            values = np.concatenate([along, across, *others, *heading, *polar], axis=1)
        return np.tanh(values / SOFT_LIMIT) * SOFT_LIMIT, frame

    def reverse(
        self, observations: AnyArray, inputs: AnyArray, frame: Any, by_input: AnyArray
    ) -> AnyArray:
        """Take a gradient by the inputs back to the observations. The frame counts as given."""
        by_value, first = by_input * (1 - inputs * inputs / SOFT_LIMIT**2), self._plain
        if count := int(self.vectors):
            (cos, sin, side), few = frame, min(count, _DIRECTIONS)
            by_value, by_polar = by_value[:, : -3 * few - 4], by_value[:, -3 * few :]
            by_value[:, by_value.shape[1] - int(self.crosses) :] *= side
            by_x, by_y, by_log = np.hsplit(by_polar, 3)
            x, y, by_along, by_across = (
                observations @ self.matrix[:, :few] + self.offset[:few],
                observations @ self.matrix[:, count : count + few]
                + self.offset[count : count + few],
                by_value[:, :count],
                by_value[:, count : 2 * count],
            )
            along, across = cos * x + sin * y, (cos * y - sin * x) * side
            lengths = np.sqrt(x * x + y * y + 0.01)
            outward = (1.5 * by_log - (by_x * along + by_y * across) / lengths) / lengths**2
            by_along[:, :few] += by_x / lengths + outward * along
            by_across[:, :few] += by_y / lengths + outward * across
            by_value[:, : 2 * count] = np.hstack(_turned(by_along, by_across, frame))
        if len(self.sums):
            left, right = np.hsplit(observations @ self.matrix[:, first:] + self.offset[first:], 2)
            by_term = by_value[:, first:] @ self.sums.T
            by_value = np.concatenate(
                [by_value[:, :first], by_term * right, by_term * left], axis=1
            )
        return np.asarray(by_value @ self.matrix.T)

    def speeds(self, outputs: Any, frame: Any) -> Any:
        """Return each motor's speed, from -1 to 1, for the network's outputs in a frame."""
        if frame is None:
            return outputs
        half = len(self.gains) // 2
        turned = np.concatenate(_turned(outputs[:, :half], outputs[:, half:], frame), axis=1)
        return np.clip(turned @ (_CORNER * self.pushes), -1.0, 1.0)

    def reverse_speeds(self, by_speed: AnyArray, frame: Any) -> AnyArray:
        """Take a gradient by the speeds back to the outputs. It also passes a motor's limit."""
        if frame is None:
            return by_speed
        (cos, sin, side), (x, y) = frame, np.hsplit(by_speed @ (_CORNER * self.pushes).T, 2)
        return np.hstack([cos * x + sin * y, (cos * y - sin * x) * side])

    def actions(self, observations: Any, speeds: Any) -> Any:
        return np.clip(observations @ self.rest + self.zero + speeds * self.gains, -1.0, 1.0)


def _turned(along: Any, across: Any, frame: Any) -> list[Any]:
    """Return the x and the y of vectors that are given in a frame."""
    cos, sin, side = frame
    return [cos * along - sin * side * across, sin * along + cos * side * across]


def lens_of(task: Task, top_speed: float) -> Lens:
    """`top_speed` is the share of the motors' own that an output of 1 stands for."""
    layout, actions, ranges = task.observations, task.actions, task.uncertainty
    # A linear map is known by what it does to zero and to each unit vector. The last row checks it.
    check = np.sin(np.arange(1.0, layout.size + 1))
    seen = layout.decode(np.vstack([np.zeros(layout.size), np.eye(layout.size), check]))
    features = task.features(seen)
    vectors = list(features.vectors)
    products = [*features.products, *((a, b[:, ::-1] * [1, -1]) for a, b in features.crosses)]
    factors = [pair[side] for side in (0, 1) for pair in products]
    values = np.column_stack(
        [*(v[:, axis] for axis in (0, 1) for v in vectors), *features.scalars, *factors]
    )
    if not np.allclose(values[-1] - values[0], check @ (values[1:-1] - values[0]), atol=1e-6):
        raise InputError(
            f"the features of {type(task).__name__} must be linear in its observation."
        )
    if not task.field_of("command"):
        raise InputError("features need an observation that has the last command.")
    last = place = getattr(seen, task.field_of("command"))
    speeds = ranges.top_speeds(task.spine)
    moves = task.structure.travel / 14 if speeds is None else speeds * task.dt
    if encoders := task.field_of("encoders"):
        gain, here = motor_gain(sum(ranges.motor_lag) / 2, task.dt), getattr(seen, encoders)
        place, moves = here + gain * (last - here) * bool(ranges.delay_steps), moves / gain
    per_metre = actions.spool_gains / actions.span
    rest = (place - actions.origin(last, last)) * per_metre
    gains = top_speed * moves * per_metre
    if actions.mode == "residual":  # An output is then a departure from inverse statics.
        rest, gains = 0 * rest, np.full(task.num_actions, top_speed)
    has_frame = bool(vectors) and features.pushes is not None
    arrays = (
        *(part for own in (values, rest) for part in (own[1:-1] - own[0], own[0])),
        gains,
        features.pushes if has_frame else np.zeros((0, 0)),
        np.repeat(np.eye(len(products)), [a.shape[1] for a, _ in products], 0),
    )
    stored: list[Any] = [np.asarray(each, np.float32) for each in arrays]
    stored += [len(vectors) * has_frame, len(features.crosses)]
    return Lens(*stored)
