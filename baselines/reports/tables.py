"""The content of the report's tables, from each task's declared metrics."""

import itertools
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from baselines.evaluation.metrics import FAILED, POLICY_METRICS
from baselines.reports.board import Board, seed_text
from baselines.reports.formats import Table, interval, number
from baselines.reports.intervals import FEWEST_EPISODES
from baselines.storage.documents import Document
from spine_gym.envs.registration import short_name
from spine_gym.tasks.scoring import Metric

_MARKS = {
    "★": "★ The best, or not clearly worse than the best.",
    "†": "† The episode failed.",
    "‡": "‡ Gave no command on some steps, where a fallback towards open loop acted instead.",
}
_ABOUT = ("Given", "CPU cost")


def overviews(board: Board) -> list[Table]:
    """Return a table of scores for each suite that has several tasks here."""
    suites = {f"{name.capitalize()} tasks": envs for name, envs in board.suites().items()}
    return [scores_table(board, title, envs) for title, envs in suites.items() if len(envs) > 1]


def scores_table(
    board: Board, title: str, envs: list[str], only: Collection[str] | None = None
) -> Table:
    """Return a column for each task's score, with any failures. `only` picks the policies."""
    policies, alike = board.order(envs, only), len(set(map(board.metric, envs))) == 1

    def cell(env: str, policy: str) -> str:
        if not (row := board.rows[env].get(policy)):
            return ""
        failed = 100 * row["failure_rate"]["value"] * (not row["crashed"])
        return _score(board, env, policy, policies) + f" ({number(failed)}% fail)" * bool(failed)

    heading = [board.task_name(e) + f": {board.metric(e).heading}" * (not alike) for e in envs]
    rows = [[board.name(p), *(cell(e, p) for e in envs), *_about(board, p, envs)] for p in policies]
    title += f": {board.metric(envs[0]).heading}" * alike
    return Table(title, [["Policy", *heading, *_ABOUT], *rows], _notes(board, envs, rows))


def paper_table(board: Board) -> Table:
    """Return the one table to paste in a paper. Its caption keeps only what its marks need."""
    envs = [env for own in board.suites().values() for env in own]
    table, whole = scores_table(board, "Scores", envs), board.results["aggregate"]
    text = "".join(cell for row in table.rows[1:] for cell in row[1:-2])
    marks = {"★": "Best, or tied.", "‡": "Used a fallback.", "§": "Other seeds."}
    marks |= {"¶": "Out of date.", "*": "Made for another task, or stopped early."}
    notes = ["Each is an interquartile mean over episodes, with its 95% interval."]
    notes += [f"{mark} {note}" for mark, note in marks.items() if mark in text]
    notes += [f"{short_name(e)} has {own}." for e, own in board.changes.items() if own]

    heading = [*table.rows[0], FAILED.heading, "Episodes", "Training seeds"]
    rows = {
        policy: [*cells, *_sample_cells(board, policy, envs)]
        for policy, cells in zip(board.order(envs), table.rows[1:], strict=True)
    }
    if whole:
        scores = {row["policy"]: interval(row["score"]) for row in whole["rows"] if "score" in row}
        heading.insert(1, "Aggregate")
        for policy, cells in rows.items():
            cells.insert(1, scores.get(policy, ""))
        rows = {policy: rows[policy] for policy in (*scores, *rows) if policy in rows}
        notes.append(
            f"The aggregate is over {len(whole['tasks'])} tasks, by version {whole['anchors']} of "
            "the anchors."
        )
    return Table(table.title, [heading, *rows.values()], notes)


def _sample_cells(board: Board, policy: str, envs: list[str]) -> list[str]:
    """Return a policy's mean failure rate, and its episodes and training seeds on each task."""
    rows = [board.rows[env][policy] for env in envs if policy in board.rows[env]]
    cells = [number(100 * float(np.mean([row["failure_rate"]["value"] for row in rows])))]
    for key in ("episodes", "training_seeds"):
        fewest, most = min(row[key] for row in rows), max(row[key] for row in rows)
        cells.append(str(most) if fewest == most else f"{fewest} to {most}")
    return cells


def ranking_table(board: Board, env: str, only: Collection[str] | None = None) -> Table:
    """Return one task's scores, with the failure rate and the worst episodes beside each."""
    metric, policies, rows = board.metric(env), board.order([env], only), []
    for policy in policies:
        row = board.rows[env][policy]
        cells = [_score(board, env, policy, policies), interval(row["failure_rate"], 100)]
        cells += [_worst(row, metric), *_about(board, policy, [env])]
        rows.append([board.name(policy), *cells])
    heading = ["Policy", f"Score: {metric.heading}", FAILED.heading, "Worst (seed)", *_ABOUT]
    title = f"{board.task_name(env)}, {seed_text(board.seeds(env))}"
    return Table(title, [heading, *rows], _notes(board, [env], rows))


