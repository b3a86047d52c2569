"""The episodes in a sweep's folder, of any release, and what made them."""

import ast
import hashlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from baselines.storage.documents import Document, read_document, write_document
from baselines.task_identity import Same, TaskIdentity
from spine_gym import InputError

KEY = ("policy", "variant", "env", "scale", "seed")


@dataclass
class Run:
    """One policy on one task.

    Attributes:
        id: Marks its episodes. It is new whenever they must be run again.
        options: The `repr` of each.
        variants: The source and options of each training seed.
        files: The hash of each file that it depends on.
        training: The cost of each variant that is an agent.
        published: Whether the episodes came with spine-gym, from another machine.
        given: What the policy says that it had to start from.
        cpu_seconds: What it says that its tuning or training cost, for each training seed.
        stale: Why its episodes may not be what the policy would give now, if that is known.
        caveats: What a reader of its score must be told, as that it was trained on another task.
    """

    policy: str
    env: str
    id: str
    source: str
    options: dict[str, str]
    variants: list[str]
    software: Document
    files: dict[str, str] = field(default_factory=dict)
    training: list[Document] = field(default_factory=list)
    published: bool = False
    given: str = ""
    cpu_seconds: float | None = None
    stale: str = ""
    caveats: list[str] = field(default_factory=list)

    def is_like(self, other: "Run") -> bool:
        """Whether the two runs' episodes may share a row."""
        same = ("source", "options", "variants", "software")
        shared = self.files.keys() & other.files.keys()
        return all(getattr(self, name) == getattr(other, name) for name in same) and all(
            self.files[name] == other.files[name] for name in shared
        )


@dataclass
class Archive:
    """Runs by (policy, env), and episodes by `KEY`."""

    tasks: dict[str, Document] = field(default_factory=dict)
    runs: dict[tuple[str, str], Run] = field(default_factory=dict)
    episodes: dict[tuple[object, ...], Document] = field(default_factory=dict)
    skipped: list[Document] = field(default_factory=list)
    settings: Document = field(default_factory=dict)
    versions: Document = field(default_factory=dict)

    def add_task(self, env: str, description: Document, where: Path, advice: str) -> None:
        stored = TaskIdentity(self.tasks.setdefault(env, description))
        if changed := stored.differences(TaskIdentity(description), Same.SETTINGS):
            raise InputError(
                f"{where} holds results of {env} made with other settings: "
                f"{'; '.join(changed[:4])}. {advice}"
            )

    def add(self, run: Run, episodes: Iterable[Document] = ()) -> None:
        self.runs[run.policy, run.env] = run
        for episode in episodes:
            own = episode | {"policy": run.policy, "run": run.id}
            self.episodes[key_of(own)] = own

    def episodes_of(self, run: Run) -> list[Document]:
        own = (run.policy, run.env)
        return [e for e in self.episodes.values() if (e["policy"], e["env"]) == own]

    def manifest(self) -> Document:
        return {
            "versions": self.versions,
            "settings": self.settings,
            "tasks": self.tasks,
            "runs": [asdict(run) for run in self.runs.values()],
            "skipped": self.skipped,
        }

    def save_manifest(self, folder: Path) -> None:
        write_document(folder / "sweep.json", "sweep", self.manifest())

    def save(self, folder: Path) -> None:
        self.save_manifest(folder)
        for episode in self.episodes.values():
            save_episode(folder, episode)


def key_of(episode: Document) -> tuple[object, ...]:
    return tuple(episode[name] for name in KEY)


def episode_path(folder: Path, episode: Document) -> Path:
    key = repr({name: episode[name] for name in KEY})
    return folder / "episodes" / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.json"


def save_episode(folder: Path, episode: Document) -> None:
    write_document(episode_path(folder, episode), "episode", episode)


