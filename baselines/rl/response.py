"""A second critic for tracking tasks, which learns how each action moves each error.

PPO judges an action by one number, its advantage. With 24 motors, that number says very little
about any one of them, and learning takes millions of steps. But the exploration noise is known, and
in training so is the true error in each pose coordinate. A regression of those errors on the recent
noise gives the response of the closed loop, and from it follows the policy gradient with far less
variance. It is the idea of Q-Prop (Gu et al., 2017), with a linear critic. Everything is learnt
from the agent's own rollouts: no model of the robot is read.
"""

from dataclasses import dataclass

import numpy as np

from spine_gym.arrays import Array, BoolArray, IntArray

_MEMORY = 0.9  # The share of the regressions' sums that is kept from one rollout to the next
_LONGEST_MOVE = 0.3  # Of the actions in one update, as a share of the exploration noise
_LARGEST_SHARE = 0.5  # Of the full Gauss-Newton step


@dataclass
class ResponseCritic:
    """Arrays over a rollout are (T, N, ...), for T steps of N environments.

    Attributes:
        lags: For how many steps an action's effect is followed.
        discount: Of each later step's error.
        damping: Keeps a step short in directions to which the errors hardly respond.
        ridge: Likewise, for combinations of the actor's features that hardly vary.
        effort: The error that counts as much as a change of 1 in an action, or as a departure of 2
            from the first action. Without these costs, cables go slack and the loop rings.
    """

    lags: int
    discount: float
    damping: float
    ridge: float
    effort: float
    _noise_squares: Array | float = 0.0
    _noise_effects: Array | float = 0.0
    _feature_squares: Array | float = 0.0
    _weight: float = 0.0

    def step(
        self, features: Array, noise: Array, errors: Array, is_first: BoolArray, pace: float
    ) -> Array:
        """Return a change (features, actions) in the weights of the actor's last layer.

        Args:
            features: What that layer read at each step.
            noise: What exploration added to its output.
            errors: The true errors before each step, all in one unit.
            is_first: Whether the step was the first of an episode.
            pace: From 0 to 1. It shortens the change.
        """
        episodes = np.cumsum(is_first, axis=0, dtype=np.intp)
        response = self.fit_response(noise, errors, episodes)
        kept = len(noise) - self.lags // 2 - 1  # Later steps have too little future in the rollout.
        wanted = self._better_actions(response, errors, episodes)[:kept].reshape(
            -1, noise.shape[-1]
        )
        rows = features[:kept].reshape(len(wanted), -1)
        self._weight = _MEMORY * self._weight + 1.0
        self._feature_squares = _MEMORY * self._feature_squares + rows.T @ rows / len(rows)
        squares = np.asarray(self._feature_squares, dtype=float) / self._weight
        squares += np.diag(self.ridge * np.diag(squares) + 1e-9)
        change = np.linalg.solve(squares, rows.T @ wanted / len(rows))
        move = np.sqrt(np.mean((rows @ change) ** 2)) + 1e-12
        return np.asarray(pace * min(_LARGEST_SHARE, _LONGEST_MOVE * noise.std() / move) * change)

    def fit_response(self, noise: Array, errors: Array, episodes: IntArray) -> Array:
        """Return the effect (lags, actions, errors) of an action on the errors after each step."""
        steps, count, actions = noise.shape
        recent = np.zeros((steps, count, self.lags, actions))
        for lag in range(self.lags):
            is_same = episodes[lag:] == episodes[: steps - lag]
            recent[lag:, :, lag] = noise[: steps - lag] * is_same[..., None]
        goes_on = episodes[1:] == episodes[:-1]
        causes = recent[:-1][goes_on].reshape(-1, self.lags * actions)
        changes = np.diff(errors, axis=0)[goes_on]
        self._noise_squares = _MEMORY * self._noise_squares + causes.T @ causes
        self._noise_effects = _MEMORY * self._noise_effects + causes.T @ changes
        squares = self._noise_squares + 1e-12 * np.eye(causes.shape[1])
        on_changes = np.linalg.solve(squares, np.asarray(self._noise_effects))
        return np.asarray(on_changes.reshape(self.lags, actions, -1).cumsum(axis=0))

    def _better_actions(self, response: Array, errors: Array, episodes: IntArray) -> Array:
        """Return the Gauss-Newton change of each action, on the discounted sum of later errors.

        An error counts by its size and not by its square, so that one bad episode does not rule.
        """
        sizes = np.linalg.norm(errors, axis=-1, keepdims=True)
        usual = np.median(sizes) + 1e-12
        slopes = errors * usual / np.hypot(sizes, 0.1 * usual)
        gradient = np.zeros((*errors.shape[:2], response.shape[1]))
        curvature = np.zeros((response.shape[1],) * 2)
        for ahead, effect in enumerate(response, start=1):
            weight = self.discount ** (ahead - 1)
            is_same = episodes[ahead:] == episodes[:-ahead]
            gradient[:-ahead] += weight * (slopes[ahead:] @ effect.T) * is_same[..., None]
            curvature += weight * effect @ effect.T
        curvature += (self.damping * np.mean(np.diag(curvature)) + 1e-18) * np.eye(len(curvature))
        return np.asarray(-gradient @ np.linalg.inv(curvature))
