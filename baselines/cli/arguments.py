"""The flags that several commands share."""

import argparse
import ast
import os
from pathlib import Path
from typing import Any

from spine_gym import InputError
from spine_gym._checks import check_choice
from spine_gym.envs.settings import split_arguments

DEFAULT_ENV = "TensegritySpine2D-v0"
_WORDS = {"true": True, "false": False, "none": None}


def key_value(text: str) -> tuple[str, Any]:
    """Parse KEY=VALUE, where the value is a Python literal or else plain text."""
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, got {text!r}")
    try:
        return key.strip(), ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return key.strip(), _WORDS.get(value.lower(), value)


def add_pairs(parser: argparse.ArgumentParser, flag: str, help_text: str) -> None:
    parser.add_argument(
        flag, type=key_value, nargs="+", action="extend", metavar="KEY=VALUE", help=help_text
    )


def add_task_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--spine", help="a stock spine or a spine file, in place of the task's")
    parser.add_argument("--reference", help="'bend', 'random' or a CSV file")
    add_pairs(parser, "--env-option", "arguments of the environment, such as process_noise=1")


def env_options(args: argparse.Namespace) -> dict[str, Any]:
    files = {name: getattr(args, name) for name in ("spine", "reference") if getattr(args, name)}
    options = dict(args.env_option or ()) | files
    split_arguments(options)  # Only a task's own: not render_mode, num_envs and the like
    return options


def add_policy_options(parser: argparse.ArgumentParser) -> None:
    add_pairs(parser, "--policy-option", "options for every policy, or for one: is_mpc.horizon=8")


def policy_options(args: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """The options of each policy in `args.policy`."""
    options: dict[str, dict[str, Any]] = {name: {} for name in args.policy}
    for key, value in args.policy_option or ():
        owner, _, option = key.rpartition(".")
        if owner:
            check_choice("policy in --policy-option", owner, options)
        for name in [owner] if owner else options:
            options[name][option] = value
    return options


def check_output(path: Path | None, *suffixes: str) -> None:
    """Refuse an output file now that could not be written at the end of a long run."""
    if path is None:
        return
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path} must end in one of {', '.join(suffixes)}.")
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if path.is_dir() or not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"cannot write a file at {path}. Choose another path.")
