"""spine-gym evaluate"""

import argparse
import re
import sys
from contextlib import closing
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from baselines.catalog.registry import POLICIES
from baselines.cli import arguments
from baselines.contract import user_code
from baselines.contract.policy import declared
from baselines.environments import make_env, sim_of, task_of
from baselines.evaluation import rollout
from baselines.evaluation.metrics import Trajectory
from baselines.reports.board import policy_name, policy_note, seed_text
from baselines.reports.figures import episode_figure
from baselines.reports.formats import Table, as_text
from baselines.reports.plotting import FIGURE_SUFFIXES, save_figure
from baselines.reports.summary import summary_rows
from baselines.reports.video import VIDEO_SUFFIXES, Clip, write_video
from baselines.storage.documents import FORMAT_VERSION, write_document
from baselines.storage.versions import package_versions
from baselines.sweeps.plan import Entry
from baselines.task_identity import changed_settings
from spine_gym.checks import check_integer
from spine_gym.envs.registration import TASKS
from spine_gym.files.text import atomic_path
from spine_gym.progress import Progress
from spine_gym.tasks.base import BaseTask


@dataclass
class _Played:
    """One policy's episodes, on the task in that policy's action mode."""

    entry: Entry
    task: BaseTask
    practice: int
    caveats: list[str]
    episodes: list[Trajectory] = field(default_factory=list)
    clips: list[Clip] = field(default_factory=list)

    @property
    def naming(self) -> tuple[str, str, dict[str, str]]:
        return self.entry.label, self.entry.source, self.entry.shown_options(self.practice)

    @property
    def name(self) -> str:
        return policy_name(*self.naming)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--policy",
        nargs="+",
        action="extend",
        required=True,
        help=f"one or more of {', '.join(POLICIES)}; a training run's folder; file.py:object; "
        "module:object; or an SB3 .zip, which runs code when it is loaded. A controller's name "
        "may end in +tuned, and any policy in +filter. LABEL=SOURCE gives a policy a label",
    )
    parser.add_argument(
        "--env",
        default=arguments.DEFAULT_ENV,
        metavar="ID",
        help=f"{arguments.ENV_HELP} (default: 2D)",
    )
    parser.add_argument("--episodes", type=int, default=1, help="default: 1")
    parser.add_argument(
        "--seed", type=int, default=rollout.FIRST_REPORT_SEED, help="the first (default: 1000)"
    )
    arguments.add_task_arguments(parser)
    arguments.add_policy_options(parser)
    arguments.add_practice(parser)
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
    args.env, entries = arguments.one_env(args.env), arguments.policy_entries(args)
    options = arguments.env_options(args, also=("width", "height", "camera_name"))
    seeds = rollout.episode_seeds(args.seed, args.episodes)
    practice = check_integer("practice", args.practice)
    stem = re.sub(r"[^\w-]+", "_", "-".join([args.env, *(e.label for e in entries)]))[:120]
    figure = None if args.no_figure else args.figure or Path("results", f"{stem}.png")
    arguments.check_output(figure, *FIGURE_SUFFIXES)
    arguments.check_output(args.video, *VIDEO_SUFFIXES)
    arguments.check_output(args.trajectories, ".npz")
    arguments.check_output(args.json)
    drawn = {"render_mode": "rgb_array"} if args.video else {}
    with closing(sim_of(make_env(args.env, options | drawn))) as stage:
        if args.video:
            stage.reset()
            stage.render()  # A machine that cannot draw says so before anything runs.
        for entry in entries[1:]:  # As does a mistake in a later policy's name or options.
            rollout.prepare_or_fail(args.env, options, entry.source, entry.options)
        if len(seeds) > 1:
            print(f"Running {len(entries) * len(seeds):,} episodes.", file=sys.stderr, flush=True)
        view = {"render_mode": "human"} if args.render else {}
        played = _play(args.env, options | view, entries, seeds, practice, film=bool(args.video))
        changes = changed_settings(args.env, stage.task.describe())
        title = f"{args.env} on {stage.task.spine.name}, {seed_text(seeds)}"
        title += f", changed: {changes}" * bool(changes)
        results = _print_results(title, played)
        if args.json:
            settings = {"env": args.env, "seed": args.seed, "episodes": args.episodes}
            settings |= {"practice": practice} if practice else {}
            document = {"settings": settings, "versions": package_versions(), **results[0]}
            others = {"task_changes": changes, "other_policies": results[1:]}
            write_document(args.json, "evaluation", document | others)
        if args.trajectories:
            _save_trajectories(args.trajectories, played)
        if args.video:
            write_video(args.video, stage, {each.name: each.clips for each in played})
    if figure:
        title = title.replace(seed_text(seeds), seed_text(seeds[:1]))
        _save_figure(figure, title, args.env, options, played)
    saved = {"results": args.json, "trajectories": args.trajectories, "video": args.video}
    for what, path in (saved | {"figure": figure}).items():
        if path:
            print(f"Saved the {what} to {path}")
    return int(any(episode.raised for each in played for episode in each.episodes))


