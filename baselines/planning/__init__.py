"""Controllers that plan by simulating a fixed spine on the compiled engine."""

from baselines.planning.mppi import TipMppi
from baselines.planning.nmpc import Nmpc

__all__ = ["Nmpc", "TipMppi"]
