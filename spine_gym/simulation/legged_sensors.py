"""The sensors through which a task reads a legged robot, and where each is in `sensordata`."""

import itertools
import xml.etree.ElementTree as ET

import mujoco
import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.spine import Spine
from spine_gym.simulation.anatomy import anatomy
from spine_gym.simulation.elements import add


def add_sensors(parent: ET.Element, spine: Spine, nested: bool) -> None:
    """Each sensor is named GROUP/PART, and the sensors of a group are next to each other."""
    assert spine.feet is not None
    feet = ["/".join(foot) + "/foot" for foot in spine.feet.nodes]
    hinges = [f"{body.name}/hinge" for body in spine.bodies if body.hinge]
    names = [body.name for body in spine.vertebrae]
    for foot in feet:
        touch = {"geom1": "ground", "geom2": foot, "reduce": "netforce"}
        add(parent, "contact", name=f"contacts/{foot}", data="found force pos", **touch)
    add(parent, "contact", name="counts/ground", geom1="ground", data="found")
    add(parent, "contact", name="counts/all", data="found")
    motions = {"feet": "framepos", "foot_velocities": "framelinvel", "foot_spins": "frameangvel"}
    for (group, tag), foot in itertools.product(motions.items(), feet):
        add(parent, tag, name=f"{group}/{foot}", objtype="geom", objname=foot)
    for name in (*(cable.name for cable in spine.cables), *hinges):
        add(parent, "actuatorfrc", name=f"forces/{name}", actuator=name)
    for name in hinges:
        add(parent, "jointvel", name=f"hinge_speeds/{name}", joint=name)
    for name in names:
        add(parent, "framepos", name=f"centers/{name}", objtype="xbody", objname=name)
    for axis in "xyz":
        add(parent, f"frame{axis}axis", name=f"axes/{axis}", objtype="xbody", objname=names[0])
    for earlier, later in () if nested else itertools.pairwise(names):
        for tag in ("framepos", "framequat", "framelinvel", "frameangvel"):
            # A ball joint's rate is in the later body's frame, so that sensor looks backwards.
            seen, frame = (earlier, later) if tag == "frameangvel" else (later, earlier)
            pair = {"objtype": "xbody", "objname": seen, "reftype": "xbody", "refname": frame}
            add(parent, tag, name=f"relative/{later}/{tag}", **pair)


class SensorMap:
    """Each group's slice of `sensordata`.

    Attributes:
        contacts: For each foot: how many contacts it has, their net force and their centre.
        counts: The number of contacts with the ground, and the number in all.
    """

    def __init__(self, spine: Spine, model: mujoco.MjModel) -> None:
        def group(name: str) -> slice:
            sensors = map(model.sensor, range(model.nsensor))
            own = [sensor for sensor in sensors if sensor.name.startswith(f"{name}/")]
            return slice(own[0].adr[0], own[-1].adr[0] + own[-1].dim[0]) if own else slice(0, 0)

        self.contacts, self.feet = group("contacts"), group("feet")
        self.foot_velocities, self.foot_spins = group("foot_velocities"), group("foot_spins")
        self.forces, self.hinge_speeds = group("forces"), group("hinge_speeds")
        self.tensions = slice(self.forces.start, self.forces.start + spine.num_cables)
        self.centers, self.axes, self._relative = group("centers"), group("axes"), group("relative")
        self.counts = group("counts")
        self._anatomy, self._size = anatomy(spine, model), model.nq
        self._built = np.diff([body.position for body in spine.vertebrae], axis=0)

    def joints(self, state: Array, readings: Array) -> tuple[Array, Array]:
        """Return the joint coordinates and rates of nested vertebrae, even for free ones."""
        parts, count = self._anatomy, len(state)
        if parts.is_nested:
            return state.take(parts.joints, 1), state[:, self._size + 6 :]
        pairs = readings[:, self._relative].reshape(count, -1, 13)
        turns = pairs[..., 4:7] * np.copysign(1.0, pairs[..., 3:4])
        places = np.dstack([pairs[..., :3] - self._built, turns]).reshape(count, -1)
        rates = np.dstack([pairs[..., 7:10], -pairs[..., 10:]]).reshape(count, -1)
        hinges = state.take(parts.hinges, 1), state.take(self._size + parts.hinge_rates, 1)
        return np.hstack([places, hinges[0]]), np.hstack([rates, hinges[1]])
