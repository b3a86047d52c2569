"""Steps one MuJoCo simulation, or a batch of them, behind one interface.

Sensors and collision detection are off during the substeps. They run once afterwards, in a forward
pass that also makes positions and forces current.
"""

import copy
from abc import ABC, abstractmethod
from typing import Any

import mujoco
import numpy as np
from mujoco.batch import Batch

from spine_gym._types import AnyArray, Array, IntArray
from spine_gym.mechanics.spine import Spine
from spine_gym.simulation.coordinates import StateReader, joints_from_state

_SENSORS = int(mujoco.mjtDisableBit.mjDSBL_SENSOR)
_CONTACTS = int(mujoco.mjtDisableBit.mjDSBL_CONTACT)
_STATE = mujoco.mjtState.mjSTATE_INTEGRATION
_PARAMETERS = ("actuator_gainprm", "actuator_biasprm", "body_mass", "body_inertia")


class Physics(ABC):
    """Simulations of one spine.

    Live arrays have a leading axis in a batch and none for one simulation. Methods that take `ids`
    take values with a leading axis in both cases.
    """

    def __init__(
        self, spine: Spine, model: mujoco.MjModel, fields: Any, warnings: AnyArray
    ) -> None:
        self.spine, self.model = spine, model
        self._nominal = {name: getattr(model, name).copy() for name in _PARAMETERS}
        self._fields, self._warnings = fields, warnings
        self._forces = fields.actuator_force
        self.state = StateReader(spine.dimension, fields.sensordata)
        self._sensing = model.opt.disableflags & ~(_SENSORS | _CONTACTS)
        self._stepping = self._sensing | _SENSORS | _CONTACTS
        self.controls: Array = fields.ctrl
        self.rest_lengths: Array = fields.act if model.na else fields.ctrl
        self.top_force: Array = fields.xfrc_applied[..., -1, :3]

    @abstractmethod
    def step(self, substeps: int) -> None: ...

    @abstractmethod
    def sense(self) -> None:
        """Bring readings, forces and contacts up to date with the state."""

    @abstractmethod
    def contacts(self) -> Any:
        """How many pairs of bars touch."""

    @abstractmethod
    def warnings(self) -> Any:
        """Non-zero once MuJoCo has met a bad number, after which it resets the state silently."""

    @abstractmethod
    def _clear(self, ids: IntArray) -> None: ...

    @abstractmethod
    def _parameter(self, name: str) -> Array:
        """A writable model field with a leading axis."""

    @abstractmethod
    def _update_constants(self, ids: IntArray) -> None: ...

    @abstractmethod
    def _get_raw_state(self) -> Array: ...

    @abstractmethod
    def _set_raw_state(self, state: Array) -> None: ...

    def tensions(self) -> Array:
        return np.abs(self._forces)

    def set_state(self, ids: IntArray, states: Array) -> None:
        qpos, qvel = joints_from_state(self.spine, states)
        np.atleast_2d(self._fields.qpos)[ids] = qpos
        np.atleast_2d(self._fields.qvel)[ids] = qvel

    def restart(self, ids: IntArray, states: Array, rest_lengths: Array) -> None:
        """Start afresh: no time, warm start, force or warning survives."""
        self._clear(ids)
        self.set_state(ids, states)
        np.atleast_2d(self.rest_lengths)[ids] = rest_lengths

    def set_plant(
        self,
        ids: IntArray,
        stiffness: Array,
        damping: Array,
        calibration: Array,
        mass_factors: Array,
        payload: Array,
    ) -> None:
        """Set cables (n, C), each vertebra's mass factor (n, B) and the top one's payload (n,)."""
        moving = slice(-mass_factors.shape[1], None)
        masses = self._nominal["body_mass"][moving] * mass_factors
        masses[:, -1] += payload
        inertias = self._nominal["body_inertia"][moving] * mass_factors[..., None]
        biases = np.stack([stiffness * calibration, -stiffness, -damping], axis=-1)
        self._parameter("actuator_gainprm")[ids, :, 0] = stiffness
        self._parameter("actuator_biasprm")[ids, :, :3] = biases
        self._parameter("body_mass")[ids, moving] = masses
        self._parameter("body_inertia")[ids, moving] = inertias
        self._update_constants(ids)

    def save(self) -> dict[str, AnyArray]:
        saved = {name: self._parameter(name).copy() for name in _PARAMETERS}
        return saved | {"state": self._get_raw_state(), "warnings": self._warnings.copy()}

    def load(self, saved: dict[str, AnyArray]) -> None:
        if any((self._parameter(name) != saved[name]).any() for name in _PARAMETERS):
            for name in _PARAMETERS:
                self._parameter(name)[:] = saved[name]
            self._update_constants(np.arange(len(saved["body_mass"])))
        self._set_raw_state(saved["state"])
        self._warnings[:] = saved["warnings"]
        self.sense()


