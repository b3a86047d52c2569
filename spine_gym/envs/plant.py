"""The true plant of one episode, drawn from the task's uncertainty and hidden from the policy."""

from dataclasses import dataclass, replace

import numpy as np

from spine_gym._types import Array
from spine_gym.envs.task import Task
from spine_gym.mechanics.structure import Structure, structure_of

# Standard deviations at process_noise=1, from the paper's software.
POSE_PROCESS_NOISE, RATE_PROCESS_NOISE = 5e-4, 2e-4


@dataclass(frozen=True, eq=False)
class Plant:
    """One episode's draw. It is for analysis: a policy that reads it has left the contest."""

    stiffness: Array  # (C,), as are the next three. A failed cable has none.
    damping: Array
    calibration: Array  # Added to the motor's position to give the true rest length
    motor_lag: Array
    mass_factors: Array  # (B,)
    payload: float
    push: Array  # (D,), in N
    push_steps: range
    noise_seed: int


def draw_plant(task: Task, rng: np.random.Generator) -> Plant:
    """Draw a plant. Every number is always drawn, so switching one effect changes no other."""
    ranges, structure = task.uncertainty, structure_of(task.spine)
    cables = len(structure.stiffness)
    stiffness, damping, calibration, lag = rng.uniform(-1.0, 1.0, (4, cables))
    masses = rng.uniform(-1.0, 1.0, structure.num_bodies)
    payload, push_time, failure = rng.random(3).tolist()
    direction = rng.standard_normal(structure.dimension)

    intact = np.ones(cables)
    if ranges.failed_cable == "random":
        intact[int(failure * cables)] = 0.0
    elif isinstance(ranges.failed_cable, str):
        intact[[cable.name for cable in task.spine.cables].index(ranges.failed_cable)] = 0.0
    elif ranges.failed_cable is not None:
        intact[ranges.failed_cable] = 0.0
    pushed = min(max(1, round(ranges.push_duration / task.dt)), task.steps)
    start = int(push_time * (task.steps - pushed + 1))
    return Plant(
        stiffness=structure.stiffness * (1.0 + ranges.stiffness_spread * stiffness) * intact,
        damping=structure.damping * (1.0 + ranges.damping_spread * damping) * intact,
        calibration=ranges.calibration_error * calibration,
        motor_lag=np.interp(lag, (-1.0, 1.0), ranges.motor_lag),
        mass_factors=1.0 + ranges.mass_spread * masses,
        payload=ranges.payload[0] + payload * (ranges.payload[1] - ranges.payload[0]),
        push=direction * (ranges.push_force / np.linalg.norm(direction)),
        push_steps=range(start, start + pushed),
        noise_seed=int(rng.integers(2**63)),
    )


def sensor_noise(task: Task, plant: Plant) -> Array | None:
    """What the sensors add to the state and the tensions at each step, (steps + 1, 2Q + C)."""
    ranges, structure = task.uncertainty, structure_of(task.spine)
    if not (ranges.pose_noise or ranges.rate_noise or ranges.tension_noise):
        return None
    state = structure.state(np.full_like(structure.rest_pose, ranges.pose_noise), ranges.rate_noise)
    deviations = np.append(state, np.full_like(plant.stiffness, ranges.tension_noise))
    rng = np.random.default_rng((plant.noise_seed, 0))
    return deviations * rng.standard_normal((task.steps + 1, len(deviations)))


def process_deviations(task: Task) -> Array:
    """The standard deviation of the noise added to each state entry after a step."""
    structure = structure_of(task.spine)
    poses = np.full_like(structure.rest_pose, POSE_PROCESS_NOISE)
    return task.settings.process_noise * structure.state(poses, RATE_PROCESS_NOISE)


def process_noise(task: Task, plant: Plant) -> Array:
    deviations, rng = process_deviations(task), np.random.default_rng((plant.noise_seed, 1))
    return deviations * rng.standard_normal((task.steps + 1, len(deviations)))


def motor_gain(lag: Array | float, period: float) -> Array:
    """The fraction of the way to its command that a motor covers in one control step."""
    return -np.expm1(-period / np.maximum(lag, 1e-12))


def true_structure(
    nominal: Structure, stiffness: Array, mass_factors: Array, payload: Array
) -> Structure:
    """The statics of N plants. The payload is a point mass at the top vertebra's centre of mass."""
    inertia = nominal.pseudo_inertia * mass_factors[..., None, None]
    center = nominal.pseudo_inertia[-1, -1] / nominal.pseudo_inertia[-1, -1, -1]
    inertia[:, -1] += payload[:, None, None] * np.outer(center, center)
    return replace(nominal, stiffness=stiffness, pseudo_inertia=inertia)
