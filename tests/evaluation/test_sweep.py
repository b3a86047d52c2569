import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, benchmark, env_id, episodes, need, need_module, wait_for

from baselines.agents.shipped import agent_path
from baselines.reports.formats import Table, as_latex, as_markdown
from baselines.storage.locking import exclusive

SWEEP = ["--env", env_id("2DRobust"), "--episodes", "3", "--scales", "2", "--scale-episodes", "2"]
SWEEP += ["--env-option", "duration=0.3", "--policy", "is_mpc", "ppo"]
FAULTY = """
class Raises:
    def __init__(self, task): pass
    def reset(self, reference, rng): pass
    def act(self, observation, step): raise KeyError("<script>alert(1)</script>")

def unbuildable(task): raise RuntimeError("no licence")
"""


def test_a_killed_sweep_resumes_with_nothing_lost_or_repeated():
    words = [*SWEEP, "--episodes", "8"]
    command = [
        sys.executable,
        ROOT / "scripts/benchmark.py",
        *words,
        "--out",
        "out",
        "--workers",
        "2",
    ]

    def saved():
        return {path: path.stat().st_mtime_ns for path in Path("out/episodes").glob("[!.]*.json")}

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: len(saved()) >= 3, process)
        process.kill()
    before = saved()
    assert len(before) < 40
    assert benchmark(*words) == benchmark(*words, out="whole") == 0
    assert before.items() <= saved().items() and len(saved()) == 40
    assert episodes("out") == episodes("whole")


@pytest.mark.processes
def test_a_cluster_gives_the_same_results():
    need_module("distributed")
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    loopback["scheduler_kwargs"] = {"dashboard": False}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        assert benchmark(*SWEEP, "--scheduler", cluster.scheduler_address) == 0
    assert benchmark(*SWEEP, out="local") == 0
    assert episodes("out") == episodes("local")


def test_a_folder_takes_new_policies_but_not_other_settings(capsys):
    first = ["--env", env_id("2D"), "--episodes", "1", "--policy", "pid"]
    assert benchmark(*first) == 0
    assert benchmark(*first, "hold") == 0
    assert benchmark(*first, "--env-option", "pretension=60") == 2
    assert "pretension is 50.0 there and 60 here" in capsys.readouterr().err
    assert benchmark(*first, "--policy-option", "kp=1") == 2
    with exclusive(Path("out")):
        assert benchmark(*first) == 2
    assert [record["policy"] for record in episodes("out")] == ["pid", "hold"]


@pytest.fixture
def awkward_report():
    """A sweep with policies that raise, and a folder of runs whose name is hostile to markup."""
    name = '=<b>$x&"y_'
    for seed in (0, 1):
        Path(name, str(seed)).mkdir(parents=True)
        shutil.copy(agent_path("ppo", env_id("2DRobust"), seed), Path(name, str(seed), "agent.npz"))
    Path("faulty.py").write_text(FAULTY)
    words = [name, "faulty:Raises", "faulty:unbuildable", "--env", env_id("2D")]
    assert benchmark(*SWEEP, *words) == 1
    return name


def test_reports_survive_failures_and_keep_text_as_text(awkward_report):
    results = json.loads(Path("out/results.json").read_text())
    rows = {r["policy"]: r for r in results["leaderboard"] if r["env"] == env_id("2DRobust")}
    assert results["format_version"] == 1
    assert [rows[name]["training_seeds"] for name in ("is_mpc", awkward_report, "ppo")] == [1, 2, 3]
    assert all(row["failed"]["value"] == (row["rank"] > 3) for row in rows.values())
    assert [skip["policy"] for skip in results["skipped"]] == [awkward_report]
    assert {row["scale"] for row in results["robustness"]} == {1, 2}

    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<script>" not in page and "<b>" not in page and "no licence" in page
    plots = list(Path("out/plots").glob("*.svg"))
    assert page.count('src="data:image/svg') == page.count("src=") == len(plots) == 10
    assert not results["aggregate"]  # The episodes are shortened.
    assert all(plot.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for plot in plots)
    for table in ("leaderboard", "differences", "episodes"):
        cells = [
            cell
            for row in csv.reader(Path(f"out/{table}.csv").read_text().splitlines())
            for cell in row
        ]
        assert f"'{awkward_report}" in cells and awkward_report not in cells


def test_the_report_opens_in_a_browser(awkward_report, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    need(browser, "Chromium")
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += [
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, "--dump-dom", (tmp_path / "out/report.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert '<th scope="row">=&lt;b&gt;$x&amp;"y_</th>' in dom
    assert dom.count("<img") == 10 and "<script" not in dom


def test_markdown_and_latex_escape_names():
    table = [Table("t", [["Policy"], ["is_mpc"], ["<a>|_b_ [c](d) \\input{e} 5% &"]])]
    assert "| is_mpc |\n| \\<a\\>\\|\\_b\\_ [c\\](d) \\\\input{e} 5% \\& |" in as_markdown(table)
    assert (
        r"\textless{}a\textgreater{}\textbar{}\_b\_ {[}c{]}(d) \textbackslash{}input\{e\} 5\% \&"
        in as_latex(table)
    )
