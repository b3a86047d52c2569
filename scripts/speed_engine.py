"""The tables of speed.py that compare the compiled engine with MuJoCo."""

import itertools
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from mujoco.batch import Batch
from speed_tools import in_turns, seconds, small_actions

import baselines
from baselines.environments import full_name, make_env, sim_of
from baselines.reports.formats import Table, number
from spine_gym import Simulator, Spine, inverse_statics, load_spine
from spine_gym.engine.batch import RobotBatch
from spine_gym.engine.schemes import Scheme
from spine_gym.envs.base import ENGINES
from spine_gym.tasks.tracking.settings import ACTION_MODES

_COUNT, _STEPS = 1024, 10
_CABLE_OPERATIONS, _BODY_OPERATIONS = 118, 210  # In one explicit step, counted in equations.py
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}


def simulation(
    spine: Spine, count: int = _COUNT, steps: int = _STEPS, gradients: bool = False
) -> Callable[[], object]:
    held = inverse_statics(spine, spine.rest_state).rest_lengths
    commands = held + np.random.default_rng(0).uniform(-1e-3, 1e-3, (count, steps, len(held)))
    simulator = Simulator(spine, count, steps, 0.01, threads=1)

    def run() -> object:
        states = simulator(spine.rest_state, commands)
        return simulator.gradients(states) if gradients else states

    run()
    return run


def simulate_beside_batch() -> np.ndarray:
    """Return the time of one robot's control step, in `simulate` and in a bare `mujoco.batch`."""
    envs: Any = gym.make_vec(full_name("3D"), _COUNT, num_threads=1)
    envs.reset(seed=0)
    envs.step(small_actions(envs, 1)[0])
    batch: Batch = envs._episodes.robots.physics.batch
    substeps = round(envs.dt / sim_of(make_env("3D", {})).model.opt.timestep)
    runs = simulation(load_spine("ultra_3d")), partial(batch.step, None, substeps)
    return in_turns(7, *runs) / _COUNT / [_STEPS, 1]


def share_of_peak() -> tuple[float, float]:
    """Return the operations per second of the Trunk's kernel, and of a large matrix product."""
    spine, matrix = load_spine("trunk"), np.ones((1500, 1500), np.float32)
    run = partial(RobotBatch(spine, _COUNT, _STEPS).run, 0.02, Scheme(20, False))
    work = _CABLE_OPERATIONS * spine.num_cables + _BODY_OPERATIONS * spine.num_vertebrae
    ours, peak = in_turns(7, run, partial(np.dot, matrix, matrix))
    return _COUNT * _STEPS * 21 * work / ours, 2 * len(matrix) ** 3 / peak


def apart(function: Callable[..., Any], *arguments: Any, **variables: str) -> Any:
    """Call a function in a new process, which has these environment variables."""
    os.environ.update(variables)
    try:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(function, *arguments).result()
    finally:
        for name in variables:
            del os.environ[name]


def engine_kernel() -> Table:
    rows = [["Instructions", "simulate (µs)", "mujoco.batch (µs)", "Times as fast"]]
    cases = simulate_beside_batch(), apart(simulate_beside_batch, **_AVX2)
    for name, (ours, theirs) in zip(("This processor's", "AVX2 alone"), cases, strict=True):
        rows.append([name, *map(number, (1e6 * ours, 1e6 * theirs, theirs / ours))])
    ours, peak = share_of_peak()
    note = (
        f"On the Trunk, the kernel does {ours / 1e9:.0f} billion operations a second. That is "
        f"{ours / peak:.0%} of what a large matrix product does on the same core."
    )
    return Table("One step of one 3D spine, on one core", rows, [note])


def memory_of(task: str, engine: str) -> float:
    """Return the bytes that one more environment takes."""
    sizes, kept = [], []
    for count in (_COUNT, _COUNT):
        kept.append(envs := gym.make_vec(full_name(task), count, engine=engine))
        envs.reset(seed=0)
        envs.step(small_actions(envs, 1)[0])
        pages = int(Path("/proc/self/statm").read_text().split()[1])  # Linux alone has this.
        sizes.append(pages * os.sysconf("SC_PAGE_SIZE"))
    return float(sizes[1] - sizes[0]) / _COUNT


