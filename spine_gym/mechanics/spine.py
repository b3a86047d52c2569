"""A spine as validated, immutable data. All values are in SI units."""

from dataclasses import dataclass

from spine_gym.mechanics.assembly import Assembly
from spine_gym.mechanics.validation import check_spine


@dataclass(frozen=True)
class Spine(Assembly):
    """A base (the first body), the vertebrae that it carries, and their cables.

    Attributes:
        gravity: Acceleration, whose length (2 or 3) makes the spine planar or spatial.
        pretension: The least force density that tasks keep in each cable, in N/m.
        travel: How far an action moves a rest length from its value at rest. By default, 70% of
            the shortest cable.
        bar_radius: By default, 3% of the shortest cable.
        floating: Whether this is a legged robot, whose base is free and which stands on `feet`.
        motors: One for each entry of an action. A cable that none drives is passive. If a fixed
            spine lists none, each cable has a motor of its own.
        motor_lag: The time constant of a rig's motors, in seconds.
        motor_delay: How long a command takes to reach them, in seconds.
        motor_speed: Their limit, in m/s, where each cable has a motor of its own.
        camera: The frame in which a rig's logs give its pose.
    """

    def __post_init__(self) -> None:
        check_spine(self)
