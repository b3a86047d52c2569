"""What each release promised: 0.1.0 made the files in v1/, 0.2.0 v2/, and so on.

They must never be made again.
"""

import csv
import importlib
import inspect
import json
import shutil
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pins
import pytest
from helpers import EXAMPLES, env_id, make, need_module
from numpy.testing import assert_allclose, assert_array_equal

import baselines
import spine_gym
from baselines.agents.agent import load_agent
from baselines.cli.main import main
from baselines.evaluation.metrics import TIMINGS

V1 = Path(__file__).with_name("v1")
V2, V3, V4, V5 = map(V1.with_name, ("v2", "v3", "v4", "v5"))
INTERFACES = {r.name: json.loads((r / "interface.json").read_text()) for r in (V1, V2, V3, V4, V5)}
INTERFACE = INTERFACES["v1"]
# Defaults that gave wrong results. docs/upgrading.md has each.
CORRECTED = {
    ("spine_gym:inverse_statics", "min_force_density=50.0"): "min_force_density=None",
    ("spine_gym:Camera", "delay=0.0"): "delay=None",
}


def toml_of(path):
    return tomllib.loads(path.read_text())


def pinned_in(section):
    return [(release, key) for release, own in INTERFACES.items() for key in own[section]]


@pytest.mark.parametrize(("release", "case"), [(r, c) for r in pins.CASES for c in pins.CASES[r]])
def test_seeded_rollouts_repeat(release, case):
    found = pins.rollout(*pins.CASES[release][case], pins.SWINGS.get(case))
    with np.load(V1.with_name(release) / "rollouts.npz") as stored:
        pinned = {k.split("/")[1]: v for k, v in stored.items() if k.startswith(f"{case}/")}
    assert len(pinned) >= 12
    # Contact makes rounding grow, and another processor rounds otherwise.
    tolerance = (1e-3, 2e-3) if case in (*spine_gym.SUITES["legged"], "struck") else (1e-5, 2e-6)
    for key, expected in pinned.items():
        if expected.dtype.kind == "f":
            assert_allclose(found[key], expected, *tolerance, err_msg=key)
        else:
            assert_array_equal(found[key], expected, err_msg=key)


@pytest.mark.parametrize(("release", "name"), pinned_in("names"))
def test_names_keep_their_arguments_order_and_defaults(release, name):
    module, attribute = name.split(":")
    if "vec_env" in module:
        need_module("stable_baselines3")
    value = getattr(importlib.import_module(module), attribute)
    pinned = [
        CORRECTED.get((name, each), each) for each in INTERFACES[release]["names"][name] or ()
    ]
    if pinned:
        found = [
            p.name if p.default is p.empty else f"{p.name}={p.default!r}"
            for p in inspect.signature(value).parameters.values()
            if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        ]
        assert found[: len(pinned)] == pinned
        assert all("=" in added for added in found[len(pinned) :])


