"""Controllers that solve no optimisation as they run."""

from baselines.classic.lqr import Lqr
from baselines.classic.open_loop import Hold, IsOpenLoop, RandomActions
from baselines.classic.pid import Pid
from baselines.classic.tip import TipHold, TipOpenLoop, TipPid

__all__ = ["Hold", "IsOpenLoop", "Lqr", "Pid", "RandomActions", "TipHold", "TipOpenLoop", "TipPid"]
