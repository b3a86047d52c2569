"""What is scored is what the user named, as it is now."""

import json
import os
import shutil
from pathlib import Path

import pytest
from helpers import benchmark, env_id, need_module, results

import baselines
from baselines.agents.shipped import agent_path
from baselines.cli.main import main

pytestmark = pytest.mark.usefixtures("no_plots")
SHORT = ["--env", "2D", "--env-option", "duration=0.2", "--episodes", "1"]
RMS = "rms_position_error_mm"
AHEAD = """
import baselines
{head}
class P(baselines.Controller):
    def __init__(self, task, weights=None, training_seed=0):
        super().__init__(task)
        self.weights, self.seed = weights, training_seed
    def command(self, measured, step):
        return self.feedforward[min(step + {lead}, self.task.steps)]
"""


def write(path, lead, head=""):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(AHEAD.format(lead=lead, head=head))


def expected(lead):
    class Ahead(baselines.Controller):
        def command(self, measured, step):
            return self.feedforward[min(step + lead, self.task.steps)]

    summary = baselines.evaluate(Ahead, env_options={"duration": 0.2})["summary"]
    return pytest.approx(summary[RMS], rel=1e-6)


def scores(folder="out"):
    return {row["policy"]: row[RMS]["value"] for row in results(folder)["leaderboard"]}


def test_files_of_one_name_with_helpers_of_one_name_stay_apart():
    files = {"v1/ctrl.py": 1, "v2/ctrl.py": 2, "v3/test.py": 3, "v4/my-ctrl.py": 4}
    for path, lead in files.items():
        write(path, "__import__('helper').LEAD")
        Path(path).with_name("helper.py").write_text(f"LEAD = {lead}")
    names = [f"{path}:P" for path in files]
    assert benchmark(*SHORT, "--policy", *names) == 0
    assert [scores()[name] for name in names] == [expected(lead) for lead in files.values()]
    assert main(["evaluate", *SHORT, "--policy", *names, "--no-figure", "--json", "r.json"]) == 0
    found = json.loads(Path("r.json").read_text())
    errors = [each["summary"][RMS] for each in (found, *found["other_policies"])]
    assert errors == [expected(lead) for lead in files.values()]


def test_an_edit_is_seen_within_one_process_and_one_second():
    for lead in (1, 2):
        write("mine.py", lead)
        os.utime("mine.py", (0, 0))
        found = baselines.evaluate("mine:P", env_options={"duration": 0.2})
        assert found["summary"][RMS] == expected(lead)


@pytest.mark.parametrize(
    ("file", "lead", "text"),
    [
        ("mine.py", None, None),
        ("helper.py", "__import__('helper').LEAD", "LEAD = {}"),
        ("named.txt", "int(open(self.weights).read())", "{}"),
        ("unnamed.txt", "int(open('unnamed.txt').read())", "{}"),
    ],
)
def test_a_change_to_anything_that_a_policy_reads_runs_only_it_again(file, lead, text, capsys):
    words = [*SHORT, "--policy", "m=mine.py:P", "hold", "--policy-option", "m.weights=named.txt"]
    for value in (1, 5):
        write("mine.py", lead or value)
        if text:
            Path(file).write_text(text.format(value))
        capsys.readouterr()
        assert benchmark(*words) == 0
        assert scores()["m"] == expected(value)
    said = capsys.readouterr().out
    cause = "seed 1000 now gives another result" if file == "unnamed.txt" else f"{file} has changed"
    assert f"m: {cause}" in said and "Reused 1 episodes: 1 of hold" in said
    assert main(["report", "out/outdated/1"]) == 0
    assert scores("out/outdated/1") == {"m": expected(1)}


def test_a_change_that_no_file_shows_is_found_by_running_an_episode_again(monkeypatch, capsys):
    write("mine.py", "int(os.environ['LEAD'])", "import os\nopen('log.txt', 'a').write('x')")
    for lead, flags, is_reused in (
        (1, [], False),
        (1, [], True),
        (5, [], False),
        (5, ["--rerun", "m"], False),
    ):
        monkeypatch.setenv("LEAD", str(lead))
        assert benchmark(*SHORT, "--policy", "m=mine.py:P", *flags) == 0
        assert scores()["m"] == expected(lead)
        assert ("Reused 1" in capsys.readouterr().out) == is_reused


