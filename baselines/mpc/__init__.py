"""Model-predictive controllers. The CVXPY statements are in `baselines.mpc.printed`."""

from baselines.mpc.id_mpc import IdMpc
from baselines.mpc.paper import IsMpc, SmoothingMpc

__all__ = ["IdMpc", "IsMpc", "SmoothingMpc"]
