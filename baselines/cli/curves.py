"""spine-gym curves"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from baselines.catalog.registry import TUNABLE
from baselines.cli import arguments
from baselines.environments import make_env, task_of
from baselines.reports.analysis import analyse
from baselines.reports.board import seed_text
from baselines.reports.formats import as_text
from baselines.rl.curves import FIRST_CURVE_SEED, curve_metric, curve_metrics
from baselines.rl.recipe import ALGORITHMS, make_recipe
from baselines.storage.documents import Document
from baselines.storage.locking import exclusive
from baselines.studies.learning import (
    Curve,
    CurveFile,
    TrainingJob,
    curve_task,
    folder_name,
    read_curves,
    shipped_curves,
    write_curves,
)
from baselines.sweeps.plan import Entry, Sweep
from baselines.sweeps.pools import Runner
from baselines.sweeps.sweep import run_sweep
from baselines.task_identity import is_as_registered
from spine_gym import InputError
from spine_gym.checks import check_choice, check_integer
from spine_gym.envs.registration import short_name
from spine_gym.extras import require_extra
from spine_gym.progress import Progress
from spine_gym.tasks.base import BaseTask

_EPISODES = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument("--env", required=True, metavar="ID", help=arguments.ENV_HELP)
    parser.add_argument(
        "--algo",
        help=f"one or more of {', '.join(ALGORITHMS)}. ALGO@POLICY learns a correction to POLICY",
        **names,
    )
    parser.add_argument("--seeds", type=int, default=3, help="training seeds of each (default: 3)")
    parser.add_argument("--steps", type=int, help="of each run (default: its recipe's)")
    parser.add_argument(
        "--minutes", type=float, help="of CPU time for each run, in place of --steps"
    )
    arguments.add_pairs(parser, "--hyperparameter", "overrides of every recipe")
    parser.add_argument(
        "--curve", metavar="LABEL=CSV", help="curves of your own to add, or a curves.csv", **names
    )
    parser.add_argument(
        "--against",
        nargs="*",
        action="extend",
        metavar="NAME",
        help="add our published curves and levels, without running them (no name: all)",
    )
    parser.add_argument(
        "--levels",
        nargs="*",
        metavar="POLICY",
        help="policies to draw as level lines (default: every tuned controller of the task)",
    )
    parser.add_argument(
        "--episodes",
        type=int,
        default=_EPISODES,
        help=f"behind each point and each level, from seed {FIRST_CURVE_SEED} up (default: 8)",
    )
    arguments.add_task_arguments(parser)
    default = Path("results", "curves")
    parser.add_argument("--out", type=Path, default=default, help=f"a folder (default: {default})")
    arguments.add_pool_arguments(parser)


def run(args: argparse.Namespace) -> int:
    env, options = arguments.one_env(args.env), arguments.env_options(args)
    task = task_of(make_env(env, options))
    episodes = check_integer("episodes", args.episodes, 1, 100)
    if not args.algo and not args.curve and args.against is None:
        raise InputError("name an algorithm with --algo, or give curves with --curve or --against.")
    jobs = [
        job for label in dict.fromkeys(args.algo or ()) for job in _jobs(args, label, env, options)
    ]
    curves: dict[str, list[Curve]] = {job.policy: [] for job in jobs}
    given = _from_files(args.curve or (), env, task)
    for name in given.curves.keys() & curves.keys():
        raise InputError(f"two methods have the label {name!r}. Give each its own.")
    curves |= given.curves
    stored = given.levels
    if args.against is not None:
        found = _published(args, env, task)
        curves |= {n + " (published)" * (n in curves): own for n, own in found.curves.items()}
        stored |= found.levels
    if not curves:
        raise InputError("these are only level lines. Add a learner, or a curve with --curve.")

    usual = [] if stored else [f"{name}+tuned" for name in TUNABLE]
    names = usual if args.levels is None else [name for name in args.levels if name not in stored]
    stored = {n: row for n, row in stored.items() if args.levels is None or n in args.levels}
    entries = tuple(Entry(name, name, {}) for name in names)
    sweep = Sweep(entries, (env,), FIRST_CURVE_SEED, episodes, env_options=options)
    with exclusive(args.out), arguments.pool(args) as runner:
        try:
            archive, is_sound = run_sweep(
                replace(sweep, optional=args.levels is None),
                args.out / "levels",
                runner,
                arguments.where(args),
            )
            for label, curve in _trained(jobs, runner):
                curves[label].append(curve)
        except KeyboardInterrupt:
            print("Each run has a checkpoint. Run the same command to go on.")
            raise
        rows = analyse(archive, {env: sweep.seeds_on(env)})["leaderboard"]
        columns = [metric.name for metric in curve_metrics(task)]
        levels = stored | {
            r["policy"]: {key: r[key.replace("mean_return", "return")]["value"] for key in columns}
            for r in rows
            if r["policy"] in names
        }
        metric = curve_metric(
            task, [*stored.values(), *(c[0] for own in curves.values() for c in own)]
        )
        if metric.name != "score":
            print(f"Some curves have no column score, so all are drawn by {metric.name}.")
        title = f"{short_name(env)}, scored on {seed_text(sweep.seeds_on(env))}"
        name = curve_task(env, task)
        summary = write_curves(title, name, metric, columns, curves, levels, args.out)
        print(f"\n{as_text(summary)}")
    print(f"\nSaved the figure as {args.out / 'curves.pdf'}, and as SVG, PNG and CSV beside it.")
    return 0 if is_sound else 1


def _from_files(words: Sequence[str], env: str, task: BaseTask) -> CurveFile:
    """Read each LABEL=CSV or CSV. Files are seeds of one method only if they get the same LABEL."""
    curves: dict[str, list[Curve]] = {}
    levels: dict[str, Document] = {}
    labelled = set[str]()
    for word in words:
        has_label = "=" in word and not Path(word).is_file()
        label, path = word.split("=", 1) if has_label else (Path(word).stem, word)
        found = read_curves(Path(path), env, task, label)
        for name, seeds in found.curves.items():
            if has_label and name != label and name in curves:
                name = f"{name} ({label})"
            is_labelled = has_label and name == label
            if name in curves and not (is_labelled and name in labelled):
                raise InputError(
                    f"two files have a method called {name!r}. Label each, as in LABEL={path}. "
                    "Files with the same label are taken as seeds of one method."
                )
            if is_labelled:
                labelled.add(name)
            curves.setdefault(name, []).extend(seeds)
        levels |= found.levels
    return CurveFile(curves, levels)


def _published(args: argparse.Namespace, env: str, task: BaseTask) -> CurveFile:
    if not (path := shipped_curves(env)).exists():
        have = ", ".join(sorted(each.stem for each in path.parent.glob("*.csv")))
        raise InputError(f"curves are published on {have} only. Train ours with --algo instead.")
    if not is_as_registered(task, env) or args.episodes != _EPISODES:
        raise InputError(
            f"the published curves are for the task as it comes, with --episodes {_EPISODES}. "
            "Train ours with --algo instead."
        )
    found = read_curves(path, env, task, "")
    for name in args.against:
        check_choice("published curve or level", name, [*found.curves, *found.levels, "all"])
    if not args.against or "all" in args.against:
        return found
    curves = {name: own for name, own in found.curves.items() if name in args.against}
    return CurveFile(curves, {n: row for n, row in found.levels.items() if n in args.against})


def _jobs(
    args: argparse.Namespace, label: str, env: str, options: dict[str, Any]
) -> list[TrainingJob]:
    require_extra("rl", "training")
    algo, _, on = label.partition("@")
    make = partial(
        make_recipe, algo, env, steps=args.steps, minutes=args.minutes, env_options=options, on=on
    )
    settings = dict(args.hyperparameter or ())
    if make(hyperparameters=settings).settings.evaluation_episodes != args.episodes:
        settings["evaluation_episodes"] = args.episodes
    jobs = []
    for seed in range(check_integer("seeds", args.seeds, 1)):
        recipe = make(seed=seed, hyperparameters=settings)
        folder = args.out / "runs" / folder_name(label, seed)
        jobs.append(
            TrainingJob(
                label,
                seed,
                env,
                1.0,
                None,
                label,
                {},
                options,
                {},
                {},
                recipe=recipe,
                folder=folder,
            )
        )
    return jobs


def _trained(jobs: list[TrainingJob], runner: Runner) -> list[tuple[str, Curve]]:
    """Return each job's label and curve, in the jobs' order."""
    found = {}
    with Progress(len(jobs), "run") as progress:
        for job, result in runner(jobs):
            if not result.record:
                raise InputError(
                    f"{job.policy} timed out. Raise --timeout, and run the command again."
                )
            found[job.policy, job.variant] = result.record["curve"]
            progress.advance()
    return [(job.policy, found[job.policy, job.variant]) for job in jobs]
