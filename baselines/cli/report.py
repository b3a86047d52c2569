"""spine-gym report"""

import argparse
import sys
from pathlib import Path

from baselines.reports import tables
from baselines.reports.board import Board
from baselines.reports.formats import as_text
from baselines.reports.overall import overall_tables
from baselines.reports.report import write_report
from baselines.storage.locking import exclusive
from baselines.sweeps.archive import merged, open_archive
from baselines.sweeps.freshness import mark_stale
from spine_gym import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER", help="of any release")
    parser.add_argument("--out", type=Path, help="a folder (default: the first)")


def run(args: argparse.Namespace) -> int:
    archives = {folder: open_archive(folder) for folder in args.folders}
    for folder, archive in archives.items():
        if not archive.runs:
            raise InputError(f"{folder} holds no sweep: it has no sweep.json or results.json.")
    out = args.out or args.folders[0]
    if (out / "sweep.json").exists() and not any(map(out.samefile, archives)):
        raise InputError(
            f"{out} holds another sweep. Name it among the folders, or choose another."
        )
    with exclusive(out):
        for archive in archives.values():
            mark_stale(archive)
        board = write_report(merged(archives), out)
    print_results(board, out)
    return 0


def print_results(board: Board, folder: Path) -> None:
    rankings = (tables.ranking_table(board, env) for env in board.rows)
    for table in (*rankings, *tables.versus_tables(board), *overall_tables(board)):
        print(f"\n{as_text(table)}")
    for warning in tables.fallback_warnings(board):
        print(f"warning: {warning}", file=sys.stderr)
    print(f"\nSaved the results in {folder}. Open {folder / 'report.html'}")
