"""The rules of a tracking episode."""

from typing import TYPE_CHECKING

import numpy as np

from spine_gym.arrays import Array, Float32Array, IntArray
from spine_gym.mechanics.equilibrium import settle
from spine_gym.simulation.coordinates import joints_from_state, read_state
from spine_gym.simulation.physics import Physics
from spine_gym.simulation.plant import Plant, stacked, true_structure
from spine_gym.simulation.scene import Frame, View
from spine_gym.tasks.episodes import COLLISION, TOPPLED, Episodes, Info
from spine_gym.tasks.tracking import noise
from spine_gym.tasks.tracking.ghost import ghost
from spine_gym.tasks.tracking.observations import Truth, previews
from spine_gym.tasks.tracking.reward import TOPPLED_ANGLE, Reward

if TYPE_CHECKING:
    from spine_gym.tasks.tracking.task import Task


class TrackingEpisodes(Episodes):
    task: "Task"
    reward_terms = ("reward_tracking", "reward_tension")

    def __init__(self, task: "Task", physics: Physics) -> None:
        self._structure = structure = task.structure
        super().__init__(
            task, physics, 2 * len(structure.rest_pose), task.uncertainty.motor_speed, carrier=-1
        )
        self._reward = Reward(structure)
        self._start_pose, self._start_command = structure.rest_pose, task.actions.center
        self._fixed_feedforward = None
        if task.fixed_reference is not None:
            self._fixed_feedforward = task.feedforward(task.fixed_reference)
            self._start_pose = task.fixed_reference.poses[0]
            self._start_command = self._fixed_feedforward[0]

    def set_state(self, states: Array) -> None:
        self._place(self._ids, states)
        self.sense()

    def action_for(self, rest_lengths: Array) -> Float32Array:
        return self.task.actions.action(rest_lengths, np.atleast_2d(self._origin())[0])

    def view(self) -> View:
        layout = self.task.observations
        full_scale = float((layout.offset + layout.scale)[layout.fields["tensions"]].max())
        camera = "side" if self.task.spine.dimension == 2 else "oblique"
        return View(self.task.spine.name, self.task.make_model(), camera, full_scale)

    def frame(self, index: int) -> Frame:
        spine, now = self.task.spine, self.now
        joints, _ = joints_from_state(spine, now.state[index][None])
        return Frame(joints[0], now.tensions[index].copy(), ghost(spine, self.row("target")[index]))

    def _start(self, ids: IntArray, plants: list[Plant]) -> Array:
        self._fill_tables(ids, plants)
        poses = np.tile(self._start_pose, (len(ids), 1))
        if self.task.uncertainty.changes_parameters:
            drawn = (stacked(plants, name) for name in ("stiffness", "mass_factors", "payload"))
            rest_lengths = self._start_command + stacked(plants, "calibration")
            poses = settle(true_structure(self._structure, *drawn), poses, rest_lengths)
        self._place(ids, self._structure.state(poses))
        held = "act" if self.task.uncertainty.has_motors else "ctrl"
        self.physics.field(held)[ids] = self._start_command
        return self._start_command

    def _fill_tables(self, ids: IntArray, plants: list[Plant]) -> None:
        task, structure, now = self.task, self._structure, self.now
        references = [now.references[index] for index in ids]
        if task.fixed_reference is not None:
            references = references[:1]
        poses = np.array([reference.poses for reference in references])
        self._fill("target", ids, poses)
        self._fill("preview", ids, previews(poses, task.dt))
        if task.actions.mode == "residual":
            table = self._fixed_feedforward
            if table is None:
                table = np.array([task.feedforward(reference) for reference in references])
            self._fill("feedforward", ids, table)
        for index, plant in zip(ids[:, None], plants, strict=True):
            if noise.has_sensor_noise(task.uncertainty):
                self._fill("sensor_noise", index, noise.sensor_noise(structure, plant))
            if level := task.settings.process_noise:
                self._fill("process_noise", index, noise.process_noise(structure, plant, level))
        if task.uncertainty.tension_gain_error:
            gains = now.memory.setdefault("tension_gains", np.ones_like(now.tensions))
            gains[ids] = [plant.flaws.tension_gains for plant in plants]

    def _place(self, ids: IntArray, states: Array) -> None:
        qpos, qvel = joints_from_state(self.task.spine, states)
        self.physics.field("qpos")[ids], self.physics.field("qvel")[ids] = qpos, qvel

    def _origin(self) -> Array:
        """The rest lengths that a zero action would command now."""
        last = self.now.command
        static = self.row("feedforward") if "feedforward" in self.now.tables else last
        return self.task.actions.origin(last, static)

    def _command_for(self, actions: Array) -> Array:
        return self.task.actions.rest_lengths(actions, self._origin())

    def _drive(self, outputs: Array) -> None:
        if self.task.uncertainty.has_motors:
            outputs = (outputs - self.physics.field("act")) / self._tick
        self.physics.field("ctrl")[:] = outputs

    def _read_state(self) -> Array:
        return read_state(self._structure.dimension, self.physics.field("sensordata"))

    def _advance(self) -> None:
        if "process_noise" in self.now.tables:
            self.set_state(self.now.state + self.row("process_noise"))

    def _observe(self) -> Float32Array:
        now, layout = self.now, self.task.observations
        state, tensions = now.state, now.tensions
        if "tension_gains" in now.memory:
            tensions = tensions * now.memory["tension_gains"]
        if "sensor_noise" in now.tables:
            errors, size = self.row("sensor_noise"), state.shape[1]
            state, tensions = state + errors[:, :size], tensions + errors[:, size:]
        sensed = Truth(state, self.row("target"), now.command, now.motors.positions, tensions)
        return layout.encode(layout.values(sensed, self.row("preview")))

    def _judge(self) -> tuple[Info, IntArray]:
        now = self.now
        error = now.state.take(self._structure.pose_index, 1) - self.row("target")
        info = self._reward(error, now.tensions)
        info["rest_lengths"] = now.motors.positions.copy()
        toppled = (info["angle_error"] >= TOPPLED_ANGLE).any(axis=1)
        return info, np.where(self.physics.touching(), COLLISION, TOPPLED * toppled)
