"""The quadrupeds: their files, statics and physics, and the rules of their tasks."""

import copy
import dataclasses
import runpy
from pathlib import Path

import gymnasium as gym
import mujoco
import numpy as np
import pytest
from helpers import LEGGED, ROOT, env_id, lab_data, make, need_gl, started
from numpy.testing import assert_allclose

import baselines
from baselines.cli.main import main
from baselines.evaluation.rollout import prepare, run_episode
from baselines.gaits import Stand
from spine_gym import (
    InfeasiblePoseError,
    InputError,
    build_mjcf,
    inverse_statics,
    load_spine,
    save_spine,
)
from spine_gym.tasks.legged.inspection import inspect_stance
from spine_gym.tasks.legged.reward import TERMS

CHECKS = runpy.run_path(ROOT / "scripts/check_robots.py")
LAIKA, BELKA = (
    (ROOT / f"spine_gym/files/spines/{name}.toml").read_text() for name in ("laika", "belka")
)


def load(text):
    Path("mine.toml").write_text(text)
    return load_spine("mine.toml")


@pytest.mark.parametrize(("name", "mass"), [("laika", 1.24), ("belka", 7.34)])
def test_a_robot_saves_exports_and_stands_in_plain_mujoco(name, mass, capsys):
    spine = load_spine(name)
    save_spine(spine, "full.toml")
    assert load_spine("full.toml") == spine
    assert (ROOT / "assets" / f"{name}.xml").read_text() == build_mjcf(spine)
    model = mujoco.MjModel.from_xml_string(build_mjcf(spine))
    data = mujoco.MjData(model)
    mujoco.mj_step(model, data, 1000)
    assert model.body_mass.sum() == pytest.approx(mass, abs=0.005)
    assert data.ncon == 4 and abs(data.qpos[2] - model.qpos0[2]) < 0.005
    assert_allclose(list(inspect_stance(spine).foot_loads.values()), mass * 9.81 / 4, rtol=0.01)
    assert main(["inspect", "full.toml"]) == 0 and "Feet " in capsys.readouterr().out


def test_inspect_says_that_a_limp_robot_falls(capsys):
    load(
        BELKA.replace("stiffness = 40.0", "stiffness = 0.01").replace(
            "foot = [0.0,", "foot = [0.1,"
        )
    )
    assert main(["inspect", "mine.toml"]) == 1 and "it falls" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (LAIKA, 'parent = "vertebra2"', 'parent = "vertebra9"', "unknown parent"),
        (LAIKA, 'takes = ["top", "bottom"]', 'takes = ["tpo"]', "Did you mean 'top'"),
        (LAIKA, "axis = [1, 0, 0]", "axis = [0, 0, 0]", "must not be zero"),
        (LAIKA, "stiffness = 30.0", "stifness = 30.0", "Did you mean 'stiffness'"),
        (LAIKA, "cables = { left = 0.3 }", "cables = { lft = 0.3 }", "Did you mean 'left'"),
        (LAIKA, "cables = { left = 0.3 }", "cables = { left = 30 }", "the fraction"),
        (LAIKA, 'hinge = "front_half"', 'hinge = "hips"', "unknown hinged body"),
        (LAIKA, "angle = 0.7853981634", "angle = 45", "in radians"),
        (LAIKA, "friction = 0.5", "friction = -1", "friction must be"),
        (LAIKA, '["hips", "left"]', '["hips", "toe"]', "unknown node"),
        (LAIKA, "preload = 1.42", "preload = 1420", "preload must be"),
        (LAIKA, "0.0755, 0.1446, 0.1446]", "0, 0.1446, 0.1446]", "mass must be"),
        (LAIKA, "box = [0.06, 0.12, 0.05]", "box = [0.06, 0.12]", "3 numbers"),
        (BELKA, "mass = 3.119", "mass = -3", "mass must be"),
        (BELKA, 'hinge = "back_right"', 'hinge = "back_left"', "another motor"),
    ],
    ids=range(15),
)
def test_a_mistake_gets_its_line_and_cause(text, old, new, message):
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=rf"mine.toml, line {line}: .*{message}"):
        load(text.replace(old, new, 1))


def test_any_damaged_line_loads_or_gives_an_input_error():
    rng, lines, refused = np.random.default_rng(0), LAIKA.split("\n"), 0
    values = ["1", "-1", '"x"', "[]", "[1]", "[[1]]", "{}", "{a=1}", "[{}]", "true"]
    for _ in range(400):
        row = rng.integers(len(lines))
        pieces = lines[row].split("= ")
        place = rng.integers(len(pieces))
        tail = pieces[place].partition(", ")[1:] if "{" in lines[row] else ()
        pieces[place] = "".join([rng.choice(values), *tail])
        try:
            load("\n".join([*lines[:row], "= ".join(pieces), *lines[row + 1 :]]))
        except InputError as error:
            refused += "mine.toml, line" in str(error)
    assert refused > 200


