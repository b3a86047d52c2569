import os
import shutil
import subprocess
import sys

import gymnasium as gym
import imageio.v2 as imageio
import numpy as np
import pytest
from helpers import env_id, need, need_gl, python, started

from baselines.cli.main import main
from spine_gym.drawing import gl

WATCH = """
import gymnasium as gym, mujoco, numpy as np
env = gym.make("spine_gym:TensegritySpine3D-v0", render_mode="human")
env.reset()
for _ in range(3):
    env.step(np.zeros(24))
sim, pixels = env.unwrapped, np.zeros((480, 640, 3), np.uint8)
viewport = sim._renderer._draw(sim.capture(), (640, 480))
mujoco.mjr_readPixels(pixels, None, viewport, sim._renderer._context)
assert pixels.mean() > 100 and pixels.std() > 5
env.close()
"""


def pixels_of(image, channel):
    """How many pixels are clearly red (0), green (1) or blue (2)."""
    others = np.delete(image, channel, axis=2).max(axis=2)
    return int((image[..., channel].astype(int) - others > 30).sum())


def test_slack_cables_and_the_ghost_are_distinct():
    need_gl()
    env = started("2D", render_mode="rgb_array")
    taut = env.render()
    env.step([1, 0, 0, 0])
    slack = env.render()
    env.close()
    assert (taut.shape, taut.dtype) == ((480, 640, 3), np.uint8)
    assert pixels_of(taut, 0) > 500 and pixels_of(taut, 1) > 500
    assert pixels_of(taut, 2) == 0 and pixels_of(slack, 2) > 200


def test_closing_one_renderer_leaves_another_working():
    need_gl()
    single = started("2D", render_mode="rgb_array")
    vector = gym.make_vec(env_id("2D"), 2, render_mode="rgb_array")
    vector.reset(seed=0)
    image = single.render()
    vector.render()
    single.close()
    assert all(np.array_equal(image, frame) for frame in vector.render())
    vector.close()


def test_three_videos_in_a_row_are_not_black():
    need_gl()
    for name in ("a.mp4", "b.gif", "c.mp4"):
        short = ["--no-figure", "--env-option", "duration=0.2"]
        assert main(["evaluate", "--policy", "is_open_loop", "--video", name, *short]) == 0
        with imageio.get_reader(name) as reader:
            frames = list(reader.iter_data())
        assert len(frames) == 5
        assert all(frame.mean() > 100 and frame.std() > 5 for frame in frames)


def test_human_mode_draws_under_xvfb():
    need(shutil.which("xvfb-run"), "Xvfb")
    clean = {key: value for key, value in os.environ.items() if key != "PYOPENGL_PLATFORM"}
    command = ["xvfb-run", "-a", sys.executable, "-c", WATCH]
    done = subprocess.run(command, env=clean, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_a_window_with_no_display_says_what_to_do():
    headless = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    assert "--video FILE" in python("-c", WATCH, env=headless).stderr


def test_no_back_end_says_what_to_install(monkeypatch):
    monkeypatch.setattr(gl, "_PROBE", "raise SystemExit(1)")
    with pytest.raises(gl.RenderError, match="apt-get install libegl1"):
        gl.working_backend.__wrapped__()