@pytest.mark.parametrize(("release", "command"), pinned_in("flags"))
def test_commands_keep_their_flags(release, command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    words = capsys.readouterr().out.replace(",", " ").split()
    assert set(INTERFACES[release]["flags"][command]) <= set(words)


def test_ids_policies_and_task_attributes_stay():
    assert tuple(INTERFACE["tasks"]) == spine_gym.ENV_IDS
    assert spine_gym.STOCK_SPINES == ("ultra_2d", "ultra_2d_large", "ultra_3d")
    for pinned in INTERFACES.values():
        assert list(baselines.POLICIES[: len(pinned["policies"])]) == pinned["policies"]
    task = spine_gym.Task(**gym.spec(env_id("2DRobust")).kwargs)
    assert (task.spine.name, task.dt, task.steps, task.pretension) == ("ultra_2d", 0.01, 300, 50)
    assert (task.settings.robust, task.uncertainty.delay_steps) == (True, 1)
    actions = task.actions
    assert actions.mode == "absolute" and (actions.low < actions.high).all()
    assert_allclose(actions.action(actions.center + 0.007, actions.center), 0.1, rtol=1e-6)
    state, rest_lengths, _, _, _ = task.observations.decode(np.zeros(23))
    assert_allclose([*state, *rest_lengths], [*task.spine.rest_state, *actions.center])
    assert task.observations.fields["tensions"] == slice(10, 14)
    assert task.feedforward(task.draw_reference(np.random.default_rng(0))).shape == (301, 4)


@pytest.mark.parametrize(("release", "name"), pinned_in("tasks"))
def test_tasks_keep_their_descriptions_and_hashes(release, name):
    assert baselines.evaluate("hold", name)["task"] == INTERFACES[release]["tasks"][name]


def test_a_stored_spine_loads_with_the_same_hash():
    spine = spine_gym.load_spine(V1 / "spine.toml")
    assert spine == spine_gym.load_spine(EXAMPLES / "horizontal.toml")
    task = baselines.evaluate("hold", env_options={"spine": spine, "duration": 0.02})["task"]
    assert task["spine_hash"] == "f799c3ed578240af"
    spine_gym.save_spine(spine, "again.toml")
    assert toml_of(Path("again.toml")) == toml_of(V1 / "spine.toml")


def test_a_released_controller_may_have_any_of_the_obvious_attributes():
    class Own(baselines.Controller):
        def __init__(self, task):
            super().__init__(task)
            self.estimator = self.readings = self._measurement = "mine"

        def command(self, measured, step):
            assert self.estimator == self.readings == self._measurement == "mine"
            return self.feedforward[step]

    assert (
        baselines.evaluate(Own, env_options={"duration": 0.05})["summary"]["failed_episodes"] == 0
    )


def assert_covers(found, stored):
    """`found` has every entry of `stored`, with the same values but for timings and versions.

    The intervals and verdicts that those releases gave were unsound, so they are not compared.
    """
    if isinstance(stored, dict):
        for key in stored.keys() - {
            "versions",
            "low",
            "high",
            "tied_with",
            "clear",
            "worst",
            "worst_seed",
            *TIMINGS,
        }:
            assert_covers(found[key], stored[key])
    elif isinstance(stored, list):
        for pair in zip(found, stored, strict=True):
            assert_covers(*pair)
    else:
        assert found == (pytest.approx(stored, rel=1e-5) if isinstance(stored, float) else stored)


def test_results_and_trajectories_keep_their_content():
    words = ["--policy", "is_mpc", "is_open_loop", "--env", env_id("2DRobust"), "--no-figure"]
    outputs = ["--json", "r.json", "--trajectories", "t.npz"]
    assert main(["evaluate", *words, "--env-option", "duration=0.1", *outputs]) == 0
    assert_covers(*(json.loads(p.read_text()) for p in (Path("r.json"), V1 / "evaluation.json")))
    with np.load("t.npz") as found, np.load(V1 / "trajectories.npz") as stored:
        for key in (key for key in stored if "step_times" not in key):
            assert_covers(found[key].tolist(), stored[key].tolist())


def test_a_stored_sweep_takes_its_command_again():
    shutil.copytree(V1 / "sweep", "sweep")
    words = ["--policy", "is_mpc", "ppo", "--env", env_id("2DRobust"), "--episodes", "2"]
    words += ["--env-option", "duration=0.1", "--scales", "2", "--scale-episodes", "1"]
    assert main(["benchmark", *words, "--workers", "1", "--out", "sweep"]) == 0
    found, stored = (json.loads((f / "sweep/results.json").read_text()) for f in (Path(), V1))
    for section in ("leaderboard", "differences", "episodes", "tasks"):
        assert_covers(found[section], stored[section])


@pytest.mark.parametrize("source", ["run", "run/agent.npz", "run/model.zip"])
def test_a_stored_agent_scores_the_same(source):
    if source.endswith(".zip"):
        need_module("stable_baselines3")
    result = baselines.evaluate(V1 / source, env_options={"duration": 0.2})
    stored = json.loads((V1 / "run_evaluation.json").read_text())
    assert_covers(result["summary"], stored["summary"])
    assert baselines.make_policy(V1 / source, make("2D").task).action_mode == "rate"


def test_a_stored_run_resumes():
    need_module("stable_baselines3")
    shutil.copytree(V1 / "run", "run")
    longer = Path("run/run.json").read_text().replace('"steps": 256', '"steps": 384')
    Path("run/run.json").write_text(longer)
    assert main(["train", "--resume", "run"]) == 0
    curve, stored = ((f / "run/curve.csv").read_text().splitlines() for f in (Path(), V1))
    assert curve[: len(stored)] == stored and curve[-1].startswith("384,")


def test_a_stored_sweep_is_reported_whole_and_takes_a_new_policy():
    shutil.copytree(V1 / "sweep", "sweep")
    stored = json.loads((V1 / "sweep/results.json").read_text())
    assert main(["report", "sweep", "--out", "again"]) == 0
    found = json.loads(Path("again/results.json").read_text())
    for section in ("leaderboard", "differences", "episodes", "tasks", "training", "settings"):
        assert_covers(found[section], stored[section])
    words = ["--env", "2DRobust", "--env-option", "duration=0.1", "--episodes", "2", "--scales"]
    assert main(["benchmark", "--policy", "hold", *words, "--workers", "1", "--out", "sweep"]) == 0
    rows = json.loads(Path("sweep/results.json").read_text())["leaderboard"]
    kept = [row for row in rows if row["policy"] != "hold"]
    assert len(rows) == 3
    assert_covers([row["return"] for row in kept], [row["return"] for row in stored["leaderboard"]])


HARDWARE = ["--env", "2DHardware", "--env-option", "duration=0.4"]


def test_a_stored_legged_robot_loads_and_saves_unchanged():
    spine = spine_gym.load_spine(V2 / "spine.toml")
    assert spine == spine_gym.load_spine("laika")
    spine_gym.save_spine(spine, "again.toml")
    assert toml_of(Path("again.toml")) == toml_of(V2 / "spine.toml")


def test_hardware_results_and_trajectories_keep_their_content():
    outputs = ["--no-figure", "--json", "r.json", "--trajectories", "t.npz"]
    assert main(["evaluate", "--policy", "is_mpc", "pid", *HARDWARE, *outputs]) == 0
    assert_covers(*(json.loads(p.read_text()) for p in (Path("r.json"), V2 / "evaluation.json")))
    with np.load("t.npz") as found, np.load(V2 / "trajectories.npz") as stored:
        for key in (key for key in stored if "_time" not in key):
            assert_covers(found[key].tolist(), stored[key].tolist())


@pytest.mark.parametrize("source", ["run", "run/model.zip"])
def test_a_stored_agent_with_memory_scores_the_same(source):
    if source.endswith(".zip"):
        need_module("stable_baselines3")
    result = baselines.evaluate(V2 / source, "2DHardware", env_options={"duration": 0.4})
    stored = json.loads((V2 / "run_evaluation.json").read_text())
    assert_covers(result["summary"], stored["summary"])


def test_a_stored_run_with_a_teacher_resumes():
    need_module("stable_baselines3")
    shutil.copytree(V2 / "run", "run")
    longer = Path("run/run.json").read_text().replace('"steps": 256', '"steps": 384')
    Path("run/run.json").write_text(longer)
    assert main(["train", "--resume", "run"]) == 0
    assert Path("run/curve.csv").read_text().splitlines()[-1].startswith("384,")


def test_a_stored_sweep_of_two_kinds_of_task_is_reported_whole():
    shutil.copytree(V2 / "sweep", "sweep")
    assert main(["report", "sweep", "--out", "again"]) == 0
    found, stored = (
        json.loads((f / "results.json").read_text()) for f in (Path("again"), V2 / "sweep")
    )
    for section in ("episodes", "tasks", "training", "settings"):
        assert_covers(found[section], stored[section])
    for section in ("leaderboard", "differences"):
        tracking = ([r for r in d[section] if "Hardware" in r["env"]] for d in (found, stored))
        assert_covers(*tracking)


def test_a_stored_dataset_opens_with_its_environment(monkeypatch):
    need_module("minari")
    import minari

    shutil.copytree(V2 / "datasets", "datasets")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path("datasets").resolve()))
    dataset = minari.load_dataset("pinned-v0")
    env, episode = dataset.recover_environment(), dataset[0]
    replayed = [env.reset(seed=100_000)[0], *(env.step(a)[0] for a in episode.actions)]
    assert_allclose(replayed, episode.observations, atol=1e-5)


