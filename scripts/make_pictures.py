"""Draw the README's animations and a picture of each task, into docs/images."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from baselines.environments import sim_of
from baselines.evaluation.rollout import prepare, run_episode
from baselines.reports.plotting import save_figure
from baselines.reports.spine_drawing import plot_spine
from baselines.reports.video import Clip, pictures
from spine_gym import ENV_IDS, SpineEnv, load_spine
from spine_gym.drawing.scene import Frame
from spine_gym.envs.registration import short_name
from spine_gym.files.text import atomic_path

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
    sim = sim_of(env)
    failure = run_episode(env, built, seed, lambda: frames.append(sim.capture())).failure
    return sim, (frames, failure)


def save_still(env_id: str, policy: str, seed: int, step: int, size: tuple[int, int]) -> None:
    env, (frames, _) = filmed(env_id, policy, seed, size)
    with atomic_path(FOLDER / f"{short_name(env_id)}.png") as scratch:
        Image.fromarray(env.draw(frames[step])).save(scratch)
    env.close()


def save_gif(name: str, images: Iterable[np.ndarray], interval: float) -> None:
    first, *rest = (Image.fromarray(i).quantize(48, Image.Quantize.FASTOCTREE) for i in images)
    with atomic_path(FOLDER / name) as scratch:
        first.save(scratch, save_all=True, append_images=rest, duration=1e3 * interval, loop=0)


def save_trunk() -> None:
    """Draw the Trunk as it follows a path, and beside that as it swings to its targets."""
    shows = {"TrunkTrack": "nmpc+tuned", "TrunkSwing": "mppi+tuned"}
    films = []
    for task, policy in shows.items():
        env, (frames, _) = filmed(task, policy, 0, (260, 300))
        films.append(list(pictures(env, {policy: [(frames[:210], "")]}, 0.06)))
        env.close()
    save_gif("trunk.gif", map(np.hstack, zip(*films, strict=False)), 0.06)


def save_anatomy() -> None:
    """Draw the planar spine, with the names that the manual uses for its parts."""
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.add_subplot()
    plot_spine(
        axes, load_spine("ultra_2d"), None, cable_colors=np.array(["#D55E00"] * 2 + ["#0072B2"] * 2)
    )
    labels = {  # Each with the point that it names, and its own place, in cm
        "Moving vertebra": ((0, 15), (5, 17)),
        "Its tracked point": ((0, 10), (-15, 14)),
        "Node": ((13, 2.5), (16, 6)),
        "Side cable": ((13, -2.5), (16, -3)),
        "Saddle cable": ((-5, 5.6), (-9.5, 0)),
        "Fixed base": ((6.5, -3.75), (-3, -7.5)),
    }
    for text, (point, place) in labels.items():
        axes.annotate(text, point, place, arrowprops={"arrowstyle": "->", "color": "dimgray"})
    axes.update_datalim([(-17, -9), (23, 19)])
    axes.grid(False)
    save_figure(figure, FOLDER / "anatomy.svg")


def save_prism(run: str) -> None:
    """Draw four moments of a roll, by the agent that the guide to adding a task trains."""
    sys.path.insert(0, str(FOLDER.parents[1] / "examples"))
    env, (frames, _) = filmed("rolling_prism:RollingPrism-v0", run, 0, (300, 240))
    with atomic_path(FOLDER / "prism.png") as scratch:
        Image.fromarray(np.hstack([env.draw(each) for each in frames[40:80:10]])).save(scratch)
    env.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prism", metavar="RUN", help="also draw the prism, with this agent")
    if run := parser.parse_args().prism:
        save_prism(run)
    save_anatomy()
    save_trunk()
    for seed, env_id in enumerate(ENV_IDS):
        save_still(env_id, "is_open_loop", seed, 90, (480, 480))
    for env_id, shot in LEGGED.items():
        save_still(env_id, *shot, (480, 320))
    spines = {name: filmed("3DRobust", name, 3, (240, 300)) for name in ("is_open_loop", "id_mpc")}
    clips = {name: [clip] for name, (_, clip) in spines.items()}
    save_gif("spine.gif", pictures(spines["id_mpc"][0], clips, 0.06), 0.06)
    walker, (steps, _) = filmed("BelkaWalk", "ppo", 0, (400, 300))
    save_gif("walk.gif", pictures(walker, {"ppo": [(steps[:180], "")]}, 0.06), 0.06)