def test_a_robot_and_a_task_of_different_kinds_are_refused():
    with pytest.raises(InputError, match="needs a legged robot"):
        make("BelkaWalk", spine="ultra_3d")
    with pytest.raises(InputError, match="needs a spine on a fixed base"):
        make("3D", spine="belka")
    with pytest.raises(InputError, match="needs format_version = 2"):
        load(LAIKA.replace("format_version = 2", "format_version = 1"))
    with pytest.raises(InputError, match="not made for this kind"):
        baselines.evaluate("is_mpc", "BelkaWalk")


@pytest.mark.parametrize("solver", ["fast", "cvxpy"])
def test_statics_gives_belkas_pretensions(solver):
    belka = load_spine("belka")
    held = inverse_statics(belka, belka.rest_state, 200.0, friction=0.0, solver=solver)
    tensions = held.tensions.reshape(4, 8)
    assert_allclose(held.foot_forces, [[0, 0, 18.0]] * 4, atol=0.01)
    assert_allclose(tensions[:, [0, 2, 3]], 28.4, atol=0.01)
    ends = [f(part) for part in (tensions[:, 1], tensions[:, 4:]) for f in (np.min, np.max)]
    assert_allclose(ends, [34.8, 36.7, 51.3, 53.2], atol=0.06)


def test_foot_forces_stay_in_their_cones_and_a_tipping_pose_is_refused():
    belka = load_spine("belka")
    forces = inverse_statics(belka, belka.rest_state, None, friction=0.05).foot_forces
    shares = np.hypot(forces[:, 0], forces[:, 1]) / forces[:, 2]
    assert 0.04 < shares.max() <= 0.05 and forces.sum(axis=0) == pytest.approx([0, 0, 7.338 * 9.81])
    rolled = belka.rest_state.reshape(5, 12).copy()
    rolled[:, 3] = 0.1  # Two feet are in the air.
    with pytest.raises(InfeasiblePoseError):
        inverse_statics(belka, rolled.ravel(), None)


def test_a_robot_with_no_preloads_stands_on_those_of_statics():
    belka = load_spine("belka")
    own = dataclasses.replace(
        belka, cables=tuple(dataclasses.replace(c, preload=None) for c in belka.cables)
    )
    expected = inverse_statics(own, own.rest_state, None, friction=0.0).tensions
    assert_allclose(inspect_stance(own).tensions, expected, rtol=0.01)
    assert (
        baselines.evaluate("cpg", "BelkaWalk", env_options={"spine": own, "duration": 1})[
            "summary"
        ]["failed_episodes"]
        == 0
    )


@pytest.mark.parametrize("foot", range(4))
def test_laika_lifts_each_foot_at_the_real_robots_angle(foot):
    side, way, _ = CHECKS["TRIALS"][foot]
    assert CHECKS["lift_off"](side, way) == (
        foot,
        pytest.approx(0.51 if foot > 1 else 0.46, abs=0.06),
    )


def test_the_published_gait_walks_at_a_speed_that_halving_the_step_keeps():
    usual, fine = (CHECKS["gait"](**options) for options in ({}, {"timestep": 0.0025}))
    assert not usual.failure and usual.signals["speed"].mean() > 0.05
    assert fine.signals["speed"].mean() == pytest.approx(usual.signals["speed"].mean(), rel=0.05)


def test_the_published_gait_steps_with_the_feet_of_ntrts_log():
    log = lab_data("belka/AppBelkaWalking_acbd_longer_20deg_2020-12-31.txt")
    ours, (times, feet) = CHECKS["gait"](duration=2.0), CHECKS["ntrt"](log)
    for start, end, diagonal in ((0.25, 0.55, {1, 2}), (0.8, 1.35, {0, 3})):
        for clock, heights in ((ours.times, ours.signals["foot_heights"]), (times, feet[..., 2])):
            peaks = heights[(clock > start) & (clock < end)].max(axis=0)
            assert set(np.argsort(peaks)[2:]) == diagonal


