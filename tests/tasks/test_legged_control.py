"""A user's own commands, terrains, states and forces, and what is measured of a legged robot."""

from pathlib import Path

import gymnasium as gym
import mujoco
import numpy as np
import pytest
from helpers import CASES, LEGGED, env_id, make, need_module, started
from numpy.testing import assert_allclose
from PIL import Image
from robots import random_robot

import baselines
from baselines.evaluation.metrics import episode_metrics
from baselines.evaluation.rollout import prepare, run_episode
from baselines.gaits import Stand
from spine_gym import InputError, LeggedTask, SpineEnv, build_mjcf, load_spine

NOMINAL = {"disturbance_scale": 0.0}


class Standing(LeggedTask):
    def reward(self, robots, state, info):
        return {"reward": np.zeros(robots.count)}


def stand(env, steps):
    for _ in range(steps):
        _, _, terminated, _, info = env.step(np.zeros(env.action_space.shape))
        assert not terminated, info["termination_reason"]
    return info


def test_each_form_of_command_gives_the_same_reference():
    Path("walk.csv").write_text("time (s);speed (cm/s);turn rate (rad/s)\n0;0;0\n2;40;-0,2\n")
    forms = ("walk.csv", ([0, 2], [[0, 0], [0.4, -0.2]]), lambda t: (0.2 * t, -0.1 * t))
    for form in forms:
        values = started("BelkaWalk", reference=form, duration=2.0).reference.values
        assert_allclose(values, np.outer(np.arange(101) * 0.02, (0.2, -0.1)), atol=1e-12)


@pytest.mark.parametrize("foot", [0, 3])
def test_lift_raises_the_foot_that_it_is_told_to(foot):
    reference = [0, 1, 3.5, 5], np.outer([0, 0, 0.02, 0.02], np.eye(4)[foot])
    env, policy = prepare("LaikaLift", {"reference": reference} | NOMINAL, "lift_feedback", {})
    heights = run_episode(env, policy, 0).signals["foot_heights"][-75:].mean(axis=0)
    assert_allclose(heights, 0.02 * np.eye(4)[foot], atol=0.004)


@pytest.mark.parametrize(
    "ground",
    [lambda x, y: 0.5 + 0.12 * x - 0.05 * y, lambda x, y: np.where(x > 0.3, 0.04, 0.0) - 2],
)
def test_feet_are_on_a_slope_or_a_step_and_a_raised_robot_is_above_it(ground):
    env = started("BelkaWalk", ground=ground, duration=2.0, **NOMINAL)
    info = stand(env, 40)
    assert info["foot_heights"].max() < 1e-3
    assert info["foot_loads"].sum() == pytest.approx(env.task.weight, rel=0.05)
    raised = env.state
    raised[2] += 0.2
    raised[env.model.nq :] = 0.0
    env.set_state(raised)
    assert_allclose(env.state, raised)
    assert_allclose(stand(env, 1)["foot_heights"], 0.2, atol=0.008)


def test_walking_off_the_edge_has_its_own_reason():
    small = {"ground": (np.zeros((21, 21)), 0.1), "reference": lambda t: (min(t, 0.5), 0)}
    episode = baselines.evaluate("cpg", "BelkaWalk", env_options=small)["episodes"][0]
    assert episode["failure_reason"] == "out_of_bounds"


def test_a_matrix_in_text_and_a_grey_image_give_the_same_ground_as_an_array():
    levels = np.add.outer(np.arange(41), 2 * np.arange(41)).astype(np.uint8)
    heights = 0.1 * levels / 255
    np.savetxt("ground.txt", heights)
    Image.fromarray(levels[::-1]).save("ground.png")
    grounds = (heights, 0.1), ("ground.txt", 0.1), ("ground.png", 0.1, 0.1)
    first, *others = (started("BelkaWalk", ground=each, **NOMINAL).state for each in grounds)
    assert_allclose(others, [first] * 2, atol=1e-6)
    with pytest.raises(InputError, match="needs its spacing"):
        make("BelkaWalk", ground="ground.txt")
    Path("ground.txt").write_text("#DIV/0!,0\n0,0\n0,0\n")
    with pytest.raises(InputError, match="line 1: '#DIV/0!' is not a number"):
        make("BelkaWalk", ground=("ground.txt", 0.1))


