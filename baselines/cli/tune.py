"""spine-gym tune"""

import argparse
import shlex
from dataclasses import asdict
from pathlib import Path

from baselines.cli import arguments
from baselines.evaluation.pools import local_pool
from baselines.evaluation.rollout import episode_seeds
from baselines.evaluation.tuning import Range, Trial, Tuner
from baselines.registry import search_ranges
from baselines.reports.board import seed_text
from baselines.storage.documents import Document, write_document
from baselines.storage.versions import package_versions
from spine_gym import InputError
from spine_gym.checks import check_integer, check_number
from spine_gym.envs.registration import short_name
from spine_gym.extras import require_extra
from spine_gym.progress import Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--policy", nargs=1, required=True, help="as in evaluate")
    parser.add_argument("--env", nargs="+", action="extend", metavar="ID", help="default: 2D")
    arguments.add_pairs(
        parser, "--search", "options to search, each as NAME=LOW,HIGH (default: the policy's own)"
    )
    parser.add_argument("--trials", type=int, default=60, help="default: 60")
    parser.add_argument(
        "--spread", type=float, default=0.2, help="of the first trials, as a share of each range"
    )
    parser.add_argument("--episodes", type=int, default=4, help="in each trial (default: 4)")
    parser.add_argument("--seed", type=int, default=0, help="the first, below 1000 (default: 0)")
    arguments.add_task_arguments(parser)
    arguments.add_policy_options(parser)
    default = Path("results", "tuning.json")
    parser.add_argument("--out", type=Path, default=default, help=f"default: {default}")
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help="for an episode")
    parser.add_argument(
        "--workers", type=int, default=arguments.cores(), help="default: one for each core"
    )


def run(args: argparse.Namespace) -> int:
    require_extra("tune", "tuning")
    arguments.check_output(args.out, ".json")
    (entry,), envs = arguments.policy_entries(args), arguments.env_ids(args.env or ["2D"])
    given = dict(args.search or search_ranges(entry.source))
    if not given:
        raise InputError(
            f"say which options of {entry.label} to search, as in --search gain=0.1,10."
        )
    ranges = {name: Range.parse(name, value) for name, value in given.items()}
    seeds, budget = episode_seeds(args.seed, args.episodes), check_integer("trials", args.trials, 1)
    if args.timeout is not None:
        check_number("timeout", args.timeout, 0.0, 1e6, above=True)
    spread = check_number("spread", args.spread, 0.0, 1.0, above=True)
    options = arguments.env_options(args)
    about: Document = {"policy": entry.source, "envs": envs, "env_options": options}
    about |= {"search": given, "seed": args.seed, "episodes": args.episodes, "spread": spread}
    about["versions"] = package_versions("cma")
    trials: list[Trial] = []
    with local_pool(check_integer("workers", args.workers, 1), args.timeout) as runner:
        tuner = Tuner(entry, envs, options, seeds, runner)
        print(f"Running {(budget + 1) * len(envs) * len(seeds):,} episodes, on {seed_text(seeds)}.")
        with Progress(budget + 1, "trial") as progress:
            for trial in tuner.search(ranges, budget, args.seed, spread):
                if trial.traceback and not any(each.traceback for each in trials):
                    progress.say(f"{entry.label} crashed with {trial.options}:\n{trial.traceback}")
                trials.append(trial)
                best = min(trials, key=lambda each: each.loss)
                found = {"best": asdict(best), "trials": [asdict(each) for each in trials]}
                write_document(args.out, "tuning", about | found)
                progress.advance()
    for name, trial in (("As given", trials[0]), ("Best", best)):
        scores = ", ".join(f"{score:.4g} on {short_name(e)}" for e, score in trial.scores.items())
        print(f"{name}: {scores}, with {trial.failed} failed episodes.")
    words = shlex.join(f"{name}={value!r}" for name, value in best.options.items())
    print(f"Saved every trial to {args.out}. Judge the best on other seeds, with:")
    print(f"  --policy {shlex.quote(entry.source)}" + f" --policy-option {words}" * bool(words))
    return int(bool(best.traceback))