@pytest.mark.parametrize("task", ["LaikaLift", "BelkaWalk"])
def test_a_robot_with_still_motors_gains_no_energy(task):
    env = started(task, disturbance_scale=0.0)
    model, data, spine = env.model, env.data, env.task.spine
    model.opt.enableflags |= mujoco.mjtEnableBit.mjENBL_ENERGY
    data.qpos[2] += 0.03
    data.qvel[:] = 0.1 * np.random.default_rng(0).standard_normal(model.nv)
    springs = -model.actuator_biasprm[:, 1]

    def energy():
        mujoco.mj_forward(model, data)
        stretch = data.actuator_length - model.actuator_biasprm[:, 0] / springs
        stretch[: spine.num_cables] = np.maximum(stretch[: spine.num_cables], 0)
        return data.energy.sum() + 0.5 * springs @ stretch**2

    energies = [energy()] + [
        env.step(np.zeros(env.task.num_actions)) and energy() for _ in range(300)
    ]
    drop = 0.03 * env.task.weight
    assert max(energies) == energies[0] and energies[-1] < energies[0] - 0.8 * drop
    # The soft contact gives back a little of what it stores in the landing, and then nothing.
    assert np.diff(energies).max() < 0.15 * drop and np.diff(energies[100:]).max() < 1e-4 * drop


def test_actions_move_cables_and_hinges_as_stated():
    env = started("BelkaWalk", disturbance_scale=0.0)
    foot = env.data.geom("back_left/foot/foot").xpos[0] - env.data.body("back_left").xpos[0]
    for _ in range(30):
        info = env.step([0.3, 0, 0, 0, 1.0, -0.5, 0.2])[4]
    factors = (info["rest_lengths"] / env.task.actions.center).reshape(4, 8)
    assert_allclose(factors, [[0.98, 1.02, 0.82, 1.18, 1.035, 0.965, 0.965, 1.035]] * 4, atol=1e-6)
    assert_allclose(env.data.act[:32] + env.task.actions.center, info["rest_lengths"], atol=1e-9)
    assert env.data.act[32] == pytest.approx(0.18) and info["joint_angles"][0] > 0.05
    assert env.data.geom("back_left/foot/foot").xpos[0] - env.data.body("back_left").xpos[0] > foot
    held = started("BelkaWalk", hold_spine=True)
    assert_allclose(
        [held.step(np.ones(7))[4]["rest_lengths"] for _ in range(5)][-1], held.task.actions.center
    )


def test_laikas_motors_keep_to_their_speeds():
    env = started("LaikaLift", disturbance_scale=0.0)
    for _ in range(11):  # The first is the delay.
        env.step(np.ones(5))
    assert (env.data.act[:32].max(), env.data.act[32]) == pytest.approx((0.025 * 0.2, 0.5 * 0.2))


@pytest.mark.parametrize("task", LEGGED)
def test_a_zero_action_stands_and_random_ones_stay_finite(task):
    envs, rng = (
        gym.make_vec(env_id(task), 12, duration=3.0, num_threads=1),
        np.random.default_rng(0),
    )
    envs.reset(seed=50)
    for _ in range(100):
        assert not envs.step(np.zeros(envs.action_space.shape))[2].any()
    for _ in range(100):
        observations, rewards, _, _, info = envs.step(rng.uniform(-1, 1, envs.action_space.shape))
        assert np.isfinite(observations).all() and ((rewards >= 0) & (rewards <= 1)).all()
        assert_allclose(sum(info[term] for term in TERMS), rewards)
        assert "diverged" not in info["termination_reason"]


@pytest.mark.parametrize("reason", ["fell", "collision", "diverged"])
def test_failures_terminate_with_a_reason(reason):
    env = started("BelkaWalk")
    if reason == "fell":
        env.data.qpos[2:7] = 0.19, np.cos(0.8), np.sin(0.8), 0, 0
    elif reason == "collision":
        env.data.joint("vertebra2/x").qpos[0] = -0.13
    else:
        env.data.qvel[0] = 1e12
    for _ in range(20):
        observation, reward, terminated, _, info = env.step(np.zeros(7))
        if terminated:
            break
    assert (info["termination_reason"], reward) == (
        reason,
        0,
    ) and observation in env.observation_space


def test_rough_ground_differs_by_seed_and_heights_match_mujocos():
    env, places = make("BelkaRough"), []
    for seed in range(4):
        info = env.reset(seed=seed)[1]
        places.append(env.state[:2])
        assert (info["foot_heights"][info["foot_loads"] > 1] < 0.012).all()
    assert np.abs(np.diff(places, axis=0)).max(axis=1).min() > 0.3
    points = np.random.default_rng(0).uniform(-5, 5, (50, 3))
    points[:, 2] = 1.0
    points[:, 2] -= [
        mujoco.mj_rayHfield(env.model, env.data, 0, p, np.array([0, 0, -1.0])) for p in points
    ]
    assert_allclose(env.task.ground.clearance(points), 0, atol=1e-6)
    assert 0.04 < np.ptp(points[:, 2]) <= 0.06
    assert not {"velocity", "height", "error", "joints"} & set(env.task.observations.fields)


