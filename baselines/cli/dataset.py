"""spine-gym dataset"""

import argparse
import os
import re
import sys
from pathlib import Path

from baselines.cli import arguments
from baselines.evaluation.rollout import describe_error, episode_seeds
from spine_gym import InputError
from spine_gym.envs.registration import short_name
from spine_gym.extras import require_extra

_FIRST_SEED = 100_000  # Clear of the seeds for tuning and for reporting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--policy", nargs=1, required=True, help="as in evaluate")
    parser.add_argument(
        "--env",
        default=arguments.DEFAULT_ENV,
        metavar="ID",
        help=f"{arguments.ENV_HELP} (default: 2D)",
    )
    parser.add_argument("--id", help="the Minari id (default: spine-gym/TASK/POLICY-v0)")
    parser.add_argument("--episodes", type=int, default=100, help="default: 100")
    parser.add_argument("--seed", type=int, default=_FIRST_SEED, help="the first (default: 100000)")
    parser.add_argument(
        "--action-noise",
        type=float,
        default=0.0,
        metavar="STD",
        help="Gaussian noise on each action, whose range is -1 to 1 (default: 0)",
    )
    arguments.add_task_arguments(parser)
    arguments.add_policy_options(parser)
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: Minari's own")


def run(args: argparse.Namespace) -> int:
    require_extra("dataset", "recording a dataset")
    from baselines.datasets.recording import record_dataset

    env, (entry,) = arguments.one_env(args.env), arguments.policy_entries(args)
    name = re.sub(r"[^\w-]+", "_", entry.label, flags=re.ASCII).strip("-")
    dataset_id = args.id or f"spine-gym/{short_name(env)}/{name}-v0"
    seeds, options = episode_seeds(args.seed, args.episodes), arguments.env_options(args)
    if args.out:
        os.environ["MINARI_DATASETS_PATH"] = str(args.out.resolve())
    try:
        path = record_dataset(dataset_id, entry, env, options, seeds, args.action_noise)
    except InputError:
        raise
    except KeyboardInterrupt:
        print("Finished episodes are saved. Run the same command to go on.")
        raise
    except (Exception, SystemExit) as error:
        print(
            f"{describe_error(error)[1]}No dataset was saved, but finished episodes are kept.",
            file=sys.stderr,
        )
        return 1
    where = f", with MINARI_DATASETS_PATH={args.out}" if args.out else ""
    print(f"Saved {len(seeds):,} episodes in {path}. Load them{where}:")
    print(f'  minari.load_dataset("{dataset_id}")')
    return 0
