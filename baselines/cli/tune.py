"""spine-gym tune"""

import argparse
import itertools
import json
from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from baselines.catalog.registry import search_ranges
from baselines.cli import arguments
from baselines.contract.options import for_shell, option_word
from baselines.environments import make_env, task_of
from baselines.reports.board import seed_text
from baselines.storage.documents import Document, read_document, write_document
from baselines.storage.locking import exclusive_file
from baselines.storage.versions import package_versions
from baselines.tuning.search import Protocol, Tuner
from baselines.tuning.search_space import parse_values
from baselines.tuning.trials import Trial, Trials
from spine_gym import InputError
from spine_gym.envs.registration import short_name
from spine_gym.extras import require_extra
from spine_gym.progress import Progress

_PROTOCOL_FLAGS = {
    "trials": (int, "how many sets of options to try (default: 60)"),
    "explore": (int, "how many of the trials to spread over the whole ranges (default: 0)"),
    "spread": (float, "the first step of the search, as a share of each range (default: 0.2)"),
    "episodes": (int, "how many episodes each trial runs (default: 4)"),
    "seed": (int, "the first seed, which must be below 1000 (default: 0)"),
    "check_episodes": (int, "check the winner on this many further seeds (default: 50)"),
    "drop": (float, "end a trial whose first episode is this many times worse than the best's"),
    "cpu_seconds": (float, "start no trial once the search has taken this long"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--policy", nargs=1, required=True, help="a policy, named as in evaluate")
    parser.add_argument(
        "--env",
        nargs="+",
        action="extend",
        metavar="ID",
        help=f"{arguments.ENV_HELP} (default: 2D)",
    )
    arguments.add_pairs(
        parser,
        "--search",
        "the options to search, each as a range, gain=0.1,10, or as choices, "
        "cable_model=taut,rectified (default: the policy's own list)",
    )
    for name, (kind, text) in _PROTOCOL_FLAGS.items():
        flag = f"--{name.replace('_', '-')}"
        parser.add_argument(flag, type=kind, default=getattr(Protocol, name), help=text)
    arguments.add_task_arguments(parser)
    arguments.add_policy_options(parser)
    default = Path("results", "tuning.json")
    parser.add_argument("--out", type=Path, default=default, help=f"default: {default}")
    arguments.add_pool_arguments(parser)


def run(args: argparse.Namespace) -> int:
    require_extra("tune", "tuning")
    arguments.check_output(args.out, ".json")
    (entry,), envs = arguments.policy_entries(args), arguments.env_ids(args.env or ["2D"])
    task = task_of(make_env(envs[0], arguments.env_options(args)))
    given = dict(args.search or search_ranges(entry.source, task))
    if not given:
        raise InputError(
            f"say which options of {entry.label} to search, as in --search gain=0.1,10."
        )
    ranges = {name: parse_values(name, value) for name, value in given.items()}
    protocol = Protocol(**{each.name: getattr(args, each.name) for each in fields(Protocol)})
    options = arguments.env_options(args)
    about: Document = {"policy": entry.source, "policy_options": entry.options, "envs": envs}
    about |= {"env_options": options, "search": given, "protocol": asdict(protocol)}
    about |= {"seed": args.seed, "episodes": args.episodes, "spread": args.spread}
    about["versions"] = package_versions("cma")
    with exclusive_file(args.out), arguments.pool(args) as runner:
        trials = Trials(entry, envs, options, runner, args.out.with_suffix(".episodes"))
        about["tasks"] = trials.tasks
        _keep_earlier(args.out, about, trials.is_resumed)

        def save(**found: Any) -> None:
            about.update(found)
            write_document(args.out, "tuning", about)

        tuner = Tuner(trials, ranges, protocol, 1000 if args.scheduler else args.workers)
        count = (protocol.trials + 1) * len(envs) * protocol.episodes
        most = "up to " * bool(protocol.drop or protocol.cpu_seconds)
        print(f"Running {most}{count:,} episodes, on {seed_text(protocol.seeds)}.", flush=True)
        try:
            best = _search(tuner, trials, protocol, save)
        except KeyboardInterrupt:
            print("Finished episodes are saved. Run the same command to go on.")
            raise
    words = for_shell(*itertools.starmap(option_word, best.options.items()))
    print(f"Saved every trial to {args.out}. Judge the best on other seeds, with:")
    print(f"  --policy {for_shell(entry.source)}" + f" --policy-option {words}" * bool(words))
    return int(bool(best.traceback))


def _keep_earlier(path: Path, about: Document, is_resumed: bool) -> None:
    """Move the result of an earlier search aside, unless this search carries that one on."""
    if not path.exists():
        return
    stored, now = read_document(path, "tuning"), json.loads(json.dumps(about, default=str))
    same = ("policy", "policy_options", "search", "seed", "episodes", "tasks")
    if is_resumed and all(stored.get(key) == now[key] for key in same):
        print(f"Reusing the finished episodes in {path.with_suffix('.episodes')}.")
        return
    names = (path.with_name(f"{path.stem}.{n}{path.suffix}") for n in itertools.count(1))
    aside = path.rename(next(name for name in names if not name.exists()))
    print(f"{path} is from another search, and moves to {aside}.")


def _search(tuner: Tuner, trials: Trials, protocol: Protocol, save: Callable[..., None]) -> Trial:
    """Run the search and the check, say what they found, and return the trial to use."""
    with Progress(protocol.trials + 1, "trial") as progress:
        for trial in tuner.search():
            if trial.traceback and sum(bool(each.traceback) for each in tuner.history) == 1:
                label = trials.entry.label
                progress.say(f"{label} crashed with {trial.options}:\n{trial.traceback}")
            save(best=asdict(tuner.best), trials=list(map(asdict, tuner.history)))
            progress.advance()
    first, best = tuner.history[0], tuner.best
    if tuner.is_capped:
        print(f"The cap on CPU time ended the search after {len(tuner.history) - 1} trials.")
    print(f"As given: {_scores(first)}.\nBest: {_scores(best)}.")
    for finalist in tuner.finalists():
        if not (checked := tuner.check(finalist)):
            break
        given, winner = checked
        name = f"trial {tuner.history.index(finalist)}"
        if finalist is tuner.best:
            seeds = seed_text(protocol.check_seeds)
            print(f"On {seeds}, the policy as given has {_scores(given)}.")
        print(f"On the same seeds, {name} has {_scores(winner)}.")
        save(check={"given": asdict(given), "winner": asdict(winner)})
        if not (harms := trials.harms(winner, given)):
            best = finalist
            break
        print(f"So {name} is dropped, since it {' and '.join(harms)}.")
        best = first
    if best is first:
        print("No trial does better, so keep the policy as it was given.")
    spent = round(trials.cpu_seconds, 1)
    save(best=asdict(best), capped=tuner.is_capped, cpu_seconds=spent)
    return best


def _scores(trial: Trial) -> str:
    scores = ", ".join(f"{score:.4g} on {short_name(env)}" for env, score in trial.scores.items())
    return f"{scores}, with {trial.failed} failed episodes"
