"""Draw the README's animation and a picture of each task, into docs/images."""

from pathlib import Path

import numpy as np
from PIL import Image

from baselines.evaluation.rollout import prepare, run_episode
from spine_gym import ENV_IDS
from spine_gym.envs.registration import short_name
from spine_gym.files.text import atomic_path

FOLDER = Path(__file__).parents[1] / "docs" / "images"


def frames(env_id: str, policy: str, seed: int, steps: range) -> list[np.ndarray]:
    env, built = prepare(env_id, {"render_mode": "rgb_array"}, policy, {})
    clock, drawn = iter(range(env.task.steps)), []

    def draw() -> None:
        if next(clock) in steps:
            drawn.append(env.render()[:, 80:-80])

    run_episode(env, built, seed, draw)
    env.close()
    return drawn


if __name__ == "__main__":
    for seed, env_id in enumerate(ENV_IDS):
        with atomic_path(FOLDER / f"{short_name(env_id)}.png") as scratch:
            Image.fromarray(frames(env_id, "is_open_loop", seed, range(90, 91))[0]).save(scratch)
    sides = [frames(ENV_IDS[-1], name, 3, range(0, 300, 6)) for name in ("is_open_loop", "id_mpc")]
    pairs = [
        Image.fromarray(np.hstack(pair)).resize((640, 320)) for pair in zip(*sides, strict=True)
    ]
    first, *rest = (pair.quantize(24, Image.Quantize.FASTOCTREE) for pair in pairs)
    with atomic_path(FOLDER / "spine.gif") as scratch:
        first.save(scratch, save_all=True, append_images=rest, duration=60, loop=0)
