"""The tip follows a path, on a whole spine or on one whose cable snaps."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from spine_gym.arrays import AnyArray, Array, BoolArray, IntArray
from spine_gym.checks import warn_of_no_effect
from spine_gym.drawing.scene import Marker
from spine_gym.engine.states import motions_of_states
from spine_gym.errors import InfeasiblePoseError, InputError
from spine_gym.mechanics.structure import structure_of
from spine_gym.plant.draws import Plant, Stream
from spine_gym.plant.integrator import Integrator, longest_explicit_step
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.tasks.base import BaseTask, Info, count_steps
from spine_gym.tasks.identity import array_digest
from spine_gym.tasks.layout import Field
from spine_gym.tasks.scoring import Scoring
from spine_gym.tasks.statements import Features, Prediction, Sensor
from spine_gym.tasks.tracking.reach import reach_of
from spine_gym.tasks.tracking.settings import preset_uncertainty
from spine_gym.tasks.tracking.task import Task, TrackingState
from spine_gym.tasks.trunk.features import path_features
from spine_gym.tasks.trunk.paths import DEFAULT_DURATION, TipPath, random_commands, user_path
from spine_gym.tasks.trunk.scoring import TipScoring
from spine_gym.tasks.trunk.workspace import workspace_of

DEFAULTS = {"spine": "trunk", "control_period": 0.02, "reference": "random"}
# Lengths, masses and forces are for the stock Trunk. Another robot's follow its size and its load.
STOCK_LENGTH, _STOCK_LOAD = 0.42, 0.15  # m and kg
HALF_REWARD_ERROR = 0.003  # m
PREVIEW_STEPS = (2, 10)
SNAP_SECONDS = (1.0, 3.0)
STATE_FIELDS = ("positions", "rotations", "velocities", "spins")
_LONGEST_STEPS = {"default": 2e-3, "coarse": 2e-3, "accurate": 5e-4}  # s, with RK4
_REACHED = 0.005  # m: how near to a user's path the tip must be able to rest
_GREEN = (0.1, 0.85, 0.5, 0.5)


class TrunkTask(Task):
    """The task behind TrunkTrack. It runs on any 3D spine with few motors.

    Attributes:
        workspace: Where the nominal spine's tip rests, and its inverse kinematics.
        path: A user's `TipPath`, or None if each episode has a random one.
    """

    interface_name = "trunk"
    kind: ClassVar[str] = "trunk_track"
    usual_amplitude: ClassVar[float] = 0.75  # Of the motors' ranges
    scoring: ClassVar[Scoring] = TipScoring()

    defaults: ClassVar[dict[str, Any]] = DEFAULTS
    may_collide = True
    _error_source = "positions", slice(-3, None)  # The readings of which `error` is made

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**self.defaults | arguments)

    def _set_up_references(self) -> None:
        settings, self.workspace = self.settings, workspace_of(self.spine)
        source, amplitude = settings.reference, settings.amplitude
        is_random = isinstance(source, str) and source == "random"
        if settings.sensors != self.defaults.get("sensors", "state") or settings.process_noise:
            raise InputError("each Trunk task has its own sensors, and none has process noise.")
        if amplitude is not None and not is_random:
            raise InputError("amplitude scales only the reference 'random'. Omit it.")
        if amplitude is not None and amplitude > 1:
            warn_of_no_effect("An amplitude above 1", "1 already takes the motors' whole ranges")
        if settings.reference_speed != 1 and not is_random:
            warn_of_no_effect("reference_speed", "it is for the reference 'random'")
        self.use_fixed_reference(None)
        self.steps = count_steps(settings.duration or DEFAULT_DURATION, self.dt)
        self.path = None if is_random else self.read_reference(source, settings.duration)
        if self.path:
            if settings.check_reference:
                self._check_path(self.path)
            self.steps, self.start_command = self.path.steps, self.path.commands[0]
            self.start_pose = self._resting_pose(self.start_command)
        # A stored description has these values, whatever the path.
        amplitude = self.usual_amplitude if amplitude is None else amplitude
        self.settings = replace(
            settings, reference="random", amplitude=amplitude, check_reference=False
        )

    @cached_property
    def size(self) -> float:
        """The robot's length, as a multiple of the stock Trunk's."""
        return round(structure_of(self.spine).length / STOCK_LENGTH, 9)

    @property
    def load(self) -> float:
        """The mass of its last vertebra, as a multiple of the stock Trunk's."""
        return (self.spine.bodies[-1].mass or 0.0) / _STOCK_LOAD

    def _ranges(self) -> Uncertainty:
        own = self._hidden_errors() | self._effects
        preset = replace(preset_uncertainty(self.spine, self.settings), **own)
        return preset.scaled(self.settings.disturbance_scale)

    def _hidden_errors(self) -> dict[str, Any]:
        size, load = self.size, self.load
        return {
            "stiffness_spread": 0.2,
            "damping_spread": 0.3,
            "calibration_error": 0.001 * size,
            "payload": (-0.05 * load, 0.05 * load),
            "push_force": 0.3 * load,
            "pose_noise": 2e-4 * size,
            "rate_noise": 5e-3 * size,
        }

    def sensors(self) -> dict[str, Sensor]:
        parts = np.arange(12 * self.spine.num_vertebrae).reshape(-1, 4, 3).swapaxes(0, 1)
        motors = np.arange(self.num_actions)
        return {
            name: Sensor("motion", own.ravel())
            for name, own in zip(STATE_FIELDS, parts, strict=True)
        } | {
            "encoders": Sensor("encoders", motors),
            "command": Sensor("command", motors),
            "error": Sensor("motion", parts[0, -1], less_target=True),
        }

    def residuals(self, predicted: Prediction, targets: Array) -> dict[str, AnyArray]:
        return {"tip": predicted.positions[..., -1, :] - targets}

    def features(self, seen: Any) -> Features:
        return path_features(self, seen, self.workspace)

    def read_reference(self, source: Any, duration: float | None = None) -> Any:
        return user_path(self.workspace, source, self.dt, duration)

    def reference_through(self, targets: Array, near: Array | None = None) -> Any:
        times = np.arange(len(targets), dtype=float) * self.dt
        return TipPath(targets.copy(), self.workspace.commands_for(targets, near), times)

    def targets_of(self, reference: Any) -> Array:
        return np.asarray(reference.tips)

    def pose_near(self, reference: Any, step: int) -> Array:
        command = reference.commands[step]
        is_start = np.allclose(command, self.start_command, atol=0.01 * self.structure.travel)
        return self.start_pose if is_start else self._resting_pose(command)

    def angles_near(self, command: Array) -> Array | float:
        return np.asarray(self.workspace.angles(command)[0])

    def previews(self, targets: Array) -> Array:
        velocities = np.gradient(targets, self.dt, axis=-2)
        rates = np.concatenate([velocities, np.gradient(velocities, self.dt, axis=-2)], axis=-1)
        rows = np.arange(targets.shape[-2])
        return np.concatenate([rates.take(rows + n, -2, mode="clip") for n in PREVIEW_STEPS], -1)

    @property
    def rest_target(self) -> Array:
        return self.workspace.rest

    @property
    def target_lever(self) -> Array:
        return np.ones(3)

    def first_fault(self, targets: Array) -> tuple[int, str] | None:
        nearest = self.workspace.tips(self.workspace.commands_for(targets))
        misses = np.linalg.norm(nearest - targets, axis=1)
        for row in np.flatnonzero(misses > _REACHED * self.size)[:1].tolist():
            return (
                row,
                f"the nearest point at which the tip can rest is {1e3 * misses[row]:.2g} mm away",
            )
        return None

    @property
    def is_disturbed(self) -> bool:
        return True

    def integrator(self) -> Integrator:
        """A light swing needs a method of high order, and then allows long steps."""
        stable = longest_explicit_step(self.spine, self.uncertainty.stiffest, self.ball)
        longest, usual = _LONGEST_STEPS[self.settings.accuracy], super().integrator()
        tick = usual.timestep * usual.substeps
        substeps = math.ceil(tick / min(1.2 * stable, longest) - 1e-9)
        return Integrator("RK4", tick / substeps, substeps) if stable > 5e-4 else usual

    def describe(self) -> dict[str, Any]:
        own = {"reference": array_digest(self.path.tips)} if self.path else {}
        return super().describe() | {"kind": self.kind} | own

    def draw_references(self, rngs: Sequence[np.random.Generator]) -> list[Any]:
        if self.path:
            return [self.path] * len(rngs)
        times, settings = np.arange(self.steps + 1, dtype=float) * self.dt, self.settings
        limits = min(settings.amplitude or 0.0, 1.0) * self.workspace.ranges
        speeds = np.array([motor.speed for motor in self.spine.motors])
        drawn = (random_commands(r, limits, speeds, settings.reference_speed * times) for r in rngs)
        return [TipPath(self.workspace.tips(commands), commands, times) for commands in drawn]

    def feedforward(self, reference: Any) -> Array:
        return np.asarray(reference.commands)

    def measure(self, robots: MountedRobots, state: Any) -> Info:
        tip, target = robots.now.state[:, -12:-9], self.targets_now(robots, state)
        error = tip - target
        distance = np.sqrt(np.vecdot(error, error))
        return {"tip": tip, "target": target, "tip_error": error, "tip_distance": distance}

    def reward(self, robots: MountedRobots, state: Any, info: Info) -> dict[str, Array]:
        return {
            "reward_tracking": 1.0 / (1.0 + info["tip_distance"] / (HALF_REWARD_ERROR * self.size))
        }

    def failures(self, robots: MountedRobots, state: Any, info: Info) -> dict[str, BoolArray]:
        return {"collision": robots.now.collided}

    def observation_fields(self) -> dict[str, Field]:
        origins, ranges = np.ravel([b.position for b in self.spine.vertebrae]), self.uncertainty
        size, length, travel = len(origins), self.structure.length, self.spools.ranges
        return {
            "positions": Field(size, origins, 0.25 * length, ranges.pose_noise),
            "rotations": Field(size, 0.0, 0.5, ranges.pose_noise),
            "velocities": Field(size, 0.0, length, ranges.rate_noise),
            "spins": Field(size, 0.0, 2.0, ranges.rate_noise),
            "encoders": Field(len(travel), 0.0, travel),
            "command": Field(len(travel), 0.0, travel),
            "target": Field(3, origins[-3:], 0.25 * length),
            "error": Field(3, 0.0, 0.025 * length),
            "preview": Field(12, 0.0, np.tile(np.repeat([0.5 * length, 2 * length], 3), 2)),
        }

    def observe(self, robots: MountedRobots, state: Any, info: Info) -> dict[str, Array]:
        return self.readings(robots, info) | {"preview": state.previews[robots.moment]}

    def readings(self, robots: MountedRobots, info: Info) -> dict[str, Array]:
        """Return the fields that every Trunk task has."""
        motions = motions_of_states(robots.now.state, self.spine.num_vertebrae)
        parts = motions.reshape(robots.count, -1, 4, 3).transpose(2, 0, 1, 3)
        return dict(zip(STATE_FIELDS, parts.reshape(4, robots.count, -1), strict=True)) | {
            "encoders": robots.motors.positions,
            "command": robots.command,
            "target": info["target"],
            "error": info["tip_error"],
        }

    def sensor_noise(self, plant: Plant) -> Array | None:
        """An error has the noise of the reading behind it, so that no policy can average them."""
        noise, fields = BaseTask.sensor_noise(self, plant), self.observations.fields
        name, entries = self._error_source
        if noise is not None and {"error", name} <= fields.keys():
            noise[:, fields["error"]] = noise[:, fields[name]][:, entries]
        return noise

    def markers(self, robots: MountedRobots, state: Any, index: int) -> tuple[list[Marker], str]:
        step, radius = robots.steps[index], self.structure.bar_radius
        ahead = state.targets[index, step : step + 40 : 2]
        line = [Marker(*ends, 0.5 * radius, _GREEN) for ends in itertools.pairwise(ahead)]
        cut = [
            c.name for c, ok in zip(self.spine.cables, robots.intact[index], strict=True) if not ok
        ]
        caption = f"Broken: {', '.join(cut)}" if cut else ""
        return [Marker(ahead[0], ahead[0], 4 * radius, _GREEN), *line], caption

    def _resting_pose(self, command: Array) -> Array:
        shares = command[None] / self.workspace.ranges
        return np.asarray(reach_of(self.spine, self.pretension).swept(shares)[0])

    def _check_path(self, path: TipPath) -> None:
        if fault := self.first_fault(path.tips):
            raise InfeasiblePoseError(
                f"the tip's path is out of reach at t = {path.times[fault[0]]:.10g} s: {fault[1]}. "
                "Make it smaller, give only x and y, or pass check_reference=False to run it.",
                fault[0],
            )


