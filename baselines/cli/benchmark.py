"""spine-gym benchmark"""

import argparse
from pathlib import Path
from typing import Any

from baselines.catalog.registry import CONTESTANTS
from baselines.cli import arguments
from baselines.cli.report import print_results
from baselines.evaluation.rollout import FIRST_REPORT_SEED
from baselines.reports.formats import as_text
from baselines.reports.report import write_report
from baselines.storage.locking import exclusive
from baselines.studies.variation import varied_sweeps, write_variation
from baselines.sweeps.plan import Sweep
from baselines.sweeps.sweep import run_sweep
from spine_gym import ENV_IDS, SUITES, load_spine
from spine_gym.checks import check_integer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument(
        "--policy", help="as in evaluate (default: all on the leaderboard)", **names
    )
    parser.add_argument(
        "--env",
        metavar="ID",
        help=f"ids, short names or suites: {', '.join(SUITES)} (default: all for our baselines, "
        "and tracking once --policy, --reference or --env-option is given)",
        **names,
    )
    parser.add_argument(
        "--against",
        nargs="*",
        action="extend",
        metavar="NAME",
        help="add these baselines' published episodes, without running them (no name: all)",
    )
    parser.add_argument("--episodes", type=int, help="default: 20, and 100 on the legged tasks")
    parser.add_argument(
        "--seed", type=int, default=FIRST_REPORT_SEED, help="the first (default: 1000)"
    )
    parser.add_argument(
        "--scales",
        type=float,
        nargs="*",
        default=[0.0, 2.0],
        help="further disturbance scales for the tasks that have disturbances (default: 0 2)",
    )
    parser.add_argument("--scale-episodes", type=int, default=3, help="at each (default: 3)")
    arguments.add_task_arguments(parser)
    arguments.add_policy_options(parser)
    arguments.add_practice(parser)
    parser.add_argument(
        "--vary",
        type=arguments.key_value,
        metavar="NAME=V1,V2,...",
        help="run at each of these values of one of the task's arguments, and draw the results",
    )
    parser.add_argument("--rerun", metavar="LABEL", help="reuse none of their episodes", **names)
    default = Path("results", "benchmark")
    parser.add_argument("--out", type=Path, default=default, help=f"a folder (default: {default})")
    arguments.add_pool_arguments(parser)


def run(args: argparse.Namespace) -> int:
    envs, named = _envs(args), bool(args.policy)
    if not named:
        args.policy = list(CONTESTANTS) if args.against is None else []
    sweep = Sweep(
        entries=tuple(arguments.policy_entries(args)),
        envs=envs,
        seed=args.seed,
        episodes=args.episodes,
        scales=tuple(args.scales),
        scale_episodes=args.scale_episodes,
        env_options=arguments.env_options(args),
        against=None if args.against is None else tuple(args.against),
        rerun=tuple(args.rerun or ()),
        optional=not named,
        practice=check_integer("practice", args.practice),
    )
    varied = varied_sweeps(sweep, *args.vary) if args.vary else {}
    sweeps = {args.out / f"{args.vary[0]}={value}": own for value, own in varied.items()}
    pool, boards, is_sound = arguments.pool(args), [], True
    with exclusive(args.out):
        try:
            with pool as runner:
                for folder, own in (sweeps or {args.out: sweep}).items():
                    archive, is_own_sound = run_sweep(own, folder, runner, arguments.where(args))
                    boards.append(write_report(archive, folder, {e: own.seeds_on(e) for e in envs}))
                    is_sound &= is_own_sound
        except KeyboardInterrupt:
            print("Finished episodes are saved. Run the same command to go on.")
            raise
        if not varied:
            print_results(boards[0], args.out)
        else:
            by_value = dict(zip(varied, boards, strict=True))
            for table in write_variation(sweep, args.vary[0], by_value, args.out):
                print(f"\n{as_text(table)}")
            print(
                f"\nSaved the figures in {args.out}, with a report for each value in its folders."
            )
    return 0 if is_sound else 1


def _envs(args: argparse.Namespace) -> tuple[str, ...]:
    if args.env:
        return arguments.env_ids(args.env)
    if args.spine:
        spine = load_spine(args.spine)
        if spine.floating:
            return SUITES["legged"]
        if args.spine == "trunk":
            return SUITES["trunk"]
        if args.spine == "tendon_trunk":
            return arguments.env_ids(["TrunkHardware"])
        size = spine.dimension
        return arguments.env_ids([f"{size}D{kind}" for kind in ("", "Track", "Robust")])
    # A user's policy or options may well be meant for full-state tracking alone.
    return (
        ENV_IDS
        if args.policy or args.reference or args.env_option
        else arguments.env_ids(list(SUITES))
    )
