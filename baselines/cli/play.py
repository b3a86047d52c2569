"""spine-gym play"""

import argparse

from baselines.cli import arguments
from baselines.environments import make_env, task_of
from baselines.evaluation.rollout import FIRST_REPORT_SEED
from baselines.play.game import Game
from spine_gym import InputError
from spine_gym.checks import check_integer
from spine_gym.drawing.gl import has_display

_USUAL_POLICIES = {
    "tracking": "id_mpc",
    "walk": "cpg",
    "lift": "lift_feedback",
    "trunk": "nmpc",
    "swing": "mppi",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--env",
        default="BelkaWalk",
        metavar="ID",
        help=f"{arguments.ENV_HELP} (default: BelkaWalk)",
    )
    parser.add_argument(
        "--policy",
        nargs="+",
        action="extend",
        help="one or more policies, named as in evaluate, to switch between (default: a "
        "controller that suits the task)",
    )
    parser.add_argument(
        "--seed", type=int, default=FIRST_REPORT_SEED, help="which robot is drawn (default: 1000)"
    )
    arguments.add_task_arguments(parser)
    arguments.add_policy_options(parser)
    parser.add_argument("--port", type=int, default=0, help="default: the first free from 8080")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def run(args: argparse.Namespace) -> int:
    env, options = arguments.one_env(args.env), arguments.env_options(args)
    port, seed = check_integer("port", args.port, 0, 65535), check_integer("seed", args.seed)
    try:
        from mujoco.studio import web_viewer  # noqa: F401

        from baselines.play.viewer import play
    except ImportError as error:
        raise InputError(
            f"play needs MuJoCo's viewer for the browser, and it cannot be loaded ({error}). Run "
            "pip install --force-reinstall mujoco mujoco-studio mujoco-studio-wasm"
        ) from None
    if not args.policy:
        task = task_of(make_env(env, options))
        args.policy = [_USUAL_POLICIES.get(task.interface_name, "hold")]
    game = Game(env, options, arguments.policy_entries(args), seed)
    if not has_display():
        shown = port or "PORT"
        print(f"To watch from elsewhere, run there: ssh -L {shown}:localhost:{shown} THIS_HOST")
    try:
        play(game, port, has_display() and not args.no_browser)
    except KeyboardInterrupt:
        print("Stopped.")
    return 0
