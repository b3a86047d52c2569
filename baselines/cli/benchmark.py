"""spine-gym benchmark"""

import argparse
import os
from pathlib import Path

from baselines.cli import arguments
from baselines.evaluation.report import write_report
from baselines.evaluation.rollout import FIRST_REPORT_SEED
from baselines.evaluation.sweep import Sweep, run_sweep
from baselines.evaluation.tables import as_text, headline
from baselines.locking import exclusive
from baselines.registry import POLICIES
from baselines.rl.shipped import SHIPPED
from spine_gym import ENV_IDS, load_spine

_ONE_OF_EACH_KIND = {
    n: [f"TensegritySpine{n}D{k}-v0" for k in ("", "Track", "Robust")] for n in (2, 3)
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--policy", nargs="+", action="extend", help="as in evaluate (default: all but random)"
    )
    parser.add_argument(
        "--env", nargs="+", action="extend", metavar="ID", help="default: all seven"
    )
    parser.add_argument("--episodes", type=int, default=20, help="default: 20")
    parser.add_argument(
        "--seed", type=int, default=FIRST_REPORT_SEED, help="the first (default: 1000)"
    )
    parser.add_argument(
        "--scales",
        type=float,
        nargs="*",
        default=[0.0, 2.0],
        help="further disturbance scales for the Robust tasks (default: 0 2)",
    )
    parser.add_argument("--scale-episodes", type=int, default=3, help="at each (default: 3)")
    arguments.add_task_arguments(parser)
    arguments.add_policy_options(parser)
    default = Path("results", "benchmark")
    parser.add_argument("--out", type=Path, default=default, help=f"a folder (default: {default})")
    parser.add_argument("--workers", type=int, default=_cores(), help="default: one for each core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def run(args: argparse.Namespace) -> int:
    left_out = {"random", *(SHIPPED if args.spine else ())}
    args.policy = args.policy or [name for name in POLICIES if name not in left_out]
    envs = args.env or (
        _ONE_OF_EACH_KIND[load_spine(args.spine).dimension] if args.spine else ENV_IDS
    )
    sweep = Sweep(
        arguments.policy_options(args),
        tuple(envs),
        args.seed,
        args.episodes,
        tuple(args.scales),
        args.scale_episodes,
        arguments.env_options(args),
    )
    with exclusive(args.out):
        try:
            finished = run_sweep(sweep, args.out, args.workers, args.scheduler)
        except KeyboardInterrupt:
            print("Finished episodes are saved. Run the same command to go on.")
            raise
        results = write_report(finished, args.out)
    table = headline(results)
    print(f"{table.title}\n{as_text(table.rows)}")
    print(f"Saved the results in {args.out}. Open {args.out / 'report.html'}")
    return 0


def _cores() -> int:
    """The cores that this process may use, which a job scheduler can limit."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
