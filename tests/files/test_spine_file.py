import dataclasses
from pathlib import Path

import numpy as np
import pytest
from helpers import EXAMPLES, ROOT, random_spine
from numpy.testing import assert_allclose

from spine_gym import InputError, load_spine, save_spine
from spine_gym.mechanics.inertia import mass_properties

SHORT = (ROOT / "spine_gym/files/spines/ultra_2d.toml").read_text()
FULL = (EXAMPLES / "test_rig.toml").read_text()


def load(text, encoding="utf-8"):
    Path("mine.toml").write_bytes(text.encode(encoding))
    return load_spine("mine.toml")


@pytest.mark.parametrize("seed", range(12))
def test_a_saved_spine_loads_back_equal(seed):
    spine = dataclasses.replace(random_spine(seed), name='=<a> & "b" ü')
    save_spine(spine, "saved.toml")
    assert load_spine("saved.toml") == spine


def test_short_form_expands():
    spine = load_spine(EXAMPLES / "horizontal.toml")
    assert [body.position for body in spine.bodies] == [(0, 0), (0.1, 0), (0.2, 0), (0.3, 0)]
    assert (spine.cables[6].start, spine.cables[6].end) == (
        ("vertebra1", "nose"),
        ("vertebra2", "top"),
    )
    assert [cable.stiffness for cable in spine.cables[4:6]] == [3000, 2000]
    center, inertia = mass_properties(spine.bodies[1])
    x = (0.02 - 0.05) * 0.075 / 0.13
    assert_allclose(center, [x, 0], atol=1e-15)
    assert inertia[1, 1] == pytest.approx(0.07 * 0.075**2 + 0.05 * 0.13**2 - 0.13 * x**2)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end):
    assert load(f"# Größe\n{SHORT}".replace("\n", line_end), encoding) == load_spine("ultra_2d")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "cp1252"])
def test_a_name_keeps_its_letters(encoding):
    assert load(SHORT.replace("ultra_2d", "Rückgrat"), encoding).name == "Rückgrat"


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (SHORT, "stiffness = 2000.0", "stifness = 2000.0", "Did you mean 'stiffness'"),
        (SHORT, "[stack]", "[stak]", "Did you mean 'stack'"),
        (SHORT, "mass = 0.13", "Mass = 0.13", "Did you mean 'mass'"),
        (SHORT, "mass = 0.13", "mass = 0", "mass must be"),
        (SHORT, "mass = 0.13", "mass = nan", "mass must be"),
        (SHORT, "mass = 0.13", "mass = true", "mass must be"),
        (SHORT, "mass = 0.13", 'mass = "0.13"', "mass must be"),
        (SHORT, "mass = 0.13", "mass = 0,13", "decimals with a point"),
        (SHORT, "stiffness = 2000.0", "stiffness = -1", "stiffness must be"),
        (SHORT, "a4 = [0.0, 0.075]", "a4 = [0,0, 0,75]", "list of 2 numbers"),
        (SHORT, "a4 = [0.0, 0.075]", "a4 = [0.0, inf]", "finite"),
        (SHORT, '["a4", "a3"]', '["a4", "a7"]', "unknown node"),
        (SHORT, '["a4", "a3"]', '["a4"]', "two names"),
        (SHORT, "count = 1", "count = 1000000000", "from 1 to 100"),
        (SHORT, "format_version = 1", "format_version = 9", "newer"),
        (SHORT, "dimension = 2", "dimension = 4", "from 2 to 3"),
        (FULL, 'start = ["frame", "B"]', 'start = ["frme", "B"]', "Did you mean 'frame'"),
        (FULL, 'name = "BQ"', 'name = "AP" # again', "two cables"),
        (FULL, "inertia = 0.012", "inertia = -1.0", "inertia must be positive"),
        (FULL, "inertia = 0.012", "inerta = 0.012", "Did you mean 'inertia'"),
    ],
)
def test_an_error_names_file_line_and_cause(text, old, new, message):
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=rf"mine.toml, line {line}: .*{message}"):
        load(text.replace(old, new, 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FULL.replace("P = [-0.1442, -0.1524]", "P = [-0.0961, 0.0]"), "'CP': it has zero length"),
        (
            FULL + '[[bodies]]\nname="x"\nposition=[1,1]\nmass=1\nnodes={a=[0,0],b=[0,1]}',
            "no cables",
        ),
        (FULL.replace("mass = 0.655", ""), "mass must be"),
        (FULL.replace("damping = 50.0", ""), "missing key 'damping'"),
        (SHORT + "#" * 2**20, "limit of 1 MiB"),
        ("", "missing key 'format_version'"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=range(7),
)
def test_invalid_spines_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_an_unknown_name_lists_the_stock_spines():
    with pytest.raises(InputError, match="ultra_2d, ultra_2d_large, ultra_3d"):
        load_spine("ultra3d")


@pytest.mark.parametrize("text", [SHORT, FULL], ids=["short", "full"])
def test_any_damaged_line_loads_or_gives_an_input_error(text):
    rng, lines, refused = np.random.default_rng(0), text.split("\n"), 0
    values = [
        "1",
        "-1",
        '"x"',
        "[]",
        "[1]",
        "[[1]]",
        "{}",
        "{a=1}",
        "[{}]",
        "1e999",
        "2020-01-01",
        "9" * 400,
    ]
    for _ in range(400):
        row = rng.integers(len(lines))
        damaged = f"{lines[row].split('=')[0]}= {rng.choice(values)}" if "=" in lines[row] else ""
        try:
            load("\n".join([*lines[:row], damaged, *lines[row + 1 :]]))
        except InputError as error:
            refused += "mine.toml, line" in str(error)
    assert refused > 150
