"""Tries a controller at the corners of a task's stated ranges, and backs it off until it holds.

Unlike a linear check, a trial sees slack cables and motors at their limits.
"""

import json
import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

import numpy as np

from baselines.contract.policy import Policy
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.tasks.tracking.corners import Actor, Corners

_GOOD = 0.3  # Of open loop's error
_LATE_ALLOWANCE = 1.5
# A push can throw a hanging body off its cables, where feedback may do worse than none. That is
# accepted at one corner, from a setting that is clearly the better at most.
_WORST_ALLOWED, _USUAL_ASKED = 1.6, 0.7
_Setting = TypeVar("_Setting")
_verdicts: dict[str, int | None] = {}


def back_off(
    name: str, task: Task, settings: Sequence[_Setting], build: Callable[[Task, _Setting], Policy]
) -> _Setting | None:
    """The first of `settings` that does well at every corner, or else the best at its worst.

    Returns None, with a warning, if each would do worse than open loop.
    """
    # A trial of random references has a length of its own.
    unused = dict.fromkeys(("action_mode", "code", *["duration"] * (not task.goal.fixed)))
    key = json.dumps([repr(settings), task.describe() | unused])
    if key not in _verdicts:
        _verdicts[key] = _choose(Corners(task), settings, build)
    if (index := _verdicts[key]) is not None:
        return settings[index]
    warnings.warn(
        f"{name} runs open loop: no setting of its feedback holds at every corner of this task's "
        f"ranges on {task.spine.name!r}. Set its gains to force feedback, or lower "
        "disturbance_scale or control_period.",
        stacklevel=3,
    )
    return None


def _choose(
    corners: Corners, settings: Sequence[_Setting], build: Callable[[Task, _Setting], Policy]
) -> int | None:
    task, order = cast(Task, corners.task), list(corners.trials)
    bars = []
    for trial in corners.trials:
        whole, late = _errors(task, corners.run(trial)) + 1e-5 * task.structure.travel
        bars.append(np.array([whole, _LATE_ALLOWANCE * max(whole, late)]))
    best, least = None, _WORST_ALLOWED
    for index, setting in enumerate(settings):
        policy, worst, shares = build(task, setting), 0.0, []

        def start(reference: Reference, policy: Policy = policy) -> Actor:
            policy.reset(reference, np.random.default_rng(0))
            return policy.act

        for trial in order.copy():
            share = float((_errors(task, corners.run(trial, start)) / bars[trial]).max())
            shares.append(share)
            if share > worst:  # This trial is now the likeliest to rule out the next setting.
                worst = share
                order.insert(0, order.pop(order.index(trial)))
            if worst >= least:
                break
        else:
            if worst <= 1.0 or np.median(shares) <= _USUAL_ASKED:
                best, least = index, worst
        if least <= _GOOD:
            break
    return best


def _errors(task: Task, squares: Array) -> Array:
    """The RMS error over a trial, and over its last third, where a slow growth shows."""
    charged = np.nan_to_num(squares, nan=(2 * task.structure.length) ** 2)
    return np.sqrt([charged.mean(), charged[-len(charged) // 3 :].mean()])
