import ast
import dataclasses
import importlib
import re
import shlex
from pathlib import Path

import pytest
from helpers import ROOT, make, python

import baselines
import spine_gym
from baselines.cli.main import main, parse
from baselines.controller.safety import FilterSettings
from baselines.mpc.id_mpc import IdMpcSettings
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.tasks.legged.settings import LeggedSettings
from spine_gym.tasks.tracking.settings import TaskSettings

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def rows_under(page, heading):
    """The cells of the table whose first line starts with `heading`."""
    table = text_of(page).split(f"\n{heading}")[1].split("\n\n")[0]
    return [[cell.strip(" `") for cell in row.split("|")[1:-1]] for row in table.split("\n")[2:]]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_samples_run_and_links_lead_somewhere(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, sample in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(sample, names)
        elif language in ("toml", "csv"):
            Path(f"sample.{language}").write_text(sample)
            option = {"spine" if language == "toml" else "reference": f"sample.{language}"}
            assert (
                baselines.evaluate("is_mpc", env_options=option)["summary"]["failed_episodes"] == 0
            )
        commands = "evaluate|train|benchmark|inspect|statics|tune|report|dataset|replay|fit|export"
        commands += "|play|curves"
        pattern = rf"(?:spine-gym |scripts/)({commands})\b(?:\.py)?(.*)"
        for command, flags in re.findall(pattern, sample):
            assert "examples/" not in flags or "spine-gym examples" in sample
            assert parse([command, *shlex.split(flags, comments=True)]).run
            if command == "fit" and page.name == "hardware.md":  # Its later steps need the result.
                assert main([command, *shlex.split(flags), "--parameters", "mass"]) == 0
    for link in re.findall(r'(?:\]\(|src=")([\w./-]+)(?:#[\w-]+)?[)"]', text):
        assert (page.parent / link).exists(), link


def test_documented_uncertainty():
    documented = [row[0] for row in rows_under("environments.md", "| Argument | Default | Robust")]
    assert documented == [field.name for field in dataclasses.fields(Uncertainty)]


@pytest.mark.parametrize("settings", [TaskSettings, LeggedSettings, FilterSettings, IdMpcSettings])
def test_the_api_page_explains_every_option(settings):
    documented = re.findall(r"^ +(\w+): ", settings.__doc__, re.MULTILINE)
    assert documented == [field.name for field in dataclasses.fields(settings)]


def test_documented_tasks():
    rows = rows_under("environments.md", "| Id |")
    assert tuple(row[0] for row in rows) == spine_gym.ENV_IDS + spine_gym.SUITES["hardware"]
    for env_id, spine, reference, plant, steps, sizes, _ in rows:
        task = make(env_id.removeprefix("TensegritySpine").removesuffix("-v0")).task
        assert (spine, reference, int(steps)) == (
            task.spine.name,
            task.settings.reference,
            task.steps,
        )
        assert sizes == f"{task.observations.size}, {task.spine.num_cables}"
        column = {"nominal": 1, "uncertain": 2}.get(plant, 3)
        effects = rows_under("environments.md", "| Argument | Default | Robust")
        assert task.uncertainty == Uncertainty(
            **{r[0]: ast.literal_eval(r[column]) for r in effects}
        )


def test_documented_legged_tasks():
    rows = rows_under("legged.md", "| Id |")
    assert tuple(row[0] for row in rows) == spine_gym.SUITES["legged"]
    for env_id, _, sizes, _ in rows:
        task = make(env_id.removeprefix("Tensegrity").removesuffix("-v0")).task
        assert sizes == f"{task.observations.size}, {task.num_actions}"


def test_the_tutorials_controller_beats_open_loop():
    Path("mine.py").write_text(text_of("tutorial.md").split("```python")[1].split("```")[0])
    mine, unaided = (
        baselines.evaluate(p, "2DRobust", seed=0)["summary"]
        for p in ("mine.py:Corrected", "is_open_loop")
    )
    assert mine["rms_position_error_mm"] < unaided["rms_position_error_mm"] / 2


def test_the_documented_interface_is_the_exported_one():
    documented = {}
    for module, names in rows_under("interface.md", "| Import from"):
        documented.setdefault(module, set()).update(
            re.findall(r"\w+", names.replace("(a `ValueError`)", ""))
        )
    for name, names in documented.items():
        if name != "baselines.rl.vec_env":  # It needs the rl extra.
            module = importlib.import_module(name)
            assert names == set(module.__all__)
            assert all(hasattr(module, each) for each in names)


def test_the_readme_repeats_the_leaderboard():
    def rows(text):
        return set(re.findall(r"^\|.*★.*", text, re.MULTILINE))

    own = rows(PAGES[0].read_text(encoding="utf-8"))
    assert len(own) > 3 and own <= rows(text_of("leaderboard.md"))


def test_importing_loads_nothing_heavy():
    heavy = {"torch", "cvxpy", "matplotlib", "mujoco", "glfw", "OpenGL"}
    code = "import sys, spine_gym; assert 'baselines' not in sys.modules\n"
    code += "import baselines; print(*sys.modules)"
    loaded = set(python("-c", code).stdout.split())
    assert "baselines" in loaded and not heavy & loaded