@pytest.mark.parametrize("place", ["link", "cache", "future", "newest"])
def test_the_files_that_a_policy_lists_are_tracked_wherever_they_are(
    place, monkeypatch, tmp_path, capsys
):
    """The second weights would give the same first episode, so only their content can tell."""
    monkeypatch.setenv("HOME", str(tmp_path))
    name = {
        "link": "'current.txt'",
        "cache": "os.path.expanduser('~/.cache/w.txt')",
        "future": "'w.txt'",
        "newest": "max(glob.glob('saved/*.txt'))",
    }[place]
    write("mine.py", "LEAD", f"import glob, os\nLEAD = int(open({name}).read())")
    Path("mine.py").write_text(Path("mine.py").read_text() + f"P.files = [{name}]\n")
    for version, text in enumerate(("3", "3 ")):
        folder = Path({"cache": ".cache", "future": "."}.get(place, "saved"))
        folder.mkdir(exist_ok=True)
        file = folder / ("w.txt" if place in ("cache", "future") else f"{version}.txt")
        file.write_text(text)
        os.utime(file, (4e9, 4e9))
        Path("current.txt").unlink(missing_ok=True)
        Path("current.txt").symlink_to(file)
        assert benchmark(*SHORT, "--policy", "m=mine.py:P") == 0
    said = capsys.readouterr().out
    assert "Not reusing m" in said and "Reused" not in said


def test_a_policy_keeps_its_episodes_when_another_is_left_out(capsys):
    write("first.py", 1, "import csv, zipfile")
    write("second.py", 2)
    assert benchmark(*SHORT, "--policy", "first.py:P", "second.py:P") == 0
    assert benchmark(*SHORT, "--policy", "second.py:P") == 0
    assert "Not reusing" not in capsys.readouterr().out


def test_a_stale_row_is_marked_in_every_format(capsys):
    write("mine.py", 1)
    assert benchmark(*SHORT, "--policy", "m=mine.py:P") == 0
    write("mine.py", 2)
    assert benchmark(*SHORT, "--policy", "hold") == 0
    for name in ("tables.md", "tables.tex", "report.html", "leaderboard.csv"):
        assert "mine.py has changed since it ran" in Path("out", name).read_text()
    assert "¶" in capsys.readouterr().out and r"\P{}" in Path("out/tables.tex").read_text()


@pytest.mark.processes
def test_an_edit_during_a_sweep_is_never_mixed_into_a_row(capsys):
    edit = "if os.path.exists('out/episodes'): os.system('echo >> mine.py')"
    write("mine.py", 1, f"import os\n{edit}")
    assert benchmark(*SHORT, "--episodes", "6", "--policy", "mine.py:P") == 1
    assert "mine.py changed while" in capsys.readouterr().err
    assert results()["leaderboard"][0]["episodes"] < 6
    assert results()["runs"][0]["stale"] and "mine.py" in results()["runs"][0]["files"]


@pytest.mark.processes
def test_a_dask_worker_runs_the_code_as_it_is_now_and_its_death_is_explained(capsys):
    need_module("distributed")
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        words = [*SHORT, "--policy", "mine:P", "--scheduler", cluster.scheduler_address]
        for lead in (1, 5):
            write("mine.py", lead)
            assert benchmark(*words) == 0
            assert scores()["mine:P"] == expected(lead)
        write("mine.py", 1, "import os\nos.kill(os.getppid(), 9)")
        assert benchmark(*words) == 2
    assert "a worker process died" in capsys.readouterr().err


