"""Records episodes to a video file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import imageio.v2 as imageio

from spine_gym import SpineEnv
from spine_gym._files import atomic_path

VIDEO_SUFFIXES = (".mp4", ".gif")
_FRAME_TIME = 0.04


@contextmanager
def recorder(path: Path, period: float) -> Iterator[Callable[[SpineEnv], None]]:
    """Yield a function to call after each step. The video plays in real time."""
    stride, calls = max(1, round(_FRAME_TIME / period)), 0
    timing: dict[str, Any] = {"fps": 1 / (stride * period)}
    if path.suffix.lower() == ".gif":
        timing = {"duration": 1e3 * stride * period, "loop": 0}

    def record(env: SpineEnv) -> None:
        nonlocal calls
        if calls % stride == 0:
            cast(Any, writer).append_data(env.render())
        calls += 1

    with atomic_path(path) as scratch, imageio.get_writer(scratch, **timing) as writer:
        yield record
