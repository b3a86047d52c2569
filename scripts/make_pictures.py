"""Draw the README's animations and a picture of each task, into docs/images."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image

from baselines.evaluation.rollout import prepare, run_episode
from baselines.reports.video import Clip, pictures
from spine_gym import ENV_IDS, SpineEnv
from spine_gym.envs.registration import short_name
from spine_gym.files.text import atomic_path
from spine_gym.simulation.scene import Frame

FOLDER = Path(__file__).parents[1] / "docs" / "images"
# For each legged task: the policy, the seed and the step that its picture shows
LEGGED = {
    "LaikaLift": ("lift_feedback", 4, 300),
    "BelkaWalk": ("ppo", 0, 120),
    "BelkaRough": ("memory_ppo", 0, 120),
}


def filmed(env_id: str, policy: str, seed: int, size: tuple[int, int]) -> tuple[SpineEnv, Clip]:
    view = {"render_mode": "rgb_array", "width": size[0], "height": size[1]}
    env, built = prepare(env_id, view, policy, {})
    frames: list[Frame] = []
    return env, (
        frames,
        run_episode(env, built, seed, lambda: frames.append(env.capture())).failure,
    )


def save_still(env_id: str, policy: str, seed: int, step: int, size: tuple[int, int]) -> None:
    env, (frames, _) = filmed(env_id, policy, seed, size)
    with atomic_path(FOLDER / f"{short_name(env_id)}.png") as scratch:
        Image.fromarray(env.draw(frames[step])).save(scratch)
    env.close()


def save_gif(name: str, images: Iterable[np.ndarray], interval: float) -> None:
    first, *rest = (Image.fromarray(i).quantize(48, Image.Quantize.FASTOCTREE) for i in images)
    with atomic_path(FOLDER / name) as scratch:
        first.save(scratch, save_all=True, append_images=rest, duration=1e3 * interval, loop=0)


if __name__ == "__main__":
    for seed, env_id in enumerate(ENV_IDS):
        save_still(env_id, "is_open_loop", seed, 90, (480, 480))
    for env_id, shot in LEGGED.items():
        save_still(env_id, *shot, (480, 320))
    spines = {name: filmed("3DRobust", name, 3, (240, 300)) for name in ("is_open_loop", "id_mpc")}
    clips = {name: [clip] for name, (_, clip) in spines.items()}
    save_gif("spine.gif", pictures(spines["id_mpc"][0], clips, 0.06), 0.06)
    walker, (steps, _) = filmed("BelkaWalk", "ppo", 0, (400, 300))
    save_gif("walk.gif", pictures(walker, {"ppo": [(steps[:180], "")]}, 0.06), 0.06)