def _play(
    env_id: str,
    options: dict[str, Any],
    entries: list[Entry],
    seeds: range,
    practice: int,
    film: bool = False,
) -> list[_Played]:
    """Each policy is built just before it runs, so that it imports its own modules throughout."""
    played, steps = [], task_of(make_env(env_id, options)).steps
    with Progress(len(entries) * len(seeds) * steps, "step") as progress:
        for entry in entries:
            env, policy = rollout.prepare_or_fail(env_id, options, entry.source, entry.options)
            played.append(
                own := _Played(entry, task_of(env), practice, declared(policy)["caveats"])
            )
            with closing(env), user_code.tracking_imports():
                for seed in seeds:
                    frames: list[Any] = []
                    if practice and own.episodes:  # Each plant gets a policy that knows no other.
                        _, policy = rollout.prepare_or_fail(
                            env_id, options, entry.source, entry.options
                        )

                    def after_step(env: Any = env, frames: list[Any] = frames) -> None:
                        progress.advance()
                        frames += [sim_of(env).capture()] if film else []

                    own.episodes.append(
                        rollout.run_episode(env, policy, seed, after_step, practice)
                    )
                    own.clips.append((frames, own.episodes[-1].failure))
    return played


def _print_results(title: str, played: list[_Played]) -> list[dict[str, Any]]:
    results: list[dict[str, Any]] = [
        {"policy": each.entry.label, "source": each.entry.source}
        | {"policy_options": each.entry.options, "caveats": each.caveats}
        | rollout.result_of(each.task, each.episodes)
        for each in played
    ]
    rows = [["", *(each.name for each in played)], *summary_rows(played[0].task, results)]
    notes = [note for each in played if (note := policy_note(*each.naming))]
    notes += [f"{each.name} {text}." for each in played for text in each.caveats]
    print(as_text(Table(title, rows, notes)), flush=True)
    for each, result in zip(played, results, strict=True):
        crashes = [episode for episode in each.episodes if episode.raised]
        for episode in each.episodes:
            if episode.failure and episode not in crashes[1:]:
                verb, cause = (
                    ("crashed", f"\n{episode.traceback}")
                    if episode.raised
                    else ("failed", f" {episode.failure}")
                )
                where = f"on seed {episode.seed}, step {len(episode.times)}"
                print(f"{each.name} {verb} {where}:{cause}", file=sys.stderr)
        if missed := result["summary"]["solver_failures"]:
            print(
                f"warning: {each.name} gave no command on {missed} steps. Those steps score a "
                "fallback towards open loop, not the policy.",
                file=sys.stderr,
            )
    return results


def _save_trajectories(path: Path, played: list[_Played]) -> None:
    labels = [each.entry.label for each in played]
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "policies": labels}
    for index, each in enumerate(played):
        for episode in each.episodes:
            own = {item.name: getattr(episode, item.name) for item in fields(episode)}
            del own["signals"], own["traceback"]
            own |= episode.signals | {"raised": episode.raised}
            arrays |= {f"policy{index}/seed{episode.seed}/{k}": v for k, v in own.items()}
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def _save_figure(
    path: Path, title: str, env_id: str, options: dict[str, Any], played: list[_Played]
) -> None:
    """Draw the first episode and, faintly, the variant of it that the task asks for."""
    task, seed = played[0].task, played[0].episodes[0].seed
    bold: dict[str, Any] = {each.name: each.episodes[0] for each in played}
    faint: dict[str, Any] = {}
    variant, label = task.scoring.figure_variant or ({}, "")
    if variant and env_id in TASKS:  # A user's environment may not take the variant's arguments.
        is_variant = any(getattr(task.settings, name) for name in variant)
        other = dict.fromkeys(variant, 0.0) if is_variant else variant
        entries, seeds = [each.entry for each in played], range(seed, seed + 1)
        extra = _play(env_id, options | other, entries, seeds, played[0].practice)
        faint = {each.name: each.episodes[0] for each in extra}
        if is_variant:
            bold, faint = faint, bold
    save_figure(episode_figure(title, task, bold, faint, label), path)
