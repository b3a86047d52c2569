"""Cables that slide through nodes, in each model that has cables."""

from dataclasses import replace
from pathlib import Path

import mujoco
import numpy as np
import pytest
from helpers import ROOT, mujoco_derivative, need_module, random_spine, random_state, with_tendons
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import spine_gym
from baselines.cli.main import main
from spine_gym import Body, Cable, InputError, Node, Spine, load_spine, state_derivative
from spine_gym.plant.integrator import Integrator
from spine_gym.simulation.mjcf import compile_model

STOCK = (ROOT / "spine_gym/files/spines/tendon_trunk.toml").read_text()
MASS, STIFFNESS, HALF_SPAN, DEPTH = 0.4, 300.0, 0.15, 0.2


def pulley():
    """A load hangs in the middle of a cable whose two ends are on the base."""
    hooks = Node("left", (-HALF_SPAN, 0.0)), Node("right", (HALF_SPAN, 0.0))
    load = Body("load", (0.0, -DEPTH), (Node("wheel", (0.0, 0.0)),), MASS)
    rope = Cable(
        "rope", ("base", "left"), ("base", "right"), STIFFNESS, 2.0, via=(("load", "wheel"),)
    )
    return Spine("pulley", (Body("base", (0.0, 0.0), hooks), load), (rope,), (0.0, -9.81), 1.0)


def sample(seed):
    spine, rng = with_tendons(random_spine(seed), seed), np.random.default_rng(seed)
    lengths = spine.cable_lengths() - rng.uniform(0.01, 0.02, spine.num_cables)
    return spine, random_state(spine, rng, 0.1), lengths


def test_a_load_on_a_pulley_has_the_tension_and_the_periods_of_the_closed_form():
    spine, side = pulley(), np.hypot(HALF_SPAN, DEPTH)
    tension, (cosine, sine) = MASS * 9.81 * side / (2 * DEPTH), np.array([DEPTH, HALF_SPAN]) / side
    held = spine_gym.inverse_statics(spine, spine.rest_state, None)
    assert_allclose(held.tensions, [tension])
    assert_allclose(held.rest_lengths, [2 * side - tension / STIFFNESS])
    slopes = spine_gym.state_jacobians(spine, spine.rest_state, held.rest_lengths)[0]
    rolling = 2 * tension * cosine**2 / side  # The cable slides, so its stiffness plays no part.
    bouncing = 4 * STIFFNESS * cosine**2 + 2 * tension * sine**2 / side
    assert_allclose([slopes[3, 0], slopes[4, 1]], np.array([rolling, bouncing]) / -MASS)


