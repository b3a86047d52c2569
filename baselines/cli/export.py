"""spine-gym export"""

import argparse
from pathlib import Path

from baselines.agents.agent import agent_file, load_agent
from baselines.agents.run_inputs import with_kept_inputs
from baselines.agents.shipped import SHIPPED
from baselines.catalog.registry import POLICIES
from baselines.cli import arguments
from baselines.environments import task_of
from baselines.evaluation.rollout import prepare
from spine_gym import InputError, Task
from spine_gym.extras import require_extra
from spine_gym.files.text import atomic_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--policy",
        nargs=1,
        required=True,
        help=f"one of {', '.join(SHIPPED)}, a training run's folder, or its agent.npz or model.zip",
    )
    parser.add_argument(
        "--env", metavar="ID", help=f"{arguments.ENV_HELP} (default: a run's own, or else 2D)"
    )
    arguments.add_task_arguments(parser)
    arguments.add_policy_options(parser)
    parser.add_argument("--out", type=Path, required=True, help="the .onnx file to write")


def run(args: argparse.Namespace) -> int:
    require_extra("export", "exporting an agent")
    from baselines.agents.onnx_export import to_onnx

    arguments.check_output(args.out, ".onnx")
    (entry,), options = arguments.policy_entries(args), arguments.env_options(args)
    file = agent_file(entry.source)
    if not args.env and entry.source not in POLICIES and file.suffix == ".npz" and file.is_file():
        about = load_agent(file).about
        made_for = about.get("env", ""), about.get("env_options", {})
        args.env, own = with_kept_inputs(file.parent, *made_for)
        options = own | options
    env, policy = prepare(
        arguments.one_env(args.env or arguments.DEFAULT_ENV), options, entry.source, entry.options
    )
    if not hasattr(policy, "agent"):
        raise InputError(
            f"{entry.source} is not an agent that spine-gym has trained, and only those are "
            "networks that it can export. To run a controller on a rig, use baselines.Rig."
        )
    if on := policy.agent.about.get("on"):
        raise InputError(
            f"{entry.source} is a correction to {on}, which is not a network, so no ONNX file can "
            "stand for it. Run it in Python."
        )
    task, mode = task_of(env), getattr(policy, "action_mode", None)
    model = to_onnx(policy.agent, task.in_mode(mode) if isinstance(task, Task) and mode else task)
    with atomic_path(args.out) as scratch:
        scratch.write_bytes(model.SerializeToString())
    print(f"Saved {args.out}. It maps observation and memory to action and next_memory.")
    print(f"Start each episode with a memory of zeros. Its actions are in {mode} mode.")
    return 0
