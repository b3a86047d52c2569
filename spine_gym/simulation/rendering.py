"""Draws a spine: cables coloured by tension, and the target pose as a ghost."""

import atexit
import time
from typing import Any

import mujoco
import numpy as np
from numpy.typing import NDArray

from spine_gym._types import Array
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.coordinates import joints_from_state, placements
from spine_gym.simulation.gl import RenderError, has_display, offscreen_context
from spine_gym.simulation.mjcf import bar_ends

WIDTH, HEIGHT = 640, 480
_TAUT_COLORS = np.array([(1.0, 0.78, 0.1, 1.0), (0.95, 0.35, 0.05, 1.0), (0.6, 0.0, 0.15, 1.0)])
_SLACK_COLOR = (0.1, 0.45, 1.0, 1.0)
_GHOST_COLOR = np.array((0.1, 0.75, 0.5, 0.3), dtype=np.float32)


def cable_colors(tensions: Array, full_scale: float) -> Array:
    """RGBA: blue when slack, else yellow through orange to dark red at `full_scale`."""
    level = tensions / full_scale
    colors = np.column_stack([np.interp(level, (0, 0.5, 1), c) for c in _TAUT_COLORS.T])
    colors[tensions <= 0] = _SLACK_COLOR
    return colors


class Renderer:
    """Draws to an image or, with `window`, to the screen. It poses `model`, so give it a copy."""

    def __init__(
        self, spine: Spine, model: mujoco.MjModel, full_scale: float, *, window: bool = False
    ) -> None:
        self._spine, self._model, self._full_scale = spine, model, full_scale
        self._data = mujoco.MjData(model)
        self._bars = [list(bar_ends(body).values()) for body in spine.bodies[1:]]
        capacity = model.ngeom * 2 + model.nsite + model.ntendon * 4 + 100
        self._scene = mujoco.MjvScene(model, capacity)
        self._camera = mujoco.MjvCamera()
        self._camera.type = mujoco.mjtCamera.mjCAMERA_FIXED
        self._camera.fixedcamid = model.camera("side" if spine.dimension == 2 else "oblique").id
        self._gl: Any = _Window(spine.name) if window else offscreen_context(WIDTH, HEIGHT)
        self._gl.make_current()
        self._context = mujoco.MjrContext(model, mujoco.mjtFontScale.mjFONTSCALE_100)
        buffers = mujoco.mjtFramebuffer
        mujoco.mjr_setBuffer(
            buffers.mjFB_WINDOW if window else buffers.mjFB_OFFSCREEN, self._context
        )
        atexit.register(self.close)  # Before the back end's own exit handler takes the display

    def image(self, state: Array, target: Array, tensions: Array) -> NDArray[np.uint8]:
        viewport = self._draw(state, target, tensions, WIDTH, HEIGHT)
        pixels = np.empty((HEIGHT, WIDTH, 3), dtype=np.uint8)
        mujoco.mjr_readPixels(pixels, None, viewport, self._context)
        return pixels[::-1].copy()

    def show(self, state: Array, target: Array, tensions: Array, period: float) -> None:
        """Draw to the window, no faster than real time. A closed window stays closed."""
        if self._gl.is_open():
            self._draw(state, target, tensions, *self._gl.size())
            self._gl.present(period)

    def close(self) -> None:
        atexit.unregister(self.close)
        if self._gl is not None:
            # Freeing under another renderer's context would delete that one's buffers.
            self._gl.make_current()
            self._context.free()
            self._gl.free()
            self._gl = None

    def _draw(self, state: Array, target: Array, tensions: Array, *size: int) -> mujoco.MjrRect:
        model, data = self._model, self._data
        data.qpos[:] = joints_from_state(self._spine, state[None])[0][0]
        mujoco.mj_fwdPosition(model, data)
        model.tendon_rgba[:] = cable_colors(tensions, self._full_scale)
        everything = mujoco.mjtCatBit.mjCAT_ALL
        options = mujoco.MjvOption()
        mujoco.mjv_updateScene(model, data, options, None, self._camera, everything, self._scene)
        self._add_ghost(target)
        self._gl.make_current()
        viewport = mujoco.MjrRect(0, 0, *size)
        mujoco.mjr_render(viewport, self._scene, self._context)
        return viewport

    def _add_ghost(self, target: Array) -> None:
        capsule, radius = mujoco.mjtGeom.mjGEOM_CAPSULE, 1.9 * structure_of(self._spine).bar_radius
        for frame, bars in zip(placements(self._spine, target)[1:], self._bars, strict=True):
            for ends in bars:
                start, end = ends @ frame[:, :3].T + frame[:, 3]
                geom = self._scene.geoms[self._scene.ngeom]
                origin = np.zeros(3)
                mujoco.mjv_initGeom(geom, capsule, origin, origin, np.eye(3).ravel(), _GHOST_COLOR)
                mujoco.mjv_connector(geom, capsule, radius, start, end)
                self._scene.ngeom += 1


class _Window:
    """An on-screen GLFW window, with the methods of MuJoCo's off-screen contexts."""

    def __init__(self, title: str) -> None:
        self._handle: Any = None
        if has_display():
            import glfw

            self._glfw: Any = glfw
            if glfw.init():
                glfw.default_window_hints()
                glfw.window_hint(glfw.SAMPLES, 4)
                self._handle = glfw.create_window(WIDTH, HEIGHT, f"spine-gym: {title}", None, None)
        if not self._handle:
            raise RenderError(
                "cannot open a window: there is no display with OpenGL. Record a video "
                "(render_mode='rgb_array', or --video FILE), or run under xvfb-run."
            )
        self._shown_at = 0.0

    def make_current(self) -> None:
        self._glfw.make_context_current(self._handle)

    def is_open(self) -> bool:
        if self._glfw.window_should_close(self._handle):
            self._glfw.hide_window(self._handle)
            return False
        return True

    def size(self) -> tuple[int, int]:
        width, height = self._glfw.get_framebuffer_size(self._handle)
        return width, height

    def present(self, period: float) -> None:
        self._glfw.swap_interval(0)
        self._glfw.swap_buffers(self._handle)
        self._glfw.poll_events()
        time.sleep(max(0.0, self._shown_at + period - time.perf_counter()))
        self._shown_at = time.perf_counter()

    def free(self) -> None:
        self._glfw.make_context_current(None)
        self._glfw.destroy_window(self._handle)
