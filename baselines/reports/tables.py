"""The content of the report's tables, from each task's declared metrics."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from baselines.evaluation.metrics import POLICY_METRICS
from baselines.reports.board import Board, seed_text
from baselines.reports.formats import Table, interval, number
from baselines.storage.documents import Document
from spine_gym.envs.registration import short_name
from spine_gym.tasks.scoring import RETURN, Metric

_MARKS = {
    "†": "† Has failed episodes.",
    "‡": "‡ Gave no command on some steps, where a fallback towards open loop acted instead.",
}


def headlines(board: Board) -> list[Table]:
    """One table for each suite."""
    return _suite_tables(board, "", None, partial(_cell, board))


def worst_tables(board: Board) -> list[Table]:
    """For each suite, the first headline metric of each policy's worst episode."""

    def cell(env: str, policy: str, metric: Metric) -> str:
        return _worst(board.rows[env].get(policy), metric, 1)

    return _suite_tables(board, ", the worst episode", 1, cell)


def _suite_tables(
    board: Board, subject: str, most: int | None, cell: Callable[[str, str, Metric], str]
) -> list[Table]:
    """With a column for up to `most` of each task's headline metrics."""
    tables = []
    for suite, envs in board.suites().items():
        columns = [(env, metric) for env in envs for metric in _headline_metrics(board, env)[:most]]
        alike = len({metric for _, metric in columns}) == 1
        heading = [board.task_name(e) + f": {m.heading}" * (not alike) for e, m in columns]
        rows = [
            [board.name(policy), *(cell(env, policy, metric) for env, metric in columns)]
            for policy in board.order(envs)
        ]
        title = f"{suite.capitalize()} tasks{subject}" + f": {columns[0][1].heading}" * alike
        tables.append(Table(title, [["Policy", *heading], *rows], _notes(board, envs, rows)))
    return tables


def versus_tables(board: Board) -> list[Table]:
    """Each of the user's policies against each other policy, on each task."""
    tables = []
    for policy in board.own_policies():
        for env, rows in board.rows.items():
            metrics = [*_headline_metrics(board, env), RETURN]
            ranking = board.scoring(env).metric(board.scoring(env).ranked_by)
            body = []
            for other in rows:
                if gap := board.difference(env, policy, other, ranking.name):
                    gaps = (board.difference(env, policy, other, m.name) or {} for m in metrics)
                    verdict = _verdict(gap, ranking, rows[policy], rows[other])
                    body.append([board.name(other), verdict, *map(interval, gaps)])
            heading = ["Against", f"By {ranking.label}", *(metric.heading for metric in metrics)]
            title = f"{board.name(policy)} less each other policy, on {board.task_name(env)}"
            tables += [Table(title, [heading, *body], board.notes([env]))] * bool(body)
    return tables


def task_tables(board: Board, env: str) -> list[Table]:
    scoring, rows, tables = board.scoring(env), board.rows[env], []
    ranking, first = scoring.metric(scoring.ranked_by), next(iter(rows))
    lead = _headline_metrics(board, env)[0]
    for group in ("results", "effort", "compute"):
        metrics = [m for m in (*scoring.metrics, *POLICY_METRICS) if m.table == group]
        heading = ["Policy", *(metric.heading for metric in metrics)]
        body = [[board.name(p), *(_score(row, m) for m in metrics)] for p, row in rows.items()]
        if group == "results":
            heading += [f"{ranking.heading} less the first's", f"Worst episodes: {lead.heading}"]
            for cells, (policy, row) in zip(body, rows.items(), strict=True):
                gap = board.difference(env, policy, first, ranking.name)
                cells += [interval(gap) if gap else "", _worst(row, lead, 3)]
        title = f"{board.task_name(env)}, {seed_text(board.seeds(env))}: {group}"
        tables.append(Table(title, [heading, *body], _notes(board, [env], body)))
    return tables


def training_tables(board: Board) -> list[Table]:
    runs: dict[tuple[str, ...], list[Document]] = defaultdict(list)
    for run in board.results["training"]:
        if "trained_steps" in run:
            runs[board.name(run["policy"]), board.task_name(run["env"]), run["action_mode"]].append(
                run
            )
    costs = [
        [*key, str(len(own))]
        + [f"{np.mean([run[c] for run in own]):,.0f}" for c in ("trained_steps", "cpu_seconds")]
        for key, own in sorted(runs.items())
    ]
    heading = ["Policy", "Task", "Actions", "Seeds", "Steps per seed", "CPU seconds per seed"]
    return [Table("Training cost", [heading, *costs], board.notes(list(board.rows)))] * bool(costs)


def fallback_warnings(board: Board) -> list[str]:
    return [
        f"{policy} gave no command on {number(row['solver_failures']['value'])} steps of an "
        f"episode of {short_name(env)}, on average. Those steps score a fallback, not the policy."
        for env, rows in board.rows.items()
        for policy, row in rows.items()
        if row["solver_failures"]["value"]
    ]


def _headline_metrics(board: Board, env: str) -> list[Metric]:
    scoring = board.scoring(env)
    return [scoring.metric(name) for name in scoring.headline]


def _cell(board: Board, env: str, policy: str, metric: Metric) -> str:
    row = board.rows[env].get(policy)
    if row is None or row["crashed"]:
        return "crashed" if row else ""
    marks = "†" * (row["failed"]["value"] > 0) + "‡" * (row["solver_failures"]["value"] > 0)
    return (
        number(metric.factor * row[metric.name]["value"])
        + marks
        + "§" * (row["seeds"] != board.seeds(env))
    )


def _score(row: Document, metric: Metric) -> str:
    if row["crashed"]:
        return "crashed"
    return interval(row[metric.name], metric.factor) if metric.name in row else "not recorded"


def _worst(row: Document | None, metric: Metric, count: int) -> str:
    if row is None or row["crashed"]:
        return "crashed" if row else ""
    return ", ".join(
        number(metric.factor * episode[metric.name])
        + "†" * bool(episode["failure_reason"])
        + f" (seed {episode['seed']}"
        + f"/{episode['variant']}" * (row["training_seeds"] > 1)
        + ")"
        for episode in row["worst"][:count]
    )


def _verdict(gap: Document, metric: Metric, own: Document, other: Document) -> str:
    if len(set(own["seeds"]) & set(other["seeds"])) < 2:
        return "too few episodes"
    if gap["low"] <= 0 <= gap["high"]:
        return "no clear difference"
    return "better" if (gap["value"] > 0) == (metric.better == "higher") else "worse"


def _notes(board: Board, envs: list[str], rows: list[list[str]]) -> list[str]:
    text = "".join(cell for row in rows for cell in row[1:])
    uneven = [
        f"§ {policy} ran {seed_text(row['seeds'])} of {short_name(env)}, where others ran "
        f"{seed_text(board.seeds(env))}. Paired differences use the seeds that both have."
        for env in envs
        for policy, row in board.rows[env].items()
        if row["seeds"] != board.seeds(env)
    ]
    return [note for mark, note in _MARKS.items() if mark in text] + uneven + board.notes(envs)