def test_a_stored_rig_loads_and_saves_unchanged():
    spine_gym.save_spine(spine_gym.load_spine(V3 / "spine.toml"), "again.toml")
    assert toml_of(Path("again.toml")) == toml_of(V3 / "spine.toml")


def test_a_stored_scratch_run_scores_the_same_and_trains_for_longer():
    result = baselines.evaluate(V3 / "run", "2DRobust", env_options={"duration": 0.2})
    assert_covers(
        result["summary"], json.loads((V3 / "run_evaluation.json").read_text())["summary"]
    )
    need_module("stable_baselines3")
    shutil.copytree(V3 / "run", "run")
    assert main(["train", "--resume", "run", "--steps", "384"]) == 0
    assert Path("run/curve.csv").read_text().splitlines()[-1].startswith("384,")


def test_a_stored_sweep_with_tuned_options_is_reported_whole(no_plots):
    shutil.copytree(V3 / "sweep", "sweep")
    assert main(["report", "sweep", "--out", "again"]) == 0
    found, stored = (
        json.loads((f / "results.json").read_text()) for f in (Path("again"), V3 / "sweep")
    )
    for section in ("episodes", "tasks", "leaderboard", "settings"):
        assert_covers(found[section], stored[section])


def test_a_stored_tuning_gives_its_trials_again():
    need_module("cma")
    shutil.copy(V3 / "tuning.json", "tuning.json")
    words = [
        "--env",
        "2DRobust",
        "--env-option",
        "duration=0.2",
        "--policy",
        "pid",
        "--trials",
        "3",
    ]
    words += ["--check-episodes", "0"]
    assert main(["tune", *words, "--episodes", "1", "--workers", "1", "--out", "tuning.json"]) == 0
    found, stored = (json.loads((f / "tuning.json").read_text()) for f in (Path(), V3))
    assert_covers(*([t["options"] for t in each["trials"]] for each in (found, stored)))


