"""The tip touches one target after another, each beyond what the motors can hold still."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from spine_gym.arrays import Array
from spine_gym.files.spine_file import load_spine
from spine_gym.tasks.layout import Decoded
from spine_gym.tasks.scoring import Scoring
from spine_gym.tasks.statements import Features
from spine_gym.tasks.tracking.settings import TaskSettings
from spine_gym.tasks.trunk.features import swing_features
from spine_gym.tasks.trunk.scoring import SwingScoring
from spine_gym.tasks.trunk.target_goal import TargetGoal, check_no_reference, with_motor_range
from spine_gym.tasks.trunk.track import TrunkTask
from spine_gym.tasks.trunk.workspace import Workspace, workspace_of

TARGET_RADII = (0.17 / 0.42, 0.24 / 0.42)  # From the axis, as shares of the spine's length
LEAST_TURN = np.pi / 4  # Between two targets, so that one pass does not hit both


@dataclass(frozen=True, eq=False)
class SwingSettings(TaskSettings):
    motor_range: float = 1 / 3  # The share of their ranges that the motors keep


class SwingTask(TrunkTask):
    """The task behind TrunkSwing."""

    interface_name = "swing"
    kind = "trunk_swing"
    scoring: ClassVar[Scoring] = SwingScoring()
    settings_class = SwingSettings

    def __init__(self, **arguments: Any) -> None:
        check_no_reference(arguments)
        whole = load_spine(arguments.get("spine", self.defaults["spine"]))
        self._whole_workspace = workspace_of(whole)
        share = arguments.get("motor_range", SwingSettings.motor_range)
        super().__init__(**arguments | {"spine": with_motor_range(whole, share)})

    def _make_goal(self) -> TargetGoal:
        place_targets = partial(swing_targets, self._whole_workspace, self.structure.length)
        return self._target_goal(place_targets, falloff=4.0)

    def features(self, seen: Decoded) -> Features:
        return swing_features(self, seen, self.workspace)


def swing_targets(whole: Workspace, length: float, draws: Array) -> Array:
    """Return points at which the tip would rest, if the motors had their `whole` ranges."""
    turns = LEAST_TURN + draws[..., 0] * 2 * (np.pi - LEAST_TURN)
    turns[:, 0] = 2 * np.pi * draws[:, 0, 0]
    headings = turns.cumsum(axis=1)
    directions, strengths, _ = np.linalg.svd(whole.jacobians(0 * whole.ranges)[:2])
    is_planar = len(strengths) < 2 or strengths[1] < 0.1 * strengths[0]
    if is_planar:  # The targets then lie to one side and the other in turn.
        x, y = directions[:, 0]
        sides = np.arange(turns.shape[1]) + (draws[:, :1, 0] < 0.5)
        headings = np.arctan2(y, x) + np.pi * sides
    radii = length * np.interp(draws[..., 1], (0, 1), TARGET_RADII)
    sideways = np.dstack([np.cos(headings), np.sin(headings)])
    bends = np.full(radii.shape, 0.7)
    for _ in range(5):
        tips = whole.tips(whole.towards(bends[..., None] * sideways))
        bends *= radii / np.linalg.norm((tips - whole.rest)[..., :2], axis=-1)
    return tips
