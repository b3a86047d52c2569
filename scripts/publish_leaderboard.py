"""Make finished sweeps the leaderboard: its page, its tables, and the episodes for `--against`.

A policy that the sweeps have not run on a task keeps its published episodes there.
"""

import argparse
import re
import tempfile
from dataclasses import replace
from pathlib import Path

from matplotlib import rc_context

from baselines.catalog.registry import TUNABLE
from baselines.catalog.tuned import shipped_tunings
from baselines.reports import tables
from baselines.reports.board import Board
from baselines.reports.formats import Table, as_markdown, number
from baselines.reports.plotting import save_figure
from baselines.reports.report import write_report
from baselines.reports.report_plots import TaskPlots
from baselines.sweeps import published
from baselines.sweeps.archive import Archive, open_archive
from baselines.sweeps.jobs import Job, run_job, software
from spine_gym import SUITES
from spine_gym.envs.registration import short_name
from spine_gym.files.text import write_text

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
NOMINAL, UNCERTAIN = SUITES["tracking"][:5], (*SUITES["tracking"][5:], *SUITES["hardware"])
_TIMED = ("2DRobust", "3DRobust", "3DHardware", "LaikaLift", "BelkaWalk")
_IN_README = ("id_mpc+tuned", "scratch_ppo", "pid+tuned", "ppo", "is_mpc+tuned", "is_open_loop")


def combined(sweeps: list[Archive]) -> Archive:
    """Return the published runs, with those of the sweeps in place of any that they repeat."""
    old = published.published()
    whole = Archive(dict(old.tasks), settings=old.settings, versions=sweeps[-1].versions)
    latest = {key: sweep for sweep in (old, *sweeps) for key in sweep.runs}
    for sweep in sweeps:
        whole.tasks |= sweep.tasks
    for key, sweep in latest.items():
        whole.add(sweep.runs[key], sweep.episodes_of(sweep.runs[key]))
    for found in shipped_tunings()["results"]:  # A search that kept the defaults changes nothing.
        if not found["options"] and (run := whole.runs.get((found["policy"], found["env"]))):
            name = f"{run.policy}+tuned"
            whole.add(replace(run, policy=name, source=name), whole.episodes_of(run))
    for key, run in whole.runs.items():
        job = Job(
            run.policy, 0, run.env, 1.0, None, run.source, {}, {}, whole.tasks[run.env], software()
        )
        said, costs = run_job(job).declared, [each["cpu_seconds"] for each in run.training]
        seconds = sum(costs) / len(costs) if costs else said["cpu_seconds"]
        own = {"given": said["given"], "cpu_seconds": seconds, "software": whole.versions}
        whole.runs[key] = replace(run, files={}, published=False, stale="", **own)
    return whole


def on_all_seeds(archive: Archive) -> Archive:
    """Leave out a run with fewer seeds than its task has, since all would be scored on those."""
    counts = {
        key: len({e["seed"] for e in archive.episodes_of(run)}) for key, run in archive.runs.items()
    }
    most = {env: max(n for (_, own), n in counts.items() if own == env) for env in archive.tasks}
    return replace(
        archive, runs={k: run for k, run in archive.runs.items() if counts[k] == most[run.env]}
    )


def sections(board: Board) -> dict[str, list[Table]]:
    """Return the tables for each marked place in the pages."""
    best = [policy for policy in board.runs if policy not in TUNABLE]
    defaults = [policy for policy in board.runs if policy in TUNABLE]
    return {
        "headline": [tables.scores_table(board, "", list(UNCERTAIN), _IN_README)],
        "uncertain": [tables.scores_table(board, "Robust and Hardware", list(UNCERTAIN), best)],
        "legged": [tables.falls_table(board, env, best) for env in SUITES["legged"][::-1]],
        "nominal": [tables.scores_table(board, "Nominal tasks", list(NOMINAL), best)],
        "defaults": [
            tables.scores_table(board, "Default options", [*UNCERTAIN, *NOMINAL], defaults)
        ],
        "compute": [compute_table(board, best)],
        "searches": [search_table()],
    }


def compute_table(board: Board, policies: list[str]) -> Table:
    envs = [env for env in board.rows if board.task_name(env) in _TIMED]
    periods = {env: 1e3 * board.results["tasks"][env]["control_period"] for env in envs}
    heading = [f"{board.task_name(env)} ({period:g} ms)" for env, period in periods.items()]

    def cell(policy: str, env: str) -> str:
        row = board.rows[env].get(policy)
        return (
            " / ".join(number(row[f"step_time_p{p}_ms"]["value"]) for p in (50, 99)) if row else ""
        )

    rows = [[p, *(cell(p, env) for env in envs)] for p in board.order(envs) if p in policies]
    return Table("Step time in ms: the median / the 99th percentile", [["Policy", *heading], *rows])


def search_table() -> Table:
    rows = [
        [
            "Controller",
            "Tasks on which the cap ended the search (trials done)",
            "Tasks on which the defaults were kept",
        ]
    ]
    for policy in TUNABLE:
        own = {
            short_name(r["env"]): r for r in shipped_tunings()["results"] if r["policy"] == policy
        }
        capped = [f"{task} ({found['trials']})" for task, found in own.items() if found["capped"]]
        kept = [t for t, found in own.items() if not found["options"].keys() - {"plan_wind_in"}]
        rows.append([policy, ", ".join(capped), ", ".join(kept)])
    return Table("The searches", rows)


def fill(page: Path, by_place: dict[str, list[Table]]) -> None:
    """Replace what stands between each <!-- NAME --> and the next <!-- end -->."""

    def block(found: re.Match[str]) -> str:
        text = re.sub(r"\n### :.*\n", "", as_markdown(by_place[found[1]], header=False))
        return f"<!-- {found[1]} -->\n{text}\n<!-- end -->"

    text = page.read_text(encoding="utf-8")
    write_text(page, re.sub(r"<!-- (\w+) -->.*?<!-- end -->", block, text, flags=re.DOTALL))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    archive = combined([open_archive(folder) for folder in parser.parse_args().folders])
    published.publish(archive)
    with tempfile.TemporaryDirectory() as scratch:
        board = write_report(on_all_seeds(archive), Path(scratch))
        for name in ("report.html", "leaderboard.csv", "differences.csv", "episodes.csv"):
            write_text(DOCS / "leaderboard" / name, Path(scratch, name).read_text(encoding="utf-8"))
    for page in (DOCS / "leaderboard.md", ROOT / "README.md"):
        fill(page, sections(board))
    shown = [policy for policy in board.runs if policy not in TUNABLE]
    with rc_context({"font.size": 7}):
        figure = TaskPlots(board, UNCERTAIN[1], [], shown).travel()
        save_figure(figure, DOCS / "images" / "error-against-travel.svg")
