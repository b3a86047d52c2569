"""What stands between a network and its task: the task's features, and speeds for the motors.

The arithmetic here also runs on tensors and on the values of an ONNX graph, so it keeps to a few
NumPy operations.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spine_gym.arrays import AnyArray, Array
from spine_gym.errors import InputError
from spine_gym.plant.motors import motor_gain
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.layout import Decoded
from spine_gym.tasks.tracking.task import Task

SOFT_LIMIT = 4.0  # No input passes this, so that a wild moment cannot rule the network.
DIRECTIONS = 4  # Of the first vectors, the network also gets the direction and the length.
CORNER = 1.5  # In a turned frame, an output must be this large to give two motors their top speed.
_HEADINGS = 4  # The inputs that say how the frame lies


class Frame(NamedTuple):
    """The horizontal frame in which a network sees vectors. Each field is a column (N, 1)."""

    cos: Any
    sin: Any
    side: Any  # -1 where the frame is mirrored

    def into(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Return the parts of vectors along the frame's first axis, and across it."""
        return self.cos * x + self.sin * y, (self.cos * y - self.sin * x) * self.side

    def out_of(self, along: Any, across: Any) -> list[Any]:
        """Return the x and the y of vectors that are given in the frame."""
        across = self.side * across
        return [self.cos * along - self.sin * across, self.sin * along + self.cos * across]


@dataclass(frozen=True, eq=False)
class FeatureMap:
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
        of_frame = 3 * min(self.vectors, DIRECTIONS) + _HEADINGS if self.vectors else 0
        return int(self.linear_size + self.sums.shape[1] + of_frame)

    @property
    def linear_size(self) -> int:
        """The number of features that are no factor of a product."""
        return len(self.offset) - 2 * len(self.sums)

    def inputs(self, observations: Any) -> tuple[Any, Frame | None]:
        """Return the network's inputs for observations (N, size), and their frame."""
        values = observations @ self.matrix + self.offset
        frame = None
        if terms := len(self.sums):
            first = self.linear_size
            products = values[:, first : first + terms] * values[:, first + terms :]
            values = np.concatenate([values[:, :first], products @ self.sums], axis=1)
        if self.vectors:
            values, frame = self._in_frame(values)
        return np.tanh(values / SOFT_LIMIT) * SOFT_LIMIT, frame

    def speeds(self, outputs: Any, frame: Frame | None) -> Any:
        """Return each motor's speed, from -1 to 1, for the network's outputs in a frame."""
        if frame is None:
            return outputs
        half = len(self.gains) // 2
        turned = np.concatenate(frame.out_of(outputs[:, :half], outputs[:, half:]), axis=1)
        return np.clip(turned @ (CORNER * self.pushes), -1.0, 1.0)

    def actions(self, observations: Any, speeds: Any) -> Any:
        return np.clip(observations @ self.rest + self.zero + speeds * self.gains, -1.0, 1.0)

    def could_give(self, task: BaseTask, inputs: Array, earlier: Array) -> bool | None:
        """Return whether rows can be this map's inputs, as `could_observe` does for a task's."""
        if np.abs(inputs).max() > SOFT_LIMIT:
            return False
        now, before = (
            SOFT_LIMIT * np.arctanh(np.clip(rows / SOFT_LIMIT, -0.999999, 0.999999))
            for rows in (inputs.astype(float), earlier.astype(float))
        )
        if self.vectors:  # The first two headings are a cosine and a sine.
            first = self.linear_size + self.sums.shape[1]
            return np.allclose(np.hypot(now[:, first], now[:, first + 1]), 1.0, atol=1e-3)
        linear = slice(self.linear_size)
        inverse = np.linalg.pinv(self.matrix[:, linear].astype(float))
        seen, seen_before = ((r[:, linear] - self.offset[linear]) @ inverse for r in (now, before))
        if not len(self.sums):
            return task.could_observe(seen, seen_before)
        gaps = np.abs(self.inputs(seen)[0] - inputs)[:, self.linear_size :]
        return bool(np.median(gaps) < 1e-3)  # Most products follow from the other inputs.

    def _in_frame(self, values: Any) -> tuple[Any, Frame]:
        count = int(self.vectors)
        x, y = values[:, :count], values[:, count : 2 * count]
        length = np.sqrt(x[:, :1] * x[:, :1] + y[:, :1] * y[:, :1] + 1e-12)
        side = np.sign(x[:, 1:2] * y[:, 2:3] - y[:, 1:2] * x[:, 2:3] + 1e-12)
        frame = Frame(x[:, :1] / length, y[:, :1] / length, side)
        along, across = frame.into(x, y)

        first_cross = self.linear_size + self.sums.shape[1] - int(self.crosses)
        parts = [along, across, values[:, 2 * count : first_cross]]
        if self.crosses:
            parts.append(values[:, first_cross:] * side)

        # A robot is not quite the same from every side, so it is also told how the frame lies.
        cos_twice = frame.cos * frame.cos - frame.sin * frame.sin
        sin_twice = frame.cos * frame.sin * side * 2.0
        parts += [cos_twice, sin_twice]
        parts += [cos_twice * cos_twice - sin_twice * sin_twice, cos_twice * sin_twice * 2.0]

        few = slice(0, min(count, DIRECTIONS))
        lengths = np.sqrt(x[:, few] * x[:, few] + y[:, few] * y[:, few] + 0.01)
        parts += [along[:, few] / lengths, across[:, few] / lengths, np.log(lengths) * 1.5]
        return np.concatenate(parts, axis=1), frame


