"""Measure the speed of the environments and controllers, as ratios within one run.

Prints Markdown. Run it on an otherwise idle machine.
"""

import argparse
import copy
import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import mujoco
import numpy as np
from mujoco.batch import Batch
from speed_engine import (
    engine_gaps,
    engine_gradients,
    engine_kernel,
    engine_modes,
    engine_vectors,
    simulation,
)
from speed_learning import learning
from speed_tools import hanging_spine, in_turns, seconds, small_actions
from threadpoolctl import threadpool_limits

import baselines
from baselines.environments import full_name, make_env, sim_of
from baselines.evaluation.rollout import prepare, run_episode
from baselines.mpc import IsMpc, SmoothingMpc
from baselines.mpc.printed import IsMpcProgram, SmoothingMpcProgram
from baselines.reports.formats import Table, as_markdown, number
from spine_gym import ENV_IDS, Task
from spine_gym.envs.registration import short_name

EXAMPLES = Path(__file__).parents[1] / "examples"
_BATCH = 256
_TASKS = [
    full_name(task)
    for task in ("2D", "3D", "2DRobust", "3DRobust", "3DHardware", "TrunkTrack", "BelkaWalk")
]
_TIMED_TASKS = ("2DRobust", "3DRobust", "3DHardware", "TrunkTrack", "TrunkSwing", "BelkaWalk")
_TIMED = (
    "is_mpc",
    "id_mpc+tuned",
    "nmpc+tuned",
    "mppi+tuned",
    "pid+tuned",
    "tip_pid+tuned",
    "scratch_ppo",
)


def episode(env: Any, steps: int) -> Callable[[], None]:
    actions = small_actions(env, steps)

    def run() -> None:
        env.reset()
        for action in actions:
            env.step(action)

    env.reset(seed=0)
    return run


def bare_steps(sim: Any, steps: int) -> Callable[[], None]:
    """Replays an episode's controls, since the cost of contact depends on the motion."""
    sim.reset(seed=0)
    model, start, controls = copy.copy(sim.model), copy.copy(sim.data), []
    data, substeps = copy.copy(start), round(sim.dt / model.opt.timestep)
    for action in small_actions(sim, steps):
        sim.step(action)
        controls.append(sim.data.ctrl.copy())

    def run() -> None:
        mujoco.mj_copyData(data, model, start)
        for control in controls:
            data.ctrl[:] = control
            mujoco.mj_step(model, data, substeps)

    return run


def single() -> Table:
    rows = [["Task", "Step (µs)", "Bare substeps (µs)", "Ratio", "ms for a simulated second"]]
    for env_id in (*_TASKS, "HalfCheetah-v5", "Ant-v5"):
        env = gym.make(env_id)
        sim: Any = env.unwrapped
        steps = sim.task.steps if env_id in _TASKS else 300
        bare = bare_steps(sim, steps)
        whole, physics = 1e6 * in_turns(5, episode(env, steps), bare) / steps
        name = short_name(env_id) if env_id in _TASKS else env_id
        rows.append([name, *map(number, (whole, physics, whole / physics, 1e-3 * whole / sim.dt))])
    return Table("One environment", rows)


def interleaved(envs: Any) -> np.ndarray:
    """The time of one episode with its reset, and of bare steps with the same controls."""
    envs.reset(seed=0)
    times, physics = np.array([seconds(envs.reset), 0.0]), envs._episodes.robots.physics
    batch, substeps = Batch(physics.model, _BATCH), round(envs.dt / physics.model.opt.timestep)
    batch.state[:] = physics.batch.state
    for actions in small_actions(envs, envs.task.steps):
        times[0] += seconds(partial(envs.step, actions))
        batch.ctrl[:] = physics.batch.ctrl
        times[1] += seconds(partial(batch.step, None, substeps))
    return times


def serial_share(env_id: str) -> float:
    """Return the share of a vector step that is outside MuJoCo's batch, with that on one thread."""
    envs: Any = gym.make_vec(env_id, _BATCH, num_threads=1)
    envs.reset(seed=0)
    batch, inside = envs._episodes.robots.physics.batch, []

    def timed(call: Callable[..., Any]) -> Callable[..., Any]:
        def run(*args: Any, **kwargs: Any) -> Any:
            started, result = time.perf_counter(), call(*args, **kwargs)
            inside.append(time.perf_counter() - started)
            return result

        return run

    for name in ("step", "forward", "rollout"):
        setattr(batch, name, timed(getattr(batch, name)))
    whole = sum(seconds(partial(envs.step, actions)) for actions in small_actions(envs, 30))
    return 1 - sum(inside) / whole


