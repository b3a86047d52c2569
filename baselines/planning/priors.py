"""What the planners' estimator assumes about each part of its estimate."""

from typing import NamedTuple

import numpy as np

from baselines.linear.scales import UNIFORM_DEVIATION, scales_of
from spine_gym import Task
from spine_gym.arrays import Array
from spine_gym.tasks.tracking.noise import POSE_PROCESS_NOISE


class Block(NamedTuple):
    """One part of the estimate. The last three fields are one number, or one for each entry."""

    size: int  # Zero if the task does not have this error
    prior: Array | float  # The standard deviation at the start
    growth: Array | float  # That of the change in one step
    nudge: Array | float  # The step of its finite difference


def estimate_blocks(
    task: Task, unit: Array, cells: int, drift: float, load_drift: float
) -> dict[str, Block]:
    """`unit` has the usual size of each entry of the state, and `cells` counts the load cells."""
    spine = task.spine
    ranges = task.uncertainty
    structure = task.structure
    scales = scales_of(task)
    cables = spine.num_cables
    slow = drift * task.dt**0.5
    jolts = task.settings.process_noise * POSE_PROCESS_NOISE
    is_damped = np.mean(structure.damping / structure.stiffness) > task.dt / 2
    # An error in a motor's lag looks like one in its cable's damping.
    lag = np.ptp(ranges.motor_lag) / 2 * np.mean(structure.stiffness / (structure.damping + 1e-9))
    payload = UNIFORM_DEVIATION * np.ptp(ranges.payload) / 2
    ball = np.array([ranges.ball_mass_spread, ranges.contact_spread, ranges.contact_spread])
    ball = ball if task.ball else np.zeros(0)
    push = max(ranges.push_force, 0.01 * scales.tension)
    angles = 3 if spine.dimension == 3 else 1
    return {
        "state": Block(
            size=len(unit), prior=0.01 * unit, growth=np.hypot(0.01 * unit, jolts), nudge=0.2 * unit
        ),
        "offset": Block(
            size=cables,
            prior=UNIFORM_DEVIATION * ranges.calibration_error + 0.01 * scales.length,
            growth=0.1 * scales.length * slow,
            nudge=0.1 * scales.length,
        ),
        "stiffness": Block(
            size=cables,
            prior=UNIFORM_DEVIATION * ranges.stiffness_spread + 1e-3,
            growth=0.003 * slow,
            nudge=0.02,
        ),
        "damping": Block(
            size=cables if is_damped else 0,
            prior=UNIFORM_DEVIATION * np.hypot(ranges.damping_spread, lag),
            growth=0.1 * slow,
            nudge=0.05,
        ),
        "mass": Block(
            size=spine.num_vertebrae if ranges.mass_spread else 0,
            prior=UNIFORM_DEVIATION * ranges.mass_spread,
            growth=0.0,
            nudge=0.1,
        ),
        "payload": Block(
            size=1,
            prior=payload,
            growth=load_drift * payload * task.dt**0.5 if ranges.payload_change else 0.0,
            nudge=0.05 * (spine.bodies[-1].mass or 0.0),
        ),
        "ball": Block(
            size=len(ball), prior=UNIFORM_DEVIATION * ball + 1e-3, growth=0.0, nudge=0.02
        ),
        "push": Block(
            size=spine.dimension,
            prior=0.0,
            growth=0.1 * load_drift * push,
            nudge=0.01 * scales.tension,
        ),
        "gain": Block(
            size=cells if ranges.tension_gain_error else 0,
            prior=UNIFORM_DEVIATION * ranges.tension_gain_error,
            growth=0.0,
            nudge=0.01,
        ),
        "bias": Block(
            size=angles if ranges.orientation_bias else 0,
            prior=ranges.orientation_bias,
            growth=0.0,
            nudge=0.01,
        ),
    }
