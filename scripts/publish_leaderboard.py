"""Make finished sweeps the leaderboard: its page, its tables, and the episodes for `--against`.

A policy that the sweeps have not run on a task keeps its published episodes there.
"""

import argparse
import re
import tempfile
from dataclasses import replace
from pathlib import Path

from matplotlib import rc_context

from baselines.agents.shipped import SHIPPED
from baselines.catalog.registry import TUNABLE
from baselines.catalog.tuned import shipped_tunings
from baselines.reports import tables
from baselines.reports.analysis import analyse
from baselines.reports.board import Board
from baselines.reports.formats import Table, as_markdown, interval, number
from baselines.reports.plotting import save_figure
from baselines.reports.report import write_report
from baselines.reports.report_plots import TaskPlots
from baselines.storage.documents import Document
from baselines.sweeps import published
from baselines.sweeps.archive import Archive, open_archive
from baselines.sweeps.jobs import Job, run_job, software
from baselines.sweeps.plan import EPISODES
from spine_gym import SUITES
from spine_gym.envs.registration import short_name
from spine_gym.files.text import write_text

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
NOMINAL, UNCERTAIN = SUITES["tracking"][:5], (*SUITES["tracking"][5:], *SUITES["hardware"])
TRUNK = SUITES["trunk"]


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
        run, name = whole.runs.get((found["policy"], found["env"])), f"{found['policy']}+tuned"
        if run and not found["options"] and (name, run.env) not in whole.runs:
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


def sections(board: Board, short: Board) -> dict[str, list[Table]]:
    """Return the tables for each marked place in the pages. `short` has 20 seeds of every run."""
    best = [policy for policy in board.runs if policy not in TUNABLE]
    paper = ["is_mpc", "smoothing_mpc", "smoothing_mpc+tuned"]
    return {
        "winners": [winners_table(board, best)],
        "trunk": [
            tables.scores_table(board, "Track and Swing", list(TRUNK[::2]), best),
            tables.ranking_table(board, TRUNK[1], best),
        ],
        "uncertain": [tables.scores_table(board, "Robust and Hardware", list(UNCERTAIN), best)],
        "legged": [tables.ranking_table(board, env, best) for env in SUITES["legged"][::-1]],
        "nominal": [tables.scores_table(board, "Nominal tasks", list(NOMINAL), best)],
        "paper": [tables.scores_table(short, "The paper's MPCs", [*UNCERTAIN, *NOMINAL], paper)],
        "searches": [search_table()],
    }


def winners_table(board: Board, policies: list[str]) -> Table:
    """Return the best controller and the best agent on each task, and the gap between them."""
    rows = [["Task", "Score", "Best controller", "Best agent", "The agent less the controller"]]
    for env in (*TRUNK, *UNCERTAIN, *SUITES["legged"]):
        ranked, metric = board.order([env], policies), board.metric(env)
        pair = [next(p for p in ranked if (p in SHIPPED) == learns) for learns in (False, True)]
        cells = [_winner(board.rows[env][p], p in board.leaders(env, pair)) for p in pair]
        gap = interval(board.difference(env, pair[1], pair[0]) or {})
        rows.append([board.task_name(env), metric.heading, *cells, gap])
    notes = ["★ The better of the two. Both have it if neither clearly wins."]
    return Table("", rows, notes)


def _winner(row: Document, is_best: bool) -> str:
    failed = 100 * row["failure_rate"]["value"]
    text = f"{row['policy']}: {number(row['score']['value'])}" + " ★" * is_best
    return text + f" ({failed:.2g}% fail)" * bool(failed)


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
        text = re.sub(r"\n### \n", "", as_markdown(by_place[found[1]], header=False))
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
    short = Board(analyse(archive, dict.fromkeys(archive.tasks, range(1000, 1000 + EPISODES))))
    for page in (DOCS / "leaderboard.md", ROOT / "README.md"):
        fill(page, sections(board, short))
    shown = [policy for policy in board.runs if policy not in TUNABLE]
    with rc_context({"font.size": 7}):
        figure = TaskPlots(board, UNCERTAIN[1], [], shown).travel()
        save_figure(figure, DOCS / "images" / "error-against-travel.svg")
