"""Follow a commanded speed and turn rate, on flat or rough ground."""

import itertools

import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.simulation.physics import Physics
from spine_gym.simulation.scene import Marker
from spine_gym.tasks.episodes import Info
from spine_gym.tasks.legged import reward
from spine_gym.tasks.legged.episodes import LeggedEpisodes
from spine_gym.tasks.legged.observations import Field
from spine_gym.tasks.legged.task import Commands, LeggedTask, ramp
from spine_gym.tasks.legged.walk_scoring import WalkScoring

LOWEST, HIGHEST = (0.0, -0.4), (0.6, 0.4)  # m/s and rad/s
_RAMP, _CHANGE = 1.0, (0.35, 0.65)  # s, and when the change starts, as a share of the episode
_PREVIEW = 0.5  # s
SMOOTHING = 0.2  # s: each of two first-order filters, which together average over about a stride


class WalkEpisodes(LeggedEpisodes):
    """The robot's place is midway between its end vertebrae, and it heads from one to the other."""

    def _started(self, ids: IntArray) -> None:
        super()._started(ids)
        # The two filters' outputs, for the motion (forward, turn, sideways) and then the command
        self._remember(ids, smoothed=np.zeros((len(ids), 2, 5)))

    def _advance(self) -> None:
        memory, dt = self.now.memory, self.task.dt
        (middle, along), (was, was_along) = (
            _place(ends) for ends in (memory["ends"], self._before["ends"])
        )
        # As complex numbers, x + iy, dividing by a direction turns a vector into its frame.
        velocity = (middle - was) * np.abs(along) / (along * dt)
        turn = np.angle(along / was_along) / dt
        raw = np.column_stack([velocity.real, turn, velocity.imag, self.row("commands")])
        smoothed, gain = memory["smoothed"], -np.expm1(-dt / SMOOTHING)
        smoothed[:, 0] += gain * (raw - smoothed[:, 0])
        smoothed[:, 1] += gain * (smoothed[:, 0] - smoothed[:, 1])

    def _track(self, info: Info) -> Array:
        memory = self.now.memory
        errors = memory["smoothed"][..., :3].copy()  # After one filter, and after both
        info["speed"], info["turn_rate"] = errors[:, 1, :2].T.copy()
        errors[..., :2] -= memory["smoothed"][..., 3:]
        memory["error"] = errors[:, 1]
        info["speed_error"], info["turn_error"] = errors[:, 1, :2].T.copy()
        info["position"] = (memory["ends"][:, 0, :2] + memory["ends"][:, 1, :2]) / 2
        recent_speed, speed = np.hypot(errors[..., 0], errors[..., 2]).T
        recent_turn, turn = np.abs(errors[..., 1]).T
        return reward.walk_tracking(
            reward.speed_tracking(speed, recent_speed), reward.turn_tracking(turn, recent_turn)
        )

    def _markers(self, index: int) -> tuple[list[Marker], str]:
        """An arrow over the robot, along the path that the command asks for in the next second."""
        (speed, turn), (rear, front) = self.row("commands")[index], self.now.memory["ends"][index]
        size = float(np.linalg.norm(front - rear))
        headings = np.arctan2(*(front - rear)[1::-1]) + turn * np.linspace(0.0, 1.0, 6)
        moves = (
            max(speed, 0.03)
            / 6
            * np.column_stack([np.cos(headings), np.sin(headings), 0 * headings])
        )
        path = (
            (rear + front) / 2
            + (0, 0, 0.42 * size)
            + np.vstack([np.zeros(3), moves.cumsum(axis=0)])
        )
        green = (0.05, 0.7, 0.4, 1.0)
        markers = [Marker(a, b, 0.012 * size, green) for a, b in itertools.pairwise(path)]
        tip = path[-1] + 0.25 * size * moves[-1] / np.linalg.norm(moves[-1])
        markers.append(Marker(path[-1], tip, 0.022 * size, green, arrow=True))
        return markers, f"Asked: {speed:.2f} m/s, {turn:+z.2f} rad/s"


def _place(ends: Array) -> tuple[np.ndarray, np.ndarray]:
    rear, front = (ends[..., 0] + 1j * ends[..., 1]).T
    return (rear + front) / 2, front - rear


class WalkTask(LeggedTask):
    kind = "walk"
    scoring = WalkScoring()

    def draw_reference(self, rng: np.random.Generator) -> Commands:
        """From standing to one command, and later to another."""
        first, second = rng.uniform(LOWEST, HIGHEST, (2, 2))
        change, times = rng.uniform(*_CHANGE) * self.settings.duration, self.times[:, None]
        values = first + (second - first) * ramp(times, change, change + _RAMP)
        return Commands(values * ramp(times, 0.0, _RAMP), self.times)

    def goal_table(self, commands: Commands) -> Array:
        """The command now and in half a second."""
        return np.hstack([commands.values, commands.ahead(round(_PREVIEW / self.dt))])

    def mirrors(self) -> dict[str, Array]:
        same, opposite = np.eye(1), -np.eye(1)
        own = {"goal": np.diag([1.0, -1.0, 1.0, -1.0]), "error": np.diag([1.0, -1.0, -1.0])}
        own |= {"speed": same, "speed_error": same, "turn_rate": opposite, "turn_error": opposite}
        return super().mirrors() | own

    def make_episodes(self, physics: Physics) -> WalkEpisodes:
        return WalkEpisodes(self, physics)

    def _own_fields(self) -> dict[str, Field]:
        return {
            "goal": Field(4, np.tile((0.3, 0.0), 2), 0.2),
            "error": Field(3, 0.0, 0.15, self.uncertainty.rate_noise),
        }
