"""A robot's parts put together, before they have been checked. `Spine` is the checked form."""

from dataclasses import dataclass

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.parts import Body, Cable, Camera, Feet, Motor, Vector

POSE_COORDINATES = {2: ("x", "z", "gamma"), 3: ("x", "y", "z", "theta", "gamma", "phi")}
RIG_KEYS = ("motor_lag", "motor_delay", "motor_speed", "camera")
SPOOL_KEYS = ("offset", "spool_gain", "backlash")


@dataclass(frozen=True)
class Assembly:
    """`Spine` explains the fields."""

    name: str
    bodies: tuple[Body, ...]
    cables: tuple[Cable, ...]
    gravity: Vector
    pretension: float = 50.0
    travel: float | None = None
    bar_radius: float | None = None
    floating: bool = False
    feet: Feet | None = None
    motors: tuple[Motor, ...] = ()
    motor_lag: float | None = None
    motor_delay: float | None = None
    camera: Camera | None = None
    motor_speed: float | None = None

    @property
    def camera_delay(self) -> float | None:
        """The camera's delay in seconds, or None if the spine states none."""
        return self.camera.delay if self.camera else None

    @property
    def dimension(self) -> int:
        return len(self.gravity)

    @property
    def vertebrae(self) -> tuple[Body, ...]:
        """The bodies that move freely: all but a fixed base, and those that have a parent."""
        return (
            tuple(b for b in self.bodies if b.parent is None) if self.floating else self.bodies[1:]
        )

    @property
    def num_vertebrae(self) -> int:
        return len(self.vertebrae)

    @property
    def num_cables(self) -> int:
        return len(self.cables)

    @property
    def has_tendons(self) -> bool:
        """Whether any cable slides through a node."""
        return any(cable.via for cable in self.cables)

    @property
    def motor_names(self) -> tuple[str, ...]:
        """One for each entry of an action. With no `motors`, each cable has one of its own name."""
        return tuple(part.name for part in self.motors or self.cables)

    @property
    def rig_keys(self) -> list[tuple[str | int, ...]]:
        """Where it states something of a real rig, each as a path of keys in its file."""
        found: list[tuple[str | int, ...]] = [
            (k,) for k in RIG_KEYS if getattr(self, k) is not None
        ]
        for index, cable in enumerate(self.cables):
            found += [("cables", index, k) for k in SPOOL_KEYS if getattr(cable, k) is not None]
        return found

    @property
    def rest_state(self) -> Array:
        """The state with every vertebra upright and still, shape (6 or 12 per vertebra,)."""
        state = np.zeros((self.num_vertebrae, 2 * len(POSE_COORDINATES[self.dimension])))
        state[:, : self.dimension] = [body.position for body in self.vertebrae]
        return state.ravel()

    def point(self, body: str, node: str) -> Array:
        """Where a node is, as built."""
        (owner,) = (each for each in self.bodies if each.name == body)
        return np.add(owner.position, owner.node(node))

    def cable_lengths(self) -> Array:
        """As built."""
        paths = ([self.point(*node) for node in cable.path] for cable in self.cables)
        return np.array([np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in paths])