def from_manifest(manifest: Document, episodes: Iterable[Document]) -> Archive:
    """Episodes of a run that has been replaced are left out."""
    runs = list(map(_stored_run, manifest["runs"])) if "runs" in manifest else _v1_runs(manifest)
    notes = {name: manifest[name] for name in ("skipped", "settings") if name in manifest}
    archive = Archive(manifest["tasks"], versions=manifest["versions"], **notes)
    archive.runs = {(run.policy, run.env): run for run in runs}
    for episode in episodes:
        run = archive.runs.get((episode["policy"], episode["env"]))
        if run and run.id == episode.get("run", ""):
            archive.episodes[key_of(episode)] = episode
    return archive


def open_archive(folder: Path) -> Archive:
    """What a folder holds, which may be nothing. One with only results.json has no traces."""
    manifest, results = folder / "sweep.json", folder / "results.json"
    saved = sorted((folder / "episodes").glob("[!.]*.json"))
    if saved and not manifest.exists():
        raise InputError(f"{manifest} is missing, so the settings of the episodes are unknown.")
    try:
        if results.exists() and not saved:
            document = read_document(results, "benchmark")
            return from_manifest(document, document["episodes"])
        if not manifest.exists():
            return Archive()
        document = read_document(manifest, "sweep")
        if "runs" not in document and results.exists():  # Version 1 kept these only there.
            finished = read_document(results, "benchmark")
            document |= {name: finished[name] for name in ("settings", "skipped", "training")}
        return from_manifest(document, (read_document(path, "episode") for path in saved))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder} holds a damaged sweep ({error!r}).") from None


def merged(archives: dict[Path, Archive]) -> Archive:
    """All the episodes. Where one label means two things, the later gets its folder's name too."""
    whole = Archive()
    for folder, archive in archives.items():
        for env, task in archive.tasks.items():
            whole.add_task(env, task, folder, "One table cannot hold both: report them apart.")
        taken = {
            run.policy
            for run in archive.runs.values()
            for other in whole.runs.values()
            if other.policy == run.policy and not _same_policy(run, other)
        }
        for run in archive.runs.values():
            label = f"{run.policy} ({folder})" if run.policy in taken else run.policy
            known = whole.runs.get((label, run.env)) or replace(run, policy=label)
            episodes = archive.episodes_of(run)
            whole.add(known, [e for e in episodes if _is_news(whole, e | {"policy": label})])
        whole.skipped += [item for item in archive.skipped if item not in whole.skipped]
        whole.settings = whole.settings or archive.settings
        whole.versions = whole.versions or archive.versions
    return whole


def _same_policy(run: Run, other: Run) -> bool:
    if run.env == other.env:
        return run.is_like(other)
    return run.is_like(replace(other, variants=run.variants, software=run.software))


def _is_news(archive: Archive, episode: Document) -> bool:
    known = archive.episodes.get(key_of(episode))
    return known is None or bool(known.get("crashed"))


def _stored_run(stored: Document) -> Run:
    """Versions 2 and 3 also listed the files that a policy wrote, whose hashes mean nothing."""
    own, written = dict(stored), stored.get("written", ())
    own.pop("written", None)
    own["files"] = {k: known for k, known in own.get("files", {}).items() if k not in written}
    return Run(**own)


def _v1_runs(manifest: Document) -> list[Run]:
    """Version 1 named a policy by its source, and kept only its options and one hash."""
    runs = []
    for name, identities in manifest["policies"].items():
        policy, _, env = name.rpartition(" on ")
        try:
            options = {k: repr(v) for k, v in ast.literal_eval(identities[0]["options"])}
        except (ValueError, SyntaxError):
            options = {"options": identities[0]["options"]}
        if len(identities) > 1:
            options.pop("training_seed", None)
        costs = [
            c for c in manifest.get("training", ()) if (c["policy"], c["env"]) == (policy, env)
        ]
        variants = [repr(identity) for identity in identities]
        runs.append(
            Run(policy, env, "", policy, options, variants, manifest["versions"], training=costs)
        )
    return runs
