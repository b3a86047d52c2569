"""spine-gym export"""

import argparse
from dataclasses import replace
from pathlib import Path

from baselines.agents.agent import agent_file, load_agent
from baselines.agents.run_inputs import with_kept_inputs
from baselines.agents.shipped import SHIPPED
from baselines.catalog.registry import POLICIES
from baselines.cli import arguments
from baselines.contract.policy import layers_of
from baselines.controller.presented import Presented
from baselines.environments import task_of
from baselines.evaluation.rollout import prepare
from spine_gym import InputError, Task
from spine_gym.extras import require_extra
from spine_gym.files.text import atomic_path
from spine_gym.tasks.presentation import PRESENTATION_ARGUMENTS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--policy",
        nargs=1,
        required=True,
        help=f"one of {', '.join(SHIPPED)}, a training run's folder, its agent.npz, or an SB3 .zip",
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
        options = {k: v for k, v in own.items() if k not in PRESENTATION_ARGUMENTS} | options
    env, policy = prepare(
        arguments.one_env(args.env or arguments.DEFAULT_ENV), options, entry.source, entry.options
    )
    if not hasattr(policy, "agent"):
        raise InputError(
            f"{entry.source} is not a network that spine-gym can export. Those are its own agents, "
            "and the multilayer perceptrons of SB3's PPO, SAC and TD3. To run a controller on a "
            "rig, use baselines.Rig."
        )
    if on := policy.agent.about.get("on"):
        raise InputError(
            f"{entry.source} is a correction to {on}, which is not a network, so no ONNX file can "
            "stand for it. Run it in Python."
        )
    agent, task = policy.agent, task_of(env)
    for layer in layers_of(policy):
        if isinstance(layer, Presented):
            agent = replace(agent, feature_map=layer.feature_map, action_repeat=layer.action_repeat)
    mode = getattr(policy, "action_mode", task.actions.mode)
    model = to_onnx(agent, task.in_mode(mode) if isinstance(task, Task) else task)
    with atomic_path(args.out) as scratch:
        scratch.write_bytes(model.SerializeToString())
    print(f"Saved {args.out}. It maps observation and memory to action and next_memory.")
    print(f"Start each episode with a memory of zeros. Its actions are in {mode} mode.")
    return 0
