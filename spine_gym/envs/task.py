"""Everything that a policy may know about an environment before an episode starts."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from spine_gym._checks import check_array, check_choice, check_integer
from spine_gym._types import Array
from spine_gym.envs import motions
from spine_gym.envs.actions import ActionMap, action_span
from spine_gym.envs.observations import ObservationLayout
from spine_gym.envs.reach import reach_of
from spine_gym.envs.reference import (
    DEFAULT_DURATION,
    Reference,
    count_steps,
    make_reference,
    user_reference,
)
from spine_gym.envs.settings import Uncertainty, robust_uncertainty, split_arguments
from spine_gym.errors import InfeasiblePoseError, InputError
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spine_file import load_spine
from spine_gym.mechanics.structure import structure_of

_BEND_EPISODE = 1.5  # In bend durations
_REACH_MARGIN = 0.8  # A spine that falls short of the paper's sweep uses this much of its own.


class Task:
    """The nominal spine and the settings. It takes the environment's keyword arguments.

    Attributes:
        spine: The nominal spine.
        settings: The `TaskSettings`, with defaults filled in.
        uncertainty: The ranges from which each episode's plant is drawn.
        dt: The control period, in seconds.
        steps: The steps in an episode.
        actions: The `ActionMap`, with the limits on rest length.
        observations: The `ObservationLayout`, whose `decode` gives SI units.
    """

    def __init__(self, **arguments: Any) -> None:
        settings, effects = split_arguments(arguments)
        self.spine = spine = _with_gravity(load_spine(settings.spine), settings.gravity_direction)
        preset = robust_uncertainty(spine) if settings.robust else Uncertainty()
        self.uncertainty = replace(preset, **effects).scaled(settings.disturbance_scale)
        _check_failed_cable(spine, self.uncertainty.failed_cable)
        self.dt = dt = float(settings.control_period)
        self.pretension = spine.pretension if settings.pretension is None else settings.pretension

        reach, structure = reach_of(spine, self.pretension), structure_of(spine)
        span = action_span(settings.action_mode, structure.travel, dt)
        center = reach.upright.rest_lengths
        self.actions = ActionMap(settings.action_mode, center, reach.low, reach.high, span)
        self.observations = ObservationLayout(structure, reach.upright)

        source, duration, amplitude = settings.reference, settings.duration, settings.amplitude
        kind = source if isinstance(source, str) and source in ("bend", "random") else None
        if kind is None and amplitude is not None:
            raise InputError("amplitude scales only the references 'bend' and 'random'. Omit it.")
        if kind is not None and amplitude is None:
            amplitude = _default_amplitude(spine, kind)
        self._amplitude = amplitude or 0.0
        self.fixed_reference: Reference | None = None
        if kind == "random":
            self.steps = count_steps(duration or DEFAULT_DURATION, dt)
        else:
            if kind == "bend":
                steps = count_steps(duration or _BEND_EPISODE * settings.bend_duration, dt)
                progress = np.minimum(np.arange(steps + 1) * dt / settings.bend_duration, 1.0)
                poses = self._swept(motions.bend_channels(spine, progress))
                self.fixed_reference = make_reference(spine, poses, dt)
            else:
                self.fixed_reference = user_reference(spine, source, dt, duration)
            self.steps = self.fixed_reference.steps
        self.settings = replace(
            settings,
            spine=spine,
            reference=kind or self.fixed_reference,
            duration=self.steps * dt,
            amplitude=amplitude,
            pretension=self.pretension,
        )
        if settings.check_reference:
            self._check_reach(source)

    def draw_reference(self, rng: np.random.Generator) -> Reference:
        if self.fixed_reference is not None:
            return self.fixed_reference
        poses = self._swept(motions.random_channels(self.spine, rng, self.steps, self.dt))
        return make_reference(self.spine, poses, self.dt)

    def feedforward(self, reference: Reference) -> Array:
        """Inverse-statics rest lengths, (steps + 1, C), within the action limits.

        A pose that cannot be held gets those of the last pose that could.
        """
        held = reach_of(self.spine, self.pretension).hold(reference.poses)[0]
        table = np.vstack([self.actions.center, held])
        rows = np.where(np.isnan(table[:, 0]), 0, np.arange(len(table)))
        return table[np.maximum.accumulate(rows)[1:]]

    def _swept(self, channels: Array) -> Array:
        return motions.swept_poses(self.spine, self._amplitude * channels)

    def _check_reach(self, source: Any) -> None:
        reference = self.fixed_reference
        poses = reference.poses if reference else self._swept(motions.envelope_channels(self.spine))
        fault = reach_of(self.spine, self.pretension).first_fault(poses)
        if fault is None:
            return
        row, cause = fault
        name = (
            f" {str(source)!r}" if isinstance(source, str) or hasattr(source, "__fspath__") else ""
        )
        when = f"at t = {reference.times[row]:.10g} s" if reference else "at its full amplitude"
        raise InfeasiblePoseError(
            f"reference{name} is out of reach {when}: {cause}. Make the motion smaller, lower the "
            "pretension, or pass check_reference=False to run it anyway.",
            row,
        )


@lru_cache(maxsize=64)
def _default_amplitude(spine: Spine, kind: str) -> float:
    """The paper's amplitude if the spine reaches it, at its own pretension, or else what fits."""
    if kind == "random":
        channels = motions.envelope_channels(spine)
    else:
        channels = motions.bend_channels(spine, np.linspace(0.0, 1.0, 21))
    largest = reach_of(spine, spine.pretension).largest_amplitude(channels)
    if largest < 0.01:
        raise InfeasiblePoseError(
            f"spine {spine.name!r} cannot hold even 1% of the {kind!r} reference within its "
            "limits on tension and rest length. Raise them, or give a reference of your own."
        )
    return largest if largest == 1.0 else round(_REACH_MARGIN * largest, 3)


def _with_gravity(spine: Spine, direction: Any) -> Spine:
    if direction is None:
        return spine
    vector = check_array("gravity_direction", direction, spine.dimension)
    if not vector.any():
        raise InputError("gravity_direction must not be zero. For no gravity, edit the spine file.")
    gravity = vector * np.linalg.norm(spine.gravity) / np.linalg.norm(vector)
    return replace(spine, gravity=tuple(gravity.tolist()))


def _check_failed_cable(spine: Spine, cable: object) -> None:
    if isinstance(cable, str):
        check_choice("failed_cable", cable, ["random", *(each.name for each in spine.cables)])
    elif cable is not None:
        check_integer("failed_cable", cable, 0, spine.num_cables - 1)
