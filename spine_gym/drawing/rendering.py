"""Draws a robot, with its cables coloured by tension."""

import atexit
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mujoco
import numpy as np

from spine_gym.arrays import Array, Image
from spine_gym.drawing import gl
from spine_gym.drawing.scene import Frame, View, draw_marker
from spine_gym.drawing.window import Window

_TAUT_COLORS = np.array([(1.0, 0.78, 0.1, 1.0), (0.95, 0.35, 0.05, 1.0), (0.6, 0.0, 0.15, 1.0)])
_SLACK_COLOR = (0.1, 0.45, 1.0, 1.0)


def cable_colors(tensions: Array, full_scale: float) -> Array:
    """RGBA: blue when slack, else yellow through orange to dark red at `full_scale`."""
    level = tensions / full_scale
    colors = np.column_stack([np.interp(level, (0, 0.5, 1), c) for c in _TAUT_COLORS.T])
    colors[tensions <= 0] = _SLACK_COLOR
    return colors


class Renderer:
    """Draws to an image or, with `window`, to the screen. Any thread may draw an image."""

    def __init__(
        self, view: View, size: tuple[int, int], camera: str | None, *, window: bool = False
    ) -> None:
        gl.claim()
        self._view, self._size, self._process = view, size, os.getpid()
        model = view.model
        model.vis.global_.offwidth, model.vis.global_.offheight = size
        self._data = mujoco.MjData(model)
        capacity = model.ngeom * 2 + model.nsite * 2 + model.nwrap * 2 + 100
        self._scene = mujoco.MjvScene(model, capacity)
        self._camera = mujoco.MjvCamera()
        self._camera.type = mujoco.mjtCamera.mjCAMERA_FIXED
        self._camera.fixedcamid = model.camera(camera or view.camera).id
        self._is_window = window
        self._gl: Any = Window(view.title, size) if window else gl.offscreen_context(*size)
        buffers = mujoco.mjtFramebuffer
        with self._current():
            self._context = mujoco.MjrContext(model, mujoco.mjtFontScale.mjFONTSCALE_100)
            buffer = buffers.mjFB_WINDOW if window else buffers.mjFB_OFFSCREEN
            mujoco.mjr_setBuffer(buffer, self._context)
        atexit.register(self.close)  # Before the back end's own exit handler takes the display

    def image(self, frame: Frame) -> Image:
        pixels = np.empty((*self._size[::-1], 3), dtype=np.uint8)
        with self._current():
            mujoco.mjr_readPixels(pixels, None, self._draw(frame, self._size), self._context)
        return pixels[::-1].copy()

    def show(self, frame: Frame, period: float) -> None:
        """Draw to the window, no faster than real time. A closed window stays closed."""
        with self._current():
            if self._gl.is_open():
                self._draw(frame, self._gl.size())
                self._gl.present(period)

    def close(self) -> None:
        atexit.unregister(self.close)
        if self._gl is not None and self._process == os.getpid():
            with self._current():  # Under another context, this would free that one's buffers.
                self._context.free()
            with gl.LOCK:
                self._gl.make_current()  # On macOS, `free` expects the context to be locked.
                self._gl.free()
            self._gl = None

    @contextmanager
    def _current(self) -> Iterator[None]:
        """Hold the context. It can be current in only one thread, so it is let go afterwards."""
        gl.claim()
        with gl.LOCK:
            self._gl.make_current()
            try:
                yield
            finally:
                if not self._is_window:
                    gl.release_context(self._gl)

    def _draw(self, frame: Frame, size: tuple[int, int]) -> mujoco.MjrRect:
        model, data = self._view.model, self._data
        data.qpos[:] = frame.joints
        mujoco.mj_fwdPosition(model, data)
        colors = cable_colors(frame.tensions, self._view.full_scale)
        model.tendon_rgba[: len(colors)] = colors
        everything = mujoco.mjtCatBit.mjCAT_ALL
        options = mujoco.MjvOption()
        mujoco.mjv_updateScene(model, data, options, None, self._camera, everything, self._scene)
        for marker in frame.markers:
            draw_marker(self._scene.geoms[self._scene.ngeom], marker)
            self._scene.ngeom += 1
        viewport = mujoco.MjrRect(0, 0, *size)
        mujoco.mjr_render(viewport, self._scene, self._context)
        if frame.caption:
            font, corner = mujoco.mjtFont.mjFONT_NORMAL, mujoco.mjtGridPos.mjGRID_BOTTOMLEFT
            mujoco.mjr_overlay(font, corner, viewport, frame.caption, "", self._context)
        return viewport
