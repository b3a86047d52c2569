"""spine-gym evaluate"""

import argparse
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from baselines.cli import arguments
from baselines.documents import FORMAT_VERSION, Document, write_document
from baselines.evaluation import rollout
from baselines.evaluation.figures import episode_figure
from baselines.evaluation.metrics import Trajectory
from baselines.evaluation.plotting import FIGURE_SUFFIXES, save_figure
from baselines.evaluation.tables import as_text
from baselines.evaluation.video import VIDEO_SUFFIXES, recorder
from baselines.policy import Policy
from baselines.registry import POLICIES
from baselines.versions import package_versions
from spine_gym import SpineEnv, Task
from spine_gym._files import atomic_path

_ROWS = {
    "RMS position error (mm)": "{rms_position_error_mm:.3f}",
    "Max position error (mm)": "{max_position_error_mm:.3f}",
    "Final position error (mm)": "{final_position_error_mm:.3f}",
    "Max angle error (deg)": "{max_angle_error_deg:.3f}",
    "Mean return": "{mean_return:.1f}",
    "Cables slack": "{slack_fraction:.1%}",
    "Max tension (N)": "{max_tension_n:.1f}",
    "Failed episodes": "{failed_episodes}",
    "Solver failures": "{solver_failures}",
    "Step time p50 / p99 (ms)": "{step_time_p50_ms:.2f} / {step_time_p99_ms:.2f}",
}
_Runs = dict[str, list[Trajectory]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--policy",
        nargs="+",
        action="extend",
        required=True,
        help=f"one or more of {', '.join(POLICIES)}; a training run's folder; module:object; or "
        "an SB3 .zip, which runs code when it is loaded",
    )
    parser.add_argument(
        "--env", default=arguments.DEFAULT_ENV, metavar="ID", help="default: %(default)s"
    )
    parser.add_argument("--episodes", type=int, default=1, help="default: 1")
    parser.add_argument(
        "--seed", type=int, default=rollout.FIRST_REPORT_SEED, help="the first (default: 1000)"
    )
    arguments.add_task_arguments(parser)
    arguments.add_policy_options(parser)
    parser.add_argument("--json", type=Path, metavar="FILE", help="save the results")
    parser.add_argument(
        "--trajectories", type=Path, metavar="FILE", help="save every step, as .npz"
    )
    figure = parser.add_mutually_exclusive_group()
    figure.add_argument("--figure", type=Path, metavar="FILE", help="default: under results/")
    figure.add_argument("--no-figure", action="store_true", help="skip it, and its extra episode")
    view = parser.add_mutually_exclusive_group()
    view.add_argument("--video", type=Path, metavar="FILE", help="record an .mp4 or a .gif")
    view.add_argument("--render", action="store_true", help="watch in a window")


def run(args: argparse.Namespace) -> int:
    options, env_options = arguments.policy_options(args), arguments.env_options(args)
    seeds = rollout.episode_seeds(args.seed, args.episodes)
    stem = re.sub(r"[^\w-]+", "_", "-".join([args.env, *options]))[:120]
    figure = None if args.no_figure else args.figure or Path("results", f"{stem}.png")
    arguments.check_output(figure, *FIGURE_SUFFIXES)
    arguments.check_output(args.video, *VIDEO_SUFFIXES)
    arguments.check_output(args.trajectories, ".npz")
    arguments.check_output(args.json)
    view = {"render_mode": "human" if args.render else "rgb_array" if args.video else None}
    pairs = {n: rollout.prepare(args.env, env_options | view, n, o) for n, o in options.items()}
    runs = _run_all(pairs, seeds, args.video)

    results = [
        {"policy": name, "policy_options": options[name]} | rollout.result_of(env.task, runs[name])
        for name, (env, _) in pairs.items()
    ]
    task = pairs[args.policy[0]][0].task
    span = f"seed {seeds[0]}" if len(seeds) == 1 else f"seeds {seeds[0]} to {seeds[-1]}"
    print(f"{args.env} on {task.spine.name}, {span}\n{_table(results)}")
    for name, episodes in runs.items():
        for episode in (episode for episode in episodes if episode.failure):
            step = len(episode.times)
            print(
                f"{name} failed on seed {episode.seed}, step {step}: {episode.failure}",
                file=sys.stderr,
            )

    if args.json:
        settings = {"env": args.env, "seed": args.seed, "episodes": args.episodes}
        document = {"settings": settings, "versions": package_versions(), **results[0]}
        write_document(args.json, "evaluation", document | {"other_policies": results[1:]})
    if args.trajectories:
        _save_trajectories(args.trajectories, runs)
    if figure:
        _save_figure(figure, args, {name: episodes[0] for name, episodes in runs.items()}, task)
    saved = {"results": args.json, "trajectories": args.trajectories, "video": args.video}
    for what, path in (saved | {"figure": figure}).items():
        if path:
            print(f"Saved the {what} to {path}")
    return int(any(episode.raised for episodes in runs.values() for episode in episodes))


def _run_all(pairs: dict[str, tuple[SpineEnv, Policy]], seeds: range, video: Path | None) -> _Runs:
    first = next(iter(pairs.values()))[0]
    total, runs = len(pairs) * len(seeds) * first.task.steps, {}
    with ExitStack() as stack:
        record: Callable[[SpineEnv], None] | None = None
        if video:
            first.reset()
            first.render()  # A machine that cannot draw says so before the file is opened.
            record = stack.enter_context(recorder(video, first.dt))
        bar = stack.enter_context(tqdm(total=total, unit="step", delay=2, leave=False))
        for name, (env, policy) in pairs.items():

            def after_step(env: SpineEnv = env) -> None:
                bar.update()
                if record:
                    record(env)

            with closing(env):
                runs[name] = [rollout.run_episode(env, policy, seed, after_step) for seed in seeds]
    return runs


def _table(results: list[Document]) -> str:
    rows = [
        [label, *(cell.format(**r["summary"]) for r in results)] for label, cell in _ROWS.items()
    ]
    return as_text([["", *(result["policy"] for result in results)], *rows])


def _save_trajectories(path: Path, runs: _Runs) -> None:
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "policies": list(runs)}
    for index, episodes in enumerate(runs.values()):
        for episode in episodes:
            prefix = f"policy{index}/seed{episode.seed}"
            arrays |= {f"{prefix}/{name}": value for name, value in asdict(episode).items()}
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def _save_figure(
    path: Path, args: argparse.Namespace, shown: dict[str, Trajectory], task: Task
) -> None:
    """Draw the first episode with and without process noise, as the paper does."""
    has_noise = task.settings.process_noise > 0
    other = arguments.env_options(args) | {"process_noise": 0.0 if has_noise else 1.0}
    options = arguments.policy_options(args)
    others = {name: rollout.prepare(args.env, other, name, options[name]) for name in shown}
    extra = {
        n: run[0] for n, run in _run_all(others, range(args.seed, args.seed + 1), None).items()
    }
    clean, noisy = (extra, shown) if has_noise else (shown, extra)
    title = f"{args.env} on {task.spine.name}, seed {args.seed}"
    save_figure(episode_figure(title, task.spine, clean, noisy), path)
