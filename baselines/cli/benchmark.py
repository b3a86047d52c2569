"""spine-gym benchmark"""

import argparse
from pathlib import Path
from typing import Any

from baselines.catalog.registry import CONTESTANTS
from baselines.cli import arguments
from baselines.cli.report import print_results
from baselines.evaluation.rollout import FIRST_REPORT_SEED
from baselines.reports.report import write_report
from baselines.storage.locking import exclusive
from baselines.storage.versions import machine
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
    pool = arguments.pool(args)
    where = {"cluster": "Dask"} if args.scheduler else machine() | {"workers": args.workers}
    with exclusive(args.out):
        try:
            with pool as runner:
                archive, sound = run_sweep(sweep, args.out, runner, where)
        except KeyboardInterrupt:
            print("Finished episodes are saved. Run the same command to go on.")
            raise
        board = write_report(archive, args.out, {env: sweep.seeds_on(env) for env in envs})
    print_results(board, args.out)
    return 0 if sound else 1


def _envs(args: argparse.Namespace) -> tuple[str, ...]:
    if args.env:
        return arguments.env_ids(args.env)
    if args.spine:
        spine = load_spine(args.spine)
        if spine.floating:
            return SUITES["legged"]
        size = spine.dimension
        return arguments.env_ids([f"{size}D{kind}" for kind in ("", "Track", "Robust")])
    # A user's policy or options may well be meant for full-state tracking alone.
    return (
        ENV_IDS
        if args.policy or args.reference or args.env_option
        else arguments.env_ids(list(SUITES))
    )
