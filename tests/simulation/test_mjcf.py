import dataclasses
import xml.etree.ElementTree as ET

import mujoco
import numpy as np
import pytest
from helpers import BENDS, ROOT, mujoco_derivative, random_spine, random_state, started
from numpy.testing import assert_allclose

from spine_gym import STOCK_SPINES, build_mjcf, inverse_statics, load_spine, state_derivative
from spine_gym.mechanics.dynamics import linearize
from spine_gym.mechanics.structure import structure_of


@pytest.mark.parametrize("source", [*STOCK_SPINES, *range(10)])
def test_mujoco_agrees_with_state_derivative(source):
    spine = load_spine(source) if isinstance(source, str) else random_spine(source)
    model, rng = mujoco.MjModel.from_xml_string(build_mjcf(spine)), np.random.default_rng(1)
    inputs, slack = inverse_statics(spine, spine.rest_state).rest_lengths, []
    for _ in range(15):
        state = random_state(spine, rng)
        expected = state_derivative(spine, state, inputs)
        found = mujoco_derivative(spine, model, state, inputs)
        assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max(), rtol=0)
        slack.append(linearize(structure_of(spine), state, inputs).tensions == 0)
    assert 0.1 < np.mean(slack) < 0.9


@pytest.mark.parametrize("name", STOCK_SPINES)
def test_assets_are_in_step_with_the_builder(name):
    """If this fails, run scripts/export_models.py."""
    shipped, built = (
        ET.parse(ROOT / "assets" / f"{name}.xml"),
        ET.fromstring(build_mjcf(load_spine(name))),
    )
    for old, new in zip(shipped.iter(), built.iter(), strict=True):
        assert (old.tag, list(old.attrib)) == (new.tag, list(new.attrib))
        for key, text in old.items():
            if text != new.get(key):  # The last digit may differ between machines.
                assert_allclose(
                    *(np.array(t.split(), float) for t in (text, new.get(key))), atol=1e-10
                )
    model = mujoco.MjModel.from_xml_path(str(ROOT / "assets" / f"{name}.xml"))
    counts = {
        "body": "nbody",
        "joint": "njnt",
        "geom": "ngeom",
        "site": "nsite",
        "tendon": "ntendon",
    }
    for kind, count in (counts | {"actuator": "nu", "light": "nlight", "camera": "ncam"}).items():
        names = [getattr(model, kind)(i).name for i in range(getattr(model, count))]
        assert names and all(names)


@pytest.mark.parametrize("task", BENDS)
def test_assets_behave_as_the_environments_do(task):
    env = started(task)
    model = mujoco.MjModel.from_xml_path(str(ROOT / "assets" / f"{env.task.spine.name}.xml"))
    data = mujoco.MjData(model)
    mujoco.mj_resetDataKeyframe(model, data, model.key("pretensioned").id)
    mujoco.mj_step(model, data, 100)
    assert_allclose(data.qpos, model.qpos0, atol=1e-9)
    for rest_lengths in env.task.feedforward(env.reference)[:60]:
        data.ctrl = env.step(env.action_for(rest_lengths))[4]["rest_lengths"]
        mujoco.mj_step(model, data, 10)
    assert_allclose(data.qpos, env.data.qpos, atol=1e-9)


def test_names_stay_text():
    spine, name = load_spine("ultra_2d"), "=\"/><x a='&amp;'> --"
    cables = (dataclasses.replace(spine.cables[0], name=name), *spine.cables[1:])
    model = mujoco.MjModel.from_xml_string(
        build_mjcf(dataclasses.replace(spine, name=name, cables=cables))
    )
    assert model.tendon(0).name == name
