"""What speed.py and speed_engine.py share."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from spine_gym import Cable, Spine, load_spine


def seconds(run: Callable[[], object]) -> float:
    started = time.perf_counter()
    run()
    return time.perf_counter() - started


def in_turns(rounds: int, *runs: Callable[[], object]) -> np.ndarray:
    """The median time of each run. Taking turns exposes them all to the same changes of load."""
    return np.median([[seconds(run) for run in runs] for _ in range(rounds)], axis=0)


def small_actions(env: Any, steps: int) -> np.ndarray:
    """They keep the spine whole."""
    shape = (steps, *env.action_space.shape)
    return np.random.default_rng(0).uniform(-0.02, 0.02, shape).astype(np.float32)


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
