"""What a user's Gymnasium wrappers change about a task, as a policy and a result must know it."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Wrapping:
    """The default is no wrapper at all.

    Attributes:
        wrappers: The class of each wrapper, outermost first, with any arguments that it recorded.
        observation_space: The space of what a policy gets, if the wrappers change the observation.
        action_space: The space of what a policy sends, if they change the action.
        changes_reward: Whether the reward is other than the task's own.
    """

    wrappers: tuple[str, ...] = ()
    observation_space: Any = None
    action_space: Any = None
    changes_reward: bool = False

    def describe(self) -> dict[str, Any]:
        changed = {"observation": self.observation_space, "action": self.action_space}
        described = {"wrappers": list(self.wrappers)} if self.wrappers else {}
        return described | {
            f"{name}_wrappers": list(self.wrappers)
            for name, space in changed.items()
            if space is not None
        }
