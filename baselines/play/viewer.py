"""Runs a `Game` in real time, and shows it through MuJoCo's viewer for the browser."""

import itertools
import os
import socket
import time

import mujoco
import numpy as np
from mujoco.studio import launch_web, messages, plugin, viewer_protocol
from mujoco.studio.web import web_server
from threadpoolctl import threadpool_limits

from baselines.play.game import Game
from baselines.play.panel import Panel, PushSnapshot, RequestEvent, StatusSnapshot
from spine_gym import InputError
from spine_gym.drawing.rendering import cable_colors
from spine_gym.drawing.scene import Marker

_FRAME_PERIOD = 1 / 30  # s
_SILENCE = 1.0  # s without a word from the panel, as when its tab has closed, that end a push
_MOST_BEHIND = 0.1  # s. A slow policy runs in slow motion, and does not race to catch up.
_STRENGTH = {False: 8.0, True: 0.5}  # The hardest push, in weights of the top vertebra or the robot


class _Controls(plugin.SimPlugin):
    """Does what the panel asks, on the simulation's thread."""

    def __init__(self, game: Game) -> None:
        super().__init__()
        self.game, self.is_paused, self.heard_at = game, False, 0.0
        self.forces = np.zeros((game.sim.model.nbody, 6))
        self._pushed, self._start, self._hardest, self._farthest = 0, np.zeros(3), 0.0, 0.0

    @messages.handler
    def on_request(self, request: RequestEvent) -> None:
        game, index = self.game, request.index
        if request.action == "pause":
            self.is_paused = not self.is_paused
            print("Paused." if self.is_paused else "Resumed.", flush=True)
        elif request.action == "reset":
            game.restart()
            print("Reset.", flush=True)
        elif request.action == "policy":
            game.switch(index)
            print(f"Policy: {game.labels[index]}", flush=True)
        elif game.steering:
            game.turn(index, request.value + game.settings[index] * (request.action == "nudge"))
            if request.action == "nudge":
                print(f"{game.steering.dials[index].name}: {game.settings[index]:g}", flush=True)

    @messages.handler
    def on_push(self, push: PushSnapshot) -> None:
        sim = self.game.sim
        if push.body != self._pushed:
            if self._pushed:
                name = sim.model.body(self._pushed).name
                effect = f"{self._hardest:.1f} N, and it moved by {1e3 * self._farthest:.1f} mm"
                print(f"Pushed {name} with up to {effect}.", flush=True)
            self._pushed, self._start = push.body, sim.data.xpos[push.body].copy()
            self._hardest = self._farthest = 0.0
        moved = np.linalg.norm(sim.data.xpos[push.body] - self._start)
        self._farthest = max(self._farthest, float(moved))
        self._hardest = max(self._hardest, float(np.linalg.norm(push.force)))
        self.forces[:], self.heard_at = 0.0, time.monotonic()
        self.forces[push.body, :3] = push.force


def play(game: Game, port: int, open_browser: bool) -> None:
    """Run until Ctrl-C. The viewer listens on the loopback address alone."""
    _require_free(port)
    # A tab that steals control has 5 s to take it. A slow one is late, and then no tab has it.
    web_server._GRANT_EXPIRY_SEC = 60.0
    view, spine, controls = game.sim.task.view(), game.sim.task.spine, _Controls(game)
    masses = [body.mass or 0.0 for body in spine.bodies[0 if spine.floating else -1 :]]
    panel = Panel(view.camera, _STRENGTH[spine.floating] * 9.81 * sum(masses))
    config = viewer_protocol.ViewerConfig(
        title="spine-gym", gfx="web", private=True, http_port=port, open_browser=open_browser
    )
    data, pace = mujoco.MjData(view.model), 1.0
    with threadpool_limits(1), launch_web.launch(config, plugins=[panel, controls]) as handle:
        simulated = shown = time.monotonic()  # The moments that the robot and the view have reached
        while handle.is_running():
            before = simulated
            while simulated <= shown:
                if not controls.is_paused:
                    ended = game.ended
                    game.step(controls.forces * (shown - controls.heard_at < _SILENCE))
                    if game.ended != ended:
                        print(game.ended, flush=True)
                simulated += game.sim.dt
                if time.monotonic() > shown + _MOST_BEHIND:
                    break
            frame = game.sim.capture()
            data.qpos[:] = frame.joints
            mujoco.mj_kinematics(view.model, data)
            cables = _cables(view.model, data, cable_colors(frame.tensions, view.full_scale))
            handle.sync(view.model, data)
            lines = _lines(game, frame.caption, pace)
            dials = game.steering.dials if game.steering else ()
            shown_now = game.labels, game.active, controls.is_paused, dials, game.settings.copy()
            handle.send_to_viewer(StatusSnapshot(*shown_now, lines, [*cables, *frame.markers]))
            time.sleep(max(shown + _FRAME_PERIOD - time.monotonic(), 0.002))
            pace += 0.03 * ((simulated - before) / (time.monotonic() - shown) - pace)
            shown = time.monotonic()
            simulated = max(simulated, shown - _MOST_BEHIND)


def _lines(game: Game, caption: str, pace: float) -> list[str]:
    slow = f"This machine runs it at {pace:.0%} of real time." * (pace < 0.85)
    ended = f"{game.ended} Press R to start again." * bool(game.ended)
    return [line for line in (game.error, caption, slow, ended) if line]


def _cables(model: mujoco.MjModel, data: mujoco.MjData, colors: np.ndarray) -> list[Marker]:
    """The browser keeps a model's own colours, so each cable is drawn over it as a marker."""
    paths = np.split(data.site_xpos[model.wrap_objid], model.tendon_adr[1:])
    colors = np.vstack([colors, model.tendon_rgba[len(colors) :]])  # A ball's links keep theirs.
    return [
        Marker(start, end, float(width), tuple(color))
        for path, width, color in zip(paths, model.tendon_width, colors, strict=True)
        for start, end in itertools.pairwise(path)
        if color[3]
    ]


def _require_free(port: int) -> None:
    """The viewer would find out on its own thread, and answer with a traceback."""
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise InputError(
            f"cannot listen on port {port}: {os.strerror(error.errno or 0)}. Choose another with "
            "--port, or leave that out to take the first free one."
        ) from None