@dataclass(eq=False)
class DamageState(TrackingState):
    snaps: IntArray  # (N, 2): the step after which a cable snaps, and which cable


class DamageTask(TrunkTask):
    """The task behind TrunkDamage. A cable that a motor winds snaps, at a hidden time.

    Its gap is neither near the base nor the last. Near the base, a break would put a third of the
    path out of reach. In the last gap, it makes bars collide before any motor could prevent that.
    """

    kind = "trunk_damage"
    _sound_error = 0.3  # The tip swings far when the cable snaps.
    usual_amplitude = 0.4  # A broken spine can still reach nearly all of such a path.

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        if not len(self.breakable_cables):
            raise InputError(
                f"TrunkDamage snaps a cable that a motor winds in a middle gap of the spine, and "
                f"{self.spine.name!r} has none there."
            )

    @property
    def breakable_cables(self) -> IntArray:
        (_, gaps), count = self.structure.cable_bodies, self.structure.num_bodies
        is_middle = (count // 3 <= gaps) & (gaps < max(count - 1, 1))
        return np.flatnonzero(self.spools.matrix.any(axis=1) & is_middle)

    def new_state(self, count: int) -> DamageState:
        return DamageState(**vars(super().new_state(count)), snaps=np.full((count, 2), -1))

    def start(
        self, robots: MountedRobots, state: Any, ids: IntArray, references: list[Any]
    ) -> None:
        super().start(robots, state, ids, references)
        cables = self.breakable_cables
        for index in ids:
            rng = robots.plants[index].generator(Stream.TASK)
            state.snaps[index] = round(rng.uniform(*SNAP_SECONDS) / self.dt), rng.choice(cables)

    def advance(self, robots: MountedRobots, state: Any) -> None:
        ids = np.flatnonzero(robots.steps == state.snaps[:, 0])
        robots.break_cables(ids, state.snaps[ids, 1])
