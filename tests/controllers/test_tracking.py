import itertools
from functools import cache

import numpy as np
import pytest
from helpers import BENDS, CASES, EXAMPLES, env_id, make
from scipy.spatial.transform import Rotation

import baselines
from baselines.evaluation.rollout import prepare, run_episode
from baselines.mpc import IdMpc, IsMpc, SmoothingMpc

RMS, MAX = "rms_position_error_mm", "max_position_error_mm"
CONTROLLERS = ["is_mpc", "smoothing_mpc", "id_mpc", "lqr", "pid", "is_open_loop", "hold", "random"]


@cache
def summary(policy, task, episodes=1, **options):
    return baselines.evaluate(policy, env_id(task), episodes=episodes, env_options=options)[
        "summary"
    ]


@pytest.mark.parametrize("task", BENDS)
@pytest.mark.parametrize("policy", ["is_mpc", "smoothing_mpc"])
def test_the_papers_controllers_follow_the_bend(policy, task):
    result = summary(policy, task)
    assert result[MAX] < (1 if policy == "smoothing_mpc" else 5)
    assert result["final_position_error_mm"] < 0.1
    assert result["solver_failures"] == result["failed_episodes"] == 0
    # Unless smoothing_mpc plans its winding-in, noise now and then sets the 3D spine swinging.
    options = {"plan_wind_in": True} if (policy, task) == ("smoothing_mpc", "3D") else {}
    noisy = baselines.evaluate(
        policy, env_id(task), env_options={"process_noise": 1}, policy_options=options
    )
    assert noisy["summary"][RMS] < 3


def test_open_loop_lags_by_the_cables_time_constant():
    speed = 0.1 * np.pi / 16
    assert summary("is_open_loop", "2D")[MAX] == pytest.approx(
        1e3 * speed * (0.05 + 0.005), rel=0.03
    )


@pytest.mark.parametrize("task", [*BENDS, "2DTrack", "3DTrack"])
def test_id_mpc_removes_the_lag(task):
    assert summary("id_mpc", task)[RMS] <= summary("is_mpc", task)[RMS] / 10
    assert task not in BENDS or summary("id_mpc", task)[MAX] <= 0.25


@pytest.mark.parametrize("task", ["2DRobust", "3DRobust"])
def test_id_mpc_is_robust(task):
    ours = summary("id_mpc", task, 3)
    assert ours[RMS] <= summary("is_mpc", task, 3)[RMS] / 4
    assert ours["failed_episodes"] == 0 and ours["slack_fraction"] < 0.01


@pytest.mark.parametrize("task", ["2D", "3D"])
def test_id_mpc_leaves_no_offset(task):
    loaded = {"amplitude": 0.0, "payload": 0.3, "calibration_error": 0.002, "duration": 0.8}
    episodes = baselines.evaluate("id_mpc", env_id(task), episodes=4, env_options=loaded)[
        "episodes"
    ]
    assert max(each["final_position_error_mm"] for each in episodes) < 0.1
    assert summary("is_mpc", task, **loaded)["final_position_error_mm"] > 0.5


def test_id_mpc_does_no_worse_with_perfect_sensors_and_motors():
    perfect = dict.fromkeys(("pose_noise", "rate_noise", "tension_noise", "delay_steps"), 0)
    eased = summary("id_mpc", "3DRobust", motor_lag=0, motor_speed=None, **perfect)
    assert eased[RMS] < summary("id_mpc", "3DRobust")[RMS]


def test_id_mpc_is_gentle_with_a_heavy_body_on_stiff_cables():
    """CASPR's path general_3, on CoGiRo."""
    points = np.array(
        [(0, 2, 1, -0.2, 0.2, -0.3), (2, -3, 3, 0.5, -0.1, -0.1), (-4, 1, 2, 0.1, 0.2, 0.5)]
    )
    t = np.linspace(0, 1, 201)[:, None]
    blend = 10 * t**3 - 15 * t**4 + 6 * t**5
    path = np.vstack([points[0], *(a + (b - a) * blend[1:] for a, b in itertools.pairwise(points))])
    path[:, 3:] = Rotation.from_euler("XYZ", path[:, 3:]).as_euler("xyz")
    options = {"spine": CASES / "robots/cogiro.toml", "reference": path}
    ours, unaided = (
        baselines.evaluate(name, "3D", env_options=options)["summary"]
        for name in ("id_mpc", "is_open_loop")
    )
    assert ours[RMS] < unaided[RMS] / 2 and ours["max_tension_n"] < 5000


