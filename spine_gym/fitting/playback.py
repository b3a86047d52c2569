"""Plays a log's commands on the compiled engine, and reads the model where the log has rows."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spine_gym.arrays import AnyArray, Array
from spine_gym.compiled import compiled
from spine_gym.engine.batch import RobotBatch
from spine_gym.engine.schemes import Scheme, matching_scheme
from spine_gym.errors import InputError
from spine_gym.files.log_file import Log, read_log
from spine_gym.files.spine_file import load_spine
from spine_gym.files.text import PathLike
from spine_gym.fitting.drive import Drive
from spine_gym.mechanics.bodies import states_of, write_bodies
from spine_gym.mechanics.camera import in_own_frame, seen_by_camera
from spine_gym.mechanics.equilibrium import settle
from spine_gym.mechanics.screening import IMPOSSIBLE, Screen
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of
from spine_gym.plant.integrator import choose_integrator

_CHUNK_ENTRIES = 4000  # Of one robot's results, which keeps them in the processor's cache


class DivergedError(InputError):
    """The simulation of a log met a bad number."""


def replay(spine: PathLike | Spine, log: PathLike | Log) -> Log:
    """Return the log that the model would have written, had it been sent this log's commands.

    It has the same times and commands, and every pose coordinate and tension in every row. Poses
    are in the frame of the spine's camera. The log's own measurements are not used.
    """
    spine = load_spine(spine)
    log = read_log(log, spine)
    (readings,) = play([spine], log, *usual_step(spine))
    if not np.isfinite(readings).all():
        seconds = log.clock[np.argmin(np.isfinite(readings).all(axis=1))]
        raise DivergedError(
            f"the simulation of {log.name} diverged within {seconds:g} s of its start. Check the "
            "units of its commands, and that the spine file describes this rig."
        )
    poses, tensions = np.hsplit(readings, [log.poses.shape[1]])
    return Log(log.times, log.commands, poses, tensions, log.name)


def screened(spine: Spine, log: Log) -> Log:
    """Return the log without the readings that `Rig` would drop, and warn of those."""
    screen, commands, own = Screen(spine), log.held_commands(), in_own_frame(spine, log.poses)
    poses = log.poses.copy()
    rows = np.flatnonzero(~np.isnan(own).all(axis=1))
    for row in rows:
        if np.isnan(screen.pose(own[row], log.times[row], commands[row])).all():
            poses[row] = np.nan
    if 2 * screen.dropped[f"pose {IMPOSSIBLE}"] > len(rows):
        warnings.warn(
            f"{log.name}: most of its poses cannot be true in the spine file's frame. "
            "Check their units and their order, or let `fit` find the camera's frame.",
            stacklevel=2,
        )
        return log
    tensions = screen.tensions(log.tensions)
    screen.dropped[f"tensions {IMPOSSIBLE}"] = int(
        (np.isnan(tensions) != np.isnan(log.tensions)).sum()
    )
    if counts := ", ".join(
        f"{count:,} whose {why}" for why, count in screen.dropped.items() if count
    ):
        warnings.warn(f"{log.name}: some readings are left out: {counts}.", stacklevel=2)
    return replace(log, poses=poses, tensions=tensions)


def usual_step(spine: Spine, accuracy: str = "default") -> tuple[float, Scheme]:
    """Return the step that an environment would take in MuJoCo, and the scheme that matches it."""
    integrator = replace(choose_integrator(spine, accuracy=accuracy), substeps=1)
    return integrator.timestep, matching_scheme(spine, integrator)


def play(
    spines: Sequence[Spine],
    log: Log,
    step: float,
    scheme: Scheme,
    softened: float = 0.0,
    threads: int = 1,
) -> Array:
    """Return readings (spines, rows, Q + C), for spines that differ only in the values of a fit.

    Args:
        softened: The seconds of its stiffness that are added to a cable's damping. With the step,
            this is the backward Euler method, which allows far longer steps.
    """
    first, count, structures = spines[0], len(spines), list(map(structure_of, spines))
    chunk = max(_CHUNK_ENTRIES // (13 * first.num_vertebrae + 2 * first.num_cables), 8)
    batch = RobotBatch(first, count, chunk, pulls=True, precision=np.float64, threads=threads)
    inputs, drives = batch.inputs, [Drive(spine, log) for spine in spines]
    stiffness = inputs.stiffness[:] = np.transpose([each.stiffness for each in structures])
    inputs.damping[:] = np.transpose([each.damping for each in structures]) + softened * stiffness
    inputs.masses[:] = np.transpose([[body.mass for body in spine.vertebrae] for spine in spines])
    inputs.inertia_scales[:] = inputs.masses / inputs.masses[:, :1]
    starts = np.array([drive.start for drive in drives])
    together = replace(
        structures[0],
        stiffness=stiffness.T,
        pseudo_inertia=np.array([each.pseudo_inertia for each in structures]),
    )
    write_bodies(
        together.state(settle(together, np.tile(together.rest_pose, (count, 1)), starts)),
        inputs.bodies,
    )
    inputs.rest_lengths[:] = starts.T

    clock = log.clock / step
    delays = np.array([spine.camera_delay or 0.0 for spine in spines])
    filmed = np.maximum(clock - delays[:, None] / step, 0.0)  # In steps, as the clock is
    bodies = np.empty((count, len(clock), first.num_vertebrae, 13))
    pulls = np.empty((count, len(clock), first.num_cables))
    batch.measure()
    last_pulls = batch.outputs.pulls[0].copy()
    steps, stretch = math.ceil(max(clock[-1], filmed.max())) + 1, chunk * max(2000 // chunk, 1)
    for start in range(0, steps, stretch):
        times = np.arange(start, start + stretch + 1, dtype=float) * step
        means, ends = (
            np.stack(each, axis=-1)
            for each in zip(*(d.advance(times) for d in drives), strict=True)
        )
        for at in range(0, min(stretch, steps - start), chunk):
            own = slice(at, at + chunk)
            inputs.rest_lengths[1:] = means[own]
            batch.run(step, scheme)
            # A sensor reads the tension at the rest length of that moment, and not at its mean.
            felt = batch.outputs.pulls + stiffness * (means[own] - ends[1:][own])
            path = batch.outputs.bodies
            _sample(inputs.bodies, path, filmed, start + at, bodies)
            _sample(last_pulls[None], felt[:, None], clock[None], start + at, pulls[:, :, None])
            inputs.bodies[:], last_pulls = path[-1], felt[-1]
    readings = []
    for spine, own_bodies, own_pulls in zip(spines, bodies, pulls, strict=True):
        poses = states_of(own_bodies.transpose(1, 2, 0), spine.dimension)[:, together.pose_index]
        readings.append(np.hstack([seen_by_camera(spine, poses), np.maximum(own_pulls, 0.0)]))
    return np.array(readings)


@compiled
def _sample(before: AnyArray, path: AnyArray, moments: Array, first: int, samples: Array) -> None:
    """Fill the samples (robots, rows, ...) whose moments lie in a path, which starts at `first`."""
    for robot in range(len(samples)):
        own = moments[robot % len(moments)]
        for row in range(np.searchsorted(own, first), np.searchsorted(own, first + len(path))):
            index = int(own[row] - first)
            earlier, share = path[index - 1] if index else before, own[row] - first - index
            for i, j in np.ndindex(samples.shape[2:]):
                start = earlier[i, j, robot]
                samples[robot, row, i, j] = start + share * (path[index, i, j, robot] - start)