def vector() -> Table:
    rows = [["Task", "Steps/s", "Bare Batch", "Share (%)", "A step's share on one thread (%)"]]
    for env_id in _TASKS:
        envs: Any = gym.make_vec(env_id, _BATCH)
        ours, theirs = _BATCH * envs.task.steps / interleaved(envs)
        shares = f"{100 * ours / theirs:.0f}", f"{100 * serial_share(env_id):.1f}"
        rows.append([short_name(env_id), f"{ours:,.0f}", f"{theirs:,.0f}", *shares])
    return Table(f"{_BATCH} environments, on {os.cpu_count()} cores", rows)


def controllers() -> Table:
    def cell(policy: str, task: str) -> str:
        with suppress(baselines.OtherTaskError):
            found = baselines.evaluate(policy, task, episodes=2)["summary"]
            return " / ".join(number(found[f"step_time_p{p}_ms"]) for p in (50, 99))
        return ""

    heading = [f"{task} ({1e3 * sim_of(make_env(task, {})).dt:g} ms)" for task in _TIMED_TASKS]
    rows = [[policy, *(cell(policy, task) for task in _TIMED_TASKS)] for policy in _TIMED]
    return Table(
        "A policy's step in ms: the median / the 99th percentile", [["Policy", *heading], *rows]
    )


def in_cvxpy(controller: Any, program: Any) -> Callable[[Task], Any]:
    def build(task: Task) -> Any:
        policy = controller(task)
        policy.solver = program(task, policy.settings, solver=None)  # CVXPY's default
        return policy

    return build


def peers() -> Table:
    """Each pair runs the start of the bend in turns. A slow peer in 3D gets fewer steps."""
    rows = [["Ours", "Peer", "Task", "Ours p50 (ms)", "Peer p50 (ms)", "Times as fast"]]
    cvxpy_is_mpc = in_cvxpy(IsMpc, IsMpcProgram)
    cases: list[tuple[str, str, Any, float]] = [
        ("is_mpc", "CVXPY", cvxpy_is_mpc, 1.0),
        ("is_mpc", "do-mpc", f"{EXAMPLES}/do_mpc_controller.py:DoMpc", 0.15),
        ("id_mpc", "CVXPY is_mpc", cvxpy_is_mpc, 1.0),
        ("smoothing_mpc", "CVXPY", in_cvxpy(SmoothingMpc, SmoothingMpcProgram), 0.04),
    ]
    for ours, name, peer, duration in cases:
        for env_id, seconds_run in (("2D", 1.0), ("3D", duration)):
            pairs = [
                prepare(env_id, {"duration": s}, p, {})
                for p, s in ((ours, 1.0), (peer, seconds_run))
            ]
            times = [
                [np.median(run_episode(*pair, 0).step_times) for pair in pairs] for _ in range(3)
            ]
            fast, slow = 1e3 * np.median(times, axis=0)
            rows.append([ours, name, env_id, *map(number, (fast, slow, slow / fast))])
    return Table("Against other implementations", rows)


def scaling() -> Table:
    rows = [["Vertebrae", "Environment step (ms)", "simulate, for each robot (µs)", "is_mpc (ms)"]]
    for count in (3, 10, 30):
        options = {"spine": hanging_spine(count), "amplitude": 0.2, "duration": 0.4}
        env, policy = prepare(ENV_IDS[2], options, "is_mpc", {})
        step = in_turns(3, episode(env, 40))[0] / 40
        call = np.median([run_episode(env, policy, 0).step_times for _ in range(3)])
        rollouts = in_turns(3, simulation(hanging_spine(count), 128, 10))[0] / 1280
        rows.append([str(count), *map(number, (1e3 * step, 1e6 * rollouts, 1e3 * call))])
    return Table("Growth with the number of vertebrae", rows)


if __name__ == "__main__":
    every = (
        single,
        vector,
        engine_kernel,
        engine_vectors,
        engine_modes,
        engine_gradients,
        engine_gaps,
        learning,
        controllers,
        peers,
        scaling,
    )
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    chosen = parser.parse_args().only
    with threadpool_limits(1):
        for name in chosen:
            print(as_markdown([parts[name]()], header=False), end="", flush=True)
