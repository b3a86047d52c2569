import copy
import importlib.util
import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import mujoco
import numpy as np
import pytest

from spine_gym import Body, Cable, Node, Spine, load_spine
from spine_gym.drawing.gl import RenderError, working_backend
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.coordinates import joints_from_state, read_state

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
CASES = ROOT / "tests" / "cases"
# Other labs' files, which are not part of the project. CONTRIBUTING.md says where they are from.
LAB_DATA = Path(os.environ.get("SPINE_GYM_LAB_DATA", ROOT.parent / "shared" / "data"))
BENDS = ("2D", "2DLarge", "3D")
TASKS = (*BENDS, "2DTrack", "3DTrack", "2DRobust", "3DRobust")
LEGGED = ("LaikaLift", "BelkaWalk", "BelkaRough")
TRUNK = ("TrunkTrack", "TrunkDamage", "TrunkSwing", "TrunkHardware", "TrunkBat")
ALL_TASKS = (*TASKS, "2DHardware", "3DHardware", *LEGGED, *TRUNK)
THREE_MOTORS = EXAMPLES / "three_motors.toml"


def env_id(task):
    return f"Tensegrity{task}-v0" if task in LEGGED + TRUNK else f"TensegritySpine{task}-v0"


def make(task, **arguments):
    return gym.make(env_id(task), **arguments).unwrapped


def started(task, seed=0, **arguments):
    env = make(task, **arguments)
    env.reset(seed=seed)
    return env


def benchmark(*words, out="out"):
    from baselines.cli.main import main

    return main(["benchmark", "--workers", "1", "--out", out, *map(str, words)])


def results(folder="out"):
    return json.loads(Path(folder, "results.json").read_text())


def episodes(folder="out"):
    """Without what differs from run to run."""
    records = results(folder)["episodes"]
    return [{k: v for k, v in e.items() if "time" not in k and k != "run"} for e in records]


def need(available, what):
    """Skip without an optional part, except in CI, which installs them all."""
    if not available:
        (pytest.fail if os.environ.get("SPINE_GYM_TEST_ALL") else pytest.skip)(f"needs {what}")


def need_module(name):
    need(importlib.util.find_spec(name), name)


def lab_data(name):
    """Skip only if no folder of data was named. One that was named must have the file."""
    if not LAB_DATA.exists() and "SPINE_GYM_LAB_DATA" not in os.environ:
        pytest.skip("needs the lab's data")
    assert (LAB_DATA / name).exists()
    return LAB_DATA / name


def need_gl():
    try:
        working_backend()
    except RenderError:
        need(False, "OpenGL")


def python(*words, **options):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, "the process ended too soon"
        assert time.monotonic() < deadline
        time.sleep(0.02)


def random_state(spine, rng, size=1.0):
    structure = structure_of(spine)
    spread = structure.state(np.where(structure.is_angle, 0.2, 0.01), 0.2)
    return spine.rest_state + size * spread * rng.standard_normal(len(spread))


def random_spine(seed):
    """A stock layout with 1 to 4 vertebrae, and every node, mass and cable its own."""
    rng = np.random.default_rng(seed)
    stock = load_spine("ultra_3d" if seed % 2 else "ultra_2d")
    size, up = stock.dimension, np.eye(stock.dimension)[-1]

    def near(point, spread):
        return tuple((point + rng.uniform(-spread, spread, size)).tolist())

    bodies, cables = [], []
    for j in range(rng.integers(2, 6)):
        nodes = tuple(Node(n.name, near(n.position, 0.006)) for n in stock.bodies[0].nodes)
        solid = {}
        if rng.random() < 0.5:
            moments = [
                *rng.uniform(1e-3, 1.5e-3, 3).tolist(),
                *rng.uniform(-1e-4, 1e-4, 3).tolist(),
            ]
            inertia = tuple(moments[: 1 if size == 2 else 6])
            solid = {"center_of_mass": near(0.0, 0.02), "inertia": inertia}
        bodies.append(
            Body(f"b{j}", near(0.1 * j * up, 0.003), nodes, rng.uniform(0.05, 0.3), **solid)
        )
        for route in stock.cables[: 4 * (size - 1)] if j else ():
            ends = (f"b{j - 1}", route.start[1]), (f"b{j}", route.end[1])
            cables.append(
                Cable(f"c{len(cables)}", *ends, rng.uniform(1e3, 4e3), rng.uniform(20, 150))
            )
    return Spine(f"random{seed}", tuple(bodies), tuple(cables), near(-9.81 * up, 2.0))


def with_tendons(spine, seed=0):
    """Add two cables that slide through nodes of every body. One passes a body twice."""
    rng, tendons = np.random.default_rng(seed), []
    for index in range(2):
        path = [(body.name, rng.choice(body.nodes[1:]).name) for body in spine.bodies]
        path.insert(-1 - index, (path[-1 - index][0], spine.bodies[0].nodes[0].name))
        law = rng.uniform(500, 1500), rng.uniform(1, 10)
        tendons.append(Cable(f"t{index}", path[0], path[-1], *law, via=tuple(path[1:-1])))
    return replace(spine, cables=(*spine.cables, *tendons))


def mujoco_derivative(spine, model, state, rest_lengths):
    """MuJoCo's state derivative, by moving its own coordinates along its own accelerations."""
    model = copy.copy(model)
    model.opt.disableflags &= ~int(mujoco.mjtDisableBit.mjDSBL_SENSOR)
    data = mujoco.MjData(model)
    qpos, qvel = (part[0] for part in joints_from_state(spine, state[None]))
    data.qpos, data.qvel, data.ctrl = qpos, qvel, rest_lengths
    mujoco.mj_forward(model, data)
    qacc, states = data.qacc.copy(), []
    for step in (1e-6, -1e-6):
        data.qpos, data.qvel = qpos, qvel + step * qacc
        mujoco.mj_integratePos(model, data.qpos, qvel, step)
        mujoco.mj_forward(model, data)
        states.append(read_state(spine.dimension, data.sensordata[None])[0])
    return (states[0] - states[1]) / 2e-6