def test_a_stored_correction_scores_the_same_and_trains_for_longer():
    result = baselines.evaluate(V4 / "run", "TrunkTrack", env_options={"duration": 0.8})
    assert_covers(
        result["summary"], json.loads((V4 / "run_evaluation.json").read_text())["summary"]
    )
    need_module("stable_baselines3")
    shutil.copytree(V4 / "run", "run")
    assert main(["train", "--resume", "run", "--steps", "384"]) == 0
    curve, stored = ((f / "run/curve.csv").read_text().splitlines() for f in (Path(), V4))
    assert curve[: len(stored)] == stored and curve[-1].startswith("384,")


def test_a_stored_sweep_with_no_settled_error_says_so_and_ranks_by_its_own(no_plots, capsys):
    shutil.copytree(V4 / "sweep", "sweep")
    assert main(["report", "sweep", "--out", "again"]) == 0
    found, stored = (
        json.loads((f / "results.json").read_text()) for f in (Path("again"), V4 / "sweep")
    )
    for section in ("episodes", "tasks", "leaderboard", "differences", "settings"):
        assert_covers(found[section], stored[section])
    assert found["leaderboard"][0]["score_metric"] == "rms_tip_error_mm"
    assert "no settled error" in capsys.readouterr().out


def test_a_stored_learning_curve_is_drawn_again():
    words = ["--env", "TrunkTrack", "--env-option", "duration=0.8", "--episodes", "1"]
    words += ["--curve", f"mine={V4}/run/curve.csv", "--levels", "hold", "--out", "out"]
    assert main(["curves", *words]) == 0
    found, stored = (
        list(csv.DictReader((f / "curves.csv").read_text().splitlines())) for f in (Path("out"), V4)
    )
    for own, row in zip(found, stored, strict=True):
        assert float(own["rms_tip_error_mm"]) == pytest.approx(float(row["rms_tip_error_mm"]))


def test_a_users_subclass_keeps_the_metrics_in_its_description():
    declared = type("Mine", (spine_gym.Task,), {})().describe()["scoring"]
    assert "settled" not in json.dumps(declared) and len(declared["metrics"]) == 10


@pytest.mark.parametrize("algo", ["apg", "scratch_ppo"])
def test_a_stored_run_with_features_acts_as_it_did_and_resumes(algo):
    stored = json.loads((V5 / "evaluations.json").read_text())[algo]
    found = baselines.evaluate(V5 / algo, "TrunkSwing", env_options={"duration": 0.6})
    assert found["summary"]["mean_return"] == pytest.approx(stored["mean_return"], rel=1e-4)
    assert found["summary"]["cable_travel_mm"] == pytest.approx(stored["cable_travel_mm"], rel=1e-4)
    need_module("stable_baselines3")
    shutil.copytree(V5 / algo, "run")
    before = load_agent("run/agent.npz")
    assert main(["train", "--resume", "run", "--steps", str(2 * before.about["steps"])]) == 0
    after = load_agent("run/agent.npz")
    assert after.about["trained_steps"] > before.about["trained_steps"]
    assert np.corrcoef(before.layers[0][0].ravel(), after.layers[0][0].ravel())[0, 1] > 0.9
