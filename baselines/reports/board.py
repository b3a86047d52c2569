"""A view of results.json that names tasks and policies by all that sets them apart."""

from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np

from baselines.catalog.registry import is_stock
from baselines.reports.analysis import option_text, score_metric, scoring_of
from baselines.reports.intervals import FEWEST_EPISODES
from baselines.storage.documents import Document
from spine_gym import SUITES
from spine_gym.envs.registration import short_name
from spine_gym.tasks.scoring import Declared, Metric


def policy_name(label: str, source: str, options: dict[str, str]) -> str:
    """A label stands alone, and a note explains it. A plain name carries its options."""
    return f"{label} ({option_text(options)})" if options and label == source else label


def policy_note(label: str, source: str, options: dict[str, str]) -> str:
    if label == source:
        return ""
    return f"{label} is {source}" + f" with {option_text(options)}" * bool(options) + "."


def seed_text(seeds: list[int] | range) -> str:
    if len(seeds) == 1:
        return f"seed {seeds[0]}"
    gaps = f"{len(seeds)} of " * (seeds[-1] - seeds[0] >= len(seeds))
    return f"{gaps}seeds {seeds[0]} to {seeds[-1]}"


class Board:
    """Attributes: `rows` is the leaderboard by task and then by policy, best first."""

    def __init__(self, results: Document) -> None:
        self.results, self.changes = results, results.get("task_changes", {})
        self.rows: dict[str, dict[str, Document]] = {env: {} for env in results["tasks"]}
        for row in results["leaderboard"]:
            self.rows[row["env"]][row["policy"]] = row
        self.runs = {run["policy"]: run for run in results["runs"]}
        self._runs_on = {(run["policy"], run["env"]): run for run in results["runs"]}
        self._pairs = {(p["env"], p["policy"], p["versus"]): p for p in results["differences"]}

    def scoring(self, env: str) -> Declared:
        return scoring_of(self.results["tasks"][env])

    def metric(self, env: str) -> Metric:
        """The metric whose interquartile mean is the task's score."""
        return self.scoring(env).metric(next(iter(self.rows[env].values()))["score_metric"])

    def suites(self) -> dict[str, list[str]]:
        """Group the tasks. One that is in two suites goes with the one that is more complete."""
        ranked = sorted(
            SUITES, key=lambda s: (np.isin(SUITES[s], [*self.rows]).mean(), s == "core")
        )
        homes = {env: suite for suite in ranked for env in SUITES[suite]}
        groups = defaultdict(list)
        order = [env for suite in ("core", *SUITES) for env in SUITES[suite] if homes[env] == suite]
        for env in sorted(self.rows, key=lambda env: [*order, env].index(env)):
            groups[homes.get(env, short_name(env))].append(env)
        for envs in groups.values():  # Methods differ most where the plant is uncertain.
            envs.sort(key=lambda env: not self.results["tasks"][env].get("robust"))
        return groups

    def task_name(self, env: str) -> str:
        return short_name(env) + " (changed)" * bool(self.changes[env])

    def name(self, policy: str) -> str:
        run = self.runs[policy]
        return policy_name(policy, run["source"], run["options"])

    def given(self, policy: str, envs: Iterable[str]) -> str:
        """What a policy says that it had to start from, on these tasks."""
        said = dict.fromkeys(run["given"] or "not stated" for run in self._runs(policy, envs))
        return " / ".join(said)

    def cost(self, policy: str, envs: Iterable[str]) -> str:
        """The CPU time of its tuning, or of one training run, from the least to the most."""
        costs = [run["cpu_seconds"] for run in self._runs(policy, envs)]
        if not (known := [seconds for seconds in costs if seconds is not None]):
            return "not recorded"
        unit, size = ("min", 60) if max(known) >= 180 else ("s", 1)
        ends = dict.fromkeys(
            f"{s / size:.{1 if 0 < s < 10 * size else 0}f}" for s in (min(known), max(known))
        )
        return f"{' to '.join(ends)} {unit}" if max(known) else "none"

    def run(self, policy: str, env: str) -> Document:
        return dict(self._runs_on[policy, env])

    def stale(self, policy: str, env: str) -> str:
        return str(self._runs_on[policy, env]["stale"])

    def _runs(self, policy: str, envs: Iterable[str]) -> list[Document]:
        return [self._runs_on[policy, env] for env in envs if (policy, env) in self._runs_on]

    def leaders(self, env: str, policies: list[str]) -> list[str]:
        """Return the best of some policies, and those that are not clearly worse.

        There are none with no rival, or with too few episodes for any verdict.
        """
        rows = [row for p, row in self.rows[env].items() if p in policies and not row["crashed"]]
        if len(rows) < 2 or rows[0]["episodes"] < FEWEST_EPISODES:
            return []
        return [rows[0]["policy"], *rows[0]["tied_with"]]

    def seeds(self, env: str) -> list[int]:
        """Those of the policy that has the most."""
        return list(max((row["seeds"] for row in self.rows[env].values()), key=len))

    def order(self, envs: Iterable[str], only: Collection[str] | None = None) -> list[str]:
        """Policies by the mean, over their tasks, of the share of rivals that beat them.

        A policy is left out if it is not in `only`, or if it only repeats another that is.
        """
        places, shown = defaultdict(list), set[str]()
        for env in envs:
            for policy, row in self.rows[env].items():
                places[policy].append((row["rank"] - 0.5) / len(self.rows[env]))
                if policy in (only or self.runs) and row["repeats"] not in (only or self.runs):
                    shown.add(policy)
        return sorted(shown, key=lambda policy: (np.mean(places[policy]), policy))

    def own_policies(self) -> list[str]:
        """Those that are not our baselines as they come, or all that ran beside published ones."""
        ran = {policy: run for policy, run in self.runs.items() if not run["published"]}
        own = [p for p, run in ran.items() if not is_stock(run["source"]) or run["options"]]
        return own or (list(ran) if len(ran) < len(self.runs) else [])

    def difference(
        self, env: str, policy: str, other: str, metric: str = "score"
    ) -> Document | None:
        """The paired difference of `policy` less `other`."""
        if gap := self._pairs.get((env, policy, other), {}).get(metric):
            return dict(gap)
        if gap := self._pairs.get((env, other, policy), {}).get(metric):
            ends = {"value": -gap["value"], "low": -gap["high"], "high": -gap["low"]}
            chance = 1 - gap["probability_of_improvement"]
            return ends | {"clear": gap["clear"], "probability_of_improvement": chance}
        return None

    def notes(self, envs: list[str]) -> list[str]:
        """All that a reader of these tasks' results must know beside the names."""
        notes = [f"{short_name(e)} is changed: {self.changes[e]}." for e in envs if self.changes[e]]
        if older := [e for e in envs if self.metric(e) != score_metric(self.results["tasks"][e])]:
            tasks = ", ".join(map(short_name, older))
            notes.append(f"Older episodes have no settled error, so {tasks} ranks by RMS error.")
        runs = [run for run in self.results["runs"] if run["env"] in envs]
        ran = [run for run in runs if not run["published"]]
        notes += [policy_note(run["policy"], run["source"], run["options"]) for run in ran]
        notes += [f"¶ {r['policy']} is out of date: {r['stale']}." for r in runs if r["stale"]]
        for run in runs:
            notes += [f"* {run['policy']} {text}." for text in run.get("caveats", ())]
            recipes = {(cost.get("algo"), cost["action_mode"]) for cost in run["training"]}
            if len(recipes) > 1:
                notes.append(f"{run['policy']} pools runs of different algorithms or action modes.")
        if shipped := list(dict.fromkeys(run["policy"] for run in runs if run["published"])):
            notes.append(f"Published episodes, timed on another machine: {', '.join(shipped)}.")
        for run in ran if len({str(run["software"]) for run in ran}) > 1 else ():
            own = run["software"]
            changed = [f"{k} {v}" for k, v in own.items() if v != self.results["versions"].get(k)]
            notes.append(f"{run['policy']} ran on {', '.join(changed) or 'an earlier build'}.")
        return [note for note in dict.fromkeys(notes) if note]
