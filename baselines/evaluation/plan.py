"""What a sweep is asked to run, and which of it a folder already holds."""

import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from baselines.evaluation.archive import Archive, Run, episode_path, key_of
from baselines.evaluation.dependencies import changed_files, named_files
from baselines.evaluation.jobs import Job, Result, software
from baselines.evaluation.pools import Runner
from baselines.evaluation.rollout import episode_seeds, make_env
from baselines.registry import training_variants
from baselines.storage.documents import Document, differences
from spine_gym import InputError
from spine_gym.checks import check_integer
from spine_gym.envs.registration import short_name
from spine_gym.progress import Progress


@dataclass(frozen=True)
class Entry:
    """A policy as the user named it."""

    label: str
    source: str
    options: dict[str, Any]


@dataclass(frozen=True)
class Sweep:
    """What to run.

    Attributes:
        scales: Further multiples of `disturbance_scale` for the tasks that have disturbances, each
            run on the first `scale_episodes` seeds.
        against: Published baselines to add, all of them if it is empty.
        rerun: Labels whose stored episodes are not to be used.
        optional: Whether a policy may suit none of the tasks, as when the user named none.
    """

    entries: tuple[Entry, ...]
    envs: tuple[str, ...]
    seed: int
    episodes: int
    scales: tuple[float, ...] = ()
    scale_episodes: int = 3
    env_options: dict[str, Any] = field(default_factory=dict)
    against: tuple[str, ...] | None = None
    rerun: tuple[str, ...] = ()
    optional: bool = False

    @property
    def seeds(self) -> range:
        return episode_seeds(self.seed, self.episodes)


@dataclass(frozen=True)
class Case:
    """One task at one disturbance scale."""

    scale: float
    options: dict[str, Any]
    task: Document
    seeds: range


@dataclass(frozen=True)
class Planned:
    """A run, with a job that builds each of its variants."""

    run: Run
    variants: list[Job]
    cases: list[Case]

    @property
    def size(self) -> int:
        return len(self.variants) * sum(len(case.seeds) for case in self.cases)

    def jobs(self) -> Iterator[Job]:
        for case in self.cases:
            at_scale: Document = {
                "scale": case.scale,
                "env_options": case.options,
                "task": case.task,
            }
            for seed in case.seeds:
                yield from (replace(job, seed=seed, **at_scale) for job in self.variants)

    def covers(self, episode: Document) -> bool:
        return any(episode["scale"] == c.scale and episode["seed"] in c.seeds for c in self.cases)


def cases_of(sweep: Sweep, env: str) -> list[Case]:
    """The task itself comes first. A bad scale is refused before anything runs."""
    few = sweep.seeds[: check_integer("scale_episodes", sweep.scale_episodes, 1)]
    task = make_env(env, sweep.env_options).task
    cases = {1.0: Case(1.0, sweep.env_options, task.describe(), sweep.seeds)}
    for scale in map(float, sweep.scales if task.is_disturbed else ()):
        options = sweep.env_options | {"disturbance_scale": scale * task.settings.disturbance_scale}
        cases.setdefault(scale, Case(scale, options, make_env(env, options).task.describe(), few))
    return list(cases.values())


def plan(
    sweep: Sweep, cases: dict[str, list[Case]], runner: Runner
) -> tuple[list[Planned], list[Document]]:
    """Build each policy once on each task, to find usage errors and the tasks that it skips."""
    versions = software()
    probes = [
        Job(entry.label, index, env, 1.0, None, *variant, own[0].options, own[0].task, versions)
        for env, own in cases.items()
        for entry in sweep.entries
        for index, variant in enumerate(training_variants(entry.source, entry.options))
    ]
    results = {}
    with Progress(len(probes), "policy check") as progress:
        for job, result in runner(probes):
            results[job.policy, job.env, job.variant] = result
            progress.advance()
    planned, skipped = [], []
    for env in cases:
        for entry in sweep.entries:
            tried = [
                (job, results[job.policy, env, job.variant])
                for job in probes
                if (job.policy, job.env) == (entry.label, env)
            ]
            if suited := [(job, result) for job, result in tried if not result.skipped]:
                variants = [replace(job, variant=index) for index, (job, _) in enumerate(suited)]
                planned.append(Planned(_new_run(entry, suited), variants, cases[env]))
            else:
                skipped.append({"policy": entry.label, "env": env, "reason": tried[0][1].skipped})
    return planned, skipped


def _new_run(entry: Entry, probes: list[tuple[Job, Result]]) -> Run:
    first = probes[0][0]
    written = {name for _, result in probes for name in result.usage.written}
    files = named_files(entry.options)
    for _, result in probes:
        files |= result.usage.read
    return Run(
        policy=entry.label,
        env=first.env,
        id=uuid.uuid4().hex[:12],
        source=entry.source,
        options={name: repr(value) for name, value in entry.options.items()},
        variants=[f"{job.source} {sorted(job.policy_options.items())}" for job, _ in probes],
        software=first.software,
        files={name: known for name, known in files.items() if name not in written},
        written=sorted(written),
        training=[result.record for _, result in probes if result.record],
    )


def reconcile(
    archive: Archive,
    folder: Path,
    planned: list[Planned],
    rerun: tuple[str, ...],
    say: Callable[[str], None],
) -> None:
    """Put the planned runs in the archive, where they take over any episodes that still hold.

    A label's outdated runs, on these tasks or others, move to a sweep of their own in `outdated/`.
    """
    new = {(each.run.policy, each.run.env): each.run for each in planned}
    latest = {run.policy: run for run in new.values()}
    outdated: dict[str, list[Run]] = {}
    for key, old in archive.runs.items():
        if old.policy in rerun:
            why = "--rerun names it"
        elif old.policy in latest:
            why = _change(
                folder, old, new.get(key) or replace(latest[old.policy], variants=old.variants)
            )
        else:
            why = ""
        if why:
            outdated.setdefault(f"{old.policy}: {why}", []).append(old)
    _set_aside(archive, folder, outdated, say)
    for key, run in new.items():
        if key in archive.runs:
            old = archive.runs[key]
            run.id, run.written = old.id, sorted({*old.written, *run.written})
            run.files = {k: v for k, v in (old.files | run.files).items() if k not in run.written}
        archive.add(run)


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
    return "its training seeds have changed" if old.variants != new.variants else ""


def _set_aside(
    archive: Archive, folder: Path, outdated: dict[str, list[Run]], say: Callable[[str], None]
) -> None:
    aside = Archive(settings=archive.settings, versions=archive.versions)
    place = folder / "outdated" / str(len(list(folder.glob("outdated/*"))) + 1)
    for cause, runs in outdated.items():
        for run in runs:
            aside.tasks[run.env] = archive.tasks[run.env]
            aside.add(run, archive.episodes_of(run))
        tasks = ", ".join(short_name(run.env) for run in runs)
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
