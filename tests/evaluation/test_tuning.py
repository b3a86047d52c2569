"""The search for a policy's options, and the options that we ship."""

import itertools
import json
import runpy
from pathlib import Path

import pytest
from helpers import ROOT, make, need_module

import baselines
from baselines.catalog.registry import TUNABLE
from baselines.catalog.tuned import shipped_tunings
from baselines.cli.main import main
from baselines.storage.locking import exclusive_file
from baselines.tuning.search import Protocol
from baselines.tuning.search_space import Choice, Range, parse_values
from spine_gym import SUITES, InputError

POLICY = """
import baselines
class P(baselines.Controller):
    def __init__(self, task, lead=0, way="back"):
        super().__init__(task)
        self.lead = lead if way == "ahead" else -lead
    def command(self, measured, step):
        open("calls.txt", "a").write("." * (step == 0))
        return self.feedforward[min(max(step + self.lead, 0), self.task.steps)]
"""
WORDS = ["tune", "--policy", "mine.py:P", "--env", "2DTrack", "--env-option", "duration=0.4"]
WORDS += ["--search", "lead=0,12", "way=ahead,back", "--episodes", "2", "--workers", "1"]


def tuned(*words):
    need_module("cma")
    assert main([*WORDS, *map(str, words)]) == 0
    return json.loads(Path("results/tuning.json").read_text())


def test_a_search_covers_choices_resumes_and_notices_an_edit(capsys):
    Path("mine.py").write_text(POLICY)
    found = tuned("--trials", 20, "--explore", 8, "--check-episodes", 2, "--drop", 2)
    # The cables lag by c/k, which is five steps.
    assert (
        found["best"]["options"]["way"] == "ahead"
        and abs(found["best"]["options"]["lead"] - 5.5) < 2
    )
    assert any(trial["dropped"] for trial in found["trials"])
    calls = len(Path("calls.txt").read_text())
    again = tuned("--trials", 20, "--explore", 8, "--check-episodes", 2, "--drop", 2)
    assert again["trials"] == found["trials"] and len(Path("calls.txt").read_text()) == calls + 2
    Path("mine.py").write_text(POLICY + "# Edited")
    assert tuned("--trials", 50, "--check-episodes", 0, "--cpu-seconds", 1e-6)["capped"]
    assert "mine.py has changed" in capsys.readouterr().out
    assert json.loads(Path("results/tuning.1.json").read_text())["trials"] == found["trials"]


def write_wild_policy(safe_lead):
    wild = f"""
    def reset(self, reference, rng):
        super().reset(reference, rng)
        is_wild = self.lead > {safe_lead} and rng.random() < 0.1
        self.feedforward = self.feedforward + 0.004 * is_wild
"""
    Path("mine.py").write_text(POLICY + wild)


def test_an_earlier_leader_is_kept_if_the_winner_fails_its_check(capsys):
    write_wild_policy(safe_lead=2)
    words = "--policy-option", "lead=0", "way=ahead", "--env-option", "duration=0.15"
    found = tuned("--trials", 24, "--spread", 0.1, *words)
    winner = min(found["trials"], key=lambda trial: trial["loss"])
    assert 0 < found["best"]["options"]["lead"] <= 2 < winner["options"]["lead"]
    assert "is dropped" in capsys.readouterr().out


def test_a_winner_that_ruins_a_few_plants_is_not_kept(capsys):
    write_wild_policy(safe_lead=0)
    found = tuned("--trials", 4, "--explore", 4, "--env-option", "duration=0.15")
    given, winner = found["check"]["given"], found["check"]["winner"]
    assert min(winner["scores"].values()) < min(given["scores"].values())
    assert found["best"]["options"] == {} and "worst episodes" in capsys.readouterr().out
    assert Protocol(seed=990).check_seeds == range(940, 990) and len(Protocol().check_seeds) == 50


def test_two_searches_cannot_share_a_file(capsys):
    need_module("cma")
    Path("mine.py").write_text(POLICY)
    with exclusive_file(Path("results/tuning.json")):
        assert main(WORDS) == 2
    assert "another process" in capsys.readouterr().err


def test_two_numbers_are_a_range_and_anything_else_is_a_choice():
    assert parse_values("a", (1, 8)) == Range(1, 8)
    for given, values in (
        ("x,y", ("x", "y")),
        ((1, 2, 4), (1, 2, 4)),
        ([True, False], (True, False)),
    ):
        assert parse_values("a", given) == Choice(values)
    with pytest.raises(InputError, match="NAME=LOW,HIGH"):
        parse_values("a", 3)


def test_every_controller_is_tuned_on_every_task_by_one_protocol():
    script = runpy.run_path(ROOT / "scripts/tune_shipped.py")
    assert shipped_tunings()["protocol"] | {"check_episodes": 50} == script["PROTOCOL"]
    done = {(each["policy"], each["env"]) for each in shipped_tunings()["results"]}
    assert len(done) == 5 * 9 + 5 + 6 + 13  # Then the planners on the spines, and the Trunk
    for policy, env in itertools.product(TUNABLE, SUITES["legged"] + SUITES["core"]):
        assert (policy, env) in done or not script["is_made_for"](policy, env)


def test_every_search_on_a_core_task_spent_its_whole_budget():
    for found in shipped_tunings()["results"]:
        if found["env"] in SUITES["core"]:
            ran_out_of_time = found["capped"] and found["cpu_seconds"] >= 300
            assert ran_out_of_time or found["trials"] == 1000, found


def test_a_tuned_name_combines_with_options_and_the_filter():
    task = make("2DRobust").task
    plain, own = (baselines.make_policy("is_mpc+tuned", task, **o) for o in ({}, {"horizon": 2}))
    assert plain.settings.input_weight == own.settings.input_weight < 1 < own.settings.horizon == 2
    for name in ("is_mpc+tuned+filter", "is_mpc+filter+tuned"):
        assert baselines.make_policy(name, task).policy.settings == plain.settings
    with pytest.raises(baselines.OtherTaskError, match="spine-gym tune"):
        baselines.make_policy("is_mpc+tuned", make("2DRobust", control_period=0.02).task)
    with pytest.raises(InputError, match="ppo has no tuned options"):
        baselines.make_policy("ppo+tuned", task)
