"""spine-gym statics"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from baselines.cli import arguments
from spine_gym import InputError, Task, inverse_statics
from spine_gym.checks import check_integer
from spine_gym.files.text import write_csv


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_task_arguments(parser)
    parser.add_argument("--seed", type=int, default=0, help="of a random reference (default: 0)")
    default = Path("results", "statics.csv")
    parser.add_argument("--out", type=Path, default=default, help=f"default: {default}")


def run(args: argparse.Namespace) -> int:
    arguments.check_output(args.out)
    if args.reference and Path(args.reference).resolve() == args.out.resolve():
        raise InputError(f"--out would overwrite the reference {args.out}. Choose another file.")
    task = Task(**arguments.env_options(args))
    reference = task.draw_reference(np.random.default_rng(check_integer("seed", args.seed)))
    spine, limits = (
        task.spine,
        dict[str, Any]({"min_rest_length": task.actions.low, "max_rest_length": task.actions.high}),
    )
    held = inverse_statics(
        spine, reference.states, task.pretension, **{} if spine.motors else limits
    )
    names = [cable.name for cable in spine.cables]
    header = [
        "time (s)",
        *(f"{n} {what}" for what in ("rest length (m)", "tension (N)") for n in names),
    ]
    table = np.column_stack([reference.times, held.rest_lengths, held.tensions])
    if held.motors is not None and held.miss is not None:
        header += [*(f"{name} position (m)" for name in spine.motor_names), "miss (m)"]
        table = np.column_stack([table, held.motors, held.miss])
        print(f"The motors hold every pose to within {1e3 * held.miss.max():.3g} mm.")
    write_csv(args.out, [header, *np.round(table, 9).tolist()])
    print(
        f"{len(table)} rows: rest lengths from {held.rest_lengths.min():.4f} to "
        f"{held.rest_lengths.max():.4f} m, tensions from {held.tensions.min():.4g} to "
        f"{held.tensions.max():.4g} N.\nSaved the table to {args.out}"
    )
    return 0
