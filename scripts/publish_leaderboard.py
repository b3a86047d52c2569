"""Make finished sweeps the leaderboard: its page, its tables, and the episodes for `--against`.

A task that the sweeps do not have keeps its published episodes.
"""

import argparse
import re
import tempfile
from dataclasses import replace
from pathlib import Path

from baselines.evaluation import published
from baselines.evaluation.archive import Archive, merged, open_archive
from baselines.reports import tables
from baselines.reports.board import Board
from baselines.reports.formats import Table, as_markdown, number
from baselines.reports.report import write_report
from spine_gym.files.text import write_text

DOCS = Path(__file__).parents[1] / "docs"
_TIMED = ("2DRobust", "3DRobust", "3DHardware", "LaikaLift", "BelkaWalk")


def compute_table(board: Board) -> Table:
    envs = [env for env in board.rows if board.task_name(env) in _TIMED]
    periods = (1e3 * board.results["tasks"][env]["control_period"] for env in envs)
    heading = [
        f"{board.task_name(e)} ({period:g} ms)" for e, period in zip(envs, periods, strict=True)
    ]

    def cell(policy: str, env: str) -> str:
        row = board.rows[env].get(policy)
        return (
            " / ".join(number(row[f"step_time_p{p}_ms"]["value"]) for p in (50, 99)) if row else ""
        )

    rows = [[policy, *(cell(policy, env) for env in envs)] for policy in board.order(envs)]
    return Table(
        "Step time in ms, p50 / p99, beside the control period", [["Policy", *heading], *rows]
    )


def with_other_tasks(new: Archive) -> Archive:
    old = published.published()
    tasks = old.tasks | new.tasks
    skipped = [item for item in old.skipped if item["env"] not in new.tasks] + new.skipped
    settings = new.settings if tasks == new.tasks else old.settings
    whole = Archive(tasks, skipped=skipped, settings=settings, versions=new.versions)
    kept = [(run, old) for run in old.runs.values() if run.env not in new.tasks]
    for run, source in (*kept, *((run, new) for run in new.runs.values())):
        whole.add(replace(run, published=False), source.episodes_of(run))
    return whole


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    folders = parser.parse_args().folders
    archive = with_other_tasks(merged({folder: open_archive(folder) for folder in folders}))
    published.publish(archive)
    archive.runs = {
        key: replace(run, files={}, software=archive.versions) for key, run in archive.runs.items()
    }
    with tempfile.TemporaryDirectory() as scratch:
        board = write_report(archive, Path(scratch))
        for name in ("report.html", "leaderboard.csv", "differences.csv", "episodes.csv"):
            write_text(DOCS / "leaderboard" / name, Path(scratch, name).read_text(encoding="utf-8"))
    shown = [*tables.headlines(board), *tables.worst_tables(board), compute_table(board)]
    page = (DOCS / "leaderboard.md").read_text(encoding="utf-8")
    block = f"<!-- results -->{as_markdown(shown, header=False)}\n<!-- end of results -->"
    write_text(
        DOCS / "leaderboard.md",
        re.sub(
            r"<!-- results -->.*<!-- end of results -->", lambda _: block, page, flags=re.DOTALL
        ),
    )
