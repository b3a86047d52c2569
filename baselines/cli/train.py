"""spine-gym train"""

import argparse
import re
import shlex
from pathlib import Path

from baselines.catalog.registry import make_policy
from baselines.cli import arguments
from baselines.contract.options import option_word
from baselines.environments import make_env, task_of
from baselines.rl.recipe import ALGORITHMS, make_recipe
from spine_gym import InputError
from spine_gym.envs.registration import TASKS
from spine_gym.extras import require_extra

_SETTINGS = (
    *("algo", "env", "seed", "steps", "action_mode", "hyperparameter"),
    *("spine", "reference", "env_option"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--algo", help=f"{', '.join(ALGORITHMS)} (default: ppo)")
    parser.add_argument("--env", metavar="ID", help=f"{arguments.ENV_HELP} (default: 2D)")
    parser.add_argument("--action-mode", help="absolute, rate or residual (default: the recipe's)")
    parser.add_argument("--seed", type=int, help="default: 0")
    parser.add_argument("--steps", type=int, help="environment steps (default: the recipe's)")
    arguments.add_task_arguments(parser)
    arguments.add_pairs(parser, "--hyperparameter", "overrides of the recipe, such as gamma=0.95")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: under runs/")
    parser.add_argument(
        "--resume",
        nargs="?",
        const="",
        metavar="FOLDER",
        help="continue the run in FOLDER or, with none, the one that the other flags name",
    )
    parser.add_argument("--threads", type=int, default=1, help="for torch and MuJoCo (default: 1)")
    parser.add_argument(
        "--checkpoint-seconds", type=float, default=30.0, metavar="S", help="default: 30"
    )


def run(args: argparse.Namespace) -> int:
    require_extra("rl", "training")
    options = arguments.env_options(args)
    if args.action_mode:
        options["action_mode"] = args.action_mode
    recipe = make_recipe(
        args.algo or "ppo",
        arguments.one_env(args.env or arguments.DEFAULT_ENV),
        seed=args.seed or 0,
        steps=args.steps,
        env_options=options,
        hyperparameters=dict(args.hyperparameter or ()),
    )
    from baselines.rl.curves import curve_metric
    from baselines.rl.training import stored_recipe, train

    mode, task = recipe.env_options.get("action_mode", "own"), re.sub(r"[^\w-]+", "_", recipe.env)
    name = f"{recipe.algo}-{mode}-{task}-seed{recipe.seed}"
    folder = Path(args.resume or args.out or Path("runs", name))
    if args.resume is not None:
        given, recipe = recipe, stored_recipe(folder)
        flagged = any(getattr(args, setting) is not None for setting in _SETTINGS)
        if flagged and given.command != recipe.command:
            raise InputError(
                f"{folder} was started with other settings ({recipe.command}). To continue it, "
                f"give --resume {folder} alone."
            )
    last = train(
        recipe,
        folder,
        resume=args.resume is not None,
        threads=args.threads,
        checkpoint_seconds=args.checkpoint_seconds,
        make_policy=make_policy,
    )
    error = curve_metric(task_of(make_env(recipe.env, recipe.env_options)).scoring)
    figure = f"{error.label} {last[error.name]:.3g} {error.unit}".strip()
    print(f"After {last['steps']:,} steps: {figure}.")
    if last["steps"] < recipe.steps:
        print(f"Stopped early. Continue with: spine-gym train --resume {folder}")
        return 130
    implied = ["action_mode"] if recipe.env in TASKS else []  # A stock task takes its agent's mode.
    own = [option_word(k, v) for k, v in recipe.env_options.items() if k not in implied]
    words = ["--env", recipe.env, *(["--env-option", *own] if own else []), "--policy", str(folder)]
    print(f"Saved the run in {folder}, with its learning curve in curve.png. Try it with:")
    print(f"  spine-gym evaluate {shlex.join(words)}")
    return 0
