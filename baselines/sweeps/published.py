"""The episodes of our baselines that come with the package, for `benchmark --against`."""

import gzip
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from baselines.storage.documents import Document, dump_document, parse_document
from baselines.sweeps.archive import Archive, Run, from_manifest
from baselines.task_identity import Same, TaskIdentity
from spine_gym.checks import check_choice
from spine_gym.envs.registration import short_name
from spine_gym.files.text import atomic_path

FIRST_SECOND_SEED = 2000
PATH = Path(__file__).with_name("published.json.gz")
SECOND = Path(__file__).with_name("second_seeds.json.gz")
VARIED = Path(__file__).with_name("varied")


@cache
def published() -> Archive:
    return _read(PATH)


@cache
def second_seeds() -> Archive:
    """Return the leading methods' episodes on other seeds, on which to check for overfitting."""
    return _read(SECOND)


@cache
def varied() -> dict[str, Archive]:
    """Return the sweeps in which one argument is changed, by its KEY=VALUE."""
    return {path.name.removesuffix(".json.gz"): _read(path) for path in sorted(VARIED.glob("*.gz"))}


def _read(path: Path) -> Archive:
    document = parse_document("sweep", gzip.decompress(path.read_bytes()), path)
    return from_manifest(document, document["episodes"])


def publish(archive: Archive, path: Path = PATH) -> None:
    """Replace the published episodes. Only the first of each run keeps its trace."""
    first = min(episode["seed"] for episode in archive.episodes.values())
    episodes = [
        {
            name: float(f"{value:.7g}") if isinstance(value, float) else value
            for name, value in episode.items()
            if name != "trace"
            or (episode["seed"], episode["variant"], episode["scale"]) == (first, 0, 1)
        }
        for _, episode in sorted(archive.episodes.items())
    ]
    runs = {key: replace(run, files={}, published=True) for key, run in archive.runs.items()}
    content = replace(archive, runs=runs).manifest() | {"episodes": episodes}
    with atomic_path(path) as scratch:
        scratch.write_bytes(gzip.compress(dump_document("sweep", content, None).encode(), mtime=0))


def matching(
    names: Sequence[str], tasks: dict[str, Document], seeds_on: Callable[[str], range]
) -> tuple[list[tuple[Run, list[Document]]], list[str]]:
    """The named baselines' runs that have these tasks and all these seeds, and why others do not.

    No names, or "all", stands for every baseline whose episodes are not out of date.
    """
    found, reasons = [], []
    known = list(dict.fromkeys(policy for policy, _ in published().runs))
    for name in names:
        check_choice("published baseline", name, [*known, "all"])
    for env, task in tasks.items():
        seeds = seeds_on(env)
        if not (ours := _holding(env, task)):
            reasons.append(_why_none(env, task))
            continue
        if ours is published() and seeds[0] >= FIRST_SECOND_SEED and env in second_seeds().tasks:
            ours = second_seeds()
            for name in (n for n in names if n != "all" and (n, env) not in ours.runs):
                reasons.append(f"{name} is not published on {short_name(env)} for these seeds.")
        runs = [run for run in ours.runs.values() if run.env == env]
        is_all = not names or "all" in names
        for run in (run for run in runs if run.policy in names or (is_all and not run.stale)):
            episodes = [episode for episode in ours.episodes_of(run) if episode["seed"] in seeds]
            have = sorted({e["seed"] for e in ours.episodes_of(run) if e["scale"] == 1.0})
            if have[0] <= seeds[0] and seeds[-1] <= have[-1]:
                found.append((run, episodes))
            else:
                reasons.append(
                    f"{run.policy} on {short_name(env)} is published for seeds {have[0]} to "
                    f"{have[-1]} only."
                )
    return found, reasons


def mean_returns(env: str, task: Document) -> dict[str, float]:
    """Return each published policy's mean return on a task, or nothing if the task is changed."""
    returns = defaultdict(list)
    if _holding(env, task) is published():
        for episode in published().episodes.values():
            if (episode["env"], episode["scale"]) == (env, 1):
                returns[episode["policy"]].append(episode["return"])
    return {policy: sum(own) / len(own) for policy, own in returns.items()}


def _holding(env: str, task: Document) -> Archive | None:
    """Return the published sweep that has this very task, if there is one."""
    if env in published().tasks and not _changes(published().tasks[env], task):
        return published()
    fits = (own for own in varied().values() if env in own.tasks)
    return next((own for own in fits if not _changes(own.tasks[env], task)), None)


def _why_none(env: str, task: Document) -> str:
    if env not in published().tasks:
        return f"No episodes are published on {env}."
    change = _changes(published().tasks[env], task)[0]
    others = ", ".join(name for name, own in varied().items() if env in own.tasks)
    text = f"No published episodes fit {short_name(env)}: {change}."
    return text + f" It is also published with each of {others}." * bool(others)


def _changes(ours: Document, task: Document) -> list[str]:
    return TaskIdentity(ours).differences(TaskIdentity(task), Same.RULES)


@cache
def episode_seconds() -> dict[tuple[str, str], float]:
    """How long an episode of each (policy, env) took on the machine that published it."""
    times = defaultdict(list)
    for episode in published().episodes.values():
        times[episode["policy"], episode["env"]].append(episode["episode_time_s"])
    return {key: sum(values) / len(values) for key, values in times.items()}
