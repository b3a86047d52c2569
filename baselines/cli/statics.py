"""spine-gym statics"""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from baselines.cli import arguments
from baselines.contract.policy import require_statements
from baselines.environments import make_env, task_of
from spine_gym import InputError, Task, inverse_statics
from spine_gym.arrays import Array
from spine_gym.checks import check_integer
from spine_gym.files.text import write_csv


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--env", metavar="ID", help="take the spine and reference of this task")
    arguments.add_task_arguments(parser)
    parser.add_argument("--seed", type=int, default=0, help="of a random reference (default: 0)")
    default = Path("results", "statics.csv")
    parser.add_argument("--out", type=Path, default=default, help=f"default: {default}")


def run(args: argparse.Namespace) -> int:
    arguments.check_output(args.out)
    if args.reference and Path(args.reference).resolve() == args.out.resolve():
        raise InputError(f"--out would overwrite the reference {args.out}. Choose another file.")
    options = arguments.env_options(args)
    made = task_of(make_env(arguments.one_env(args.env), options)) if args.env else Task(**options)
    task = require_statements("statics", made, plans=False)
    reference = task.draw_reference(np.random.default_rng(check_integer("seed", args.seed)))
    spine, commands = task.spine, task.feedforward(reference)
    cables, columns = [cable.name for cable in spine.cables], {"time (s)": reference.times}

    def add(names: Iterable[str], what: str, table: Array) -> None:
        columns.update({f"{name} {what}": own for name, own in zip(names, table.T, strict=True)})

    if hasattr(reference, "states"):  # A tip's path does not say which poses hold it.
        limits: dict[str, Any] = {
            "min_rest_length": task.actions.low,
            "max_rest_length": task.actions.high,
        }
        held = inverse_statics(
            spine, reference.states, task.pretension, **{} if spine.motors else limits
        )
        add(cables, "rest length (m)", held.rest_lengths)
        add(cables, "tension (N)", held.tensions)
        if held.motors is not None and held.miss is not None:
            add(spine.motor_names, "position (m)", held.motors)
            columns["miss (m)"] = held.miss
            print(f"The motors hold every pose to within {1e3 * held.miss.max():.3g} mm.")
        print(
            f"{len(commands)} rows: rest lengths from {held.rest_lengths.min():.4f} to "
            f"{held.rest_lengths.max():.4f} m, tensions from {held.tensions.min():.4g} to "
            f"{held.tensions.max():.4g} N."
        )
    else:
        add(spine.motor_names, "position (m)", commands)
        add("xyz", "(m)", task.goal.targets_of(reference))
    write_csv(
        args.out, [list(columns), *np.round(np.column_stack([*columns.values()]), 9).tolist()]
    )
    print(f"Saved the table to {args.out}")
    return 0
