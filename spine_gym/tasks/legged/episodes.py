"""The rules that the legged tasks share.

To spare a forward pass, whatever MuJoCo derives from the joints (the feet, the tensions, the loads)
is read as its last substep left it, and so is one time step old. `qpos` and `qvel` are current.
"""

from abc import abstractmethod

import numpy as np

from spine_gym.arrays import Array, BoolArray, Float32Array, IntArray
from spine_gym.simulation.physics import Physics
from spine_gym.simulation.plant import Plant, Stream
from spine_gym.simulation.scene import Frame, Marker, View
from spine_gym.tasks.episodes import COLLISION, FELL, Episodes, Info
from spine_gym.tasks.legged import reward
from spine_gym.tasks.legged.task import START_AREA, LeggedTask

# s: how long the robot settles before an episode starts. On bumps, it must first tip.
_SETTLING = {False: 0.15, True: 0.4}


class LeggedEpisodes(Episodes):
    """The state is MuJoCo's `qpos` and then its `qvel`. Other readings are in `now.memory`."""

    task: LeggedTask
    reward_terms = reward.TERMS

    def __init__(self, task: LeggedTask, physics: Physics) -> None:
        self._parts, model = task.anatomy, physics.model
        super().__init__(
            task, physics, model.nq + model.nv, task.actions.top_speeds, self._parts.middle
        )
        self._size, self._feet = model.nq, len(task.feet.nodes)
        self._before: dict[str, Array] = {}  # What was read at the end of the last step
        physics.watch("xpos", "xmat", "geom_xpos")

    @abstractmethod
    def _track(self, info: Info) -> Array:
        """How well the goal is met, from 0 to 1. It adds the kind's own entries to `info`."""

    @abstractmethod
    def _markers(self, index: int) -> tuple[list[Marker], str]:
        """Shows the command."""

    def current_state(self) -> Array:
        return self.now.state.copy()

    def view(self) -> View:
        full_scale = 2.5 * max(self.task.preloads.max(), 0.1 * self.task.weight)
        return View(self.task.spine.name, self.task.make_model(), "follow", full_scale)

    def frame(self, index: int) -> Frame:
        joints, tensions = self.now.state[index, : self._size], self.now.tensions[index]
        return Frame(joints.copy(), tensions.copy(), *self._markers(index))

    def _start(self, ids: IntArray, plants: list[Plant]) -> Array:
        task, physics, now = self.task, self.physics, self.now
        references = [now.references[index] for index in ids]
        self._fill("commands", ids, np.array([reference.values for reference in references]))
        for index, plant, reference in zip(ids[:, None], plants, references, strict=True):
            added = task.observations.noise(plant)
            added[:, task.observations.fields["goal"]] = task.goal_table(reference)
            self._fill("added", index, added)
        gains = [
            plant.flaws.tension_gains
            if plant.ranges.tension_gain_error
            else 1.0 + 0 * task.preloads
            for plant in plants
        ]
        self._remember(ids, tension_gains=np.array(gains))

        draws = np.array([plant.generator(Stream.GROUND).uniform(-1, 1, 4) for plant in plants])
        if spread := task.settings.friction_spread * task.settings.disturbance_scale:
            friction = task.feet.friction * (1 + spread * draws[:, :1])
            physics.parameter("geom_friction")[ids[:, None], self._parts.feet, 0] = friction
        if task.ground:
            qpos, turn = physics.field("qpos"), np.pi / 2 * draws[:, 3]
            qpos[ids, :2], qpos[ids, 3], qpos[ids, 6] = (
                START_AREA * draws[:, 1:3],
                np.cos(turn),
                np.sin(turn),
            )
            qpos[ids, 2] += task.ground.bump_height
            physics.sense(ids)
            qpos[ids, 2] -= self._heights(physics.field("geom_xpos")[ids][:, self._parts.feet]).min(
                axis=1
            )
        physics.step(round(_SETTLING[bool(task.ground)] / physics.model.opt.timestep), ids)
        physics.clear_clock(ids)
        return np.zeros(task.num_actions)

    def _started(self, ids: IntArray) -> None:
        zeros = np.zeros(len(ids))
        self._remember(ids, power=zeros, jerk=zeros, motors=self.now.command[ids])

    def _remember(self, ids: IntArray, **rows: Array) -> None:
        for name, values in rows.items():
            shape = (self.physics.count, *values.shape[1:])
            self.now.memory.setdefault(name, np.zeros(shape))[ids] = values

    def _command_for(self, actions: Array) -> Array:
        command = np.minimum(np.maximum(actions, -1.0), 1.0) * self.task.enabled
        change = command - self.now.command
        self.now.memory["jerk"] = np.vecdot(change, change) / (
            self.task.num_actions * self.task.dt**2
        )
        return np.asarray(command)

    def _drive(self, outputs: Array) -> None:
        setpoints = outputs.dot(self.task.actions.spans)
        self.physics.field("ctrl")[:] = (setpoints - self.physics.field("act")) / self._tick

    def _after_substeps(self) -> None:
        self._read()

    def _read(self, ids: IntArray | None = None) -> None:
        super()._read(ids)
        physics, feet = self.physics, self._feet
        sensors, ends = physics.field("sensordata"), physics.field("xpos").take(self._parts.ends, 1)
        contacts = sensors[:, : 4 * feet].reshape(-1, feet, 4)
        found = {
            "feet": physics.field("geom_xpos").take(self._parts.feet, 1),
            "foot_loads": np.abs(contacts[:, :, 3]),
            "ends": ends,
            "axes": physics.field("xmat").take(self._parts.ends, 1),
            # Contacts with the ground that are not a foot's, and then those between bodies
            "touches": sensors[:, -2:]
            - np.column_stack([contacts[:, :, 0].sum(axis=1), sensors[:, -2]]),
        }
        if ids is not None:
            self._remember(ids, **{name: values[ids] for name, values in found.items()})
            self._remember(ids, slip=np.zeros(len(ids)))
            return
        memory = self.now.memory
        # A foot slips if it bears a load at both ends of the step. Rolling is a small part of this.
        moves = found["feet"] - memory["feet"]
        loads = np.minimum(found["foot_loads"], memory["foot_loads"])
        memory["slip"] = np.vecdot(np.hypot(moves[..., 0], moves[..., 1]), loads) / (
            self.task.weight * self.task.dt
        )
        work = physics.field("actuator_force").dot(self.task.actions.spans.T)
        memory["power"] = (
            np.abs(work * (self.now.motors.outputs - memory["motors"])).sum(axis=1) / self.task.dt
        )
        memory["motors"] = self.now.motors.outputs.copy()
        self._before = {name: memory[name] for name in found}
        memory.update(found)

    def _keep_last_good(self, diverged: BoolArray, before: Array) -> None:
        super()._keep_last_good(diverged, before)
        for name, values in self._before.items():
            self.now.memory[name][diverged] = values[diverged]
        self.now.memory["slip"][diverged] = self.now.memory["power"][diverged] = 0.0

    def _read_state(self) -> Array:
        return np.concatenate((self.physics.field("qpos"), self.physics.field("qvel")), axis=1)

    def _heights(self, centers: Array) -> Array:
        """How far feet with these centres are above the ground."""
        ground = self.task.ground
        return (ground.clearance(centers) if ground else centers[..., 2]) - self.task.feet.radius

    def _judge(self) -> tuple[Info, IntArray]:
        now, memory, task = self.now, self.now.memory, self.task
        memory["foot_heights"] = np.maximum(self._heights(memory["feet"]), 0.0)
        rest_lengths = now.motors.outputs.dot(task.actions.spans[:, : len(task.preloads)])
        info = {
            "foot_heights": memory["foot_heights"].copy(),
            "foot_loads": memory["foot_loads"].copy(),
            "joint_angles": now.state.take(self._parts.hinges, 1),
            "rest_lengths": rest_lengths + task.actions.center,
            "power": memory["power"].copy(),
        }
        charges = {
            "power": reward.power_charge(memory["power"], task.weight),
            "jerk": reward.jerk_charge(memory["jerk"]),
            "slip": reward.slip_charge(memory["slip"]),
            "limits": reward.limits_charge(now.command),
        }
        info |= reward.reward_terms(self._track(info), charges)
        on_ground, touching = memory["touches"].T > 0
        # A robot on its back, held up by a leg, has fallen too.
        return info, np.where(on_ground | (memory["axes"][:, 0, 8] < 0), FELL, COLLISION * touching)

    def _observe(self) -> Float32Array:
        now, memory, layout, parts = self.now, self.now.memory, self.task.observations, self._parts
        turn, rates = memory["axes"][:, 0].reshape(-1, 3, 3), now.state[:, self._size :]
        added = self.row("added")
        goal = np.zeros_like(added[:, layout.fields["goal"]])
        fields = [
            turn[:, 2],
            rates[:, 3:6],
            now.motors.positions,
            now.command,
            memory["foot_loads"],
            goal,
        ]
        if self.task.settings.sensors == "onboard":
            hinges = now.state.take(parts.hinges, 1), rates.take(parts.hinge_rates, 1)
            fields += [*hinges, now.tensions * memory["tension_gains"]]
        else:
            ground, origin = self.task.ground, now.state[:, :3]
            height = ground.clearance(origin)[:, None] if ground else origin[:, 2:]
            fields += [height, np.vecmat(rates[:, :3], turn), now.state.take(parts.joints, 1)]
            fields += [rates[:, 6:], memory["foot_heights"], memory["error"]]
        return layout.encode(np.concatenate(fields, axis=1) + added)
