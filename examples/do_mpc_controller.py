"""The paper's IS-MPC as a nonlinear problem, in do-mpc: pip install "spine-gym[casadi]" do-mpc

spine-gym evaluate --policy examples/do_mpc_controller.py:DoMpc is_mpc
"""

import warnings
from typing import Any

import casadi
import numpy as np

import spine_gym
from baselines import Controller

with warnings.catch_warnings():  # It warns of each optional part that is not installed.
    warnings.simplefilter("ignore")
    import do_mpc

SCALE = 1e6  # Of the cost, so that IPOPT's tolerances apply to millimetres


class DoMpc(Controller):
    def __init__(self, task: spine_gym.Task, horizon: int = 4, input_weight: float = 10.0) -> None:
        super().__init__(task)
        spine = task.spine
        size = len(spine.rest_state)
        poses = np.arange(size).reshape(spine.num_vertebrae, 2, -1)[:, 0].ravel().tolist()

        model = do_mpc.model.Model("continuous")
        state = model.set_variable("_x", "state", size)
        lengths = model.set_variable("_u", "lengths", spine.num_cables)
        target = model.set_variable("_tvp", "target", len(poses))
        static = model.set_variable("_tvp", "static", spine.num_cables)
        model.set_rhs("state", spine_gym.casadi_dynamics(spine, "taut")(state, lengths))
        model.setup()

        self.mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = horizon, task.dt
        mpc.settings.supress_ipopt_output()
        tracking = SCALE * casadi.sumsqr(state[poses] - target)
        effort = SCALE * input_weight * casadi.sumsqr(lengths - static)
        mpc.set_objective(mterm=tracking, lterm=tracking + effort)
        mpc.set_rterm(lengths=0.0)
        mpc.bounds["lower", "_u", "lengths"] = task.actions.low
        mpc.bounds["upper", "_u", "lengths"] = task.actions.high
        self.window = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda time: self.window)
        mpc.setup()

    def command(self, measured: Any, step: int) -> np.ndarray | None:
        for k, row in enumerate(self.reference.rows(step, self.mpc.settings.n_horizon + 1)):
            self.window["_tvp", k, "target"] = self.reference.poses[row]
            self.window["_tvp", k, "static"] = self.feedforward[row]
        if step == 0:
            self.mpc.reset_history()
            self.mpc.x0, self.mpc.u0 = measured.state, measured.rest_lengths
            self.mpc.set_initial_guess()
        lengths = self.mpc.make_step(measured.state[:, None]).ravel()
        return lengths if self.mpc.solver_stats["success"] else None
