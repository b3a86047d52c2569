"""A controller of your own: inverse statics, a few steps ahead, to cancel the cables' lag.

python scripts/evaluate.py --policy examples.custom_controller:LookAhead is_mpc
"""

import numpy as np

from spine_gym import Reference, Task


class LookAhead:
    action_mode = "absolute"

    def __init__(self, task: Task, steps: int = 5) -> None:
        self.task, self.steps = task, steps

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        self.plan = self.task.feedforward(reference)

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        rest_lengths = self.plan[min(step + self.steps, self.task.steps)]
        return self.task.actions.action(rest_lengths, self.task.actions.center)