def test_ground_seeds_give_other_bumps_and_zero_gives_the_default():
    usual, zero, other = (make("BelkaRough", ground_seed=seed) for seed in (None, 0, 1))
    assert (usual.model.hfield_data == zero.model.hfield_data).all()
    assert usual.task.describe() == zero.task.describe() != other.task.describe()
    assert np.corrcoef(usual.model.hfield_data, other.model.hfield_data)[0, 1] < 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ground": (np.broadcast_to(0.0, (40_000, 40_000)), 0.1)}, "limit"),
        ({"ground": lambda x, y: np.nan * x}, "finite"),
        ({"ground": (np.zeros(5), 0.1)}, "rows and columns"),
        ({"ground": (np.zeros((3, 3)), 0.01)}, "larger ground"),
        ({"ground_seed": -1}, "ground_seed"),
        ({"reference": lambda t: (0.1, 0, 0)}, "reference"),
        ({"reference": ([0, 1], [[0, 0], [np.nan, 0]])}, "finite"),
        ({"reference": ([0, 1], [[0, 0], [60, 0]])}, "SI units"),
    ],
)
def test_bad_commands_and_terrains_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        make("BelkaWalk", **arguments)


@pytest.mark.parametrize("task", ["2DRobust", "BelkaRough"])
def test_a_curriculum_gives_the_episodes_of_a_task_made_at_that_scale(task):
    wanted = make(task, disturbance_scale=0.3).reset(seed=4)[0]
    env, envs = gym.make(env_id(task)), gym.make_vec(env_id(task), 2)
    env.set_wrapper_attr("disturbance_scale", 0.3)
    envs.set_attr("disturbance_scale", [1.0, 0.3])
    assert_allclose([env.reset(seed=4)[0], envs.reset(seed=3)[0][1]], [wanted] * 2, atol=1e-5)
    for setter in (env.set_wrapper_attr, envs.set_attr):
        with pytest.raises(InputError, match="fixed when"):
            setter("push_force", 1.0)


def test_a_users_force_adds_to_the_tasks_push():
    env = started("BelkaWalk", push_force=1e-6, push_duration=10.0)
    before = stand(env, 30)["foot_loads"].sum()
    env.data.xfrc_applied[env.task.anatomy.middle, 2] = -20.0
    assert stand(env, 100)["foot_loads"].sum() - before == pytest.approx(20.0, abs=2.0)
    assert env.data.xfrc_applied[env.task.anatomy.middle, 2] == -20.0


@pytest.mark.parametrize("robot", ["light_prism", "lying_prism", *range(100, 112)])
def test_any_valid_robot_stands(robot):
    spine = (
        random_robot(robot)
        if isinstance(robot, int)
        else load_spine(CASES / f"robots/{robot}.toml")
    )
    env = SpineEnv(kind=Standing, spine=spine, duration=1.0, **NOMINAL)
    env.reset(seed=0)
    info = stand(env, 40)
    assert info["foot_loads"].sum() == pytest.approx(env.task.weight, rel=0.2)
    assert np.abs(env.data.qvel[:3]).max() < 0.1


@pytest.mark.parametrize("task", LEGGED)
def test_the_contact_solver_converges(task):
    env, rng = started(task), np.random.default_rng(0)
    for _ in range(30):
        env.step(rng.uniform(-0.3, 0.3, env.action_space.shape))
        assert env.data.solver_niter[0] < env.model.opt.iterations / 2


