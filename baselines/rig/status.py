"""What a `Rig` tells a watchdog."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Status:
    """What a `Rig` did in its latest step. Any thread may read it.

    Attributes:
        state: "running", "ramping" to where the policy takes over, "paused", "stalled" while the
            motors do not follow, "blind" while a sensor or the clock cannot be trusted, or
            "halted" until `resume` is called.
        problems: What is wrong now, as sentences.
        dropped: How many readings have been dropped so far, by their name and the reason.
        behind: By how many seconds a whole reference trails the clock.
        error: The latest measured error, in m, which `max_error` bounds.
    """

    state: str = "running"
    problems: tuple[str, ...] = ()
    dropped: dict[str, int] = field(default_factory=dict)
    behind: float = 0.0
    error: float = 0.0

    @property
    def ok(self) -> bool:
        return not self.problems
