"""What a task offers a policy, as the task and its wrappers state it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spine_gym.simulation.physics import SinglePhysics
from spine_gym.tasks.base import PARTS, BaseTask
from spine_gym.tasks.episodes import Episodes

_TRIAL_STEPS = 4


@dataclass(frozen=True)
class Interface:
    """Attributes:

    name: The task's `interface_name`.
    fields: Those of the observation, in order.
    ranked_by: The metric that ranks policies.
    changed_by: The user's class or environment that has changed each of "observation", "action"
        and "reward". A part that has its usual meaning is left out.
    """

    name: str
    fields: tuple[str, ...]
    action_mode: str
    ranked_by: str
    changed_by: dict[str, str]


def interface_of(task: BaseTask) -> Interface:
    changed_by = {part: owner for part in PARTS if (owner := task.changed_by(part))}
    silent = (kind for kind in task.subclasses() if "interface_changes" not in vars(kind))
    measuring = next((kind for kind in silent if "measure" in vars(kind)), None)
    if measuring and _replaces_measurements(task):
        changed_by = dict.fromkeys(("observation", "reward"), measuring.__name__) | changed_by
    fields = tuple(task.observations.fields)
    mode = task.actions.mode
    return Interface(task.interface_name, fields, mode, task.score_metric.name, changed_by)


def _replaces_measurements(task: BaseTask) -> bool:
    """Try a `measure` that declares nothing. One that only adds entries changes no interface."""
    stock: Any = type(task).__mro__[len(task.subclasses())]
    episodes = Episodes(task, SinglePhysics(task.make_model()))
    rng = np.random.default_rng(0)
    episodes.reset(np.zeros(1, dtype=np.intp), [rng])
    for _ in range(min(_TRIAL_STEPS, task.steps)):
        found = episodes.step(rng.uniform(-0.1, 0.1, (1, task.num_actions))).info
        usual = stock.measure(task, episodes.robots, episodes.state)
        if not all(np.array_equal(found.get(name, ()), usual[name]) for name in usual):
            return True
    return False
