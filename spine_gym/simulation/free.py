"""Robots that stand on the ground.

To spare a forward pass, whatever MuJoCo derives from the joints (the feet, the tensions, the loads)
is read as its last substep left it, and so is one time step old. `qpos` and `qvel` are current.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from spine_gym.arrays import Array, BoolArray, IntArray
from spine_gym.errors import InputError
from spine_gym.mechanics.spine import Spine
from spine_gym.plant.engines import Truth
from spine_gym.plant.robots import Robots
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.simulation import substeps
from spine_gym.simulation.anatomy import anatomy, motor_map
from spine_gym.simulation.engines import MujocoEngine
from spine_gym.simulation.ground import Ground
from spine_gym.simulation.legged_sensors import SensorMap
from spine_gym.simulation.physics import Physics

# How long a robot settles before its episode starts, in s. On a terrain, it must first tip.
_LEVEL_SETTLING, _TERRAIN_SETTLING = 0.15, 0.4


@dataclass(eq=False)
class FreeTruth(Truth):
    """`state` is MuJoCo's `qpos` and then its `qvel`. Vectors are in the world's frame.

    `collided` and `grounded` hold if they did in any substep of the latest step.
    """

    grounded: BoolArray  # (N,): whether anything but a foot or a leg touches the ground
    centers: Array  # (N, vertebrae, 3), in m: each vertebra's origin
    axes: Array  # (N, 3, 3): the first vertebra's x, y and z axes, as rows
    feet: Array  # (N, feet, 3), in m: the centre of each foot
    foot_heights: Array  # (N, feet), in m: the gap between each foot and the ground
    foot_loads: Array  # (N, feet), in N: the vertical force on each foot
    motor_forces: Array  # (N, motors), in J: the work to move each motor from 0 to 1
    motor_moves: Array  # (N, motors): how far each motor's output moved in the step
    power: Array  # (N,), in W: the mean over the step of the motors' mechanical power, unsigned
    slip: Array  # (N,), in m/s: the mean speed at which the feet slide, weighted by their loads
    joints: Array  # (N, J): where each vertebra is from the one before it, and each hinge's angle
    joint_rates: Array  # (N, J)


class FreeRobots(Robots[FreeTruth]):
    """A command is each motor's position, from -1 to 1.

    Attributes:
        ground: The terrain, or None on level ground.
    """

    engine: MujocoEngine

    def __init__(
        self,
        spine: Spine,
        physics: Physics,
        ranges: Uncertainty,
        period: float,
        steps: int,
        ground: Ground | None,
    ) -> None:
        assert spine.feet is not None
        self.anatomy, self._drive = anatomy(spine, physics.model), motor_map(spine)
        speeds, middle = self._drive.top_speeds, self.anatomy.middle
        super().__init__(spine, MujocoEngine(spine, physics, middle), ranges, period, steps, speeds)
        self.ground, self._foot_radius = ground, spine.feet.radius
        self._sensors = SensorMap(spine, physics.model)
        self._cable_spans = self._drive.spans[:, : spine.num_cables].copy()
        built = np.array([spine.point(*foot) for foot in spine.feet.nodes])
        self._built_feet = built + physics.model.qpos0[:3] - spine.bodies[0].position

    def start(self, ids: IntArray, places: Array, headings: Array, frictions: Array | None) -> None:
        """Stand the robots `ids` at `places` (n, 2), turned by `headings`, and let them settle."""
        physics, ground = self.physics, self.ground
        if frictions is not None:
            physics.parameter("geom_friction")[ids[:, None], self.anatomy.feet, 0] = frictions
        if ground or places.any() or headings.any():
            self._put_down(ids, places, headings)
        settling = _TERRAIN_SETTLING if ground else _LEVEL_SETTLING
        physics.step(round(settling / physics.timestep), ids)
        physics.clear_clock(ids)
        self._begin(ids, np.zeros(self.command.shape[1]))

    def set_state(self, states: Array) -> None:
        size, rotations = self.physics.model.nq, self.anatomy.quaternions
        qpos = states[:, :size].copy()
        lengths = np.linalg.norm(qpos[:, rotations], axis=-1, keepdims=True)
        if (lengths < 1e-6).any():
            raise InputError("a quaternion in the state is zero. For no turn, give (1, 0, 0, 0).")
        qpos[:, rotations] /= lengths
        self.physics.field("qpos")[:], self.physics.field("qvel")[:] = qpos, states[:, size:]
        self.now = self._measure()

    def set_motors(self, positions: Array) -> None:
        """Put every motor at these positions at once, with no command on its way."""
        self.physics.field("act")[:] = positions @ self._drive.spans
        self.motors.place(self._ids, positions)

    def joints(self, index: int) -> Array:
        return self.now.state[index, : self.physics.model.nq].copy()

    @property
    def rest_lengths(self) -> Array:
        return np.asarray(self.motors.outputs.dot(self._cable_spans) + self._drive.center)

    def _run(self, target: Array) -> FreeTruth:
        physics, start = self.physics, self.motors.outputs
        outputs = self.motors.move(target)
        change = outputs.dot(self._drive.spans) - physics.field("act")
        np.divide(change, self.tick, out=physics.field("ctrl"))
        record = self.engine.run(self.tick, self._events(0), record=True)
        assert record is not None
        return self._truth(record, outputs - start)

    def _measure(self, ids: IntArray | None = None) -> FreeTruth:
        self.physics.sense(ids)
        readings = self.physics.field("sensordata")[:, None].copy()
        truth = self._truth(readings, np.zeros(self.command.shape))
        truth.power[:] = truth.slip[:] = 0.0  # They are means over a step, and none has been taken.
        return truth

    def _truth(self, record: Array, moves: Array) -> FreeTruth:
        """`record` is (N, substeps, sensors), and `moves` are the motors' over those substeps."""
        at, physics, count, last = self._sensors, self.physics, self.count, record[:, -1]
        feet = last[:, at.feet].reshape(count, -1, 3)
        radius, contacts, many = self._foot_radius, at.contacts.start, feet.shape[1]
        gaps = self.ground.gaps(feet, radius) if self.ground else feet[..., 2] - radius
        heights, loads = substeps.foot_readings(last, contacts, gaps)
        grounded, collided = substeps.stray_contacts(record, contacts, at.counts.start, many)
        drive = self._drive.spans, self.spine.num_cables, moves, self.dt
        forces, power = substeps.motor_work(record, at.forces.start, at.hinge_speeds.start, *drive)
        motion = at.feet.start, at.foot_velocities.start, at.foot_spins.start
        state = np.concatenate((physics.field("qpos"), physics.field("qvel")), axis=1)
        joints, joint_rates = at.joints(state, last)
        return FreeTruth(
            state=state,
            tensions=np.abs(last[:, at.tensions]),
            collided=collided,
            grounded=grounded,
            centers=last[:, at.centers].reshape(count, -1, 3),
            axes=last[:, at.axes].reshape(count, 3, 3),
            feet=feet,
            foot_heights=heights,
            foot_loads=loads,
            motor_forces=forces,
            motor_moves=moves,
            power=power,
            slip=substeps.slip_speed(record, contacts, *motion, many),
            joints=joints,
            joint_rates=joint_rates,
        )

    def _put_down(self, ids: IntArray, places: Array, headings: Array) -> None:
        """Move the robots as built, so that the lowest foot of each just touches the ground."""
        ground, qpos = self.ground, self.physics.field("qpos")
        pivot = np.append(self.physics.model.qpos0[:2], 0.0)
        turns = Rotation.from_rotvec(np.outer(headings, (0.0, 0.0, 1.0)))
        shifts = np.column_stack([places + pivot[:2], np.zeros(len(ids))])

        def moved(points: Array) -> Array:
            return np.asarray((points - pivot) @ turns.as_matrix().mT + shifts[:, None])

        if ground:
            shifts[:, 2] = ground.relief
            if ground.leans:
                turns = ground.tilt(moved(self._built_feet)) * turns
                feet = moved(self._built_feet)
                shifts[:, 2] += (ground.height(feet) + self._foot_radius - feet[..., 2]).max(axis=1)
            shifts[:, 2] -= ground.gaps(moved(self._built_feet), self._foot_radius).min(axis=1)
        for first in self.anatomy.free_joints:
            qpos[ids, first : first + 3] = moved(self.physics.model.qpos0[None, first : first + 3])[
                :, 0
            ]
            qpos[ids, first + 3 : first + 7] = turns.as_quat(scalar_first=True)
