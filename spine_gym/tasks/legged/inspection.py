"""Whether a legged robot stands, and what each foot carries."""

from dataclasses import dataclass

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.spine import Spine
from spine_gym.simulation.physics import SinglePhysics
from spine_gym.tasks.episodes import Episodes
from spine_gym.tasks.legged.scoring import foot_names
from spine_gym.tasks.legged.walk import WalkTask

_SECONDS = 3.0


@dataclass(frozen=True, eq=False)
class Stance:
    """The nominal robot, after three seconds on level ground with its motors at zero.

    Attributes:
        failure: Why it does not stand, or "".
        sag: How far its middle vertebra has sunk, in m.
    """

    failure: str
    foot_loads: dict[str, float]
    tensions: Array
    sag: float
    integrator: str
    timestep: float


def inspect_stance(spine: Spine) -> Stance:
    task = WalkTask(spine=spine, duration=_SECONDS, disturbance_scale=0.0)
    physics = SinglePhysics(task.make_model())
    physics.sense()
    built = physics.data.xpos[task.anatomy.middle, 2]
    episodes = Episodes(task, physics)
    episodes.reset(np.zeros(1, dtype=np.intp), [np.random.default_rng(0)])
    for _ in range(task.steps):
        info = episodes.step(np.zeros((1, task.num_actions))).info
        if failure := task.failure_reasons[info["termination_code"][0]]:
            break
    loads = dict(zip(foot_names(task), info["foot_loads"][0].tolist(), strict=True))
    sag = built - physics.data.xpos[task.anatomy.middle, 2]
    integrator = "implicitfast" if task.anatomy.is_nested else "discrete"
    return Stance(failure, loads, info["tensions"][0], sag, integrator, task.timestep)
