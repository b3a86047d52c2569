"""The flags that several commands share."""

import argparse
import ast
import os
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from baselines.catalog.registry import is_path
from baselines.environments import full_name
from baselines.storage.versions import machine
from baselines.sweeps.plan import Entry
from baselines.sweeps.pools import Runner, cluster_pool, local_pool
from spine_gym import SUITES, InputError
from spine_gym.checks import check_choice, check_integer, check_number
from spine_gym.envs.base import ENV_ARGUMENTS
from spine_gym.tasks.presentation import PRESENTATION_ARGUMENTS
from spine_gym.threads import cores

DEFAULT_ENV = "TensegritySpine2D-v0"
ENV_HELP = "an id, a short name such as 2DRobust, or MODULE:ID for a task of your own"
_WORDS = {"true": True, "false": False, "none": None}


def key_value(text: str) -> tuple[str, Any]:
    """Parse KEY=VALUE, where the value is a Python literal or else plain text."""
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, got {text!r}")
    try:
        return key.strip(), ast.literal_eval(value)
    except (ValueError, SyntaxError, RecursionError, MemoryError, TypeError):
        return key.strip(), _WORDS.get(value.lower(), value)


def add_pairs(parser: argparse.ArgumentParser, flag: str, help_text: str) -> None:
    parser.add_argument(
        flag, type=key_value, nargs="+", action="extend", metavar="KEY=VALUE", help=help_text
    )


def add_task_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--spine", help="a stock spine or a spine file, in place of the task's")
    parser.add_argument("--reference", help="a CSV file or, for a fixed spine, 'bend' or 'random'")
    add_pairs(parser, "--env-option", "arguments of the environment, such as process_noise=1")


def env_options(args: argparse.Namespace, also: tuple[str, ...] = ()) -> dict[str, Any]:
    files = {name: getattr(args, name) for name in ("spine", "reference") if getattr(args, name)}
    options = dict(args.env_option or ()) | files
    # Only a task's own: not render_mode, num_envs and the like.
    refused = {*ENV_ARGUMENTS, "kind", "num_envs", "num_threads", "engine", "native"}
    for name in options.keys() & refused - {*PRESENTATION_ARGUMENTS, *also}:
        raise InputError(f"--env-option takes only a task's arguments, and {name!r} is not one.")
    return options


def env_ids(names: list[str]) -> tuple[str, ...]:
    """The ids that ids, short names and names of suites stand for, each once."""
    expanded = (env for name in names for env in SUITES.get(name) or [full_name(name)])
    return tuple(dict.fromkeys(expanded))


def one_env(name: str) -> str:
    if name in SUITES:
        raise InputError(f"this command takes one task. {name} has {', '.join(SUITES[name])}.")
    return full_name(name)


def add_policy_options(parser: argparse.ArgumentParser) -> None:
    add_pairs(
        parser,
        "--policy-option",
        "options for every policy, or for one by its label: is_mpc.horizon=8",
    )


def add_practice(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--practice",
        type=int,
        default=0,
        metavar="N",
        help="before each scored episode, run N unscored ones on the same plant, and give the "
        "policy their logs (default: 0)",
    )


def policy_entries(args: argparse.Namespace) -> list[Entry]:
    """The policies in `args.policy`, each SOURCE or LABEL=SOURCE, with their options."""
    entries: dict[str, Entry] = {}
    for text in args.policy:
        label, equals, source = text.partition("=")
        if not equals or is_path(text):
            label = source = text
        if not label.strip() or not source or not label.isprintable():
            raise InputError(f"--policy takes SOURCE or LABEL=SOURCE, got {text!r}.")
        if entries.setdefault(label, Entry(label, source, {})).source != source:
            raise InputError(f"two policies have the label {label!r}. Give each its own.")
    for key, value in args.policy_option or ():
        owner, _, option = key.rpartition(".")
        if owner:
            check_choice("policy in --policy-option", owner, entries)
        for label in [owner] if owner else entries:
            entries[label].options[option] = value
    return list(entries.values())


def add_pool_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help="fail an episode that takes longer, the building of its policy included",
    )
    parser.add_argument("--workers", type=int, default=cores(), help="default: one for each core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def pool(args: argparse.Namespace) -> AbstractContextManager[Runner]:
    if args.timeout is not None:
        check_number("timeout", args.timeout, 0.0, 1e6, above=True)
    if args.scheduler:
        return cluster_pool(args.scheduler, args.timeout)
    return local_pool(check_integer("workers", args.workers, 1), args.timeout)


def where(args: argparse.Namespace) -> dict[str, Any]:
    """Return what a sweep records of the machines that run it."""
    return {"cluster": "Dask"} if args.scheduler else machine() | {"workers": args.workers}


def check_output(path: Path | None, *suffixes: str, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output file now that could not be written at the end of a long run."""
    if path is None:
        return
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is one of this command's inputs. Choose another file to write.")
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path} must end in one of {', '.join(suffixes)}.")
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if path.is_dir() or not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"cannot write a file at {path}. Choose another path.")
