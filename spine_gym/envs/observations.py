"""The layout and scaling of the observation."""

from typing import NamedTuple

import numpy as np

from spine_gym._types import Array, Float32Array
from spine_gym.mechanics.statics import StaticsSolution
from spine_gym.mechanics.structure import Structure

BOUND = 100.0
PREVIEW_STEPS = (1, 5)


class Measurement(NamedTuple):
    """An observation in SI units. Noise, where the task has any, is included."""

    state: Array  # (2Q,)
    rest_lengths: Array  # (C,): the last command
    tensions: Array  # (C,)
    error: Array  # (Q,): the measured pose less the target
    preview: Array  # (2Q,): the target's mean rate over the next step, then the next five


class ObservationLayout:
    """observation = (value - offset) / scale, field by field. `fields` has each one's slice."""

    def __init__(self, structure: Structure, upright: StaticsSolution) -> None:
        self._structure = structure
        unit = np.where(structure.is_angle, 0.25, 0.25 * structure.length)
        rates, cables = 2.0 * unit, np.ones_like(upright.tensions)
        tension_unit = float(structure.stiffness.mean()) * structure.travel / 7.0
        offsets_and_scales = {
            "state": (structure.state(structure.rest_pose), structure.state(unit, rates)),
            "rest_lengths": (upright.rest_lengths, 0.5 * structure.travel * cables),
            "tensions": (upright.tensions, tension_unit * cables),
            "error": (0.0 * unit, structure.travel / 14.0 / structure.lever),
            "preview": (np.zeros(2 * len(unit)), np.tile(rates, 2)),
        }
        self.offset, self.scale = map(
            np.concatenate, zip(*offsets_and_scales.values(), strict=True)
        )
        self.size = len(self.scale)
        self.fields: dict[str, slice] = {}
        start = 0
        for name, (offset, _) in offsets_and_scales.items():
            self.fields[name] = slice(start, start := start + len(offset))

    def decode(self, observation: np.ndarray) -> Measurement:
        values = observation * self.scale + self.offset
        return Measurement(*[values[..., part] for part in self.fields.values()])

    def schedule(self, poses: Array, period: float, noise: Array | None) -> Array:
        """The part of each step's observation that is known at the start, (steps + 1, size).

        `noise` holds, for each step, what the sensors add to the state and then to the tensions.
        """
        table = np.tile(-self.offset, (len(poses), 1))
        rows = np.arange(len(poses))
        table[:, self.fields["preview"]] = np.hstack(
            [(poses.take(rows + n, 0, mode="clip") - poses) / (n * period) for n in PREVIEW_STEPS]
        )
        if noise is not None:
            states = self.fields["state"]
            table[:, states] += noise[:, states]
            table[:, self.fields["tensions"]] += noise[:, states.stop :]
            # The same draw as in the state: an independent one would let a policy average the two.
            table[:, self.fields["error"]] += noise[:, self._structure.pose_index]
        return table

    def encode(self, live: tuple[Array, ...], scheduled: Array) -> Float32Array:
        """`live` holds the true value of each field in turn, with zeros for the preview."""
        values = np.concatenate(live, -1)
        values += scheduled
        values /= self.scale
        flat = values.ravel()
        if not flat.dot(flat) <= BOUND * BOUND:  # Quicker than clipping, and rarely so
            np.clip(values, -BOUND, BOUND, out=values)
        return values.astype(np.float32)
