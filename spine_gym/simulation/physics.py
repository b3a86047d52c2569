"""Steps one MuJoCo simulation, or a batch of them, behind one interface.

A model may switch its sensors and collision detection off for the substeps. `sense` runs them in a
forward pass, which also makes positions and forces current.
"""

import copy
import ctypes
import os
import weakref
from abc import ABC, abstractmethod
from typing import Any

import mujoco
import numpy as np
from mujoco.batch import Batch

from spine_gym.arrays import AnyArray, Array, BoolArray, IntArray
from spine_gym.plant.draws import Plant, stacked

_SENSORS = int(mujoco.mjtDisableBit.mjDSBL_SENSOR)
_CONTACTS = int(mujoco.mjtDisableBit.mjDSBL_CONTACT)
_STATE = mujoco.mjtState.mjSTATE_INTEGRATION
_PARAMETERS = ("actuator_gainprm", "actuator_biasprm", "body_mass", "body_inertia", "geom_friction")
_OUTPUTS = ("sensordata", "actuator_force", "ncon")  # A batch reports only what it is asked for.


class Physics(ABC):
    """`count` simulations of one model, whose first actuators are its cables.

    Every array has a row for each simulation. A copy or a pickle continues identically.
    """

    def __init__(self, model: mujoco.MjModel, count: int) -> None:
        self.model, self.count, self.timestep = model, count, float(model.opt.timestep)
        self._masses, self._inertias = model.body_mass.copy(), model.body_inertia.copy()
        self._origins = model.actuator_biasprm[:, 0] / np.maximum(
            model.actuator_gainprm[:, 0], 1e-300
        )

    @abstractmethod
    def field(self, name: str) -> Array:
        """A live array of `MjData`."""

    @abstractmethod
    def parameter(self, name: str) -> Array:
        """A writable array of `MjModel`."""

    @abstractmethod
    def step(self, substeps: int, ids: IntArray | None = None) -> None: ...

    @abstractmethod
    def record(self, substeps: int) -> Array:
        """Step, and return `sensordata` as each substep computed it: (count, substeps, sensors)."""

    @abstractmethod
    def clear_clock(self, ids: IntArray) -> None: ...

    @abstractmethod
    def sense(self, ids: IntArray | None = None) -> None:
        """Bring readings, forces and contacts up to date with the state."""

    @abstractmethod
    def touching(self) -> BoolArray:
        """Whether any two geoms touch."""

    @abstractmethod
    def warnings(self) -> AnyArray:
        """MuJoCo's counts of bad numbers, after which it resets the state in silence."""

    @abstractmethod
    def clear(self, ids: IntArray) -> None:
        """Start afresh: no time, warm start, force or warning survives."""

    @abstractmethod
    def _update_constants(self, ids: IntArray) -> None: ...

    @abstractmethod
    def _get_raw_state(self) -> Array: ...

    @abstractmethod
    def _set_raw_state(self, state: Array) -> None: ...

    def set_integrator(self, integrator: int, timestep: float) -> None:
        self.model.opt.integrator, self.model.opt.timestep = integrator, timestep
        self.timestep = timestep

    def set_cables(self, ids: IntArray, plants: list[Plant]) -> None:
        stiffness, damping = stacked(plants, "stiffness"), stacked(plants, "damping")
        offsets = self._origins[: stiffness.shape[1]] + stacked(plants, "calibration")
        biases = np.dstack([stiffness * offsets, -stiffness, -damping])
        self.parameter("actuator_gainprm")[ids, : stiffness.shape[1], 0] = stiffness
        self.parameter("actuator_biasprm")[ids, : stiffness.shape[1], :3] = biases

    def set_masses(
        self, ids: IntArray, bodies: IntArray, factors: Array, payloads: Array, carrier: int
    ) -> None:
        """Scale `bodies`, and load the body numbered `carrier`."""
        masses = self._masses[bodies] * factors + np.outer(payloads, bodies == carrier)
        self.parameter("body_mass")[ids[:, None], bodies] = masses
        inertias = self._inertias[bodies] * factors[..., None]
        self.parameter("body_inertia")[ids[:, None], bodies] = inertias
        self._update_constants(ids)

    def save(self) -> dict[str, AnyArray]:
        saved = {name: self.parameter(name).copy() for name in _PARAMETERS}
        saved["integrator"] = np.array([self.model.opt.integrator, self.timestep])
        return saved | {"state": self._get_raw_state(), "warnings": self.warnings().copy()}

    def load(self, saved: dict[str, AnyArray]) -> None:
        integrator, timestep = saved["integrator"].tolist()
        if (integrator, timestep) != (self.model.opt.integrator, self.timestep):
            self.set_integrator(round(integrator), timestep)
        if any((self.parameter(name) != saved[name]).any() for name in _PARAMETERS):
            for name in _PARAMETERS:
                self.parameter(name)[:] = saved[name]
            self._update_constants(np.arange(self.count))
        self._set_raw_state(saved["state"])
        self.warnings()[:] = saved["warnings"]
        self.sense()


