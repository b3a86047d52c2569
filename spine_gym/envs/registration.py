"""The environment ids, and the arguments that make each."""

from typing import Any

import gymnasium as gym

_TRACK = {"reference": "random"}
_ROBUST = {"reference": "random", "robust": True}
TASKS: dict[str, dict[str, Any]] = {
    "TensegritySpine2D-v0": {"spine": "ultra_2d"},
    "TensegritySpine2DLarge-v0": {"spine": "ultra_2d_large"},
    "TensegritySpine3D-v0": {"spine": "ultra_3d"},
    "TensegritySpine2DTrack-v0": {"spine": "ultra_2d", **_TRACK},
    "TensegritySpine3DTrack-v0": {"spine": "ultra_3d", **_TRACK},
    "TensegritySpine2DRobust-v0": {"spine": "ultra_2d", **_ROBUST},
    "TensegritySpine3DRobust-v0": {"spine": "ultra_3d", **_ROBUST},
}
ENV_IDS = tuple(TASKS)


def register() -> None:
    # No max_episode_steps: the reference ends an episode, and its length is an argument.
    for env_id, arguments in TASKS.items():
        gym.register(
            env_id,
            entry_point="spine_gym.envs.single:SpineEnv",
            vector_entry_point="spine_gym.envs.vector:SpineVectorEnv",
            kwargs=arguments,
        )
