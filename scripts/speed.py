"""Measure the speed of the environments and controllers, as ratios within one run.

Prints Markdown. Run it on an otherwise idle machine.
"""

import argparse
import os
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium as gym
import mujoco
import numpy as np
from mujoco.batch import Batch
from threadpoolctl import threadpool_limits

from baselines.evaluation.rollout import make_env, prepare, run_episode
from baselines.mpc import IsMpc, SmoothingMpc
from baselines.mpc.printed import IsMpcProgram, SmoothingMpcProgram
from baselines.reports.formats import Table, as_markdown, number
from spine_gym import ENV_IDS, Cable, Spine, load_spine
from spine_gym.envs.registration import short_name

_BATCH = 256
_ASYNC_SIZES = (2, 4, 16, 64)
_SUBSTEPS = 10


def seconds(run: Callable[[], object]) -> float:
    started = time.perf_counter()
    run()
    return time.perf_counter() - started


def in_turns(rounds: int, *runs: Callable[[], object]) -> np.ndarray:
    """The median time of each run. Taking turns exposes them all to the same changes of load."""
    return np.median([[seconds(run) for run in runs] for _ in range(rounds)], axis=0)


def episode(env: Any, steps: int) -> Callable[[], None]:
    """A reset, then small random actions, which keep the spine whole."""
    actions = np.random.default_rng(0).uniform(-0.02, 0.02, (steps, *env.action_space.shape))

    def run() -> None:
        env.reset()
        for action in actions.astype(np.float32):
            env.step(action)

    env.reset(seed=0)
    return run


def repeated(steps: int, call: Callable[..., object], *arguments: object) -> Callable[[], None]:
    def run() -> None:
        for _ in range(steps):
            call(*arguments)

    return run


def single() -> Table:
    rows = [["Task", "Step (µs)", "Bare substeps (µs)", "Ratio"]]
    for env_id in (*ENV_IDS, "HalfCheetah-v5"):
        env = gym.make(env_id)
        sim: Any = env.unwrapped
        ours = env_id in ENV_IDS
        steps, substeps = (sim.task.steps, _SUBSTEPS) if ours else (300, sim.frame_skip)
        bare = repeated(steps, mujoco.mj_step, sim.model, sim.data, substeps)
        whole, physics = 1e6 * in_turns(31, episode(env, steps), bare) / steps
        name = short_name(env_id) if ours else env_id
        rows.append([name, *map(number, (whole, physics, whole / physics))])
    return Table("One environment", rows)


def vector() -> Table:
    rows = [["Task", "Steps/s", "Bare Batch", "Share (%)", "Best async (size)", "Times async"]]
    for env_id in ENV_IDS:
        sim = make_env(env_id, {})
        steps, batch = sim.task.steps, Batch(sim.model, _BATCH)
        batch.reset(keyframe=0)
        native = episode(gym.make_vec(env_id, _BATCH), steps)
        ours, bare = (
            _BATCH * steps / in_turns(5, native, repeated(steps, batch.step, None, _SUBSTEPS))
        )
        rates = {}
        for size in _ASYNC_SIZES:
            pool = gym.make_vec(env_id, size, "async")
            rates[size] = size * steps / in_turns(1, episode(pool, steps))[0]
            pool.close()
        best = max(rates, key=lambda size: rates[size])
        cells = [f"{ours:,.0f}", f"{bare:,.0f}", f"{100 * ours / bare:.0f}"]
        rows.append(
            [short_name(env_id), *cells, f"{rates[best]:,.0f} ({best})", number(ours / rates[best])]
        )
    return Table(f"{_BATCH} environments, on {os.cpu_count()} cores", rows)


def controllers() -> Table:
    rows = [
        ["Task", "is_mpc p50", "is_mpc p99", "id_mpc p50", "id_mpc p99", "Statics (% of episode)"]
    ]
    for env_id in ENV_IDS:
        cells = []
        for name in ("is_mpc", "id_mpc"):
            env, policy = prepare(env_id, {}, name, {})
            times = [run_episode(env, policy, seed).step_times for seed in range(1000, 1005)]
            cells += list(1e3 * np.percentile(times, (50, 99)))
        env, policy = prepare(env_id, {}, "is_mpc", {})
        whole, statics = in_turns(
            3,
            repeated(1, run_episode, env, policy, 1000),
            repeated(1, env.task.feedforward, env.task.draw_reference(np.random.default_rng(1000))),
        )
        rows.append([short_name(env_id), *map(number, (*cells, 100 * statics / whole))])
    return Table("The whole policy call on one core, in ms", rows)


def against_cvxpy() -> Table:
    """CVXPY takes about a second a step on the 3D smoothing problem, so it runs only 15."""
    rows = [["Policy", "Task", "Fast p50 (ms)", "CVXPY p50 (ms)", "Times faster"]]
    cases: list[tuple[str, Any, Any]] = [
        ("is_mpc", IsMpc, IsMpcProgram),
        ("smoothing_mpc", SmoothingMpc, SmoothingMpcProgram),
    ]
    for name, controller, program in cases:
        for env_id in (ENV_IDS[0], ENV_IDS[2]):
            env = make_env(env_id, {})
            policy = controller(env.task)
            fast = np.median([run_episode(env, policy, 0).step_times for _ in range(3)])
            policy.solver = program(env.task, policy.settings, solver=None)  # CVXPY's default
            if (controller, env_id) == (SmoothingMpc, ENV_IDS[2]):
                env = make_env(env_id, {"duration": 0.15})
            slow = np.median(run_episode(env, policy, 0).step_times)
            rows.append(
                [name, short_name(env_id), *map(number, (1e3 * fast, 1e3 * slow, slow / fast))]
            )
    return Table("Against the parametrised CVXPY version", rows)


def hanging_spine(count: int) -> Spine:
    """The 3D spine at any length. It hangs, since 30 vertebrae would buckle under their weight."""
    stock = load_spine("ultra_3d")
    bodies = [
        replace(stock.bodies[1], name=f"v{j}", position=(0, 0, 0.1 * j)) for j in range(count + 1)
    ]
    cables: list[Cable] = [
        replace(c, name=f"{j}{c.name}", start=(f"v{j}", c.start[1]), end=(f"v{j + 1}", c.end[1]))
        for j in range(count)
        for c in stock.cables[:8]
    ]
    return replace(stock, bodies=tuple(bodies), cables=tuple(cables), gravity=(0.0, 0.0, 9.81))


def scaling() -> Table:
    rows = [
        ["Vertebrae", "Cables", "Physics step (ms)", "Environment step (ms)", "is_mpc p50 (ms)"]
    ]
    for count in (3, 10, 30):
        options = {"spine": hanging_spine(count), "amplitude": 0.2, "duration": 0.2}
        env, policy = prepare(ENV_IDS[2], options, "is_mpc", {})
        step = in_turns(3, episode(env, 20))[0] / 20
        call = np.median(run_episode(env, policy, 0).step_times)
        times = (env.model.opt.timestep, step, call)
        rows.append([str(count), str(8 * count), *(number(1e3 * each) for each in times)])
    return Table("Growth with the number of vertebrae", rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (single, vector, controllers, against_cvxpy, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    chosen = parser.parse_args().only
    with threadpool_limits(1):
        print(as_markdown([parts[name]() for name in chosen]), end="")