@pytest.mark.parametrize(
    "fault", ["open('weights.txt')", "os.path.exists('weights.txt') or exit()"]
)
@pytest.mark.processes
def test_a_crash_is_shown_once_has_no_score_and_is_tried_again(fault, capfd):
    write("mine.py", 3, f"import os\nfrom sys import exit\n{fault}")
    words = [*SHORT, "--episodes", "3", "--policy", "m=mine.py:P", "hold"]
    for run in (benchmark, lambda *own: main(["evaluate", "--no-figure", *own])):
        assert run(*words) == 1
        out, err = capfd.readouterr()
        assert err.count("Traceback") == 1 and 'mine.py", line 5' in err
        assert "crashed" in out and "300" not in out and "\r" not in err
    Path("weights.txt").touch()
    assert benchmark(*words) == 0
    assert scores()["m"] == expected(3)


@pytest.mark.parametrize("answer", ["None", "self.feedforward[0] * float('nan')"])
def test_a_controller_with_no_answer_is_marked(answer, capsys):
    source = "import baselines\nclass P(baselines.Controller):\n  def command(self, m, s): return "
    Path("mine.py").write_text(source + answer)
    assert benchmark(*SHORT, "--policy", "mine.py:P") == 0
    out, err = capsys.readouterr()
    assert "‡" in out.split("mine.py:P")[-1] and "no command on 20 steps" in err
    assert main(["evaluate", *SHORT, "--policy", "mine.py:P", "--no-figure"]) == 0
    assert "no command on 20 steps" in capsys.readouterr().err


def test_every_format_states_what_is_not_the_default(capsys):
    policies = ["--policy", "is_mpc", "long=is_mpc", "--policy-option", "is_mpc.horizon=2"]
    assert benchmark(*SHORT, *policies, "long.horizon=7", "--spine", "ultra_2d_large") == 0
    names = ("tables.md", "tables.tex", "report.html", "leaderboard.csv", "differences.csv")
    texts = [
        capsys.readouterr().out,
        *(Path("out", n).read_text() for n in (*names, "episodes.csv")),
    ]
    for text in (text.replace("\\", "") for text in texts):
        assert all(
            x in text for x in ("spine=ultra_2d_large", "duration=0.2", "horizon=2", "horizon=7")
        )
    assert scores()["is_mpc"] != scores()["long"]


def test_runs_for_several_tasks_make_one_row_and_own_seeds_pool():
    for task, seed in (("2D", 0), ("2D", 1), ("2DTrack", 0)):
        Path(f"runs/{task}{seed}").mkdir(parents=True)
        shutil.copy(agent_path("ppo", env_id(task), seed), f"runs/{task}{seed}/agent.npz")
    write("a=b.py", "self.seed")
    options = ["--policy-option", "m.training_seed=[1,5]"]
    assert (
        benchmark(
            *SHORT, "--env", "2DTrack", "--policy", "runs", "m=a=b.py:P", "a=b.py:P", *options
        )
        == 0
    )
    seeds = {(r["policy"], r["env"]): r["training_seeds"] for r in results()["leaderboard"]}
    assert [seeds["runs", env_id("2D")], seeds["runs", env_id("2DTrack")]] == [2, 1]
    assert (seeds["m", env_id("2D")], seeds["a=b.py:P", env_id("2D")]) == (2, 1)
    own = [e[RMS] for e in results()["episodes"] if (e["policy"], e["env"]) == ("m", env_id("2D"))]
    assert own == [expected(1), expected(5)]


def test_folders_merge_and_keep_apart_what_differs(capsys):
    write("mine.py", 1)
    assert benchmark(*SHORT, "--policy", "m=mine.py:P", "hold", out="a") == 0
    write("mine.py", 5)
    assert benchmark(*SHORT, "--policy", "m=mine.py:P", "hold", "--seed", 1001, out="b") == 0
    assert main(["report", "a", "b", "--out", "both"]) == 0
    rows = {row["policy"]: row["episodes"] for row in results("both")["leaderboard"]}
    assert rows == {"hold": 2, "m": 1, "m (b)": 1} and "§" in capsys.readouterr().out
    assert benchmark(*SHORT, "--policy", "hold", "--env-option", "pretension=60", out="c") == 0
    assert main(["report", "a", "c"]) == 2
    assert "pretension is 50.0 there and 60 here" in capsys.readouterr().err
