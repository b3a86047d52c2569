"""The fast solvers, against the paper's problems as CVXPY states them."""

import dataclasses
import runpy

import cvxpy as cp
import numpy as np
import pytest
from helpers import ROOT, env_id, started
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import baselines
from baselines.linear.linear_model import motorized_hold, zero_order_hold
from baselines.mpc import IsMpc, SmoothingMpc, sparse_qp
from baselines.mpc.printed import IsMpcProgram, SmoothingMpcProgram
from spine_gym import InputError
from spine_gym.mechanics.dynamics import linearize
from spine_gym.mechanics.structure import structure_of


def problem_for(controller, task, options, slack=False):
    """A step early in the bend, after open-loop control. `slack` lets one cable out."""
    env = started(task)
    policy = controller(env.task, **options)
    policy.reset(env.reference, None)
    for step in range(10):
        observation = env.step(env.action_for(policy.feedforward[step + 4]))[0]
    measured = env.task.observations.decode(observation)
    measured.rest_lengths[0] += 0.004 * slack
    problem = policy.problem(measured, 10)
    assert problem.model.input_matrix[:, 0].any() != slack
    return policy, problem


def judge(program, problem, plan):
    """The oracle's plan and objective, then the objective and worst violation of `plan`."""
    best = program.solve(problem)
    optimum = program.program.objective.value
    program.xi.value = np.vstack([problem.state, plan.states])
    program.u.value = np.vstack([plan.inputs, plan.inputs[0]])[: program.u.shape[0]]
    if isinstance(program, SmoothingMpcProgram):
        roots = program.settings.tracking_weights(program.task) ** (
            np.arange(1, program.N + 1)[:, None] / 2
        )
        program.weighted_error.value = (
            roots * (plan.states - problem.target_states[1:])[:, program.pose]
        )
    violation = max(np.max(constraint.violation()) for constraint in program.program.constraints)
    return best, optimum, program.program.objective.value, violation


@pytest.mark.parametrize("task", ["2D", "3D"])
@pytest.mark.parametrize("case", ["free", "bound", "gap", "slack"])
def test_is_mpc(task, case):
    options = {"bound": {"min_rest_length": 0.0965}, "slack": {"cable_model": "rectified"}}.get(
        case, {}
    )
    policy, problem = problem_for(IsMpc, task, options, case == "slack")
    if case == "gap":  # The vertebra has sunk to where the anti-collision constraint binds.
        state = problem.state.copy()
        state[policy.task.spine.dimension - 1] = 0.068
        problem = dataclasses.replace(problem, state=state)
    plan = policy.solver.solve(problem)
    tight = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-14, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
    best, optimum, value, violation = judge(
        IsMpcProgram(policy.task, policy.settings, **tight), problem, plan
    )
    assert value == pytest.approx(optimum, rel=1e-5)
    assert violation < 1e-8
    assert_allclose(plan.inputs[0], best.inputs[0], atol=1e-7)
    assert (policy.solver._qp._duals is not None) == (case in ("bound", "gap"))


@pytest.mark.parametrize("backend", ["osqp", "piqp"])
@pytest.mark.parametrize("task", ["2D", "3D"])
@pytest.mark.parametrize("case", ["free", "bound", "slack"])
def test_smoothing_mpc(task, case, backend, monkeypatch):
    """The first input is not compared: an infinity-norm cost leaves it free within a range."""
    if backend == "piqp":
        monkeypatch.setitem(sparse_qp._OSQP_SETTINGS, "max_iter", 1)
    options = {"first_input_step": 2e-4} if case == "bound" else {}
    policy, problem = problem_for(SmoothingMpc, task, options, case == "slack")
    plan = policy.solver.solve(problem)
    program = SmoothingMpcProgram(policy.task, policy.settings, solver=cp.CLARABEL)
    _, optimum, value, violation = judge(program, problem, plan)
    assert value == pytest.approx(optimum, rel={"osqp": 0.02, "piqp": 1e-3}[backend])
    # In metres, and for the rates in m/s. OSQP's tolerance is relative to the largest row.
    assert violation < {"osqp": 5e-4, "piqp": 1e-6}[backend]
    if case == "bound":
        assert np.abs(plan.inputs[0] - problem.last_input).max() == pytest.approx(2e-4, abs=1e-5)


def test_an_infeasible_smoothing_problem_has_no_plan():
    policy, problem = problem_for(
        SmoothingMpc, "2D", {"pose_steps": [1e-6], "first_input_step": 1e-6}
    )
    assert policy.solver.solve(problem) is None


@pytest.mark.parametrize("policy", ["is_mpc", "smoothing_mpc"])
def test_cvxpy_is_selectable_and_tracks_alike(policy):
    fast, printed = (
        baselines.evaluate(
            policy, env_id("2D"), env_options={"duration": 0.1}, policy_options={"solver": s}
        )
        for s in ("fast", "cvxpy")
    )
    assert printed["summary"]["solver_failures"] == 0
    errors = [result["summary"]["rms_position_error_mm"] for result in (fast, printed)]
    assert errors[0] == pytest.approx(errors[1], abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "from 1 to 50"),
        ({"horizn": 3}, "Did you mean 'horizon'"),
        ({"max_rest_length": 0.01}, "no range"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        baselines.make_policy("is_mpc", started("2D").task, **options)


@pytest.mark.parametrize("ramp", [False, True])
def test_discretisations_match_integration(ramp):
    task, rng = started("2D").task, np.random.default_rng(0)
    structure, rest, center = (
        structure_of(task.spine),
        task.spine.rest_state,
        task.actions.center + 1e-3,
    )
    linear = linearize(structure, rest, center)
    state, (start, end) = rest + 1e-3 * rng.normal(size=6), center + 1e-3 * rng.normal(size=(2, 4))
    load = rng.normal(size=3) * ramp

    def slope(time, x):
        inputs = start + (end - start) * time / 0.01 if ramp else end
        change = linear.state_matrix @ (x - rest) + linear.input_matrix @ (inputs - center)
        return linear.derivative + change + np.append([0, 0, 0], linear.inverse_mass @ load)

    expected = solve_ivp(slope, (0, 0.01), state, rtol=1e-10, atol=1e-12).y[:, -1]
    a, b0, b1, w, c = motorized_hold(structure, linear, rest, center, 0.01, ramp)
    assert_allclose(a @ state + b0 @ start + b1 @ end + w @ load + c, expected, atol=1e-8)
    if not ramp:
        a, b, c = zero_order_hold(linear.system(), rest, center, 0.01)
        assert_allclose(a @ state + b @ end + c, expected, atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"horizon": 7, "input_weight": 1.0}])
def test_a_long_spine_gets_the_same_commands_without_dense_matrices(options):
    class Dense(IsMpc):
        """A subclass may have changed the problem, and so never takes the short cut."""

    spine = runpy.run_path(ROOT / "scripts/speed_tools.py")["hanging_spine"](9)
    env = started("3DTrack", spine=spine, amplitude=0.2, duration=0.2, process_noise=1.0)
    quick, dense = (kind(env.task, **options) for kind in (IsMpc, Dense))
    quick.problem = None  # It would fail if it fell back.
    observation = env.reset(seed=0)[0]
    for policy in (quick, dense):
        policy.reset(env.reference, None)
    for step in range(20):
        action = dense.act(observation, step)
        assert np.abs(quick.act(observation, step) - action).max() < 1e-6
        observation = env.step(action)[0]
