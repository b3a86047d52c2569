"""Unscored episodes on the plant of a scored one, whose logs a policy may learn from."""

import copy

import numpy as np

from baselines.contract.policy import Needs, Policy
from baselines.environments import Env, sim_of
from spine_gym import Log, Task
from spine_gym.envs.single import Step
from spine_gym.mechanics.camera import seen_by_camera

CAMERA_RATE = 25.0  # Hz
POSITION_NOISE, ANGLE_NOISE = 5e-4, 5e-3  # m and rad: the standard deviations of its readings


def require_practice(env: Env) -> None:
    Needs(("tracking",), ()).check("--practice", sim_of(env).task)


def practise(env: Env, policy: Policy, seed: int, number: int, rng: np.random.Generator) -> None:
    """Run practice episode `number`, counted from 1, and give the policy's `learn` its log."""
    sim, steps, commands = sim_of(env), list[Step](), []

    def listen(step: Step) -> None:
        steps.append(step)
        commands.append(sim.last_command)

    sim.listeners.append(listen)
    try:
        observation, _ = env.reset(seed=seed, options={"practice": number})
        policy.reset(copy.deepcopy(sim.reference), rng)
        is_over = False
        while not is_over and len(steps) <= sim.task.steps:
            observation, _, terminated, truncated, _ = env.step(
                policy.act(observation, len(steps) - 1)
            )
            is_over = terminated or truncated
    finally:
        sim.listeners.remove(listen)
    if hasattr(policy, "learn"):
        policy.learn(_log(sim.task, steps, np.array(commands), (seed, number)))


def _log(task: Task, steps: list[Step], commands: np.ndarray, entropy: tuple[int, int]) -> Log:
    """The first row is a step before the episode, and has the starting command."""
    structure, times = task.structure, np.arange(len(steps)) * task.dt
    poses = seen_by_camera(
        task.spine, np.array([step.state[structure.pose_index] for step in steps])
    )
    noise = np.random.default_rng((*entropy, 7)).standard_normal(poses.shape)
    poses = poses + noise * np.where(structure.is_angle, ANGLE_NOISE, POSITION_NOISE)
    poses[np.diff(np.floor(times * CAMERA_RATE + 1e-9), prepend=-1) == 0] = np.nan
    tensions = task.observations.decode(np.array([step.observation for step in steps])).tensions

    def padded(rows: np.ndarray, before: int, after: int) -> np.ndarray:
        return np.pad(rows, ((before, after), (0, 0)), constant_values=np.nan)

    parts = padded(commands, 0, 1), padded(poses, 1, 0), padded(tensions, 1, 0)
    return Log(np.append(-task.dt, times), *parts, name=f"practice episode {entropy[1]}")