class SinglePhysics(Physics):
    def __init__(self, spine: Spine, model: mujoco.MjModel) -> None:
        self.data = mujoco.MjData(model)
        super().__init__(spine, model, self.data, self.data.warning.number)
        self._options, self._no_warnings = model.opt, self._warnings.tobytes()
        self._options.disableflags = self._stepping

    def step(self, substeps: int) -> None:
        mujoco.mj_step(self.model, self.data, substeps)

    def sense(self) -> None:
        self._options.disableflags = self._sensing
        mujoco.mj_forward(self.model, self.data)
        self._options.disableflags = self._stepping

    def contacts(self) -> Any:
        return self.data.ncon

    def warnings(self) -> bool:
        return self._warnings.tobytes() != self._no_warnings

    def _clear(self, ids: IntArray) -> None:
        mujoco.mj_resetData(self.model, self.data)

    def _parameter(self, name: str) -> Array:
        return np.asarray(getattr(self.model, name))[None]

    def _update_constants(self, ids: IntArray) -> None:
        mujoco.mj_setConst(self.model, self.data)

    def _get_raw_state(self) -> Array:
        state = np.empty(mujoco.mj_stateSize(self.model, _STATE))
        mujoco.mj_getState(self.model, self.data, state, _STATE)
        return state

    def _set_raw_state(self, state: Array) -> None:
        mujoco.mj_setState(self.model, self.data, state, _STATE)


class BatchPhysics(Physics):
    def __init__(self, spine: Spine, model: mujoco.MjModel, count: int, threads: int) -> None:
        self.batch = Batch(model, count, threads)
        super().__init__(spine, model, self.batch, self.batch.warning[..., 1])
        self._contacts = self.batch.bind("ncon")
        self._flags = self.batch.expand("opt.disableflags")
        self._flags[:] = self._stepping

    def step(self, substeps: int) -> None:
        self.batch.step(nstep=substeps)

    def sense(self) -> None:
        self._flags[:] = self._sensing
        self.batch.forward()
        self._flags[:] = self._stepping

    def contacts(self) -> AnyArray:
        return np.asarray(self._contacts)

    def warnings(self) -> AnyArray:
        return self._warnings.sum(axis=1)

    def _clear(self, ids: IntArray) -> None:
        self.batch.reset(ids, stage=mujoco.mjtStage.mjSTAGE_NONE)

    def _parameter(self, name: str) -> Array:
        return np.asarray(self.batch.expand(name))

    def _update_constants(self, ids: IntArray) -> None:
        self.batch.set_const(ids)

    def _get_raw_state(self) -> Array:
        return np.array(self.batch.state)

    def _set_raw_state(self, state: Array) -> None:
        self.batch.state[:] = state


def colliding(spine: Spine, model: mujoco.MjModel, states: Array) -> AnyArray:
    """Whether bars touch in each of the states (T, 2Q)."""
    model = copy.copy(model)
    model.opt.disableflags &= ~_CONTACTS
    data, touching = mujoco.MjData(model), []
    for qpos in joints_from_state(spine, states)[0]:
        data.qpos[:] = qpos
        mujoco.mj_kinematics(model, data)
        mujoco.mj_collision(model, data)
        touching.append(data.ncon > 0)
    return np.array(touching)
