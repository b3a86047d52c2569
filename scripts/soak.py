"""The long forms of two tests: a million random actions, and a thousand whole references."""

import argparse
import resource
import sys
from collections import Counter
from typing import Any

import gymnasium as gym
import numpy as np
from tqdm import trange

from baselines.environments import make_env, sim_of
from spine_gym import SUITES
from spine_gym.tasks.tracking.reach import reach_of


def random_actions(steps: int) -> bool:
    """MuJoCo's clock restarts when MuJoCo resets itself, which is how an unreported one shows."""
    env, rng = sim_of(make_env("TensegritySpine3DRobust-v0", {})), np.random.default_rng(0)
    env.reset(seed=0)
    seen: Counter[str] = Counter()
    memory = []
    for step in trange(steps, disable=None):
        clock = env.data.time
        observation, reward, terminated, truncated, info = env.step(rng.uniform(-1, 1, 24))
        reason = info["termination_reason"]
        seen["not finite"] += not np.isfinite(observation.sum() + reward)
        seen["unreported resets"] += (
            abs(env.data.time - clock - env.dt) > 1e-9 and reason != "diverged"
        )
        if terminated or truncated:
            seen[f"episodes ended by {reason or 'time'}"] += 1
            env.reset()
        if (step + 1) % max(steps // 10, 1) == 0:
            memory.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    print(f"{steps:,} random steps: {dict(seen)}. Peak memory after each tenth: {memory}")
    return not (seen["not finite"] or seen["unreported resets"]) and memory[-1] < 1.02 * memory[0]


def legged_actions(steps: int) -> bool:
    """A third on each task. Each action is held for a while, so that the robots fall too."""
    seen: Counter[str] = Counter()
    for env_id in SUITES["legged"]:
        envs: Any = gym.make_vec(env_id, 50)
        rng, clock = np.random.default_rng(0), envs._episodes.robots.physics.field("time")
        envs.reset(seed=0)
        actions, restarting = np.zeros(envs.action_space.shape), np.zeros(50, dtype=bool)
        for _ in trange(-(-steps // 150), disable=None):
            changed = rng.random(50) < np.geomspace(0.02, 1.0, 50)
            actions[changed], before = rng.uniform(-1, 1, actions[changed].shape), clock.copy()
            observations, rewards, terminated, truncated, info = envs.step(actions)
            told = restarting | (info["termination_reason"] == "diverged")
            seen["not finite"] += int(not np.isfinite(observations.sum() + rewards.sum()))
            seen["unreported resets"] += int(
                ((np.abs(clock - before - envs.dt) > 1e-9) & ~told).sum()
            )
            restarting = terminated | truncated
            seen.update(
                f"ended by {reason or 'time'}" for reason in info["termination_reason"][restarting]
            )
    print(f"{steps:,} random steps on the legged tasks: {dict(seen)}")
    return not (seen["not finite"] or seen["unreported resets"])


def references(seeds: int) -> bool:
    faults = 0
    for env_id in ("TensegritySpine2DTrack-v0", "TensegritySpine3DTrack-v0"):
        task = sim_of(make_env(env_id, {})).task
        reach = reach_of(task.spine, task.pretension)
        for seed in trange(seeds, disable=None):
            reference = task.draw_reference(gym.utils.seeding.np_random(seed)[0])
            faults += reach.first_fault(reference.poses) is not None
    print(f"{seeds} references of each Track task: {faults} collide or cannot be held")
    return not faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--only-legged", action="store_true")
    args = parser.parse_args()
    results = [legged_actions(args.steps)]
    results += [] if args.only_legged else [random_actions(args.steps), references(args.seeds)]
    sys.exit(not all(results))
