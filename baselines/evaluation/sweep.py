"""Runs policies × tasks × seeds into a folder, from which a killed sweep resumes."""

import os
import platform
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tqdm import tqdm

from baselines.documents import Document, differences, read_document, write_document
from baselines.evaluation.jobs import Job, run_locally, run_on_cluster
from baselines.evaluation.rollout import episode_seeds, make_env, prepare
from baselines.registry import policy_identity, training_variants
from baselines.rl.agent import AgentPolicy, OtherTaskError
from baselines.versions import package_versions
from spine_gym import InputError, Task
from spine_gym._checks import check_integer
from spine_gym.envs.identity import describe_task


@dataclass(frozen=True)
class Sweep:
    """What to run.

    Attributes:
        policies: The options of each policy.
        scales: Further multiples of `disturbance_scale` for the Robust tasks, each run on the
            first `scale_episodes` seeds.
    """

    policies: dict[str, dict[str, Any]]
    envs: tuple[str, ...]
    seed: int
    episodes: int
    scales: tuple[float, ...] = ()
    scale_episodes: int = 3
    env_options: dict[str, Any] = field(default_factory=dict)


def run_sweep(sweep: Sweep, folder: Path, workers: int, scheduler: str | None = None) -> Document:
    """Run the episodes that the folder lacks, and return all those that the sweep asks for."""
    check_integer("workers", workers, 1)
    jobs, manifest, notes = _plan(sweep)
    _record_manifest(folder / "sweep.json", manifest)
    saved = folder / "episodes"
    missing = [job for job in jobs if not (saved / job.file_name).exists()]
    finished = run_on_cluster(missing, scheduler) if scheduler else run_locally(missing, workers)
    done = len(jobs) - len(missing)
    with closing(finished), tqdm(total=len(jobs), initial=done, unit="episode") as bar:
        for job, record in finished:
            write_document(saved / job.file_name, "episode", record)
            bar.update()
    settings = {
        key: getattr(sweep, key) for key in ("seed", "episodes", "scales", "scale_episodes")
    }
    machine = {"processor": platform.machine(), "cores": os.cpu_count(), "workers": workers}
    return {
        "settings": settings | {"machine": "a Dask cluster" if scheduler else machine},
        **manifest,
        **notes,
        "episodes": [read_document(saved / job.file_name, "episode") for job in jobs],
    }


def _plan(sweep: Sweep) -> tuple[list[Job], Document, Document]:
    """The jobs, the settings that determine their results, and notes for the report."""
    seeds = episode_seeds(sweep.seed, sweep.episodes)
    few = seeds[: check_integer("scale_episodes", sweep.scale_episodes, 1)]
    jobs: list[Job] = []
    manifest: Document = {"versions": package_versions(), "tasks": {}, "policies": {}}
    notes: Document = {"skipped": [], "training": []}
    for env_id in dict.fromkeys(sweep.envs):
        task = make_env(env_id, sweep.env_options).task
        manifest["tasks"][env_id] = describe_task(task)
        cases = {1.0: (sweep.env_options, seeds)}
        for scale in sweep.scales if task.settings.robust else ():
            scaled = sweep.env_options | {
                "disturbance_scale": scale * task.settings.disturbance_scale
            }
            make_env(env_id, scaled)  # A bad scale is refused before anything runs.
            cases.setdefault(float(scale), (scaled, few))
        for name, options in sweep.policies.items():
            variants = training_variants(name, options)
            try:
                costs = [_probe(env_id, sweep.env_options, *variant) for variant in variants]
            except OtherTaskError as error:
                notes["skipped"].append({"policy": name, "env": env_id, "reason": str(error)})
                continue
            notes["training"] += [{"policy": name, "env": env_id} | cost for cost in costs if cost]
            manifest["policies"][f"{name} on {env_id}"] = _identities(task, variants)
            jobs += [
                Job(name, index, env_id, scale, seed, *variant, env_options)
                for scale, (env_options, own_seeds) in cases.items()
                for index, variant in enumerate(variants)
                for seed in own_seeds
            ]
    for skipped in notes["skipped"]:
        if not any(job.policy == skipped["policy"] for job in jobs):
            raise InputError(skipped["reason"])
    return jobs, manifest, notes


def _identities(task: Task, variants: list[tuple[str, dict[str, Any]]]) -> list[Document]:
    return [policy_identity(source, task, options) for source, options in variants]


def _probe(env_id: str, env_options: dict[str, Any], source: str, options: Document) -> Document:
    """Build a policy once, so that a usage error stops the sweep. Returns an agent's cost."""
    try:
        _, policy = prepare(env_id, env_options, source, options)
    except InputError:
        raise
    except Exception:
        return {}  # The policy's own fault: its episodes will record it.
    if not isinstance(policy, AgentPolicy):
        return {}
    about = policy.agent.about
    return {key: about[key] for key in ("trained_steps", "cpu_seconds", "command")} | {
        "action_mode": policy.action_mode
    }


def _record_manifest(path: Path, manifest: Document) -> None:
    """New tasks and policies may join a folder. Those already in it must not have changed."""
    stored = read_document(path, "sweep") if path.exists() else {}
    if not stored and any(path.with_name("episodes").glob("*.json")):
        raise InputError(f"{path} is missing, so the settings of the saved episodes are unknown.")
    changed = []
    for section, entries in manifest.items():
        known = stored.setdefault(section, {})
        shared = {name: known[name] for name in entries if name in known}
        changed += differences(shared, {name: entries[name] for name in shared})
        known.update(entries)
    if changed:
        raise InputError(
            f"{path.parent} holds results made with other settings: {'; '.join(changed[:4])}. "
            "Choose another folder with --out."
        )
    write_document(path, "sweep", stored)