def test_a_load_slides_to_the_middle_of_its_cable_in_the_engine():
    spine, start = pulley(), [0.01, -DEPTH, 0, 0, 0, 0]
    held = spine_gym.inverse_statics(spine, spine.rest_state, None).rest_lengths
    path = spine_gym.simulate(spine, start, np.tile(held, (1, 200, 1)), 0.01, precision="double")[0]
    frequency = np.sqrt(9.81 * DEPTH / (HALF_SPAN**2 + DEPTH**2))
    assert_allclose(path[:, 0], 0.01 * np.cos(frequency * 0.01 * np.arange(1, 201)), atol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_equations_agree_with_mujoco_and_their_jacobians_with_finite_differences(seed):
    spine, state, lengths = sample(seed)
    model = compile_model(spine, Integrator("RK4", 1e-4, 1), lengths)
    ours = state_derivative(spine, state, lengths)
    assert_allclose(
        ours, mujoco_derivative(spine, model, state, lengths), atol=1e-6 * abs(ours).max()
    )
    found, point = (
        np.hstack(spine_gym.state_jacobians(spine, state, lengths)),
        np.append(state, lengths),
    )
    more, less = (
        state_derivative(spine, *np.hsplit(point + nudge * np.eye(len(point)), [len(state)]))
        for nudge in (1e-7, -1e-7)
    )
    assert_allclose(found, (more - less).T / 2e-7, atol=1e-6 * abs(found).max())


@pytest.mark.parametrize("seed", range(2))
def test_the_engine_follows_the_equations(seed):
    spine, state, lengths = sample(seed)
    right = solve_ivp(lambda _, x: state_derivative(spine, x, lengths), (0, 0.01), state, rtol=1e-7)
    found = spine_gym.simulate(spine, state, lengths[None, None], 0.01, accuracy="accurate")
    change = right.y[:, -1] - state
    assert_allclose(found[0, 0] - state, change, atol=0.01 * abs(change).max())


def test_casadi_has_the_same_equations():
    need_module("casadi")
    spine, state, lengths = sample(1)
    found = np.ravel(spine_gym.casadi_dynamics(spine)(state, lengths))
    assert_allclose(found, state_derivative(spine, state, lengths), rtol=1e-7, atol=1e-7)


def test_a_tendon_of_a_legged_robot_acts_as_its_segments_would_at_one_tension():
    belka = load_spine("belka")
    first = belka.cables[0]
    second = next(c for c in belka.cables if c.start == first.end and c.end[1] == first.end[1])
    tendon = replace(first, name="tendon", end=second.end, via=(first.end,))
    robot = replace(belka, cables=(*belka.cables, tendon))
    data = mujoco.MjData(model := mujoco.MjModel.from_xml_string(spine_gym.build_mjcf(robot)))
    mujoco.mj_forward(model, data)
    assert_allclose(data.ten_length, robot.cable_lengths())

    *tensions, shared = spine_gym.inverse_statics(robot, robot.rest_state, None).tensions
    tensions += shared * np.array([cable in (first, second) for cable in belka.cables])
    lengths = belka.cable_lengths() - tensions / [cable.stiffness for cable in belka.cables]
    pinned = {"min_rest_length": lengths - 1e-8, "max_rest_length": lengths + 1e-8}
    found = spine_gym.inverse_statics(belka, belka.rest_state, 0.0, **pinned)
    assert shared > 0 and found.tensions == pytest.approx(tensions, abs=1e-3)


def test_the_stock_spine_balances_as_its_free_body_diagram_says():
    spine = load_spine("tendon_trunk")
    names = [cable.name for cable in spine.cables]
    held = dict(
        zip(names, spine_gym.inverse_statics(spine, spine.rest_state).tensions, strict=True)
    )
    for gap, weight in enumerate(9.81 * np.array([0.4, 0.35, 0.3, 0.25, 0.2, 0.15]), start=1):
        lengthwise = 1.6 + 5.0 + 8.0 * (gap <= 3)  # A saddle cable rises by a third of its length.
        assert held[f"north_east{gap}"] == pytest.approx(3 * (lengthwise - weight / 4), rel=1e-4)
    spine_gym.save_spine(spine, "copy.toml")
    assert load_spine("copy.toml") == spine


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["vertebra2", "west"]]', '["vertebra1", "west"]]', "at the same place"),
        ('via = [["vertebra1", "north"]', 'via = [["base", "north"]', "at the same place"),
        ('["vertebra2", "west"]]', '["vertebra9", "west"]]', "vertebra9"),
        ('["vertebra2", "west"]]', '["vertebra2", "wets"]]', "west"),
        ('["vertebra2", "west"]]', '"vertebra2"]', "each entry of via"),
        ("format_version = 5", "format_version = 4", "via needs format_version = 5"),
        ("spool_radius = 0.01", "spool_radius = 0.0", "spool_radius"),
    ],
)
def test_a_path_that_cannot_be_is_refused_with_its_line(old, new, message):
    Path("bad.toml").write_text(STOCK.replace(old, new, 1))
    line = STOCK[: STOCK.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: .*{message}"):
        load_spine("bad.toml")


def test_a_log_may_give_a_motors_angle_if_its_spool_has_a_radius():
    spine = load_spine("tendon_trunk")
    heads = "upper_x position (deg),upper_y angle (rad),lower_x position (mm),lower_y angle (deg)"
    Path("run.csv").write_text(f"time (s),{heads}\n0,0,0,0,0\n1,90,2,3,-180\n")
    found = spine_gym.read_log("run.csv", spine).commands[1]
    assert_allclose(found, [0.005 * np.pi, 0.02, 0.003, -0.01 * np.pi])
    with pytest.raises(InputError, match="spool_radius"):
        spine_gym.read_log("run.csv", "trunk")


def test_inspect_tells_a_builder_what_each_motor_needs(capsys):
    assert main(["inspect", "tendon_trunk"]) == 0
    said = capsys.readouterr().out
    assert "a travel of 100 mm" in said and "573 deg" in said and "Tip's reach" in said
    force = float(said.split("Motor lower_x")[1].split("a force of ")[1].split()[0])
    spine = load_spine("tendon_trunk")
    task = spine_gym.TrunkTask(spine=spine)
    grid = 0.025 * (np.array(list(np.ndindex(5, 5, 5, 5))) - 2.0)
    names, held = [c.name for c in spine.cables], task.workspace.tensions(grid)
    pulls = held[:, names.index("lower_east")] - held[:, names.index("lower_west")]
    assert force == pytest.approx(abs(pulls).max(), rel=0.02)
