"""Says whether two tasks are the same, and how they differ if they are not."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cache

from baselines.storage.documents import Document, differences
from spine_gym import load_spine
from spine_gym.envs.registration import TASKS, make_task
from spine_gym.files.spine_file import STOCK_NAMES
from spine_gym.fitting.likeness import is_fit_of
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.identity import spine_hash

_OF_KIND = (
    "kind",
    "spine",
    "spine_hash",
    "control_period",
    "pretension",
    "robust",
    "sensors",
    "rough",
    "hold_spine",
    "observation_changed_by",
    "action_changed_by",
)


class Same(Enum):
    """How alike two tasks must be for some purpose.

    Attributes:
        SETTINGS: Every setting agrees. A run or a sweep may then go on.
        RULES: All but the action mode agree, since each policy may choose its own. Scores may
            then be compared.
        KIND: An agent or a tuning for one suits the other. The disturbances and the duration may
            differ, and a user's reference counts as one more random one.
        FAMILY: The same shipped agent is meant, though it may not suit the other settings.
        INTERFACE: An observation and an action mean the same, so training may start from an agent.
    """

    SETTINGS = auto()
    RULES = auto()
    KIND = auto()
    FAMILY = auto()
    INTERFACE = auto()


@dataclass(frozen=True, eq=False)
class TaskIdentity:
    """A task by its settings.

    Attributes:
        description: What `task.describe()` gave, now or when a file was stored.
        task: The task itself, if it is at hand.
    """

    description: Document
    task: BaseTask | None = None

    @classmethod
    def of(cls, task: BaseTask) -> "TaskIdentity":
        return cls(task.describe(), task)

    def settings(self, level: Same) -> Document:
        """Return those that must agree."""
        described = self.description
        if level is Same.SETTINGS:
            return described
        if level is Same.RULES:
            return {key: value for key, value in described.items() if key != "action_mode"}
        if level is Same.INTERFACE:
            return {key: described.get(key) for key in ("action_mode", "sensors")}
        if level is Same.KIND:
            reference = "bend" if described.get("reference") == "bend" else "random"
            return {key: described.get(key) for key in _OF_KIND} | {"reference": reference}
        # The arguments of a stock id serve here too, and they leave out the defaults.
        is_bend = "kind" not in described and described.get("reference", "bend") == "bend"
        named = {key: described.get(key) for key in ("kind", "spine", "sensors")}
        flags = {key: bool(described.get(key)) for key in ("robust", "rough")}
        return named | flags | {"is_bend": is_bend}

    def differences(self, other: "TaskIdentity", level: Same) -> list[str]:
        """Return each difference in words, in which this task is "there" and the other "here"."""
        there, here = self.settings(level), other.settings(level)
        if level is Same.KIND and here["spine_hash"] != there["spine_hash"]:
            here["spine_hash"] = other._hash_before_fit()
        return differences(there, here)

    def matches(self, other: "TaskIdentity", level: Same) -> bool:
        return not self.differences(other, level)

    def _hash_before_fit(self) -> object:
        """What was made for a stock spine also suits a fit of that spine to a real rig."""
        if self.task and self.task.spine.name in STOCK_NAMES:
            stock = load_spine(self.task.spine.name)
            if is_fit_of(self.task.spine, stock):
                return spine_hash(stock)
        return self.description.get("spine_hash")


@cache
def stock_identity(env_id: str) -> TaskIdentity:
    """Return that of a stock task as its id makes it. Any other id has no settings here."""
    return TaskIdentity(make_task(TASKS[env_id]).describe() if env_id in TASKS else {})


def is_as_registered(task: BaseTask, env_id: str) -> bool:
    """Return whether a task is the stock one of that id, in any action mode."""
    return stock_identity(env_id).matches(TaskIdentity.of(task), Same.RULES)


def changed_settings(env_id: str, description: Document, level: Same = Same.SETTINGS) -> str:
    """Return every setting that is not as a stock id has it, as KEY=VALUE."""
    if env_id not in TASKS:  # A user's task has no usual settings that could be known here.
        return ""
    usual, found = stock_identity(env_id).settings(level), TaskIdentity(description).settings(level)
    changed = [key for key in usual | found if usual.get(key) != found.get(key)]
    return ", ".join(f"{key}={found.get(key, 'off')}" for key in changed)
