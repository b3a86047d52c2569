"""Controllers for the legged tasks that need no learning."""

from baselines.gaits.published import PublishedGait
from baselines.gaits.standing import Stand

__all__ = ["PublishedGait", "Stand"]
