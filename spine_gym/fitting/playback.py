"""Plays a log's commands through the simulator, and reads the model where the log has rows."""

import copy
import math
from dataclasses import dataclass

import mujoco
import numpy as np
from mujoco import rollout

from spine_gym.arrays import Array
from spine_gym.errors import InputError
from spine_gym.files.log_file import Log, read_log
from spine_gym.files.spine_file import load_spine
from spine_gym.files.text import PathLike
from spine_gym.fitting.drive import Drive
from spine_gym.mechanics.camera import seen_by_camera
from spine_gym.mechanics.equilibrium import settle
from spine_gym.mechanics.kinematics import cable_geometry, frames
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import Structure, structure_of
from spine_gym.simulation.coordinates import joints_from_state, read_state
from spine_gym.simulation.integrator import Integrator, choose_integrator
from spine_gym.simulation.mjcf import compile_model

_CHUNK_ENTRIES = 2_000_000  # Of a rollout's sensor readings, which bounds the memory of a long log


class DivergedError(InputError):
    """The simulation of a log met a bad number."""


def replay(spine: PathLike | Spine, log: PathLike | Log) -> Log:
    """Return the log that the model would have written, had it been sent this log's commands.

    It has the same times and commands, and every pose coordinate and tension in every row. Poses
    are in the frame of the spine's camera. The log's own measurements are not used.
    """
    spine = load_spine(spine)
    log = read_log(log, spine)
    poses, tensions = Player(spine, choose_integrator(spine)).play(spine, log)
    return Log(log.times, log.commands, seen_by_camera(spine, poses), tensions, log.name)


class Player:
    """Plays logs on spines that have one geometry, and differ in their cables' laws and masses."""

    def __init__(self, spine: Spine, integrator: Integrator) -> None:
        self._masses = np.array([body.mass for body in spine.vertebrae], dtype=float)
        self._model = compile_model(spine, integrator, spine.cable_lengths())

    def play(self, spine: Spine, log: Log) -> tuple[Array, Array]:
        """Return the poses, in the spine's own frame, and the tensions at the log's rows.

        The poses are those of the camera's `delay` before each row.
        """
        structure, model, drive = structure_of(spine), self._model_of(spine), Drive(spine, log)
        data, step, clock = mujoco.MjData(model), model.opt.timestep, log.times - log.times[0]
        filmed = np.maximum(clock - (spine.camera.delay if spine.camera else 0.0), 0.0)
        pose = settle(structure, structure.rest_pose[None], drive.start[None])
        joints = joints_from_state(spine, structure.state(pose))
        state = np.hstack([[[0.0]], *joints])  # Time, positions and velocities
        poses, tensions = np.empty(log.poses.shape), np.empty(log.tensions.shape)
        steps = math.ceil(max(clock[-1], filmed[-1]) / step) + 1
        chunk = _CHUNK_ENTRIES // model.nsensordata
        for first in range(0, steps, chunk):
            times = np.arange(first, min(first + chunk, steps) + 1) * step
            means, ends = drive.advance(times)
            # MuJoCo reads its sensors before it steps, so one more step gives those at the end.
            path, sensors = rollout.rollout(model, data, state, np.vstack([means, means[-1]])[None])
            state = path[:, -2]
            if not np.isfinite(sensors).all() or abs(state[0, 0] - times[-1]) > step / 2:
                raise DivergedError(
                    f"the simulation of {log.name} diverged within {times[-1]:g} s of its start. "
                    "Check the units of its commands, and that the spine file describes this rig."
                )
            states = read_state(spine.dimension, sensors[0])
            rows = slice(*np.searchsorted(filmed, times[[0, -1]]))
            poses[rows] = _between(states, (filmed[rows] - times[0]) / step)[
                :, structure.pose_index
            ]
            rows = slice(*np.searchsorted(clock, times[[0, -1]]))
            if len(places := (clock[rows] - times[0]) / step):
                rest_lengths = _between(ends, places)
                tensions[rows] = _tensions(structure, _between(states, places), rest_lengths)
        return poses, tensions

    def _model_of(self, spine: Spine) -> mujoco.MjModel:
        model, structure = copy.copy(self._model), structure_of(spine)
        model.actuator_gainprm[:, 0] = structure.stiffness
        model.actuator_biasprm[:, 1], model.actuator_biasprm[:, 2] = (
            -structure.stiffness,
            -structure.damping,
        )
        factors = [body.mass for body in spine.vertebrae] / self._masses
        model.body_mass[-len(factors) :] *= factors
        model.body_inertia[-len(factors) :] *= factors[:, None]
        mujoco.mj_setConst(model, mujoco.MjData(model))
        return model


def _between(rows: Array, places: Array) -> Array:
    """Return rows at fractional indices, by linear interpolation."""
    before = np.clip(places.astype(int), 0, len(rows) - 2)
    return np.asarray(rows[before] + (places - before)[:, None] * (rows[before + 1] - rows[before]))


def _tensions(structure: Structure, states: Array, rest_lengths: Array) -> Array:
    cables = cable_geometry(
        structure, frames(structure.dimension, states[:, structure.pose_index], 1)
    )
    speeds = np.vecmat(states[:, structure.rate_index], cables.gradient)
    pull = structure.stiffness * (cables.lengths - rest_lengths) + structure.damping * speeds
    return np.asarray(np.maximum(pull, 0.0))


@dataclass(frozen=True)
class Gap:
    """How far a model is from what a log measured. A value is NaN if nothing of it was measured.

    Attributes:
        position: The RMS distance of a vertebra from where it was seen, in m. The angle is likewise
            in rad, and the tension in N for one cable.
    """

    position: float
    angle: float
    tension: float

    def __str__(self) -> str:
        shown = (
            (1e3 * self.position, "mm in position"),
            (math.degrees(self.angle), "degrees in angle"),
            (self.tension, "N in tension"),
        )
        parts = [f"{value:.3g} {unit}" for value, unit in shown if not math.isnan(value)]
        return ", ".join(parts) or "nothing was measured"


def misses(structure: Structure, measured: Array, model: Array) -> Array:
    """Return readings (T, Q + C) less the model's. An angle is taken the short way round."""
    difference, angles = measured - model, np.flatnonzero(structure.is_angle)
    difference[:, angles] = (difference[:, angles] + np.pi) % (2 * np.pi) - np.pi
    return difference


def gap_between(spine: Spine, log: Log, model: Log) -> Gap:
    """Return the RMS gap between a log's measurements and its replay."""
    structure = structure_of(spine)
    squares = misses(structure, log.readings, model.readings) ** 2
    counts = (~np.isnan(squares)).sum(axis=0)
    means = np.nansum(squares, axis=0) / np.where(counts, counts, np.nan)
    poses = means[: len(structure.rest_pose)].reshape(structure.num_bodies, -1)
    parts = poses[:, : spine.dimension], poses[:, spine.dimension :], means[poses.size :, None]
    values = []
    for part in parts:  # A row is a vertebra or a cable.
        seen = ~np.isnan(part).all(axis=1)
        values.append(math.sqrt(np.nansum(part) / seen.sum()) if seen.any() else math.nan)
    return Gap(*values)
