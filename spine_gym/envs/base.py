"""What the single and the vector environment share: spaces, snapshots, copying and drawing."""

import copy
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from spine_gym._checks import check_choice
from spine_gym.envs.episodes import Episodes, model_for
from spine_gym.envs.identity import describe_task
from spine_gym.envs.observations import BOUND
from spine_gym.envs.task import Task
from spine_gym.errors import InputError

if TYPE_CHECKING:
    from spine_gym.simulation.rendering import Renderer

RENDER_MODES = ["rgb_array", "human"]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A whole episode at one moment. It can be pickled, and restored any number of times."""

    _fingerprint: int
    _episodes: dict[str, Any]
    _attributes: dict[str, Any]


def spaces(task: Task) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """One environment's observation and action spaces."""
    return (
        gym.spaces.Box(-BOUND, BOUND, (task.observations.size,), np.float32),
        gym.spaces.Box(-1.0, 1.0, (task.spine.num_cables,), np.float32),
    )


class SpineEnvBase:
    """A subclass provides `_make_episodes`, and names its own episode state in `_SAVED`."""

    _SAVED: tuple[str, ...] = ("_np_random", "_np_random_seed", "_started")
    metadata: dict[str, Any]
    render_mode: str | None

    def _setup(self, render_mode: str | None, arguments: dict[str, Any]) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self.task = Task(**arguments)
        self.dt = self.task.dt
        self.metadata = {**self.metadata, "render_fps": round(1.0 / self.dt)}
        self._episodes = self._make_episodes()
        self._renderer: Renderer | None = None
        self._started = False

    def _make_episodes(self) -> Episodes:
        raise NotImplementedError

    def snapshot(self) -> Snapshot:
        """Save the physics, plant, motors, delay line, reference clock and random state."""
        self._require_reset()
        attributes = {name: copy.deepcopy(getattr(self, name)) for name in self._SAVED}
        return Snapshot(self._fingerprint, self._episodes.save(), attributes)

    def restore(self, snapshot: Snapshot) -> None:
        """Return to a snapshot of this environment, or of one made with the same arguments."""
        if not isinstance(snapshot, Snapshot) or snapshot._fingerprint != self._fingerprint:
            raise InputError(
                "restore needs a snapshot() of an environment made with the same arguments."
            )
        self._episodes.load(snapshot._episodes)
        vars(self).update(copy.deepcopy(snapshot._attributes))

    def __getstate__(self) -> dict[str, Any]:
        # Views into MuJoCo's memory would come apart in a copy, so the copy builds its own.
        saved = self._episodes.save() if self._started else None
        return vars(self) | {"_episodes": saved, "_renderer": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._episodes = self._make_episodes()
        if state["_episodes"] is not None:
            self._episodes.load(state["_episodes"])

    @cached_property
    def _fingerprint(self) -> int:
        identity = (describe_task(self.task), self._episodes.state.shape)
        return zlib.crc32(repr(identity).encode())

    def _require_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first.")

    def _draw(self) -> list[np.ndarray]:
        """An image of each environment or, in "human" mode, the first one in a window."""
        self._require_reset()
        window, episodes = self.render_mode == "human", self._episodes
        if self._renderer is None:
            from spine_gym.simulation.rendering import Renderer

            layout = self.task.observations
            tensions = layout.fields["tensions"]
            full_scale = float((layout.offset + layout.scale)[tensions].max())
            model = model_for(self.task)
            self._renderer = Renderer(self.task.spine, model, full_scale, window=window)
        scenes = np.atleast_2d(episodes.state, episodes.target(), episodes.physics.tensions())
        if window:
            self._renderer.show(scenes[0][0], scenes[1][0], scenes[2][0], self.dt)
            return []
        return [self._renderer.image(*scene) for scene in zip(*scenes, strict=True)]

    def _close_renderer(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None
