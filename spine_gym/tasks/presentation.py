"""How a task is shown to a policy. It changes no rule, so it is no part of the task's identity."""

from dataclasses import dataclass

from spine_gym.checks import check_flag, check_integer

PRESENTATION_ARGUMENTS = ("features", "action_repeat")


@dataclass(frozen=True)
class Presentation:
    """Attributes:

    features: Whether a policy reads the task's features, and gives a network's outputs.
    action_repeat: For how many control steps each action is kept.
    is_applied: Whether the environment does this. Otherwise it is done around each policy.
    """

    features: bool = False
    action_repeat: int = 1
    is_applied: bool = False

    def __post_init__(self) -> None:
        check_flag("features", self.features)
        check_integer("action_repeat", self.action_repeat, 1, 1000)

    @property
    def is_plain(self) -> bool:
        return not self.features and self.action_repeat == 1