def steps_per_second(task: str, threads: int, mode: str = "absolute") -> np.ndarray:
    """For each engine. An episode's time is that of a reset and of its steps, of which 12 run."""
    batches: list[Any] = [
        gym.make_vec(full_name(task), _COUNT, engine=engine, num_threads=threads, action_mode=mode)
        for engine in ENGINES
    ]
    for envs in batches:
        envs.reset(seed=0)
    resets = np.array([seconds(envs.reset) for envs in batches])
    actions, length = small_actions(batches[0], 12), batches[0].task.steps
    steps = [[seconds(partial(envs.step, own)) for envs in batches] for own in actions]
    return np.asarray(_COUNT * length / (resets + length * np.median(steps, axis=0)))


def engine_vectors() -> Table:
    heading = ["Task", "MuJoCo's steps/s", "The engine's", "Times as fast", "On every core"]
    rows = [[*heading, "MuJoCo's memory (kB)", "The engine's"]]
    for task in ("2DRobust", "3DRobust", "3DHardware", "TrunkTrack"):
        (theirs, ours), shared = steps_per_second(task, 1), steps_per_second(task, 0)
        memory = (f"{apart(memory_of, task, engine) / 1e3:.0f}" for engine in ENGINES)
        ratios = map(number, (ours / theirs, shared[1] / shared[0]))
        rows.append([task, f"{theirs:,.0f}", f"{ours:,.0f}", *ratios, *memory])
    return Table(f"{_COUNT:,} environments with their resets, on one core", rows)


def engine_modes() -> Table:
    rows = [["Task", "Actions", "MuJoCo's steps/s", "The engine's", "Times as fast"]]
    for task, mode in itertools.product(("2DRobust", "3DRobust"), ACTION_MODES):
        theirs, ours = steps_per_second(task, 0, mode)
        rows.append([task, mode, f"{theirs:,.0f}", f"{ours:,.0f}", number(ours / theirs)])
    return Table(f"{_COUNT:,} environments with their resets, on every core", rows)


def engine_gradients() -> Table:
    rows = [["Spine", "A rollout (µs a step)", "With its gradients", "Times as long"]]
    for name in ("ultra_2d", "ultra_3d", "trunk"):
        runs = (simulation(load_spine(name), 256, 50, gradients) for gradients in (False, True))
        alone, both = 1e6 * in_turns(7, *runs) / (256 * 50)
        rows.append([name, *map(number, (alone, both, both / alone))])
    return Table("256 robots for 50 steps, on one core", rows)


def positions_on(engine: str, task: str, policy: str, count: int) -> np.ndarray:
    """Return (steps, count, vertebrae, axes), with NaN once an episode has failed."""
    envs: Any = gym.make_vec(full_name(task), count, engine=engine)
    observations, path, failed = envs.reset(seed=0)[0], [], np.zeros(count, bool)
    rng, size = np.random.default_rng(0), envs.task.spine.dimension
    policies = [baselines.make_policy(policy, envs.task) for _ in range(count * bool(policy))]
    for each, reference in zip(policies, envs.references, strict=False):
        each.reset(reference, rng)
    for step in range(envs.task.steps):
        actions = rng.uniform(-0.3, 0.3, envs.action_space.shape)
        for index, each in enumerate(policies):
            actions[index] = each.act(observations[index], step)
        observations, _, ended, _, _ = envs.step(actions)
        failed |= ended
        states = np.where(failed[:, None], np.nan, envs.states)
        path.append(states.reshape(count, -1, 6 * size - 6)[..., :size])
    return np.array(path)


def engine_gaps() -> Table:
    rows = [["Task", "Actions", "Episodes", "RMS gap (mm)", "Failed in MuJoCo", "Ended otherwise"]]
    uncertain = ("2DRobust", "3DRobust", "3DHardware")
    cases = [(task, "", 32) for task in (*uncertain, "TrunkTrack", "TrunkDamage", "TrunkSwing")]
    for task, policy, count in cases + [(task, "id_mpc", 3) for task in uncertain]:
        theirs, ours = (positions_on(engine, task, policy, count) for engine in ENGINES)
        gap = 1e3 * np.sqrt(np.nanmean(((ours - theirs) ** 2).sum(axis=-1)))
        missed = [np.isnan(each[..., 0, 0]).sum(axis=0) for each in (theirs, ours)]
        counts = (missed[0] > 0).sum(), (missed[0] != missed[1]).sum()
        rows.append([task, policy or "random", str(count), number(gap), *map(str, counts)])
    return Table("The gap between the engines, over whole episodes", rows)
