"""An on-screen GLFW window."""

import time
from typing import Any

from spine_gym.drawing.gl import RenderError, has_display


class Window:
    """It has the methods of MuJoCo's off-screen contexts."""

    def __init__(self, title: str, size: tuple[int, int]) -> None:
        self._handle: Any = None
        if has_display():
            import glfw

            self._glfw: Any = glfw
            if glfw.init():
                glfw.default_window_hints()
                glfw.window_hint(glfw.SAMPLES, 4)
                self._handle = glfw.create_window(*size, f"spine-gym: {title}", None, None)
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
