"""Other labs' robots, the limits on a spine, and the model in symbols."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    CASES,
    EXAMPLES,
    need_module,
    random_spine,
    random_state,
    started,
)
from numpy.testing import assert_allclose

import baselines
import spine_gym
from baselines.cli.main import main
from spine_gym import InputError, extras, inverse_statics, load_spine, state_derivative
from spine_gym.mechanics import densities
from spine_gym.mechanics.dynamics import linearize
from spine_gym.mechanics.inertia import mass_properties
from spine_gym.mechanics.structure import structure_of
from spine_gym.tasks.tracking.inspection import inspect_spine


def robot(name):
    return load_spine(CASES / "robots" / f"{name}.toml")


@pytest.mark.parametrize(
    ("name", "spins"), [("prism3", 3), ("prism3_mass_only", 3), ("point_mass", 3)]
)
def test_bars_and_point_masses_stand_and_simulate(name, spins):
    found = inspect_spine(robot(name))
    assert (found.stable, found.free_spins) == (True, spins)
    assert found.modes.real.max() < -1e-3
    env = started("3D", spine=robot(name), amplitude=0.0)
    for _ in range(30):
        env.step(np.zeros(env.action_space.shape))
    assert_allclose(env.state, env.task.spine.rest_state, atol=1e-7)


def test_the_prism_has_its_known_self_stress():
    densities = inverse_statics(robot("prism3"), robot("prism3").rest_state).force_densities
    assert_allclose(densities, [50] * 6 + [50 * np.sqrt(3)] * 3, rtol=1e-6)


def test_masses_on_a_line_count_as_balls():
    bar = robot("prism3_mass_only").bodies[1]
    ball, half = 0.4 * 0.1 * 0.01**2, np.linalg.norm(bar.nodes[0].position)
    moments = np.linalg.eigvalsh(mass_properties(bar, 0.01)[1])
    assert_allclose(moments, [ball, ball + 0.1 * half**2, ball + 0.1 * half**2])


def test_statics_takes_the_spines_own_pretension_by_default():
    rig = load_spine(EXAMPLES / "test_rig.toml")
    usual, own = inverse_statics(rig, rig.rest_state, 50.0), inverse_statics(rig, rig.rest_state)
    assert (usual.force_densities.min(), own.force_densities.min()) == pytest.approx((50, 0.5))


def test_a_long_control_period_keeps_the_motors_quick():
    slow, fast = (started("2D", control_period=p, duration=4, motor_lag=0.5) for p in (2.0, 0.01))
    slow.step(np.full(4, -0.1))
    for _ in range(200):
        fast.step(np.full(4, -0.1))
    assert_allclose(slow.state, fast.state, atol=1e-10)


@pytest.mark.parametrize("chain", [True, False])
def test_the_solvers_for_large_spines_agree_with_the_dense_one(chain, monkeypatch):
    spine = load_spine(EXAMPLES / "five_vertebrae.toml")
    stay = dataclasses.replace(spine.cables[0], name="stay", end=("vertebra2", "right"))
    spine = dataclasses.replace(spine, cables=spine.cables + (stay,) * (not chain))
    states = started("3D", spine=spine).reference.states[::30]
    dense = inverse_statics(spine, states).tensions
    monkeypatch.setattr(densities, "_MOST_DENSE_ENTRIES", 0)
    assert_allclose(inverse_statics(spine, states).tensions, dense, atol=1e-5)
    with pytest.raises(spine_gym.InfeasiblePoseError):
        inverse_statics(spine, states, 1e5)


def test_a_long_spine_is_inspected(capsys):
    text = (EXAMPLES / "five_vertebrae.toml").read_text().replace("count = 5", "count = 30")
    Path("long.toml").write_text(
        text.replace("dimension = 3", "dimension = 3\ngravity = [0, 0, 1]")
    )
    assert main(["inspect", "long.toml"]) == 0
    assert "30 moving" in capsys.readouterr().out


@pytest.mark.parametrize(
    "text",
    [
        ".".join(["a"] * 2000) + " = 1",
        "[" + ".".join(['"a b"'] * 100_000) + "]",
        "a = " + "{b.c.d = " * 100 + "1" + "}" * 100,
        (EXAMPLES / "horizontal.toml").read_text().replace("count = 3", "count = 101"),
    ],
    ids=range(4),
)
def test_what_is_over_a_limit_is_refused(text):
    Path("s.toml").write_text(text)
    with pytest.raises(InputError, match=r"s.toml, line \d+: .*(over 16|1 to 100)"):
        load_spine("s.toml")


@pytest.mark.parametrize("seed", range(5))
def test_casadi_dynamics_match_the_numeric_ones(seed):
    need_module("casadi")
    spine = random_spine(seed) if seed < 4 else robot("prism3_mass_only")
    rng, structure = np.random.default_rng(seed), structure_of(spine)
    true, taut = (spine_gym.casadi_dynamics(spine, law) for law in ("rectified", "taut"))
    for _ in range(5):
        state, lengths = random_state(spine, rng), rng.uniform(0.05, 0.3, spine.num_cables)
        expected = state_derivative(spine, state, lengths)
        assert_allclose(true(state, lengths).full().ravel(), expected, rtol=1e-6, atol=1e-5)
        expected = linearize(structure, state, lengths, taut=True).derivative
        assert_allclose(taut(state, lengths).full().ravel(), expected, rtol=1e-6, atol=1e-5)


def test_do_mpc_reproduces_is_mpc():
    need_module("do_mpc")
    theirs, ours = (
        baselines.evaluate(policy, env_options={"duration": 0.5})["summary"]
        for policy in (f"{EXAMPLES}/do_mpc_controller.py:DoMpc", "is_mpc")
    )
    assert theirs["solver_failures"] == 0
    assert theirs["rms_position_error_mm"] == pytest.approx(ours["rms_position_error_mm"], rel=3e-3)


def test_a_feature_without_its_extra_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"spine-gym\[casadi\]"):
        spine_gym.casadi_dynamics(load_spine("ultra_2d"))
    assert main(["dataset", "--policy", "pid"]) == 2
    assert "spine-gym[dataset]" in capsys.readouterr().err