def versus_tables(board: Board) -> list[Table]:
    """Each of the user's policies against each other policy, on each task."""
    tables = []
    pairs = itertools.product(board.own_policies(), board.rows)
    for policy, env in ((policy, env) for policy, env in pairs if policy in board.rows[env]):
        metric, body = board.metric(env), []
        for other in board.order([env]):
            if gap := board.difference(env, policy, other):
                cells = [_verdict(board, env, policy, other), interval(gap, metric.factor)]
                cells.append(f"{100 * gap['probability_of_improvement']:.0f}")
                body.append([_name(board, env, other), *cells, *_about(board, other, [env])])
        heading = ["Against", "Verdict", metric.heading, "Probability of improvement (%)", *_ABOUT]
        own, task = _name(board, env, policy), board.task_name(env)
        title = f"The difference between {own} and each other policy, on {task}"
        tables += [Table(title, [heading, *body], board.notes([env]))] * bool(body)
    return tables


def task_tables(board: Board, env: str) -> list[Table]:
    """Return a task's other metrics. A heavy tail leaves their means with no sound interval."""
    every, tables = (*board.scoring(env).metrics, *POLICY_METRICS), []
    for group in ("results", "effort", "compute"):
        metrics = [m for m in every if m.table == group and m.pool != "iqm"]
        body = [
            [_name(board, env, p), *(_value(board.rows[env][p], metric) for metric in metrics)]
            for p in board.order([env])
        ]
        heading = ["Policy", *(metric.heading for metric in metrics)]
        tables.append(
            Table(f"{board.task_name(env)}: {group}, over all episodes", [heading, *body])
        )
    return tables


def training_tables(board: Board) -> list[Table]:
    runs: dict[tuple[str, ...], list[Document]] = defaultdict(list)
    for run in board.results["training"]:
        if "trained_steps" in run:
            names = board.name(run["policy"]), board.task_name(run["env"])
            runs[*names, run["action_mode"]].append(run)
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


def _about(board: Board, policy: str, envs: list[str]) -> list[str]:
    return [board.given(policy, envs), board.cost(policy, envs)]


def _name(board: Board, env: str, policy: str) -> str:
    return board.name(policy) + "¶" * bool(board.stale(policy, env))


def _score(board: Board, env: str, policy: str, rivals: list[str]) -> str:
    row = board.rows[env][policy]
    marks = {
        "‡": row["solver_failures"]["value"] > 0,
        "§": row["seeds"] != board.seeds(env) or row["episodes_run"] > row["episodes"],
        "¶": board.stale(policy, env),
        "*": board.run(policy, env).get("caveats"),
        " ★": policy in board.leaders(env, rivals),
    }
    text = interval(row["score"], board.metric(env).factor) + "".join(m for m in marks if marks[m])
    return "crashed" if row["crashed"] else text


def _value(row: Document, metric: Metric) -> str:
    if row["crashed"] or metric.name not in row:
        return "crashed" if row["crashed"] else "not recorded"
    return number(metric.factor * row[metric.name]["value"])


def _worst(row: Document, metric: Metric) -> str:
    return ", ".join(
        number(metric.factor * episode[metric.name])
        + "†" * bool(episode["failure_reason"])
        + f" ({episode['seed']}"
        + f"/{episode['variant']}" * (row["training_seeds"] > 1)
        + ")"
        for episode in row["worst"][: 0 if row["crashed"] else 2]
    )


def _verdict(board: Board, env: str, policy: str, other: str) -> str:
    own, rival = board.rows[env][policy], board.rows[env][other]
    if len(set(own["seeds"]) & set(rival["seeds"])) < FEWEST_EPISODES:
        return "too few episodes"
    gap, failures = (board.difference(env, policy, other, k) or {} for k in ("score", FAILED.name))
    verdict = "better" if gap["probability_of_improvement"] > 0.5 else "worse"
    how_often = f", fails {'more' if failures['value'] > 0 else 'less'}" * failures["clear"]
    return (verdict if gap["clear"] else "no clear difference") + how_often


def _notes(board: Board, envs: list[str], rows: list[list[str]]) -> list[str]:
    text = "\n".join(cell for row in rows for cell in row[1:-2])
    notes = [note for mark, note in _MARKS.items() if mark in text]
    for env in envs:
        own, task = board.rows[env], short_name(env)
        if (same := [p for p, row in own.items() if row["repeats"]]) and len(envs) == 1:
            notes.append(f"Shown once, since tuning kept the defaults: {', '.join(same)}.")
        if len({tuple(row["seeds"]) for row in own.values()}) > 1:
            ran = "; ".join(
                f"{policy} ran {seed_text(row['seeds'])}" for policy, row in own.items()
            )
            notes.append(f"§ The rows of {task} are not on the same episodes: {ran}.")
        elif more := [p for p, row in own.items() if row["episodes_run"] > row["episodes"]]:
            notes.append(
                f"§ {task} is scored and ranked on {seed_text(board.seeds(env))}, which all its "
                f"rows share. The further episodes of {', '.join(more)} are left out."
            )
    return notes + board.notes(envs)
