"""spine-gym train"""

import argparse
import math
import re
import shutil
from pathlib import Path

from baselines.agents.agent import Agent, agent_file, load_agent
from baselines.agents.correction import pinned
from baselines.agents.run_inputs import kept_controller, with_kept_inputs
from baselines.agents.shipped import SHIPPED, agent_path, matching_env
from baselines.catalog.registry import make_policy
from baselines.cli import arguments
from baselines.contract.options import for_shell, option_word
from baselines.environments import make_env, task_of
from baselines.rl.recipe import ALGORITHMS, Recipe, make_recipe
from spine_gym import InputError
from spine_gym.envs.registration import TASKS
from spine_gym.extras import require_extra

_SETTINGS = (
    *("algo", "env", "seed", "start", "action_mode", "hyperparameter"),
    *("spine", "reference", "env_option", "on", "on_option", "engine"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--algo", help=f"{', '.join(ALGORITHMS)} (default: ppo)")
    parser.add_argument("--env", metavar="ID", help=f"{arguments.ENV_HELP} (default: 2D)")
    parser.add_argument("--action-mode", help="absolute, rate or residual (default: the recipe's)")
    parser.add_argument("--seed", type=int, help="default: 0")
    parser.add_argument(
        "--steps",
        type=int,
        help="environment steps in all (default: the recipe's). "
        "With --resume, a larger number lengthens the run",
    )
    parser.add_argument(
        "--minutes",
        type=float,
        help="the CPU time to train for, in place of --steps. With --resume, the new total",
    )
    arguments.add_task_arguments(parser)
    arguments.add_pairs(parser, "--hyperparameter", "overrides of the recipe, such as gamma=0.95")
    parser.add_argument(
        "--from",
        dest="start",
        metavar="AGENT",
        help="start from the weights of a shipped agent, a run's folder or its agent.npz",
    )
    parser.add_argument(
        "--on", metavar="POLICY", help="learn a correction to this controller, named as in evaluate"
    )
    arguments.add_pairs(parser, "--on-option", "that controller's options")
    parser.add_argument(
        "--engine", help="compiled or mujoco (default: compiled, if it can run the task)"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FOLDER",
        help="default: under runs/. With --resume FOLDER, a copy of that run goes on here",
    )
    parser.add_argument(
        "--resume",
        nargs="?",
        const="",
        metavar="FOLDER",
        help="continue the run in FOLDER or, with none, the one that the other flags name",
    )
    parser.add_argument("--threads", type=int, default=1, help="for torch and physics (default: 1)")
    parser.add_argument(
        "--checkpoint-seconds", type=float, default=30.0, metavar="S", help="default: 30"
    )


def run(args: argparse.Namespace) -> int:
    require_extra("rl", "training")
    from baselines.rl.curves import curve_metric
    from baselines.rl.training import stored_recipe, train

    start = None
    if args.resume and all(getattr(args, setting) is None for setting in _SETTINGS):
        folder = Path(args.resume)
        recipe = stored_recipe(folder)
    else:
        recipe, start = _new_recipe(args)
        mode = recipe.env_options.get("action_mode", "own")
        parts = [recipe.algo, *["on", recipe.on] * bool(recipe.on), mode, recipe.env]
        name = re.sub(r"[^\w-]+", "_", "-".join(parts))
        folder = Path(args.resume or args.out or Path("runs", f"{name}-seed{recipe.seed}"))
    if args.resume is not None:
        given, recipe = recipe, stored_recipe(folder)
        if not given.is_like(recipe):
            raise InputError(
                f"{folder} was started with other settings ({recipe.command}). To continue it, "
                f"give --resume {folder} alone, or with --steps."
            )
        recipe = recipe.lengthened(args.steps, args.minutes)
        if args.out and args.out.resolve() != folder.resolve():
            folder = _copied(folder, args.out)
    last = train(
        recipe,
        folder,
        resume=args.resume is not None,
        threads=args.threads,
        checkpoint_seconds=args.checkpoint_seconds,
        make_policy=make_policy,
        start=start,
    )
    error = curve_metric(
        task_of(make_env(*with_kept_inputs(folder, recipe.env, recipe.env_options))), [last]
    )
    figure = f"{error.label} {last[error.name]:.3g} {error.unit}".strip()
    print(f"After {last['steps']:,} steps: {figure}.")
    if last["steps"] < (stored_recipe(folder).steps or math.inf):
        print(f"Stopped early. Continue with: spine-gym train --resume {for_shell(folder)}")
        return 130
    implied = ["action_mode"] if recipe.env in TASKS else []  # A stock task takes its agent's mode.
    own = [option_word(k, v) for k, v in recipe.env_options.items() if k not in implied]
    words = ["--env", recipe.env, *(["--env-option", *own] if own else []), "--policy", str(folder)]
    print(f"Saved the run in {folder}, with its learning curve in curve.png. Try it with:")
    print(f"  spine-gym evaluate {for_shell(*words)}")
    return 0


def _copied(run: Path, out: Path) -> Path:
    if out.exists() and any(out.iterdir()):
        raise InputError(f"{out} is not empty. Choose another, or continue it with --resume {out}.")
    shutil.copytree(run, out, dirs_exist_ok=True)
    print(f"Continuing in {out}. The run in {run} stays as it is.")
    return out


def _new_recipe(args: argparse.Namespace) -> tuple[Recipe, Agent | None]:
    """With --from, the algorithm and the task are the agent's own unless the flags name others."""
    options = arguments.env_options(args)
    if args.action_mode:
        options["action_mode"] = args.action_mode
    env = arguments.one_env(args.env) if args.env else None
    start = _agent(args.start, env or arguments.DEFAULT_ENV) if args.start else None
    about = start.about if start else {}
    on = about.get("on", "")
    if start and args.start not in SHIPPED and "env" in about:
        home = agent_file(args.start).parent
        on = kept_controller(home, on)
        if env in (None, about["env"]):
            env, own = with_kept_inputs(home, about["env"], about.get("env_options", {}))
            options = own | options
    on_options = dict(args.on_option or about.get("on_options", ()))
    if args.on in (None, on):  # The agent goes on correcting the very same controller.
        on_options = pinned(on, on_options, about.get("on_options", {}).get("tuning_version", 1))
    recipe = make_recipe(
        args.algo or about.get("algo", "ppo"),
        env or about.get("env", arguments.DEFAULT_ENV),
        seed=args.seed or 0,
        steps=args.steps,
        env_options=options,
        hyperparameters=dict(args.hyperparameter or ()),
        start=(args.start, start) if start else None,
        on=args.on or on,
        on_options=on_options,
        engine=args.engine,
        minutes=args.minutes,
    )
    return recipe, start


def _agent(source: str, env: str) -> Agent:
    """A shipped agent is the one for the task as it is registered, whatever the flags change."""
    if source in SHIPPED:
        return load_agent(agent_path(source, matching_env(source, task_of(make_env(env, {}))), 0))
    if not (file := agent_file(source)).is_file():
        raise InputError(
            f"--from takes one of {', '.join(SHIPPED)}, a run's folder or its agent.npz. There is "
            f"no file {file}."
        )
    return load_agent(file)
