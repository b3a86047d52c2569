"""The Trunk's tasks and their controllers."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import THREE_MOTORS, env_id, make, started
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import baselines
from baselines.evaluation.rollout import prepare, run_episode
from spine_gym import InfeasiblePoseError, InputError, SpineEnv, Task, load_spine, state_derivative
from spine_gym.tasks.trunk.target_goal import HIT_RADIUS

RMS = "rms_tip_error_mm"


def score(policy, task, key=RMS, **options):
    summary = baselines.evaluate(policy, env_id(task), seed=3000, env_options=options)["summary"]
    assert summary["failed_episodes"] == summary["solver_failures"] == 0
    return summary[key]


def circle(time):
    radius = 0.08 * min(time, 1.0)
    return radius * np.cos(2 * time), radius * np.sin(2 * time)


def test_the_robot_is_the_stated_one():
    spine = make("TrunkTrack").task.spine
    assert (spine.num_vertebrae, spine.num_cables, len(spine.motors)) == (6, 48, 4)


def test_the_workspace_is_where_the_equations_of_motion_balance():
    task = make("TrunkTrack").task
    poses, rng = task.structure.pose_index, np.random.default_rng(0)
    goal, pose = rng.uniform(-0.7, 0.7, 4) * task.workspace.ranges, task.start_pose
    for share in np.linspace(0.25, 1, 4):
        lengths = task.spools.true_lengths(share * goal)

        def accelerations(q, lengths=lengths):
            rates = state_derivative(task.spine, task.structure.state(q), lengths)
            return np.delete(rates, poses)

        pose = least_squares(accelerations, pose + 1e-3).x
    assert_allclose(task.workspace.tips(goal), pose[-6:-3], atol=2e-4)
    nudged = task.workspace.tips(goal + 1e-7 * np.eye(4)) - task.workspace.tips(goal)
    assert_allclose(task.workspace.jacobians(goal), nudged.T / 1e-7, atol=1e-2)


def test_every_random_path_is_within_the_motors_range_and_speed():
    task = make("TrunkTrack").task
    speeds = np.array([motor.speed for motor in task.spine.motors])
    for path in task.draw_references([np.random.default_rng(seed) for seed in range(50)]):
        assert (np.abs(path.commands) <= task.workspace.ranges).all()
        assert (np.abs(np.diff(path.commands, axis=0)) < speeds * task.dt).all()


def test_the_physics_has_converged():
    tips = [
        run_episode(*prepare("TrunkTrack", options, "is_open_loop", {}), 0).signals["tip"]
        for options in ({"duration": 3.0, "accuracy": each} for each in ("default", "accurate"))
    ]
    assert np.abs(tips[0] - tips[1]).max() < 5e-5


def test_a_users_path_is_the_same_as_a_function_and_as_a_file():
    times = np.arange(101) * 0.02
    rows = [(time, *(100 * np.array(circle(time)))) for time in times]
    np.savetxt("path.csv", rows, delimiter=",", header="time (s),x (cm),y (cm)")
    first, second = (
        started("TrunkTrack", reference=source, duration=2.0).reference
        for source in (circle, "path.csv")
    )
    assert_allclose(first.tips, second.tips, atol=1e-9)
    assert_allclose(first.tips[:, :2], list(map(circle, times)), atol=1e-9)
    assert score("nmpc", "TrunkTrack", reference=Path("path.csv")) < 3.0
    with pytest.raises(InfeasiblePoseError, match="out of reach at t ="):
        make("TrunkTrack", reference=lambda time: (0.2 * time, 0.0))
    with pytest.raises(InputError, match="lists its motors"):
        make("TrunkTrack", spine="ultra_3d")


def test_one_driven_cable_snaps_and_nothing_shows_it_beforehand():
    damaged, whole = started("TrunkDamage", 2), started("TrunkTrack", 2, amplitude=0.4)
    gaps, tensions = [], []
    for _ in range(160):
        own, other = (env.step(np.zeros(4)) for env in (damaged, whole))
        gaps.append(np.abs(own[0] - other[0]).max())
        tensions.append(own[4]["tensions"])
    step = np.argmax(np.array(gaps) > 1e-4)
    (cable,) = np.flatnonzero(~np.any(tensions[step:], axis=0))
    assert 49 <= step <= 151 and tensions[step - 2][cable] > 0
    assert damaged.task.spools.matrix[cable].any()


def test_no_swing_target_can_be_held_still():
    task, rng = make("TrunkSwing").task, np.random.default_rng(0)
    corners = np.clip(rng.uniform(-2, 2, (2000, 4)), -1, 1) * task.workspace.ranges
    targets = task.goal.place_targets(rng.random((5, 64, 2))).reshape(-1, 1, 3)
    assert np.linalg.norm(targets - task.workspace.tips(corners), axis=2).min() > HIT_RADIUS


def test_the_methods_differ_on_track():
    unaided, pid = (score(name, "TrunkTrack") for name in ("is_open_loop", "tip_pid+tuned"))
    assert score("nmpc+tuned", "TrunkTrack") < 0.5 * pid < 0.15 * unaided
    assert score("mppi+tuned", "TrunkTrack") < 0.4 * unaided


def test_nmpc_finds_the_cable_that_has_snapped():
    env, policy = prepare("TrunkDamage", {"duration": 3.1}, "nmpc", {})
    run_episode(env, policy, 900)  # Its first estimates reach the ends of their ranges.
    assert [policy._estimator.broken] == np.flatnonzero(~env._episodes.robots.intact[0]).tolist()


def test_mppi_swings_to_the_targets_and_holding_still_hits_none():
    assert score("mppi+tuned", "TrunkSwing", "targets_hit") >= 6
    assert score("hold", "TrunkSwing", "targets_hit") == 0


@pytest.mark.parametrize("policy", ["tip_pid", "nmpc"])
def test_the_task_takes_another_robot(policy):
    options = {"spine": THREE_MOTORS, "duration": 2.0}
    assert score(policy, "TrunkTrack", **options) < score("is_open_loop", "TrunkTrack", **options)


@pytest.mark.parametrize("task", ["2DRobust", "3DHardware"])
def test_nmpc_runs_with_a_motor_on_each_cable(task):
    ours, unaided = (
        score(name, task, "rms_position_error_mm", duration=1.0)
        for name in ("nmpc", "is_open_loop")
    )
    assert ours < unaided / 2


def test_nmpc_is_steady_and_its_filter_stays_within_the_stated_ranges():
    env, policy = prepare("3DRobust", {"duration": 1.5, "push_force": 0.0}, "nmpc+tuned", {})
    episode, own = (
        run_episode(env, policy, 1069),
        policy._estimator,
    )  # It once oscillated on this plant.
    assert episode.signals["position_error"][50:].max() < 1e-3
    stiffness = env.task.structure.stiffness * (1 + own._mean[own._at["stiffness"]])
    assert (
        np.abs(stiffness / env.task.structure.stiffness - 1).max()
        < 1.2 * env.task.uncertainty.stiffness_spread
    )


def test_the_filter_finds_a_known_payload():
    calm = dict.fromkeys(("stiffness_spread", "calibration_error", "push_force"), 0.0)
    env, policy = prepare("TrunkTrack", calm | {"duration": 1.0}, "nmpc", {})
    for seed in range(3):
        run_episode(env, policy, seed)
        payload = env.model.body_mass[-1] - env.task.spine.bodies[-1].mass
        assert policy._estimator._mean[policy._estimator._at["payload"]] == pytest.approx(
            payload, abs=0.004
        )


def trunk_with(motors=lambda stock: stock, load=0.15):
    stock = load_spine("trunk")
    bodies = (*stock.bodies[:-1], replace(stock.bodies[-1], mass=load))
    return replace(stock, motors=tuple(motors(stock.motors)), bodies=bodies)


def test_a_light_trunk_with_twelve_motors_follows_its_path():
    def split(motors):
        for motor, part in itertools.product(motors, range(3)):
            gaps = sorted({name[-1] for name, _ in motor.cables})
            own = tuple(pair for pair in motor.cables if pair[0][-1] == gaps[part])
            yield replace(
                motor, name=f"{motor.name}_{part}", cables=tuple((c, f / 2) for c, f in own)
            )

    options = {"spine": trunk_with(split, 0.05), "duration": 1.5}
    assert score("tip_pid", "TrunkTrack", **options) < score(
        "is_open_loop", "TrunkTrack", **options
    )


def test_with_one_motor_no_two_targets_in_a_row_overlap():
    task = make("TrunkSwing", spine=trunk_with(lambda motors: motors[:1])).task
    targets = task.goal.place_targets(np.random.default_rng(0).random((20, 64, 2)))
    assert np.linalg.norm(np.diff(targets, axis=1), axis=2).min() > 2 * HIT_RADIUS


def test_a_workspace_that_is_off_is_refused_and_an_idle_argument_gets_a_warning():
    def wider(motors):
        return (replace(m, cables=tuple((c, 1.8 * f) for c, f in m.cables)) for m in motors)

    with pytest.raises(InputError, match="mm off"):
        make("TrunkTrack", spine=trunk_with(wider))
    for option in ({"amplitude": 1.5}, {"bend_duration": 2.0}):
        with pytest.warns(UserWarning, match="has no effect"):
            make("TrunkTrack", **option)
    assert make("TrunkTrack").task.workspace.error < 3e-4


class Level(Task):
    """The top vertebra goes where the reference has it, but stays level."""

    def residuals(self, predicted, targets):
        return {
            "x": predicted.poses[..., 0] - targets[..., 0],
            "angle": 0.1 * predicted.poses[..., 2],
        }


@pytest.mark.parametrize("policy", ["nmpc", "mppi"])
def test_a_planner_plans_for_the_residuals_that_a_task_states(policy):
    env = SpineEnv(kind=Level, reference="bend", duration=1.0, bend_duration=0.8)
    angle = run_episode(env, baselines.make_policy(policy, env.task), 0).states[-1, 2]
    assert abs(angle) < 0.3 * abs(env.reference.poses[-1, 2])
