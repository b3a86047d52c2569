"""The kinds of task, the environment ids, and the arguments that make each."""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from spine_gym.checks import check_choice

if TYPE_CHECKING:
    from spine_gym.tasks.base import BaseTask

# The class behind each value of the argument `kind`, by name, since importing one loads MuJoCo.
KINDS = {
    "tracking": "spine_gym.tasks.tracking.task:Task",
    "lift": "spine_gym.tasks.legged.lift:LiftTask",
    "walk": "spine_gym.tasks.legged.walk:WalkTask",
}
DEFAULT_KIND = "tracking"

_TRACK = {"reference": "random"}
_ROBUST = _TRACK | {"robust": True}
_HARDWARE = _ROBUST | {"hardware": True, "sensors": "onboard", "control_period": 0.04}
_SUITES: dict[str, dict[str, dict[str, Any]]] = {
    "tracking": {
        "TensegritySpine2D-v0": {"spine": "ultra_2d"},
        "TensegritySpine2DLarge-v0": {"spine": "ultra_2d_large"},
        "TensegritySpine3D-v0": {"spine": "ultra_3d"},
        "TensegritySpine2DTrack-v0": {"spine": "ultra_2d", **_TRACK},
        "TensegritySpine3DTrack-v0": {"spine": "ultra_3d", **_TRACK},
        "TensegritySpine2DRobust-v0": {"spine": "ultra_2d", **_ROBUST},
        "TensegritySpine3DRobust-v0": {"spine": "ultra_3d", **_ROBUST},
    },
    "hardware": {
        "TensegritySpine2DHardware-v0": {"spine": "ultra_2d", **_HARDWARE},
        "TensegritySpine3DHardware-v0": {"spine": "ultra_3d", **_HARDWARE},
    },
    "legged": {
        "TensegrityLaikaLift-v0": {"kind": "lift", "spine": "laika"},
        "TensegrityBelkaWalk-v0": {"kind": "walk", "spine": "belka"},
        "TensegrityBelkaRough-v0": {
            "kind": "walk",
            "spine": "belka",
            "rough": True,
            "sensors": "onboard",
        },
    },
}
TASKS = {env_id: arguments for suite in _SUITES.values() for env_id, arguments in suite.items()}
SUITES = {name: tuple(suite) for name, suite in _SUITES.items()}
ENV_IDS = SUITES["tracking"]


def task_class(arguments: dict[str, Any]) -> type["BaseTask"]:
    """The class for an environment's arguments, or for a task's stored description."""
    kind = arguments.get("kind", DEFAULT_KIND)
    check_choice("kind of task", kind, KINDS)
    module, _, name = KINDS[kind].partition(":")
    found: type[BaseTask] = getattr(importlib.import_module(module), name)
    return found


def make_task(arguments: dict[str, Any]) -> "BaseTask":
    return task_class(arguments)(**{k: v for k, v in arguments.items() if k != "kind"})


def short_name(env_id: str) -> str:
    """The name in tables: 2DRobust for TensegritySpine2DRobust-v0."""
    return env_id.removeprefix("Tensegrity").removeprefix("Spine").removesuffix("-v0")


def full_id(name: str) -> str:
    """The id that an id or a short name stands for."""
    name = name.removeprefix("spine_gym:") if isinstance(name, str) else name
    short = {short_name(env_id): env_id for env_id in TASKS}
    check_choice("environment", name, [*TASKS, *short])
    return short.get(name, name)


def register() -> None:
    # No max_episode_steps: the reference ends an episode, and its length is an argument.
    for env_id, arguments in TASKS.items():
        gym.register(
            env_id,
            entry_point="spine_gym.envs.single:SpineEnv",
            vector_entry_point="spine_gym.envs.vector:SpineVectorEnv",
            kwargs=arguments,
        )
