"""What a sweep is asked to run."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from baselines.catalog.registry import training_variants
from baselines.environments import make_env, task_of
from baselines.evaluation.rollout import episode_seeds
from baselines.storage.documents import Document
from baselines.sweeps.archive import Run
from baselines.sweeps.jobs import Job, Result, software
from baselines.sweeps.pools import Runner
from spine_gym import SUITES
from spine_gym.checks import check_integer
from spine_gym.progress import Progress

EPISODES, LEGGED_EPISODES = 20, 100  # Falls are rare, so it takes more episodes to count them.


@dataclass(frozen=True)
class Entry:
    """A policy as the user named it."""

    label: str
    source: str
    options: dict[str, Any]

    def shown_options(self, practice: int) -> dict[str, str]:
        """Practice counts as an option, so that a row with it is never taken for one without."""
        own = self.options | ({"practice": practice} if practice else {})
        return {name: repr(value) for name, value in own.items()}


@dataclass(frozen=True)
class Sweep:
    """What to run.

    Attributes:
        episodes: How many on each task. None takes as many as the leaderboard has.
        scales: Further multiples of `disturbance_scale` for the tasks that have disturbances, each
            run on the first `scale_episodes` seeds.
        against: Published baselines to add, all of them if it is empty.
        rerun: Labels whose stored episodes are not to be used.
        optional: Whether a policy may suit none of the tasks, as when the user named none.
        practice: How many practice episodes come before each scored one.
    """

    entries: tuple[Entry, ...]
    envs: tuple[str, ...]
    seed: int
    episodes: int | None
    scales: tuple[float, ...] = ()
    scale_episodes: int = 3
    env_options: dict[str, Any] = field(default_factory=dict)
    against: tuple[str, ...] | None = None
    rerun: tuple[str, ...] = ()
    optional: bool = False
    practice: int = 0

    def seeds_on(self, env: str) -> range:
        usual = LEGGED_EPISODES if env in SUITES["legged"] else EPISODES
        return episode_seeds(self.seed, usual if self.episodes is None else self.episodes)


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
    seeds = sweep.seeds_on(env)
    few = seeds[: check_integer("scale_episodes", sweep.scale_episodes, 1)]
    task = task_of(make_env(env, sweep.env_options))
    cases = {1.0: Case(1.0, sweep.env_options, task.describe(), seeds)}
    for scale in map(float, sweep.scales if task.is_disturbed else ()):
        options = sweep.env_options | {"disturbance_scale": scale * task.settings.disturbance_scale}
        described = task_of(make_env(env, options)).describe()
        cases.setdefault(scale, Case(scale, options, described, few))
    return list(cases.values())


def plan(
    sweep: Sweep, cases: dict[str, list[Case]], runner: Runner
) -> tuple[list[Planned], list[Document]]:
    """Build each policy once on each task, to find usage errors and the tasks that it skips."""
    versions = software()
    probes = [
        Job(
            entry.label,
            index,
            env,
            1.0,
            None,
            *variant,
            own[0].options,
            own[0].task,
            versions,
            sweep.practice,
        )
        for entry in sweep.entries
        for env, own in cases.items()
        for index, variant in enumerate(training_variants(entry.source, entry.options))
    ]
    results = {}
    with Progress(len(probes), "policy check") as progress:
        for job, result in runner(probes):
            results[job.policy, job.env, job.variant] = result
            progress.advance()
    planned, skipped = [], []
    for entry in sweep.entries:
        for env in cases:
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
    files = {name: known for _, result in probes for name, known in result.files.items()}
    said = [result.declared for _, result in probes]
    given = " or ".join(dict.fromkeys(each.get("given", "") for each in said))
    tuned = [each.get("tuned_options") or {} for each in said]
    costs: list[Any] = [each.get("cpu_seconds") for each in said]
    return Run(
        policy=entry.label,
        env=first.env,
        id=uuid.uuid4().hex[:12],
        source=entry.source,
        options=entry.shown_options(first.practice),
        variants=[
            f"{job.source} {sorted((own | job.policy_options).items())}"
            for (job, _), own in zip(probes, tuned, strict=True)
        ],
        software=first.software,
        files=files,
        caveats=list(dict.fromkeys(text for each in said for text in each.get("caveats", ()))),
        training=[result.record for _, result in probes if result.record],
        given=", ".join(filter(None, [given, *["practice"] * bool(first.practice)])),
        cpu_seconds=None if None in costs else sum(costs) / len(costs),
    )
