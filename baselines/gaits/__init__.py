"""Controllers for the legged tasks that need no learning."""

from baselines.gaits.cpg import Cpg
from baselines.gaits.lift import LiftFeedback
from baselines.gaits.mppi import Mppi
from baselines.gaits.published import PublishedGait
from baselines.gaits.standing import Stand

__all__ = ["Cpg", "LiftFeedback", "Mppi", "PublishedGait", "Stand"]