def in_feature_mode(task: BaseTask, action_mode: str | None = None) -> Task:
    """Return the task in the action mode that was asked for, or else in that of our learners."""
    task = _with_features(task)
    usual = "absolute" if task.spine.motors else "residual"
    return task.in_mode(action_mode or task.arguments.get("action_mode", usual))


def feature_map_of(task: BaseTask, top_speed: float = 1.0) -> FeatureMap:
    """`top_speed` is the share of the motors' own that an output of 1 stands for."""
    task = _with_features(task)
    # A linear map is known by what it does to zero and to each unit vector. The last row checks it.
    size = task.observations.size
    check = np.sin(np.arange(1.0, size + 1))
    seen = task.observations.decode(np.vstack([np.zeros(size), np.eye(size), check]))
    features = task.features(seen)
    crosses = [(first, second[:, ::-1] * [1, -1]) for first, second in features.crosses]
    products = [*features.products, *crosses]
    components = [vector[:, axis] for axis in (0, 1) for vector in features.vectors]
    factors = [pair[side] for side in (0, 1) for pair in products]
    values = np.column_stack([*components, *features.scalars, *factors])
    if not np.allclose(values[-1] - values[0], check @ (values[1:-1] - values[0]), atol=1e-6):
        raise InputError(
            f"the features of {type(task).__name__} must be linear in its observation."
        )

    rest, gains = _outputs(task, seen)
    has_frame = bool(features.vectors) and features.pushes is not None
    widths = [first.shape[1] for first, _ in products]
    arrays = {
        "matrix": values[1:-1] - values[0],
        "offset": values[0],
        "rest": rest[1:-1] - rest[0],
        "zero": rest[0],
        "gains": top_speed * gains,
        "pushes": features.pushes if has_frame else np.zeros((0, 0)),
        "sums": np.repeat(np.eye(len(products)), widths, axis=0),
    }
    return FeatureMap(
        **{name: np.asarray(array, np.float32) for name, array in arrays.items()},
        vectors=len(features.vectors) if has_frame else 0,
        crosses=len(crosses),
    )


def _with_features(task: BaseTask) -> Task:
    """Return the task, unless its features or its outputs would not be what they seem."""
    name = type(task).__name__
    if not isinstance(task, Task):
        raise InputError("features are for spines on a fixed base, and this is a legged task.")
    if owner := task.changed_by("action"):
        raise InputError(f"features give the usual actions, and {owner} changes their meaning.")
    reads_everything = type(task).features is Task.features
    if task.changed_by("observation") and not (reads_everything or task.overrides("features")):
        raise InputError(f"{name} changes the observation. Give it its own `features`.")
    if not task.field_of("command"):
        raise InputError("features need an observation that has the last command.")
    return task


def _outputs(task: Task, seen: Decoded) -> tuple[Array, Array]:
    """Return the action for an output of zero, for each row seen, and what an output of 1 adds."""
    actions = task.actions
    ranges = task.uncertainty
    last = getattr(seen, task.field_of("command"))
    if actions.mode == "residual":  # An output is then a departure from inverse statics.
        return 0 * last, np.ones(task.num_actions)
    top_speeds = ranges.top_speeds(task.spine)
    moves = task.structure.travel / 14 if top_speeds is None else top_speeds * task.dt
    place = last
    if encoders := task.field_of("encoders"):
        gain = motor_gain(sum(ranges.motor_lag) / 2, task.dt)
        place = getattr(seen, encoders)
        moves = moves / gain
        if ranges.delay_steps:  # The last command is still on its way.
            place = place + gain * (last - place)
    per_metre = actions.spool_gains / actions.span
    return (place - actions.origin(last, last)) * per_metre, moves * per_metre
