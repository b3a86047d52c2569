"""Decides which stored episodes still stand for their policies, and sets the others aside.

A run is reused only if its software, its options and the content of its files are unchanged. No
list of files can be complete, since compiled code opens some and a policy may choose among others.
So a user's policy must also repeat its first and its last stored episode.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from baselines.catalog.registry import is_stock
from baselines.contract.sources import changed_files, located
from baselines.evaluation.metrics import TIMINGS
from baselines.storage.documents import Document, differences
from baselines.sweeps.archive import Archive, Run, episode_path, key_of
from baselines.sweeps.jobs import Job
from baselines.sweeps.plan import Planned
from baselines.sweeps.pools import Runner
from spine_gym import InputError
from spine_gym.envs.registration import TASKS, short_name

_CORRECTED_IN = (0, 3)  # The release that corrected the contact solver and the legged metrics
Say = Callable[[str], None]


def renew_task(archive: Archive, folder: Path, env: str, description: Document, say: Say) -> None:
    """Put a task in the archive. If its code has been edited, all its runs are set aside."""
    if archive.tasks.get(env, description).get("code") != description.get("code"):
        runs = [run for run in archive.runs.values() if run.env == env]
        _set_aside(archive, folder, {"any policy: the task's code has changed": runs}, say)
        del archive.tasks[env]
    archive.add_task(env, description, folder, "Choose another folder with --out.")


def reconcile(
    archive: Archive,
    folder: Path,
    planned: list[Planned],
    rerun: tuple[str, ...],
    runner: Runner,
    say: Say,
) -> None:
    """Put the planned runs in the archive, where they take over any episodes that still hold.

    A label's outdated runs, on these tasks or others, move to a sweep of their own in `outdated/`.
    """
    new = {(each.run.policy, each.run.env): each.run for each in planned}
    latest = {run.policy: run for run in new.values()}
    causes: dict[tuple[str, str], str] = {}
    for key, old in archive.runs.items():
        if old.policy in rerun:
            causes[key] = "--rerun names it"
        elif old.policy in latest:
            like = replace(latest[old.policy], variants=old.variants, files={})
            causes[key] = _change(folder, old, new.get(key, like))
    kept = [each for each in planned if causes.get((each.run.policy, each.run.env)) == ""]
    causes |= unrepeatable(archive, kept, runner)
    outdated: dict[str, list[Run]] = {}
    for key, cause in causes.items():
        if cause:
            outdated.setdefault(f"{key[0]}: {cause}", []).append(archive.runs[key])
    _set_aside(archive, folder, outdated, say)
    for key, run in new.items():
        if key in archive.runs:
            old = archive.runs[key]
            run.id, run.files = old.id, old.files | run.files
        archive.add(run)


def unrepeatable(
    archive: Archive, planned: list[Planned], runner: Runner
) -> dict[tuple[str, str], str]:
    """Run stored episodes of each user's policy again. Say which runs now give other results."""
    jobs: list[Job] = []
    for each in planned:
        if is_stock(each.run.source) and each.run.env in TASKS:
            continue
        stored = archive.episodes_of(each.run)
        for job in each.variants:
            own = (e for e in stored if (e["variant"], e["scale"]) == (job.variant, 1))
            if seeds := [e["seed"] for e in own if not e.get("crashed")]:
                jobs += [replace(job, seed=seed) for seed in {min(seeds), max(seeds)}]
    causes = {}
    for job, result in runner(jobs):
        key, old = (job.policy, job.env), archive.episodes[key_of(job.key)]
        if not _is_repeat(old, result.record):
            causes[key] = (
                f"seed {job.seed} now gives another result. Something that it uses has changed, or "
                "it draws random numbers from elsewhere than its rng"
            )
    return causes


def mark_stale(archive: Archive) -> None:
    """Mark each run that is known to be out of date. A file that is not here tells nothing."""
    for run in archive.runs.values():
        changed = [name for name in changed_files(run.files) if located(name).exists()]
        release = tuple(map(int, run.software.get("spine-gym", "0.0").split(".")[:2]))
        if changed:
            run.stale = f"{changed[0]} has changed since it ran"
        elif "kind" in archive.tasks[run.env] and release < _CORRECTED_IN:
            run.stale = "it ran before release 0.3.0 corrected the legged contacts and metrics"


def _is_repeat(old: Document, new: Document) -> bool:
    """Another processor rounds otherwise, and that moves a planner's scores by up to 1%."""
    tolerance = 1e-9 if old.get("processor") == new.get("processor") else 0.02
    numbers = (name for name, value in old.items() if isinstance(value, float | int))
    return all(
        math.isclose(old[name], new.get(name, math.nan), rel_tol=tolerance, abs_tol=1e-12)
        for name in numbers
        if name not in TIMINGS
    )


def _change(folder: Path, old: Run, new: Run) -> str:
    """Why a stored run no longer stands for its label, or "" if it still does."""
    if old.published:
        return "the stored episodes were published ones"
    if old.source != new.source:
        return f"it was {old.source}"
    if changed := differences(old.options, new.options):
        raise InputError(
            f"{folder} holds {old.policy} with other options: {'; '.join(changed[:4])}. Keep both "
            f"with a label, as in --policy other={new.source}, or replace it with --rerun "
            f"{old.policy}."
        )
    if changed := differences(old.software, new.software):
        return f"the software has changed ({changed[0]})"
    if changed := changed_files(old.files):
        return f"{', '.join(changed[:3])} has changed"
    if unknown := sorted(new.files.keys() - old.files.keys()):
        return f"it now reads {unknown[0]}"
    return (
        "its training seeds or tuned options have changed"
        if old.variants != new.variants
        else old.stale
    )


def _set_aside(archive: Archive, folder: Path, outdated: dict[str, list[Run]], say: Say) -> None:
    aside = Archive(settings=archive.settings, versions=archive.versions)
    place = folder / "outdated" / str(len(list(folder.glob("outdated/*"))) + 1)
    for cause, runs in outdated.items():
        for run in runs:
            aside.tasks[run.env] = archive.tasks[run.env]
            aside.add(run, archive.episodes_of(run))
        tasks = ", ".join(short_name(run.env) for run in runs)
        if runs:
            say(f"Not reusing {cause}. Its episodes on {tasks} move to {place}.")
    if not aside.runs:
        return
    aside.save(place)
    for key in aside.runs:
        del archive.runs[key]
    archive.save_manifest(folder)
    for episode in aside.episodes.values():
        del archive.episodes[key_of(episode)]
        episode_path(folder, episode).unlink(missing_ok=True)
