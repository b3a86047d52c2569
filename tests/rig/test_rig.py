"""The interface to a real rig, with the simulator standing in for one."""

import pickle

import mujoco
import numpy as np
import pytest
from helpers import EXAMPLES, make, python
from numpy.testing import assert_allclose

import baselines
from baselines import Readings, Rig
from spine_gym import InputError, read_log, replay


def readings_of(env, observation):
    seen, structure = env.task.observations.decode(observation), env.task.structure
    if env.task.settings.sensors == "onboard":
        return Readings(seen.encoders, seen.tensions, seen.orientation, seen.angular_rate)
    pose, rates = seen.state[structure.pose_index], seen.state[structure.rate_index]
    return Readings(tensions=seen.tensions, pose=pose, rates=rates)


def nod(angle):
    return np.array([0.1 * np.sin(angle), 0.1 * np.cos(angle), angle])


@pytest.mark.parametrize("task", ["2DRobust", "2DHardware"])
@pytest.mark.parametrize(
    "policy", ["id_mpc", "is_mpc", "pid", "lqr", "hold", "memory_ppo", "ppo", "pid+filter"]
)
def test_a_rig_gives_the_benchmarks_episode(policy, task):
    env, errors = make(task, duration=1.0), []
    observation, rig = env.reset(seed=0)[0], Rig(policy, task)
    assert_allclose(rig.start(env.reference), env.last_command)
    for _ in range(env.task.steps):
        command = rig.step(readings_of(env, observation))
        observation, *_, info = env.step(env.action_for(command))
        errors.append(info["position_error"])
    right = baselines.evaluate(policy, task, seed=0, env_options={"duration": 1.0})["summary"]
    assert 1e3 * np.sqrt(np.mean(np.square(errors))) == pytest.approx(
        right["rms_position_error_mm"], rel=0.02
    )


@pytest.mark.parametrize("policy", ["id_mpc", "pid+filter", "ppo"])
def test_a_live_target_is_reached_through_late_and_missing_readings(policy, monkeypatch):
    env = make("2DHardware", reference=[nod(0)] * 2, duration=8.0, push_force=0.0)
    observation, rng = env.reset(seed=1)[0], np.random.default_rng(0)
    with Rig(policy, log="run.csv") as rig:
        command = rig.start()
        for step in range(200):
            target = np.array([0.5, 0, 0]) if step == 150 else nod(0.15) if step < 140 else None
            readings = (
                None if rng.random() < 0.1 or 60 < step < 85 else readings_of(env, observation)
            )
            if step % 23 != 22:  # The controller misses these steps altogether.
                with monkeypatch.context() as patch:
                    patch.delattr(mujoco, "mj_step")
                    command = rig.step(readings, 50 + 0.04 * step, target)
            assert (env.task.actions.low <= command).all() and (
                command <= env.task.actions.high
            ).all()
            observation = env.step(env.action_for(command))[0]
    assert np.linalg.norm((env.state[:3] - nod(0.15))[:2]) < 0.003
    assert (rig.late_steps, rig.refused_targets) == (8, 1) and rig.blind_steps > 5
    log = read_log("run.csv", "ultra_2d")
    assert_allclose(replay("ultra_2d", log).poses[-1], nod(0.15), atol=0.04)
    with pytest.raises(InputError, match="never overwritten"):
        Rig(policy, log="run.csv")


def test_a_long_run_holds_no_more_than_a_short_one():
    rig, sizes = Rig("id_mpc+filter"), []
    still = Readings(rig.start(), rig.task.upright.tensions, [0.0], [0.0])
    for step in range(140):
        rig.step(still, target=nod(0.0))
        if step % 120 == 19:
            sizes.append(len(pickle.dumps([v for k, v in vars(rig).items() if k != "_threads"])))
    assert sizes[-1] == pytest.approx(sizes[0], rel=0.01)


def test_mistakes_get_a_message():
    rig = Rig("pid")
    with pytest.raises(InputError, match="call start"):
        rig.step(None)
    with pytest.raises(InputError, match="out of reach"):
        rig.start([nod(0), [0.5, 0, 0]])
    rig.start()
    with pytest.raises(InputError, match="tensions needs 4 numbers"):
        rig.step(Readings(tensions=[1.0]))
    with pytest.raises(InputError, match="It is for fixed spines"):
        Rig("cpg", "BelkaWalk")


def test_the_real_time_example_runs_and_records_a_log():
    ran = python(
        EXAMPLES / "rig_in_real_time.py", "--seconds", 1, "--policy", "pid", "--log", "a.csv"
    )
    assert "Missed deadlines" in ran.stdout, ran.stderr
    assert len(read_log("a.csv", "ultra_2d").times) == 26
