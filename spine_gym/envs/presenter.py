"""Applies `features` and `action_repeat`, for single, vector and tensor environments alike."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spine_gym.arrays import BoolArray
from spine_gym.tasks.episodes import Outcome
from spine_gym.tasks.feature_map import FeatureMap, Frame


class Presenter:
    """Call `show` with every observation that the policy will act on, and then `step`."""

    def __init__(self, feature_map: FeatureMap | None, action_repeat: int) -> None:
        self.feature_map = feature_map
        self.action_repeat = action_repeat
        self.seen: Any = None  # The task's own observations
        self._frame: Frame | None = None

    def inputs(self, observations: Any) -> Any:
        """Return what a policy would get for the task's own observations."""
        return self.feature_map.inputs(observations)[0] if self.feature_map else observations

    def show(self, observations: Any) -> Any:
        """Return the same as `inputs`. The next actions will refer to these observations."""
        self.seen = observations
        if self.feature_map is None:
            return observations
        inputs, self._frame = self.feature_map.inputs(observations)
        return inputs

    def step(self, actions: Any, control_step: Callable[[Any], Outcome]) -> Outcome:
        """Take the control steps for one action. The outcome has the task's own observations.

        An episode that ends early keeps the outcome of its last step, while the others go on.
        """
        feature_map = self.feature_map
        if feature_map:
            actions = feature_map.speeds(np.clip(actions, -1.0, 1.0), self._frame)

        def next_step(seen: Any) -> Outcome:
            return control_step(feature_map.actions(seen, actions) if feature_map else actions)

        whole = latest = next_step(self.seen)
        for _ in range(self.action_repeat - 1):
            has_ended = whole.terminated | whole.truncated
            if has_ended.all():
                break
            latest = next_step(latest.observations)
            whole = _joined(whole, latest, has_ended)
        return whole


def _joined(earlier: Outcome, latest: Outcome, has_ended: BoolArray) -> Outcome:
    """Return the latest outcome with the sum of the rewards, but where an episode had ended."""
    sums = {name: earlier.info[name] + latest.info[name] for name in latest.reward_terms}
    latest = latest._replace(rewards=earlier.rewards + latest.rewards, info=latest.info | sums)
    if not has_ended.any():
        return latest
    arrays = (with_rows(new, old, has_ended) for new, old in zip(latest[:4], earlier, strict=False))
    info = {
        name: with_rows(latest.info[name], old, has_ended) for name, old in earlier.info.items()
    }
    return Outcome._make([*arrays, info, latest.reward_terms])


def with_rows(values: Any, others: Any, rows: BoolArray) -> Any:
    """Return `values`, with the marked rows taken from `others`."""
    return np.where(rows.reshape(-1, *[1] * (values.ndim - 1)), others, values)
