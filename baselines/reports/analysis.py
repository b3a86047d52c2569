"""Turns stored episodes into the content of results.json."""

from collections.abc import Sequence
from dataclasses import replace

from baselines.catalog.registry import untuned
from baselines.reports import statistics
from baselines.reports.aggregate import aggregate
from baselines.storage.documents import Document
from baselines.sweeps.archive import Archive
from baselines.task_identity import Same, changed_settings
from spine_gym.envs.registration import TASKS, task_class
from spine_gym.tasks.scoring import RETURN, Declared, Metric


def scoring_of(description: Document) -> Declared:
    """A user's kind of task stores its metrics in its description, so a report needs no code."""
    if "scoring" in description:
        return Declared.from_declaration(description["scoring"])
    return task_class(description).scoring


def score_metric(description: Document, episodes: Sequence[Document] = ()) -> Metric:
    """Return the metric of a task's score. Older episodes have no settled error."""
    scoring = scoring_of(description)
    name = scoring.score_name(any(map(description.get, ("robust", "hardware", "kind"))))
    return scoring.metric(name if all(name in e for e in episodes) else scoring.ranked_by)


def option_text(options: dict[str, str]) -> str:
    return ", ".join(f"{name}={value}" for name, value in options.items())


def analyse(archive: Archive, seeds: dict[str, range]) -> Document:
    """Rank and pair the policies on each task. `seeds` narrows a task to those of one command."""
    sections: Document = {"leaderboard": [], "differences": [], "robustness": [], "episodes": []}
    tasks, scored = {}, dict[str, dict[str, statistics.Sample]]()
    metrics = {env: score_metric(description) for env, description in archive.tasks.items()}
    for env in dict.fromkeys(env for env in (*TASKS, *archive.tasks) if env in archive.tasks):
        description = archive.tasks[env]
        episodes = _chosen(archive, env, seeds.get(env))
        usual = statistics.samples_of(e for e in episodes if e["scale"] == 1)
        samples = {sample.policy: sample for sample in usual}
        if not samples:
            continue
        tasks[env], scoring = description, scoring_of(description)
        metrics[env] = ranking = score_metric(description, episodes)
        rows = statistics.leaderboard(list(samples.values()), scoring, ranking)
        sound = [row["policy"] for row in rows if not row["crashed"]]
        pairs = statistics.paired_differences([samples[p] for p in sound], scoring, ranking)
        scored[env] = {}
        for row in rows:
            if not row["crashed"]:
                whole = samples[row["policy"]]
                scored[env][whole.policy] = statistics.Sample(whole.records, set(row["seeds"]))
            row["tied_with"] = statistics.ties(row["policy"], pairs)
            row["repeats"] = _repeated(row, rows)
        scaled = [episode for episode in episodes if episode["policy"] in sound]
        found = {
            "leaderboard": rows,
            "differences": pairs,
            "robustness": statistics.robustness(scaled, scoring, ranking),
            "episodes": [{k: v for k, v in e.items() if k != "trace"} for e in episodes],
        }
        for name, own in found.items():
            sections[name] += [{"env": env} | row for row in own]
    shown = {(row["policy"], row["env"]) for row in sections["leaderboard"]}
    runs = [run for key, run in archive.runs.items() if key in shown]
    training = [{"policy": r.policy, "env": r.env} | cost for r in runs for cost in r.training]
    changes = {env: changed_settings(env, description) for env, description in tasks.items()}
    about = replace(archive, tasks=tasks, runs={(run.policy, run.env): run for run in runs})
    changed = [
        env for env, task in archive.tasks.items() if changed_settings(env, task, Same.RULES)
    ]
    policies = dict.fromkeys(run.policy for run in runs)
    sections["aggregate"] = aggregate(metrics, scored, policies, changed)
    return about.manifest() | {"task_changes": changes, "training": training} | sections


def _repeated(row: Document, rows: list[Document]) -> str:
    """Return the row that this one only repeats, as NAME+tuned does if it kept the defaults."""
    name = untuned(row["policy"])
    twin = next((each for each in rows if each["policy"] == name and each is not row), None)
    same = ("score", "seeds", RETURN.name)
    return name if twin and all(twin[key] == row[key] for key in same) else ""


def _chosen(archive: Archive, env: str, seeds: range | None) -> list[Document]:
    """A task's episodes in a fixed order. A policy with none of `seeds` keeps its own."""
    chosen = []
    for run in (run for run in archive.runs.values() if run.env == env):
        own = archive.episodes_of(run)
        own = [episode for episode in own if seeds is None or episode["seed"] in seeds] or own
        chosen += sorted(own, key=lambda e: (e["scale"] != 1, e["scale"], e["variant"], e["seed"]))
    return chosen
