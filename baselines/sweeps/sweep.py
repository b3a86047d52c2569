"""Runs policies × tasks × seeds into a folder, from which a stopped sweep resumes."""

import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

from baselines.contract.sources import add_files
from baselines.storage.documents import Document
from baselines.storage.versions import package_versions
from baselines.sweeps import freshness, published
from baselines.sweeps.archive import Archive, Run, key_of, open_archive, save_episode
from baselines.sweeps.plan import Planned, Sweep, cases_of, plan
from baselines.sweeps.pools import Runner
from spine_gym import InputError
from spine_gym.checks import check_choice
from spine_gym.progress import Progress


def run_sweep(
    sweep: Sweep, folder: Path, runner: Runner, machine: Document
) -> tuple[Archive, bool]:
    """Run what the folder lacks. Returns all that it holds, and whether every policy ran well."""
    archive = open_archive(folder)
    labels = [entry.label for entry in sweep.entries]
    for label in sweep.rerun:
        check_choice("policy in --rerun", label, labels)
    cases = {env: cases_of(sweep, env) for env in sweep.envs}
    for env, own in cases.items():
        freshness.renew_task(archive, folder, env, own[0].task, print)
    baselines = _published(sweep, {env: archive.tasks[env] for env in cases})
    planned, skipped = plan(sweep, cases, runner)
    for item in skipped:
        if not any(each.run.policy == item["policy"] for each in planned) and not sweep.optional:
            raise InputError(item["reason"])
    freshness.reconcile(archive, folder, planned, sweep.rerun, runner, print)
    asked = {(label, env) for label in labels for env in cases}
    archive.skipped = [s for s in archive.skipped if (s["policy"], s["env"]) not in asked] + skipped
    names = ("seed", "episodes", "scales", "scale_episodes")
    archive.settings = {name: getattr(sweep, name) for name in names} | {"machine": machine}
    archive.versions = package_versions()
    _add_published(archive, folder, baselines)
    freshness.mark_stale(archive)
    archive.save_manifest(folder)
    count = _announce(archive, planned, machine.get("workers"))
    is_sound = _run(archive, folder, planned, runner, count)
    freshness.mark_stale(archive)
    archive.save_manifest(folder)
    return archive, is_sound


def _published(sweep: Sweep, tasks: dict[str, Document]) -> list[tuple[Run, list[Document]]]:
    if sweep.against is None:
        return []
    found, reasons = published.matching(sweep.against, tasks, sweep.seeds_on)
    if not found:
        cause = " ".join(reasons[:2]) or "None of them was published on these tasks."
        raise InputError(f"--against has nothing to add. {cause} Run them with --policy instead.")
    for reason in reasons:
        print(f"warning: {reason} Run it with --policy instead.", file=sys.stderr)
    scales = {1.0, *sweep.scales}
    return [(run, [e for e in episodes if e["scale"] in scales]) for run, episodes in found]


def _add_published(archive: Archive, folder: Path, found: list[tuple[Run, list[Document]]]) -> None:
    taken = {run.policy for run in archive.runs.values() if not run.published}
    for run, episodes in found:
        label = f"{run.policy} (published)" if run.policy in taken else run.policy
        known = archive.runs.get((label, run.env))
        for episode in archive.episodes_of(known) if known and known.id != run.id else ():
            del archive.episodes[key_of(episode)]
        new = [e for e in episodes if key_of(e | {"policy": label}) not in archive.episodes]
        archive.add(replace(run, policy=label), new)
        for episode in new:
            save_episode(folder, archive.episodes[key_of(episode | {"policy": label})])
    if found:
        names = ", ".join(dict.fromkeys(run.policy for run, _ in found))
        print(f"Using the published episodes of {names}, which were timed on another machine.")


def _announce(archive: Archive, planned: list[Planned], workers: int | None) -> int:
    """Say what is reused and what will run. Returns the number of episodes to run."""
    reused: Counter[str] = Counter()
    count, seconds, unknown = 0, 0.0, set()
    for each in planned:
        run = each.run
        done = sum(each.covers(e) and not e.get("crashed") for e in archive.episodes_of(run))
        reused[run.policy] += done
        count += each.size - done
        if (run.source, run.env) in published.episode_seconds():
            seconds += (each.size - done) * published.episode_seconds()[run.source, run.env]
        elif done < each.size:
            unknown.add(run.policy)
    kept = {r.policy for r in archive.runs.values() if not r.published} - reused.keys()
    if +reused:
        listed = ", ".join(f"{number} of {label}" for label, number in (+reused).items())
        print(f"Reused {reused.total()} episodes: {listed}. --rerun LABEL runs a policy's again.")
    for label in sorted(kept):
        causes = [run.stale for run in archive.runs.values() if run.policy == label and run.stale]
        note = f", though {causes[0]}" if causes else ""
        print(f"Reused the stored episodes of {label}, from an earlier command{note}.")
    estimate = ""
    if seconds and workers:
        minutes = seconds / workers / 60
        estimate = f", which will take about {minutes:,.0f} minutes" if minutes >= 1.5 else ""
        estimate += f" and the time of {', '.join(sorted(unknown))}" * bool(estimate and unknown)
    print(f"Running {count:,} episodes{estimate}.", flush=True)
    return count


def _run(
    archive: Archive, folder: Path, planned: list[Planned], runner: Runner, count: int
) -> bool:
    crashed: set[str] = set()
    edited: set[str] = set()
    extended: set[tuple[str, str]] = set()  # The runs that have got new episodes
    jobs = (
        job
        for each in planned
        for job in each.jobs()
        if archive.episodes.get(key_of(job.key), {"crashed": True}).get("crashed")
        and job.policy not in edited
    )
    with Progress(count, "episode") as progress:
        for job, result in runner(jobs):
            run = archive.runs[job.policy, job.env]
            known = len(run.files)
            if changed := add_files(run.files, result.files):
                if job.policy not in edited:
                    progress.say(
                        f"error: {changed[0]} changed while {job.policy} ran, or a worker has "
                        "another copy. Its further episodes were dropped: run the command again."
                    )
                edited.add(job.policy)
                continue
            if result.traceback and job.policy not in crashed:
                crashed.add(job.policy)
                progress.say(
                    f"{job.policy} crashed on {job.env}, seed {job.seed}. It will be tried again "
                    f"on the next run.\n{result.traceback}"
                )
            extended.add((job.policy, job.env))
            if len(run.files) > known:
                archive.save_manifest(folder)
            archive.add(run, [result.record])
            save_episode(folder, archive.episodes[key_of(job.key)])
            progress.advance()
    doubted = [p for p in planned if (p.run.policy, p.run.env) in extended]
    doubted = [p for p in doubted if p.run.policy not in edited and p.run.files]
    for key, cause in freshness.unrepeatable(archive, doubted, runner).items():
        archive.runs[key].stale = "it did not repeat its own episodes as the sweep ended"
        print(f"warning: {key[0]} may have changed while it ran: {cause}.", file=sys.stderr)
    return not (crashed or edited)
