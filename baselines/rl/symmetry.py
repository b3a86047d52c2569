"""Mirrors an agent's inputs and actions, left for right, so that each sample teaches twice."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from baselines.rl.settings import TrainingSettings
from spine_gym import InputError
from spine_gym.arrays import Array
from spine_gym.tasks.base import BaseTask


@dataclass(frozen=True, eq=False)
class Symmetry:
    """The mirror image of a row is `row @ inputs`, or `row @ actions`. Inputs are not scaled."""

    inputs: Array
    actions: Array


def symmetry_of(task: BaseTask, settings: TrainingSettings) -> Symmetry:
    try:
        mirrors = task.mirrors()
        needed = [*task.observations.fields, "action", *settings.critic_inputs]
        if missing := [name for name in needed if name not in mirrors]:
            raise InputError(f"the task's `mirrors` does not say how to mirror {missing[0]!r}.")
    except InputError as error:
        raise InputError(f"{error} Train with --hyperparameter mirror_weight=0.") from None
    blocks = [mirrors[name] for name in task.observations.fields]
    if settings.memory or settings.clock:
        blocks = [*blocks, mirrors["action"]] * (1 + len(settings.memory))
    if settings.clock:  # The mirror image of a gait is the same gait half a cycle later.
        blocks.append(-np.eye(2))
    blocks += [mirrors[name] for name in settings.critic_inputs]
    return Symmetry(block_diag(*blocks), mirrors["action"])
