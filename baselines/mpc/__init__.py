"""Model-predictive controllers. The CVXPY statements are in `baselines.mpc.printed`."""

from baselines.mpc.fitted_mpc import FittedMpc
from baselines.mpc.id_mpc import IdMpc
from baselines.mpc.paper import IsMpc, SmoothingMpc

__all__ = ["FittedMpc", "IdMpc", "IsMpc", "SmoothingMpc"]
