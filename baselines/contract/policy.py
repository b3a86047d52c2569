"""The one protocol that MPC, RL agents and users' controllers all follow."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from spine_gym import InputError
from spine_gym.checks import check_number

if TYPE_CHECKING:
    from spine_gym import Task
    from spine_gym.tasks.base import BaseTask

FEATURES_GIVEN = "the task's features"  # What a row says of a policy that had them


class OtherTaskError(InputError):
    """A policy was not made for a task. The benchmark skips it there."""


@dataclass(frozen=True)
class Needs:
    """What a policy needs of a task. State it as the attribute `needs` of the policy's class.

    Attributes:
        interfaces: The `interface_name` of each kind of task that it runs on. Empty allows any.
        unchanged: Which of "observation", "action" and "reward" must have their usual meaning.
        fields: The fields that the observation must have.
        motor_on_each_cable: Whether it must set every rest length on its own.
    """

    interfaces: tuple[str, ...] = ()
    unchanged: tuple[str, ...] = ("observation", "action")
    fields: tuple[str, ...] = ()
    motor_on_each_cable: bool = False

    def check(self, name: str, task: "BaseTask") -> None:
        """Raise `OtherTaskError`, with the reason, if the policy `name` cannot run on the task."""
        from spine_gym.tasks.interface import interface_of  # It loads MuJoCo.

        offered = interface_of(task)
        if self.interfaces and offered.name not in self.interfaces:
            raise OtherTaskError(
                f"{name} is not made for this kind of task. It is for "
                f"{' and '.join(self.interfaces)} tasks, and this is a {offered.name} task."
            )
        for part in (part for part in self.unchanged if part in offered.changed_by):
            raise OtherTaskError(
                f"{name} needs spine-gym's own {part}, and {offered.changed_by[part]} changes it. "
                "Use a policy that was written or trained for this task. If the meaning is the "
                "same, say so with `interface_changes` on the task or wrapper."
            )
        for field in (field for field in self.fields if field not in offered.fields):
            raise OtherTaskError(
                f"{name} reads {field!r}, and this observation has {', '.join(offered.fields)}."
            )
        if self.motor_on_each_cable and task.spine.motors:
            raise OtherTaskError(
                f"{name} needs a motor on each cable, and {task.spine.name!r} has "
                f"{len(task.spine.motors)} motors for {task.spine.num_cables} cables."
            )


@runtime_checkable
class Policy(Protocol):
    """A controller, built as `MyPolicy(task, **options)` from a `spine_gym.Task`.

    It is given the task, the reference and the observations, and nothing else. It may also have
    these attributes:

    - `needs`, the `Needs` that a task must meet;
    - `files`, the paths of any weights or data that it reads, so that a sweep notices a change;
    - `action_mode`, if it acts in one mode only;
    - `features = True`, if it was made for an environment with that argument, and beside it
      any `action_repeat`;
    - `solver_failures`, its count of unsolved problems in the current episode;
    - `given`, a few words on what the method had to start from, such as "a model";
    - `cpu_seconds`, what its tuning or training cost;
    - `needs_all_sensors`, if a `Rig` must not run it without every sensor that the task has;
    - `is_open_loop`, if it has no feedback, so that a `Rig` allows it a larger error.

    And it may have these methods:

    - `learn(log)`, which gets the `spine_gym.Log` of each practice episode;
    - `follow(reference, shift)`, with which it can be steered. `Controller.follow` explains it.
    """

    def reset(self, reference: Any, rng: np.random.Generator) -> None:
        """Start an episode. `rng` is for the policy's own randomness."""

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        """The action that should bring the spine to `reference.poses[step + 1]`."""


def require_statements(name: str, task: "BaseTask", plans: bool = True) -> "Task":
    """Return the task, if it states its sensors and, for a method that `plans`, its residuals."""
    from spine_gym import Task  # It loads MuJoCo.

    if not isinstance(task, Task):
        raise OtherTaskError(f"{name} is not made for this kind of task. It is for fixed spines.")
    stated = {method for kind in task.subclasses() for method in vars(kind)}
    is_stated = "sensors" in stated and "observation" not in task.wrapping.changes
    Needs(unchanged=("action",) if is_stated else ("observation", "action")).check(name, task)
    if plans and (owner := task.changed_by("reward")) and "residuals" not in stated:
        warnings.warn(
            f"{name} does not see the reward of {owner}. It lowers the task's `residuals`, which "
            "are those of the stock task. Override that method to give it your own goal.",
            stacklevel=3,
        )
    return task


def can_follow(policy: object) -> bool:
    """Whether a policy, and any policy inside it, can take a new reference as it runs."""
    return all(hasattr(each, "follow") for each in layers_of(policy))


def declared(policy: object) -> dict[str, Any]:
    """Return what a policy says that it was given, and what it says that it cost."""
    given, seconds = getattr(policy, "given", ""), getattr(policy, "cpu_seconds", None)
    if not isinstance(given, str):
        raise InputError(f"a policy's `given` must be text, such as 'a model'. It is {given!r}.")
    cost = None if seconds is None else check_number("a policy's cpu_seconds", seconds)
    chain = layers_of(policy)
    return {
        "given": " ".join(given.split()),
        "cpu_seconds": cost,
        "tuned_options": next(filter(None, (getattr(p, "tuned_options", None) for p in chain)), {}),
        "caveats": list(dict.fromkeys(c for p in chain for c in getattr(p, "_caveats", ()))),
    }


def layers_of(policy: object) -> list[object]:
    """Return a policy and each policy inside it, as a filter has one."""
    inner = getattr(policy, "policy", None)
    return [policy, *(layers_of(inner) if isinstance(inner, Policy) else ())]


class LastGood:
    """Fills the gaps in an observation, NaN or infinity, with each entry's last good value.

    An entry that has had none in this episode gets zero, which stands for the robot at rest.
    """

    def __init__(self) -> None:
        self._held: np.ndarray | float = 0.0

    def __call__(self, observation: np.ndarray, step: int) -> np.ndarray:
        is_good = np.isfinite(observation)
        if not is_good.all():
            observation = np.where(is_good, observation, self._held if step else 0.0)
        self._held = np.array(observation)
        return observation
