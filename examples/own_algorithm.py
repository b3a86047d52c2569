"""A learning algorithm of your own: random search for a linear policy (Mania et al., 2018).

It trains three seeds on TrunkTrack, and writes their weights and curve.csv into search/.
"""

import time
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.stats import trim_mean

import spine_gym
from spine_gym import Task

TASK, FOLDER = spine_gym.SUITES["trunk"][0], Path("search")
PAIRS, NOISE, ROUNDS = 32, 0.05, 32


def features(task: Task, observations: np.ndarray) -> np.ndarray:
    """Return the tip's error and velocity, and the preview of the path."""
    parts = {name: observations[..., place] for name, place in task.observations.fields.items()}
    return np.concatenate(
        [parts["error"], 2 * parts["velocities"][..., -3:], 2 * parts["preview"]], -1
    )


class Linear:
    """The trained policy. Its last two methods let `train --on` run it in batches."""

    action_mode, given = "residual", "from scratch, on inverse kinematics"

    def __init__(self, task: Task, training_seed: int = 0) -> None:
        self.task, self.files = task, [FOLDER / f"seed{training_seed}.npy"]
        self.weights = np.load(self.files[0])

    def reset(self, reference: Any, rng: Any) -> None:
        """It has no memory."""

    def act(self, observation: np.ndarray, step: Any) -> np.ndarray:
        return np.clip(features(self.task, observation) @ self.weights.T, -1, 1)

    def reset_batch(self, ids: np.ndarray, references: list[Any]) -> None:
        """Nor does a batch."""

    def act_batch(self, ids: np.ndarray, observations: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return self.act(observations, steps)


def squared_errors(envs: Any, weights: np.ndarray, seeds: list[int]) -> np.ndarray:
    """Return each one's mean squared error after 0.5 s. A failure is charged in full."""
    observations, errors, failed = envs.reset(seed=seeds)[0], [], np.zeros(len(seeds), bool)
    for _ in range(envs.task.steps):
        actions = np.matvec(weights, features(envs.task, observations))
        observations, _, ended, _, info = envs.step(actions)
        failed |= ended
        errors.append(np.where(failed, envs.task.structure.length, info["tip_distance"]))
    return np.asarray(np.square(errors[round(0.5 / envs.task.dt) :]).mean(axis=0))


def train(seed: int) -> list[str]:
    """Return the rows of the learning curve. It is scored in MuJoCo, on the curves' own seeds."""
    envs: Any = gym.make_vec(TASK, 2 * PAIRS, engine="compiled", action_mode="residual")
    judge = gym.make_vec(TASK, 8, action_mode="residual")
    envs.reset()  # Any compilation is then no part of the curve's time.
    rng, weights, rows, seconds = np.random.default_rng(seed), np.zeros((4, 18)), [], 0.0
    for done in range(1, ROUNDS + 1):
        started, changes = time.process_time(), NOISE * rng.standard_normal((PAIRS, *weights.shape))
        seeds = rng.integers(2**32, 2**33, PAIRS).tolist()  # Each pair shares its episode.
        trials = weights + np.vstack([changes, -changes])
        plus, minus = np.log(squared_errors(envs, trials, 2 * seeds)).reshape(2, PAIRS)
        weights -= 0.07 * np.tensordot(np.tanh(plus - minus), changes, 1)
        seconds += time.process_time() - started
        if done.bit_count() == 1:
            error = 1e3 * trim_mean(squared_errors(judge, weights, [*range(900, 908)]) ** 0.5, 0.25)
            rows.append(f"{seed},{done * 2 * PAIRS * envs.task.steps},{seconds:.2f},{error:.3f}")
            print(f"Seed {seed}, round {done}: {error:.1f} mm")
    np.save(FOLDER / f"seed{seed}.npy", weights)
    return rows


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    curve = [
        "seed,steps,cpu_seconds,score",
        *(row for s in range(3) for row in train(s)),
    ]
    (FOLDER / "curve.csv").write_text("\n".join(curve) + "\n")
