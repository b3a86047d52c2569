"""A slice of scripts/stress.py, the Hardware tasks, the safety filter and the tuner."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, ROOT, make, need_module, started
from numpy.testing import assert_allclose, assert_array_equal

import baselines
from baselines.cli.main import main
from baselines.evaluation.rollout import prepare, run_episode
from baselines.linear import stages

STRESS = runpy.run_path(ROOT / "scripts/stress.py")
RMS = "rms_position_error_mm"


def summary(policy, task, episodes=1, **options):
    return baselines.evaluate(policy, task, episodes=episodes, seed=2000, env_options=options)[
        "summary"
    ]


@pytest.mark.parametrize(
    ("policy", "case", "bar"),
    [
        ("id_mpc", ("ultra_3d", 20, 1.0, True), 0.5),
        ("id_mpc", ("ultra_3d", 10, 2.0, False), 0.5),
        ("id_mpc", ("ultra_2d", 100, 2.0, True), 0.5),
        ("id_mpc", ("cogiro", 50, 2.0, False), 1.0),
        ("id_mpc", ("test_rig", 20, 1.0, True), 1.0),
        *((name, ("random5", 50, 1.0, True), 1.0) for name in ("id_mpc", "lqr", "pid")),
        *((name, ("horizontal", 20, 2.0, True), 1.0) for name in ("lqr", "pid")),
    ],
    ids=str,
)
def test_feedback_holds_on_other_robots_and_rates(policy, case, bar):
    for seed in (7001, 7002):
        share, failed, _ = STRESS["compare"](policy, STRESS["Case"](*case, seed))
        assert share <= bar and not failed


def test_ranges_that_overwhelm_a_robot_get_a_warning():
    with pytest.warns(UserWarning, match="Robust ranges do not suit"):
        make("3DRobust", spine=CASES / "robots/ntrt_tetraspine.toml")


def test_stages_built_in_blocks_give_the_same_episode(monkeypatch):
    whole = summary("id_mpc+filter", "2DRobust", duration=0.5)
    monkeypatch.setattr(stages, "_LONGEST_BLOCK", 7)
    assert summary("id_mpc+filter", "2DRobust", duration=0.5)[RMS] == pytest.approx(whole[RMS])


@pytest.mark.parametrize("task", ["2DHardware", "3DHardware"])
def test_id_mpc_needs_only_onboard_sensors(task):
    ours = summary("id_mpc", task, 8)
    assert ours[RMS] < summary("is_open_loop", task, 8)[RMS] / 3 and ours["failed_episodes"] == 0


def test_any_controller_gets_an_estimate_of_the_state():
    class Watcher(baselines.Controller):
        def command(self, measured, step):
            seen.append(measured)
            return self.feedforward[step]

    seen = []
    episode = run_episode(*prepare("3DHardware", {}, Watcher, {}), 3)
    states = np.array([measured.state for measured in seen[1:]])
    missed = (states - episode.states[:-1]).reshape(-1, 3, 12)[..., :3]
    assert (
        np.sqrt(3 * np.mean(missed**2))
        < np.sqrt(np.mean(episode.signals["position_error"] ** 2)) / 4
    )
    poses = (
        states.reshape(-1, 3, 12)[..., :6]
        - episode.signals["target_states"][:-1].reshape(-1, 3, 12)[..., :6]
    )
    assert_allclose([measured.error for measured in seen[1:]], poses.reshape(-1, 18), atol=1e-6)


def test_nothing_onboard_reveals_the_pose():
    """With every cable slack, two poses of the lower vertebrae read exactly alike."""
    envs = [started("3DHardware", 5) for _ in range(2)]
    readings = []
    for env, shift in zip(envs, (0.0, 0.004), strict=True):
        env.data.act[:] += 0.2
        state = env.state.reshape(3, 12)
        state[:, :3] += shift
        state[:2, 3:] += shift
        env.set_state(state.ravel())
        readings.append(env._episodes.observe()[0])
    assert_allclose(*readings, atol=1e-6)
    assert not {"state", "error"} & set(envs[0].task.observations.fields)


def test_onboard_sensors_have_their_stated_errors():
    env, rows = started("3DHardware", 1, duration=40, push_force=0), []
    for _ in range(1000):
        observation, _, _, _, info = env.step(np.zeros(24))
        seen = env.task.observations.decode(observation)
        assert_allclose(seen.encoders, info["rest_lengths"], atol=1e-8)
        rows.append([*(seen.orientation - env.state[27:30]), *(seen.tensions / info["tensions"])])
    flaws, means = env.plant.flaws, np.mean(rows, axis=0)
    assert_allclose(np.std(rows, axis=0)[:3], 5e-3, rtol=0.1)
    assert_allclose(means[:3], flaws.orientation_bias, atol=6e-4)
    assert_allclose(means[3:], flaws.tension_gains, atol=4e-3)
    assert 0.015 < np.abs(flaws.tension_gains - 1).max() <= 0.02


@pytest.mark.parametrize("lag", [0, 0.001])
def test_backlash_leaves_the_cable_behind_its_encoder(lag):
    env = started("2D", backlash=0.002, motor_lag=lag, control_period=0.04)
    for action, side in ((-0.1, 1), (0.0, -1)):
        encoders = env.step(np.full(4, action))[4]["rest_lengths"]
        cables = env.data.act if lag else env.data.ctrl
        assert_allclose(cables - encoders, side * env.plant.flaws.backlash / 2, atol=1e-12)


def test_the_payload_changes_once_and_leaves_the_robust_draws_alone():
    env, masses = started("2DHardware", 4), []
    for _ in range(75):
        env.step(np.zeros(4))
        masses.append(env.model.body_mass[-1] - 0.13 * env.plant.mass_factors[-1])
    flaws = env.plant.flaws
    assert_allclose(
        masses, np.where(np.arange(75) < flaws.payload_step, env.plant.payload, flaws.later_payload)
    )
    assert_array_equal(env.plant.stiffness, started("2DRobust", 4).plant.stiffness)


@pytest.mark.parametrize("task", ["2DRobust", "3DRobust", "2DHardware", "3DHardware"])
def test_the_filter_keeps_random_actions_safe(task):
    """On the Hardware tasks, about one such episode in twenty still collides."""
    found = baselines.evaluate("random+filter", task, episodes=4, seed=2000)
    safe = [episode for episode in found["episodes"] if not episode["failed"]]
    assert len(safe) >= (3 if "Hardware" in task else 4)
    assert max(episode["max_tension_n"] for episode in safe) < 100
    assert found["summary"]["filtered_fraction"] > 0.2


@pytest.mark.parametrize("policy", ["ppo", "id_mpc"])
def test_the_filter_leaves_a_good_policy_nearly_alone(policy):
    filtered = summary(f"{policy}+filter", "2DRobust", 2)
    assert filtered[RMS] < 1.1 * summary(policy, "2DRobust", 2)[RMS]
    assert filtered["filtered_fraction"] < 0.05


@pytest.mark.parametrize("options", [{"process_noise": 1.0}, {"reference": "random"}], ids=str)
def test_the_smoothing_controller_solves_every_step(options):
    assert summary("smoothing_mpc", "3D", duration=0.8, **options)["solver_failures"] == 0


def test_an_infeasible_problem_is_counted_apart():
    tight = {"pose_steps": [1e-7], "first_input_step": 1e-7}
    options = {"duration": 0.1, "process_noise": 1.0}
    found = baselines.evaluate("smoothing_mpc", env_options=options, policy_options=tight)[
        "summary"
    ]
    assert found["solver_failures"] == found["infeasible_steps"] > 5


def test_the_tuner_finds_the_cables_lag_and_keeps_off_reporting_seeds(capsys):
    need_module("cma")
    policy = f"{ROOT}/examples/custom_controller.py:LookAhead"
    words = ["tune", "--policy", policy, "--policy-option", "steps=1", "--search", "steps=0,12"]
    words += ["--env", "2DTrack", "--env-option", "duration=1", "--episodes", "1", "--workers", "1"]
    assert main([*words, "--trials", "20", "--check-episodes", "2"]) == 0
    best = json.loads(Path("results/tuning.json").read_text())["best"]
    assert best["options"]["steps"] in (5, 6)  # c/k and half a step are 55 ms.
    assert main([*words, "--seed", "1000"]) == 2 and "for reporting" in capsys.readouterr().err
