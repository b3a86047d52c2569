"""Finds an OpenGL back end that works on this machine."""

import importlib
import os
import subprocess
import sys
from functools import cache
from typing import Any

_PROBE = """
import importlib, mujoco, sys
context = importlib.import_module("mujoco." + sys.argv[1]).GLContext(8, 8)
context.make_current()
mujoco.MjrContext(mujoco.MjModel.from_xml_string("<mujoco/>"), 100).free()
context.free()
"""


class RenderError(RuntimeError):
    """This machine cannot draw. The message says what to install."""


def has_display() -> bool:
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


@cache
def working_backend() -> str:
    """The first back end that can make a context, honouring MUJOCO_GL if it names one.

    Each is tried in a child process: a failed attempt can crash, and it fixes PyOpenGL's platform
    for the rest of the process.
    """
    chosen = os.environ.get("MUJOCO_GL", "").lower().strip()
    if chosen in ("glfw", "egl", "osmesa", "cgl"):
        candidates = [chosen]
    elif sys.platform == "linux":
        candidates = ["glfw"] * has_display() + ["egl", "osmesa"]
    else:
        candidates = ["cgl", "glfw"] if sys.platform == "darwin" else ["glfw"]
    for name in candidates:
        command = [sys.executable, "-c", _PROBE, name]
        probe = subprocess.run(command, env=os.environ | {"MUJOCO_GL": name}, capture_output=True)
        if probe.returncode == 0:
            return name
    raise RenderError(
        f"no OpenGL back end works here (tried {', '.join(candidates)}). On Debian or Ubuntu, run "
        "`apt-get install libegl1 libgl1-mesa-dri` or `apt-get install libosmesa6`, and leave "
        "MUJOCO_GL unset."
    )


def offscreen_context(width: int, height: int) -> Any:
    return importlib.import_module(f"mujoco.{working_backend()}").GLContext(width, height)
