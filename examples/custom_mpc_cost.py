"""The paper's IS-MPC with one more cost, on the error in velocity.

python scripts/evaluate.py --policy examples.custom_mpc_cost:VelocityMpc is_mpc
"""

import cvxpy as cp

from baselines.mpc import IsMpc
from baselines.mpc.printed import IsMpcProgram


class VelocityProgram(IsMpcProgram):
    def cost(self) -> cp.Expression:
        error = self.xi[1:, self.rate] - self.xi_bar[1:, self.rate]
        return super().cost() + 0.01 * cp.sum_squares(error)


class VelocityMpc(IsMpc):
    def make_solver(self) -> VelocityProgram:
        return VelocityProgram(self.task, self.settings)