@pytest.mark.parametrize("policy", ["id_mpc", "lqr", "pid"])
def test_a_spin_that_stretches_no_cable_troubles_no_controller(policy):
    options = {"spine": CASES / "robots/point_mass.toml", "duration": 1.0}
    assert (
        summary(policy, "3DTrack", **options)[RMS]
        < summary("is_open_loop", "3DTrack", **options)[RMS] / 2
    )


def test_id_mpc_keeps_tension_between_its_floor_and_ceiling():
    def tensions(**options):
        return run_episode(*prepare(env_id("2D"), {}, "id_mpc", options), 0).tensions[5:]

    assert tensions().max() > 19 and tensions().min() < 6
    assert tensions(max_tension=16).max() < 16.3
    assert tensions(min_tension=8).min() > 8


@pytest.mark.parametrize("task", ["2DTrack", "3DRobust"])
@pytest.mark.parametrize("policy", ["lqr", "pid"])
def test_classical_feedback_beats_open_loop(policy, task):
    assert summary(policy, task)[RMS] < summary("is_open_loop", task)[RMS] / 2


@pytest.mark.parametrize(
    ("task", "name"), [("3D", "five_vertebrae"), ("2D", "horizontal"), ("2D", "test_rig")]
)
def test_other_spines_need_no_retuning(task, name):
    spine = EXAMPLES / f"{name}.toml"
    paper = summary("is_mpc", task, spine=spine)
    assert paper["failed_episodes"] == paper["solver_failures"] == 0
    assert summary("id_mpc", task, spine=spine)[MAX] < 1
    assert summary("smoothing_mpc", task, spine=spine, duration=0.1)[MAX] < 5
    for policy in ("lqr", "pid"):
        assert summary(policy, task, spine=spine)[MAX] < 5


@pytest.mark.parametrize("effect", ["payload", "damping_spread"])
def test_pid_keeps_a_margin_on_an_uncertain_plant(effect):
    open_loop = summary("is_open_loop", "3D", **{effect: 0.3})
    assert summary("pid", "3D", **{effect: 0.3})[RMS] < open_loop[RMS] / 2


def test_pid_stays_stable_at_a_slow_control_rate_unless_told_otherwise():
    slow = {"control_period": 0.05}
    assert summary("pid", "2D", **slow)[MAX] < 1
    forced = baselines.evaluate("pid", env_id("2D"), env_options=slow, policy_options={"kp": 7.0})
    assert forced["summary"][MAX] > 5


@pytest.mark.parametrize("mode", ["rate", "residual"])
def test_controllers_act_alike_in_every_action_mode(mode):
    assert summary("id_mpc", "2D", action_mode=mode)[RMS] == pytest.approx(
        summary("id_mpc", "2D")[RMS], abs=1e-4
    )


@pytest.mark.parametrize("trouble", ["unreachable", "failed cable"])
@pytest.mark.parametrize("task", ["2DRobust", "3D"])
@pytest.mark.parametrize("policy", CONTROLLERS)
def test_trouble_never_yields_a_bad_action(policy, task, trouble):
    options = {"failed_cable": 0, "duration": 0.15}
    if trouble == "unreachable":
        start = make(task).task.draw_reference(np.random.default_rng(0)).poses[0]
        options = {"reference": np.linspace(start, start + 0.4, 16), "check_reference": False}
    episode = run_episode(*prepare(env_id(task), options, policy, {}), 0)
    assert not episode.raised, episode.failure
    assert len(episode.actions) and (np.abs(episode.actions) <= 1).all()


@pytest.mark.parametrize("controller", [IsMpc, SmoothingMpc, IdMpc])
def test_an_unsolved_problem_falls_back_safely_and_is_counted(controller, monkeypatch):
    env = make("2D")
    policy = controller(env.task)
    solver = policy._qp if controller is IdMpc else policy.solver
    monkeypatch.setattr(solver, "solve", lambda *_: None)
    episode = run_episode(env, policy, 0)
    assert episode.solver_failures == 150 and not episode.failure
    np.testing.assert_allclose(episode.rest_lengths, policy.feedforward[:-1], atol=1e-7)


@pytest.mark.parametrize("policy", ["smoothing_mpc", "id_mpc", "lqr", "pid", "random"])
def test_a_used_policy_repeats_an_episode(policy):
    env, built = prepare(env_id("2DRobust"), {"duration": 0.3}, policy, {})
    first, _, again = (run_episode(env, built, seed) for seed in (1, 2, 1))
    np.testing.assert_array_equal(first.actions, again.actions)
