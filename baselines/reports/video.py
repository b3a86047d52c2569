"""Writes episodes to a video, several policies side by side, each with its name and a clock."""

import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import imageio.v2 as imageio
import numpy as np
from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

from spine_gym import SpineEnv
from spine_gym.drawing.scene import Frame
from spine_gym.files.text import atomic_path
from spine_gym.progress import Progress

VIDEO_SUFFIXES = (".mp4", ".gif")
# Whatever the control period, since a GIF counts time in whole hundredths of a second.
FRAME_TIME = 0.04

Clip = tuple[list[Frame], str]  # One episode's frames, one after each step, and why it failed


def write_video(path: Path, env: SpineEnv, clips: dict[str, list[Clip]]) -> None:
    """Play each policy's episodes in turn, in real time."""
    timing: dict[str, Any] = {"fps": 1 / FRAME_TIME}
    if path.suffix.lower() == ".gif":
        timing = {"duration": 1e3 * FRAME_TIME, "loop": 0}
    with atomic_path(path) as scratch, imageio.get_writer(scratch, **timing) as writer:
        append: Any = writer
        for image in pictures(env, clips):
            append.append_data(image)


def pictures(
    env: SpineEnv, clips: dict[str, list[Clip]], interval: float = FRAME_TIME
) -> Iterator[np.ndarray]:
    """One picture for each interval. An episode that has failed stays on its last frame."""
    episodes = list(zip(*clips.values(), strict=True))
    lengths = [max(len(frames) for frames, _ in episode) * env.dt for episode in episodes]
    counts = [max(1, round(length / interval)) for length in lengths]
    with Progress(sum(counts), "frame") as progress:
        for episode, count in zip(episodes, counts, strict=True):
            shown, picture = -1, np.empty(0)
            for index in range(count):
                step = math.floor(index * interval / env.dt + 1e-9)
                if step != shown:
                    tiles = [_tile(env, *each, step) for each in zip(clips, episode, strict=True)]
                    shown, picture = step, _grid(tiles)
                yield picture
                progress.advance()


def _tile(env: SpineEnv, name: str, clip: Clip, step: int) -> np.ndarray:
    frames, failure = clip
    step = min(step, len(frames) - 1)
    blank = np.full((env.height, env.width, 3), 255, dtype=np.uint8)
    image = Image.fromarray(env.draw(frames[step]) if frames else blank)
    clock = f"{(step + 1) * env.dt:.2f} s"
    if failure and step == len(frames) - 1:
        clock += f": {failure[:40]}"
    size = max(env.height // 22, 9)
    look: dict[str, Any] = {"fill": (25, 28, 35), "stroke_width": 2, "stroke_fill": "white"}
    ImageDraw.Draw(image).text(
        (size // 2, size // 2), f"{name[-44:]}\n{clock}", font=_font(size), **look
    )
    return np.asarray(image)


def _grid(tiles: list[np.ndarray]) -> np.ndarray:
    columns = len(tiles) if len(tiles) <= 3 else math.ceil(math.sqrt(len(tiles)))
    tiles = tiles + [np.full_like(tiles[0], 255)] * (-len(tiles) % columns)
    return np.vstack([np.hstack(tiles[i : i + columns]) for i in range(0, len(tiles), columns)])


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(font_manager.findfont("DejaVu Sans"), size)
