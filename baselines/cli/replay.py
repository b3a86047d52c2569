"""spine-gym replay"""

import argparse
from pathlib import Path

from baselines.cli import arguments
from spine_gym import load_spine, read_log, replay, write_log
from spine_gym.fitting.gaps import gap_between
from spine_gym.fitting.playback import screened


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--spine", required=True, help="a stock spine or a spine file")
    parser.add_argument("--log", type=Path, required=True, help="a CSV file of a rig's commands")
    parser.add_argument(
        "--out", type=Path, metavar="CSV", help="where to save the model's readings, as a log"
    )


def run(args: argparse.Namespace) -> int:
    arguments.check_output(args.out, inputs=[args.log, Path(args.spine)])
    spine = load_spine(args.spine)
    log = screened(spine, read_log(args.log, spine))
    model = replay(spine, log)
    print(f"The RMS gap between the model and {log.name}: {gap_between(spine, log, model)}.")
    if args.out:
        write_log(args.out, spine, model)
        print(f"Saved the model's readings to {args.out}")
    return 0
