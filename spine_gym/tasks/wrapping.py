"""What a user's registration changes about a task, as a policy and a result must know it."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Wrapping:
    """The default stands for a stock environment.

    Attributes:
        env_id: The id that the user registered.
        code: A hash of the user's modules that make the environment.
        wrappers: The class of each wrapper, outermost first.
        observation_space: The space of what a policy gets, if the wrappers change the observation.
        action_space: The space of what a policy sends, if they change the action.
        changes: Which of "observation", "action" and "reward" they change.
    """

    env_id: str = ""
    code: str = ""
    wrappers: tuple[str, ...] = ()
    observation_space: Any = None
    action_space: Any = None
    changes: tuple[str, ...] = ()
