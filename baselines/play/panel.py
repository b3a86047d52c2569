"""The viewer's side of `spine-gym play`: the keys, the mouse, the panel and what is drawn.

MuJoCo's viewer runs this on its own thread. It speaks to the simulation only through messages.
"""

import secrets
from dataclasses import dataclass, field

import mujoco
import numpy as np
from mujoco.studio import messages, plugin
from mujoco.studio.dear_imgui import dear_imgui as imgui

from baselines.play.steering import Dial
from spine_gym.arrays import Array
from spine_gym.drawing.scene import Marker, draw_marker

_KEYS = {"Left": "LeftArrow", "Right": "RightArrow", "Up": "UpArrow", "Down": "DownArrow"}
_FULL_DRAG = 0.25  # Of the view's height: the drag that gives the whole force
_PUSH_COLOR = (0.85, 0.1, 0.6, 1.0)


@dataclass(frozen=True)
class StatusSnapshot(messages.Snapshot):
    """What the simulation shows of itself."""

    labels: list[str]
    active: int
    is_paused: bool
    dials: tuple[Dial, ...]
    settings: Array
    lines: list[str]
    markers: list[Marker]


@dataclass(frozen=True)
class RequestEvent(messages.Event):
    """What the user asks for: "pause", "reset", "policy", "set" or "nudge"."""

    action: str
    index: int = 0
    value: float = 0.0


@dataclass(frozen=True)
class PushSnapshot(messages.Snapshot):
    """The force on one body. Body 0 is the world, and stands for no push."""

    body: int = 0
    force: Array = field(default_factory=lambda: np.zeros(3))


