"""The kinds of task, the environment ids, and the arguments that make each."""

import re
from typing import TYPE_CHECKING, Any, cast

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from spine_gym.checks import check_choice
from spine_gym.errors import InputError

if TYPE_CHECKING:
    from spine_gym.tasks.base import BaseTask

# The class behind each value of the argument `kind`, by name, since importing one loads MuJoCo.
KINDS = {
    "tracking": "spine_gym.tasks.tracking.task:Task",
    "lift": "spine_gym.tasks.legged.lift:LiftTask",
    "walk": "spine_gym.tasks.legged.walk:WalkTask",
    "trunk_track": "spine_gym.tasks.trunk.track:TrunkTask",
    "trunk_damage": "spine_gym.tasks.trunk.damage:DamageTask",
    "trunk_swing": "spine_gym.tasks.trunk.swing:SwingTask",
    "trunk_hardware": "spine_gym.tasks.trunk.hardware:HardwareTask",
    "trunk_bat": "spine_gym.tasks.trunk.bat:BatTask",
}
DEFAULT_KIND = "tracking"
VECTOR_ENTRY_POINT = "spine_gym.envs.vector:SpineVectorEnv"
_ID = re.compile(r"([\w-]+/)?[\w.-]+")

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
    "trunk": {
        "TensegrityTrunkTrack-v0": {"kind": "trunk_track", "spine": "trunk"},
        "TensegrityTrunkDamage-v0": {"kind": "trunk_damage", "spine": "trunk"},
        "TensegrityTrunkSwing-v0": {"kind": "trunk_swing", "spine": "trunk"},
    },
}
TASKS = {env_id: arguments for suite in _SUITES.values() for env_id, arguments in suite.items()}
TASKS |= {
    "TensegrityTrunkHardware-v0": {
        "kind": "trunk_hardware",
        "spine": "tendon_trunk",
        "sensors": "onboard",
    },
    "TensegrityTrunkBat-v0": {"kind": "trunk_bat", "spine": "trunk"},
}
SUITES = {name: tuple(suite) for name, suite in _SUITES.items()}
SUITES["core"] = (
    *("TensegritySpine3DRobust-v0", "TensegritySpine3DHardware-v0", *SUITES["trunk"]),
    *("TensegrityTrunkHardware-v0", "TensegrityTrunkBat-v0"),
)
ENV_IDS = SUITES["tracking"]


def task_class(arguments: dict[str, Any]) -> type["BaseTask"]:
    """Return the class for an environment's arguments, or for a stock task's description."""
    kind = arguments.get("kind", DEFAULT_KIND)
    if isinstance(kind, str) and ":" not in kind:
        check_choice("kind of task", kind, KINDS)
        kind = KINDS[kind]
    return cast("type[BaseTask]", load_env_creator(kind) if isinstance(kind, str) else kind)


def make_task(arguments: dict[str, Any]) -> "BaseTask":
    settings = {name: value for name, value in arguments.items() if name != "kind"}
    task = task_class(arguments)(**settings)
    task.arguments = settings
    return task


def register_task(env_id: str, task_class: type["BaseTask"], **arguments: Any) -> None:
    """Register a task of your own with Gymnasium, as a single and as a vector environment.

    Args:
        env_id: Such as "RollingPrism-v0".
        task_class: A subclass of `Task`, `LeggedTask`, `WalkTask` or `LiftTask`.
        arguments: The task's default arguments, which `gym.make` can override.
    """
    from spine_gym.tasks.base import BaseTask

    if not isinstance(task_class, type) or not issubclass(task_class, BaseTask):
        raise InputError(
            f"register_task needs a subclass of spine_gym.Task or LeggedTask, got {task_class!r}."
        )
    if missing := sorted(task_class.__abstractmethods__):
        raise InputError(f"{task_class.__name__} must define {', '.join(missing)}.")
    if not isinstance(env_id, str) or not _ID.fullmatch(env_id) or env_id in TASKS:
        raise InputError(f"a task needs a new id, such as 'RollingPrism-v0', got {env_id!r}.")
    _register(env_id, {"kind": task_class, **arguments})


def short_name(env_id: str) -> str:
    """The name in tables: 2DRobust for TensegritySpine2DRobust-v0."""
    if env_id not in TASKS:
        return env_id.rpartition(":")[2].removesuffix("-v0")
    return env_id.removeprefix("Tensegrity").removeprefix("Spine").removesuffix("-v0")


def register() -> None:
    for env_id, arguments in TASKS.items():
        _register(env_id, arguments)


def _register(env_id: str, arguments: dict[str, Any]) -> None:
    # There is no max_episode_steps, since the reference ends an episode. Gymnasium's two checking
    # wrappers are left out: the environment checks its own input, and a wrapper would swallow an
    # assignment such as `env.disturbance_scale = 2`.
    gym.register(
        env_id,
        entry_point="spine_gym.envs.single:SpineEnv",
        vector_entry_point=VECTOR_ENTRY_POINT,
        kwargs=arguments,
        order_enforce=False,
        disable_env_checker=True,
    )
