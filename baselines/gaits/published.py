"""Belka's open-loop gait, as the Berkeley Emergent Space Tensegrities Lab published it.

The timings are from NASA-Tensegrity-Robotics-Toolkit/NTRTsim (branch laika, commit b478021).
"""

import numpy as np

from baselines.contract.policy import Needs
from baselines.gaits.standing import BELKA_ROLES, HIPS, Stand
from spine_gym.tasks.legged.walk import WalkTask

_CYCLE, _PACE, _HIP_LAG = 2.9, 1.5, 0.2  # In the lab's unit of time; those units a second; s
_SWING = np.radians(20.0)
# For each motor: times, and the hip's angle or the fraction by which its first cable is shorter.
_KNOTS = {
    **{
        hip: ((start, start + 0.1, 2.8, 2.9), (0.0, _SWING, _SWING, 0.0))
        for hip, start in zip(HIPS, (1.8, 0.5, 2.4, 1.0), strict=True)
    },
    "bend": ((0.2, 0.4, 1.2, 1.6, 2.6, 2.8), (0.0, -0.08, -0.08, 0.18, 0.18, 0.0)),
    "twist": (
        (0.2, 0.4, 0.8, 1.0, 1.2, 1.3, 2.0, 2.2, 2.6, 2.8),
        (0.0, 0.065, 0.065, -0.055, -0.055, -0.04, -0.04, 0.065, 0.065, 0.0),
    ),
}


class PublishedGait(Stand):
    """It ignores the command and the observation."""

    given = "the lab's gait"
    _needs = Needs(("walk",), ("action",))

    def __init__(self, task: WalkTask) -> None:
        super().__init__(task)
        self._actions = np.zeros((task.steps + 1, task.num_actions), dtype=np.float32)
        phases, gain = task.times * _PACE % _CYCLE, -np.expm1(-task.dt / _HIP_LAG)
        for index, knots in zip(
            self.motors_named(list(_KNOTS), BELKA_ROLES), _KNOTS.values(), strict=True
        ):
            motor, values = task.spine.motors[index], np.interp(phases, *knots)
            if motor.hinge:
                for step in range(1, len(values)):
                    values[step] = values[step - 1] + gain * (values[step] - values[step - 1])
            self._actions[:, index] = values / (motor.angle or -motor.cables[0][1])

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        return np.asarray(self._actions[(self._earlier_steps + step) % len(self._actions)])