def test_speed_and_turn_rate_are_those_of_the_path():
    env, policy = prepare("BelkaWalk", {}, "cpg", {})
    episode = run_episode(env, policy, 1)
    speed, turn = (episode.signals[name][20:] * env.dt for name in ("speed", "turn_rate"))
    end = np.sum(speed * np.exp(1j * np.cumsum(turn)))  # The filters lag by 20 steps.
    moved = (episode.signals["position"][-20] - episode.signals["position"][0]) @ (1, 1j)
    assert abs(moved) > 1 and abs(end - moved) < 0.25 * abs(moved)


def test_standing_falling_and_vibrating_do_not_pay():
    def playing(action):
        class Player(Stand):
            def act(self, observation, step):
                return np.array(action(step))

        return Player

    def earned(policy):
        return baselines.evaluate(policy, "BelkaWalk", episodes=3)["summary"]["mean_return"]

    shaking = playing(lambda step: [0.5, 0.5, 0.5, 0.5, 0, 0, 1] * np.array((-1) ** (step // 2)))
    falling = playing(lambda step: [-1, -1, 1, 1, 1, 1, 1])
    standing = earned("hold")
    assert earned(shaking) < standing and earned(falling) < standing < earned("cpg") / 1.5


@pytest.mark.parametrize(
    ("policy", "task", "metric", "share"),
    [
        ("cpg", "BelkaWalk", "rms_speed_error", 0.5),
        ("ppo", "BelkaWalk", "rms_speed_error", 0.2),
        ("lift_feedback", "LaikaLift", "rms_foot_error_mm", 0.25),
        ("ppo", "LaikaLift", "rms_foot_error_mm", 0.25),
    ],
)
def test_the_baselines_beat_standing_still(policy, task, metric, share):
    ours, still = (
        baselines.evaluate(p, task, episodes=4, seed=3000)["summary"] for p in (policy, "hold")
    )
    assert ours[metric] < share * still[metric] and ours["failed_episodes"] == 0


def test_mppi_predicts_the_nominal_robot_from_an_observation_alone():
    env = started("BelkaWalk", disturbance_scale=0.0)
    policy = baselines.make_policy("mppi", env.task, samples=2, timestep=0.005)
    actions = 0.5 * np.sin(np.arange(30)[:, None] / 3 + np.arange(7))
    seen = env.task.observations.decode([env.step(action)[0] for action in actions[:10]][-1])
    futures = policy._rollouts(seen, np.tile(actions[10:], (2, 1, 1)), [actions[9]])
    heights = [env.step(action)[4]["foot_heights"] for action in actions[10:]]
    assert np.max(heights) > 0.01
    assert_allclose(futures.foot_heights[0], heights, atol=0.003)


def test_mppi_runs_its_guide_on_the_simulated_readings():
    env = make("LaikaLift", disturbance_scale=0.0)
    observation, _ = env.reset(seed=4)
    policy = baselines.make_policy("mppi", env.task, samples=2)
    guide = baselines.make_policy("lift_feedback", env.task)
    guide.reset(env.reference, None)
    for step in range(130):
        observation = env.step(action := guide.act(observation, step))[0]
    imagined, seen = copy.copy(guide), env.task.observations.decode(observation)
    futures = policy._rollouts(
        seen, np.zeros((2, 40, 5)), [action], lambda now, ahead: imagined.respond(now, 130 + ahead)
    )
    heights = []
    for step in range(130, 170):
        observation, *_, info = env.step(guide.act(observation, step))
        heights.append(info["foot_heights"])
    assert np.ptp(heights, axis=0).max() > 0.008
    assert_allclose(futures.foot_heights[0], heights, atol=0.002)


def test_the_walking_robot_is_drawn_and_plotted():
    need_gl()
    words = ["--env", env_id("BelkaWalk"), "--policy", "published_gait", "--video", "walk.mp4"]
    small = ["--env-option", "duration=0.2", "width=160", "height=128", "--figure", "f.svg"]
    assert main(["evaluate", *words, *small]) == 0
    assert Path("walk.mp4").stat().st_size > 2000 and "footfalls" in Path("f.svg").read_text()