class SinglePhysics(Physics):
    def __init__(self, model: mujoco.MjModel) -> None:
        super().__init__(model, 1)
        self.data = mujoco.MjData(model)
        self._views: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_views": {}}  # A copy of a view would not be a view of the copy.

    def field(self, name: str) -> Array:
        if name not in self._views:
            self._views[name] = getattr(self.data, name)[None]
        view: Array = self._views[name]
        return view

    def parameter(self, name: str) -> Array:
        return np.asarray(getattr(self.model, name))[None]

    def step(self, substeps: int, ids: IntArray | None = None) -> None:
        mujoco.mj_step(self.model, self.data, substeps)

    def record(self, substeps: int) -> Array:
        model, data, readings = self.model, self.data, self.field("sensordata")[0]
        record = np.empty((substeps, len(readings)))
        for substep in range(substeps):
            mujoco.mj_step(model, data)
            record[substep] = readings
        return record[None]

    def clear_clock(self, ids: IntArray) -> None:
        self.data.time = 0.0

    def sense(self, ids: IntArray | None = None) -> None:
        if "opt" not in self._views:
            self._views["opt"] = self.model.opt
        options = self._views["opt"]
        stepping = options.disableflags
        options.disableflags = stepping & ~(_SENSORS | _CONTACTS)
        mujoco.mj_forward(self.model, self.data)
        options.disableflags = stepping

    def touching(self) -> BoolArray:
        return np.array([self.data.ncon > 0])

    def warnings(self) -> AnyArray:
        if "warning" not in self._views:
            self._views["warning"] = self.data.warning.number[None]
        view: AnyArray = self._views["warning"]
        return view

    def clear(self, ids: IntArray) -> None:
        mujoco.mj_resetData(self.model, self.data)

    def _update_constants(self, ids: IntArray) -> None:
        state = self._get_raw_state()  # MuJoCo uses the data as scratch space.
        mujoco.mj_setConst(self.model, self.data)
        self._set_raw_state(state)

    def _get_raw_state(self) -> Array:
        state = np.empty(mujoco.mj_stateSize(self.model, _STATE))
        mujoco.mj_getState(self.model, self.data, state, _STATE)
        return state

    def _set_raw_state(self, state: Array) -> None:
        mujoco.mj_setState(self.model, self.data, state, _STATE)


class BatchPhysics(Physics):
    """Simulations on `threads` threads. It can be used in a forked process."""

    def __init__(self, model: mujoco.MjModel, count: int, threads: int) -> None:
        super().__init__(model, count)
        self._threads = threads
        self._start()

    def _start(self) -> None:
        self._batch, self._forked = Batch(self.model, self.count, self._threads), False
        self._views = {name: self._batch.bind(name) for name in _OUTPUTS}
        self._flags = self._batch.expand("opt.disableflags")
        _BATCHES.add(self)

    def __getstate__(self) -> dict[str, Any]:
        own = {k: v for k, v in vars(self).items() if k not in ("_batch", "_views", "_flags")}
        return {"own": own, "saved": self.save()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state["own"])
        self._start()
        self.load(state["saved"])

    @property
    def batch(self) -> Batch:
        if self._forked:
            self._forked = False
            saved = self.save()
            self._start()
            self.load(saved)
        return self._batch

    def lose_threads(self) -> None:
        """A forked child has none of the batch's threads, so it needs a new batch.

        The old one is never freed, since its destructor would wait for them for ever.
        """
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._batch))
        self._forked = True

    def field(self, name: str) -> Array:
        batch = self.batch
        if name not in self._views:
            self._views[name] = batch.bind(name)
        return np.asarray(self._views[name])

    def parameter(self, name: str) -> Array:
        return np.asarray(self.batch.expand(name))

    def set_integrator(self, integrator: int, timestep: float) -> None:
        super().set_integrator(integrator, timestep)
        self.parameter("opt.integrator")[:] = integrator
        self.parameter("opt.timestep")[:] = timestep

    def record(self, substeps: int) -> Array:
        return np.asarray(self.batch.rollout(substeps, record=("sensordata",))["sensordata"])

    def step(self, substeps: int, ids: IntArray | None = None) -> None:
        self.batch.step(ids, substeps)

    def clear_clock(self, ids: IntArray) -> None:
        self.field("time")[ids] = 0.0

    def sense(self, ids: IntArray | None = None) -> None:
        batch, stepping = self.batch, self.model.opt.disableflags
        self._flags[:] = stepping & ~(_SENSORS | _CONTACTS)
        batch.forward(ids)
        self._flags[:] = stepping

    def touching(self) -> BoolArray:
        return self.field("ncon") > 0

    def warnings(self) -> AnyArray:
        return np.asarray(self.batch.warning[..., 1])

    def clear(self, ids: IntArray) -> None:
        self.batch.reset(ids, stage=mujoco.mjtStage.mjSTAGE_NONE)

    def _update_constants(self, ids: IntArray) -> None:
        self.batch.set_const(ids)

    def _get_raw_state(self) -> Array:
        return np.array(self.batch.state)

    def _set_raw_state(self, state: Array) -> None:
        self.batch.state[:] = state


_BATCHES: weakref.WeakSet[BatchPhysics] = weakref.WeakSet()


def _after_fork() -> None:
    for physics in _BATCHES:
        physics.lose_threads()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def colliding(model: mujoco.MjModel, joints: Array) -> BoolArray:
    """Whether geoms touch at each row of `qpos`."""
    model = copy.copy(model)
    model.opt.disableflags &= ~_CONTACTS
    data, touching = mujoco.MjData(model), []
    for qpos in joints:
        data.qpos[:] = qpos
        mujoco.mj_kinematics(model, data)
        mujoco.mj_collision(model, data)
        touching.append(data.ncon > 0)
    return np.array(touching)
