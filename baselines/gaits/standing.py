"""What the legged controllers share, and the one that does nothing."""

from collections.abc import Sequence

import numpy as np

from baselines.contract.policy import Needs, OtherTaskError
from spine_gym import Commands, LeggedTask

HIPS = ("back_left_hip", "back_right_hip", "front_left_hip", "front_right_hip")
BELKA_ROLES = (
    "At +1, a hip swings its foot forward, bend shortens the left side, twist lifts one diagonal "
    "pair of feet, and arch shortens the top."
)


class Stand:
    """Keeps every motor at zero. It is `hold` on a legged task."""

    given = "nothing"
    cpu_seconds: float | None = 0.0
    _earlier_steps = 0  # Those that came before the present reference's first
    _needs = Needs(("legged", "lift", "walk"), ("action",))

    def __init__(self, task: LeggedTask) -> None:
        self._needs.check(type(self).__name__, task)
        self.task = task

    def reset(self, reference: Commands, rng: np.random.Generator) -> None:
        self.reference = reference
        self._earlier_steps = 0

    def follow(self, reference: Commands, shift: int) -> None:
        """Go on with other commands, whose steps count from `shift` steps later."""
        self.reference = reference
        self._earlier_steps += shift

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        return np.zeros(self.task.num_actions, dtype=np.float32)

    def motors_named(self, names: Sequence[str], roles: str = "") -> list[int]:
        """Return their places in the action. `roles` says, in a refusal, what each must do."""
        own = self.task.actions.names
        if missing := [name for name in names if name not in own]:
            raise OtherTaskError(
                f"{type(self).__name__} needs motors named {', '.join(names)}. "
                f"{self.task.spine.name!r} has {', '.join(own)}, and so lacks "
                f"{', '.join(missing)}. {roles} Rename or add them in the spine file."
            )
        return [own.index(name) for name in names]
