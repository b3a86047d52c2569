"""Finds an OpenGL back end that works on this machine."""

import importlib
import os
import subprocess
import sys
import threading
from functools import cache
from typing import Any

_PROBE = """
import importlib, mujoco, sys
context = importlib.import_module("mujoco." + sys.argv[1]).GLContext(8, 8)
context.make_current()
mujoco.MjrContext(mujoco.MjModel.from_xml_string("<mujoco/>"), 100).free()
context.free()
"""

LOCK = threading.RLock()  # Held while a context is current
_users: set[int] = set()  # The process that has used OpenGL, which a forked child inherits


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


def claim() -> None:
    """Refuse to draw in the child of a process that has drawn, where the driver would hang."""
    if _users - {os.getpid()}:
        raise RenderError(
            "cannot draw in a process that was forked after its parent had drawn, since OpenGL "
            "does not survive a fork. Start it with 'spawn', as in gym.make_vec(..., "
            "vector_kwargs={'context': 'spawn'}), or use the native vector environment."
        )
    _users.add(os.getpid())


def release_context(context: Any) -> None:
    """Leave this thread with no current context. OSMesa lets threads share one as it is."""
    if working_backend() == "cgl":  # MuJoCo locks a context as it makes it current.
        cgl = importlib.import_module("mujoco.cgl.cgl")
        cgl.CGLUnlockContext(context._context)
        cgl.CGLSetCurrentContext(None)
    elif working_backend() == "egl":
        backend = importlib.import_module("mujoco.egl")
        egl = backend.EGL
        nothing = egl.EGL_NO_SURFACE, egl.EGL_NO_SURFACE, egl.EGL_NO_CONTEXT
        egl.eglMakeCurrent(backend.EGL_DISPLAY, *nothing)
    elif working_backend() == "glfw":
        importlib.import_module("glfw").make_context_current(None)