class Panel(plugin.ViewerPlugin):
    """`camera` names the model's camera to start from, and `strength` is the hardest push in N."""

    def __init__(self, camera: str, strength: float) -> None:
        super().__init__()
        self._camera, self._strength = camera, strength
        self._status: StatusSnapshot | None = None
        self._push, self._grabbed_at = PushSnapshot(), np.zeros(2)

    @messages.handler
    def on_model(self, event: messages.PostModelEvent) -> None:
        """Look from where the task's own camera does, with one that the mouse can turn."""
        model, data, camera = event.model, event.data, self.viewer.camera
        own = model.camera(self._camera).id
        ahead, place = -data.cam_xmat[own].reshape(3, 3)[:, 2], data.cam_xpos[own]
        mujoco.mjv_defaultFreeCamera(model, camera)
        camera.distance = float((data.subtree_com[1] - place) @ ahead)
        camera.lookat[:] = place + camera.distance * ahead
        camera.azimuth = np.degrees(np.arctan2(ahead[1], ahead[0]))
        camera.elevation = np.degrees(np.arcsin(ahead[2]))
        # An open tab takes a camera only if its number is new, and every run would count from zero.
        self.viewer.client_camera.generation = secrets.randbits(30)
        if model.jnt_type[0] == mujoco.mjtJoint.mjJNT_FREE:
            camera.type, camera.trackbodyid = mujoco.mjtCamera.mjCAMERA_TRACKING, 1
        self.viewer.vis_options.flags[mujoco.mjtVisFlag.mjVIS_TENDON] = False  # Markers show them.

    @messages.handler
    def on_status(self, status: StatusSnapshot) -> None:
        """Draw here, since the viewer sends no updates while no tab has control."""
        self._status = status
        self._draw_markers(status)

    @messages.handler
    def on_update(self, event: messages.UpdateEvent) -> None:
        if self._status is None:
            return
        io = imgui.GetIO()
        is_shortcut = io.KeyCtrl or io.KeySuper or io.KeyAlt  # Such as the browser's Ctrl+R
        if not (is_shortcut or imgui.IsAnyItemActive()):  # An active slider has a text box.
            self._read_keys(self._status)
        self._read_mouse()

    def _draw_markers(self, status: StatusSnapshot) -> None:
        markers = list(status.markers)
        if self._push.force.any():
            start, size = (
                self.viewer.data.xipos[self._push.body].copy(),
                self.viewer.camera.distance,
            )
            end = start + 0.25 * size * self._push.force / self._strength
            markers.append(Marker(start, end, 0.006 * size, _PUSH_COLOR, arrow=True))
        self.viewer.extra_geoms[:] = [draw_marker(mujoco.MjvGeom(), each) for each in markers]

    @messages.handler
    def on_build_gui(self, event: messages.BuildGuiEvent) -> None:
        if (status := self._status) is None:
            return
        imgui.SetNextWindowPos(imgui.Vec2(12, 12), imgui.Cond.FirstUseEver)
        flags = imgui.WindowFlags.AlwaysAutoResize, imgui.WindowFlags.NoNav
        imgui.Begin("spine-gym", flags=sum(map(int, flags)))
        for line in status.lines:
            imgui.TextUnformatted(line)
        imgui.Separator()
        for index, label in enumerate(status.labels):
            # In a label, ImGui hides whatever follows two hash signs.
            if imgui.RadioButton(
                f"{index + 1}  {label.replace('##', '# #')}", index == status.active
            ):
                self._ask("policy", index)
        for index, (dial, value) in enumerate(zip(status.dials, status.settings, strict=True)):
            imgui.SetNextItemWidth(150)
            label = f"{dial.name}: {' and '.join(dial.keys)} keys"
            moved, value = imgui.SliderFloat(label, value, dial.low, dial.high, "%.2f")
            if moved:
                self._ask("set", index, value)
        if imgui.Button("Resume (Space)" if status.is_paused else "Pause (Space)"):
            self._ask("pause")
        imgui.SameLine()
        if imgui.Button("Reset (R)"):
            self._ask("reset")
        imgui.TextUnformatted("Hold Ctrl and drag to push the robot. Drag to look around.")
        imgui.TextUnformatted("Cables go from yellow to red with tension, and are blue if slack.")
        imgui.End()

    def _read_keys(self, status: StatusSnapshot) -> None:
        def is_pressed(name: str) -> bool:
            # A held key does not repeat. Over a slow link, every press would look like a held one.
            return bool(imgui.IsKeyPressed(getattr(imgui.Key, _KEYS.get(name, name)), False))

        for name, action in (("Space", "pause"), ("R", "reset")):
            if is_pressed(name):
                self._ask(action)
        for index in range(min(len(status.labels), 9)):
            if is_pressed(f"N{index + 1}"):
                self._ask("policy", index)
        for index, dial in enumerate(status.dials):
            for name, sign in zip(dial.keys, (-1, 1), strict=True):
                if is_pressed(name):
                    self._ask("nudge", index, sign * dial.notch)

    def _read_mouse(self) -> None:
        """A drag with Ctrl held pulls the body that it began on, or else the one nearest to it."""
        io, viewer = imgui.GetIO(), self.viewer
        buttons = (imgui.MouseButton.Left, imgui.MouseButton.Right)
        width, height = max(io.DisplaySize.x, 1.0), max(io.DisplaySize.y, 1.0)
        # From the middle of the view, rightwards and upwards, in units of its height
        mouse = np.array([io.MousePos.x - width / 2, height / 2 - io.MousePos.y]) / height
        if not (io.KeyCtrl and any(map(imgui.IsMouseDown, buttons))) or io.WantCaptureMouse:
            self._push = PushSnapshot()
        elif not self._push.body:
            self._push, self._grabbed_at = PushSnapshot(self._body_at(mouse)), mouse
        else:
            drag = (mouse - self._grabbed_at) / _FULL_DRAG
            force = self._strength * drag / max(np.linalg.norm(drag), 1.0) @ self._axes()[:2]
            self._push = PushSnapshot(self._push.body, force)
        viewer.send_to_sim(self._push)

    def _axes(self) -> Array:
        """Return the directions to the right, upwards and ahead in the view, as rows."""
        turn, tilt = np.radians([self.viewer.camera.azimuth, self.viewer.camera.elevation])
        ahead = np.array([np.cos(tilt) * np.cos(turn), np.cos(tilt) * np.sin(turn), np.sin(tilt)])
        right = np.array([np.sin(turn), -np.cos(turn), 0.0])
        return np.array([right, np.cross(right, ahead), ahead])

    def _body_at(self, mouse: Array) -> int:
        model, data, camera = self.viewer.model, self.viewer.data, self.viewer.camera
        is_tracking = camera.type == mujoco.mjtCamera.mjCAMERA_TRACKING
        middle = data.subtree_com[camera.trackbodyid] if is_tracking else camera.lookat
        places = (data.xipos - middle) @ self._axes().T
        view = (
            2 * np.tan(np.radians(model.vis.global_.fovy) / 2) * (camera.distance + places[:, 2:])
        )
        distances = np.linalg.norm(places[:, :2] / view - mouse, axis=1)
        return int(np.where(model.body_weldid > 0, distances, np.inf).argmin())

    def _ask(self, action: str, index: int = 0, value: float = 0.0) -> None:
        self.viewer.send_to_sim(RequestEvent(action, index, value))