def test_power_and_slip_match_a_second_simulation_of_each_substep():
    """The copy gets the same controls, and MuJoCo's own forces and contacts are added up."""
    env, policy = prepare("BelkaWalk", NOMINAL | {"reference": lambda t: (0.4, 0.1)}, "cpg", {})
    observation, model = env.reset(seed=0)[0], env.model
    policy.reset(env.reference, None)
    cables, twin, ours, theirs = env.task.spine.num_cables, mujoco.MjData(model), [], []
    spans, wrench, jacobian = env.task.actions.spans, np.zeros(6), np.zeros((3, model.nv))
    for step in range(100):
        mujoco.mj_copyData(twin, model, env.data)
        observation, *_, info = env.step(policy.act(observation, step))
        ours.append((info["power"], info["slip"]))
        twin.ctrl[:] = env.data.ctrl
        for _ in range(4):
            rates = twin.qvel.copy()
            mujoco.mj_step(model, twin)
            speeds = np.append(twin.ctrl[:cables], twin.actuator_velocity[cables:])
            power = np.abs((spans != 0) @ (twin.actuator_force * speeds)).sum()
            loads, slips = [1e-12], [0.0]
            for index, contact in enumerate(twin.contact):
                mujoco.mj_contactForce(model, twin, index, wrench)
                mujoco.mj_jac(
                    model, twin, jacobian, None, contact.pos, model.geom_bodyid[contact.geom].max()
                )
                loads.append(wrench[0])
                slips.append(np.linalg.norm((jacobian @ rates)[:2]))
            theirs.append((power, np.average(slips, weights=loads)))
    assert_allclose(np.mean(ours, axis=0), np.mean(theirs, axis=0), rtol=0.05)


def test_distance_and_cost_of_transport_are_totals():
    options = NOMINAL | {"reference": lambda t: (0.4, 0.0), "duration": 4.0}
    env, policy = prepare("BelkaWalk", options, "cpg", {})
    walked, stood = run_episode(env, policy, 0), run_episode(env, Stand(env.task), 0)
    record = episode_metrics(env.task, walked)
    straight = np.linalg.norm(walked.states[-1, :2] - walked.states[0, :2])
    energy = np.trapezoid(walked.signals["power"], walked.times)
    assert record["distance_m"] == pytest.approx(straight, rel=0.03)
    assert record["cost_of_transport"] == pytest.approx(
        energy / env.task.weight / straight, rel=0.04
    )
    assert record["slip_m"] == pytest.approx(
        np.trapezoid(walked.signals["slip"], walked.times), rel=0.02
    )
    both = [record, episode_metrics(env.task, stood)]  # Standing adds no energy, and no distance.
    pooled = env.task.scoring.metric("cost_of_transport").over(both)
    assert pooled == pytest.approx(record["cost_of_transport"], rel=0.02)


def test_sideways_motion_counts_as_speed_error():
    env = started("BelkaWalk", reference=lambda t: (0, 0), **NOMINAL)
    flying = env.state
    flying[2], flying[env.model.nq + 1] = 50.0, 0.3
    env.set_state(flying)
    info = {key: np.array([value]) for key, value in stand(env, 80).items()}
    assert np.hypot(info["speed_error"], info["sideways_speed"]).item() == pytest.approx(
        0.3, rel=0.05
    )


@pytest.mark.parametrize("name", ["ultra_2d", "belka"])
def test_mujoco_warp_agrees_with_mujoco(name):
    need_module("mujoco_warp")
    import mujoco_warp as warp
    from warp import config

    config.optimization_level = 0  # Compiling takes far longer than these few steps do.
    model = mujoco.MjModel.from_xml_string(build_mjcf(name))
    data = mujoco.MjData(model)
    if model.nkey:
        mujoco.mj_resetDataKeyframe(model, data, 0)
    data.ctrl[0] -= 0.002
    mujoco.mj_forward(model, data)
    theirs, moved = warp.put_model(model), warp.put_data(model, data)
    for _ in range(20):
        warp.step(theirs, moved)
        mujoco.mj_step(model, data)
    assert_allclose(moved.qpos.numpy()[0], data.qpos, atol=2e-4)
