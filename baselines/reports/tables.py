"""The content of the report's tables, from each task's declared metrics."""

from collections import defaultdict
from collections.abc import Callable, Collection

import numpy as np

from baselines.evaluation.metrics import FAILED, POLICY_METRICS
from baselines.reports.board import Board, seed_text
from baselines.reports.formats import Table, interval, number
from baselines.reports.statistics import FINISHED
from baselines.storage.documents import Document
from spine_gym import SUITES
from spine_gym.envs.registration import short_name
from spine_gym.tasks.scoring import RETURN, Metric

_MARKS = {
    "★": "★ The best in its column, or too close to the best to tell apart at the 95% level.",
    "†": "† Has failed episodes.",
    "‡": "‡ Gave no command on some steps, where a fallback towards open loop acted instead.",
}
_ABOUT = ("Given", "CPU cost")
_Cell = Callable[[str, str, Metric], str]


def headlines(board: Board) -> list[Table]:
    """Return a table for each suite, or for each task where a suite's tasks differ in kind."""
    tables = []
    for suite, envs in board.suites().items():
        if suite == "legged" or len(board.scoring(envs[0]).headline) > 1:
            tables += [falls_table(board, env) for env in envs]
        else:
            tables.append(scores_table(board, _suite_title(suite), envs))
    return tables


def scores_table(
    board: Board, title: str, envs: list[str], only: Collection[str] | None = None
) -> Table:
    """Return a column for each task's first headline metric. `only` picks the policies."""
    policies = _policies(board, envs, only)

    def cell(env: str, policy: str, metric: Metric) -> str:
        return _cell(board, env, policy, metric, metric.name, policies)

    return _task_columns(board, title, envs, policies, cell)


def falls_table(board: Board, env: str, only: Collection[str] | None = None) -> Table:
    """Return one task's failure rate, beside its metrics over the episodes that did not fail."""
    metrics, policies, rows = _headline_metrics(board, env), _policies(board, [env], only), []
    for policy in policies:
        cells = [_cell(board, env, policy, m, FINISHED + m.name, policies) for m in metrics]
        cells.append(_cell(board, env, policy, RETURN, RETURN.name, policies))
        rate = {
            end: round(100 * v, 1) for end, v in board.rows[env][policy]["failure_rate"].items()
        }
        rows.append([board.name(policy), interval(rate), *cells, *_about(board, policy, [env])])
    heading = ["Policy", "Failed (%)", *(m.heading for m in (*metrics, RETURN)), *_ABOUT]
    scope = "The return is over all episodes, and the other scores over those that did not fail."
    title = f"{board.task_name(env)}, {seed_text(board.seeds(env))}"
    return Table(title, [heading, *rows], [scope, *_notes(board, [env], rows)])


def worst_tables(board: Board) -> list[Table]:
    """For each suite, the first headline metric of each policy's worst episode."""

    def cell(env: str, policy: str, metric: Metric) -> str:
        row = board.rows[env].get(policy)
        return _worst(row, metric, 1) + "¶" * bool(row and board.stale(policy, env))

    return [
        _task_columns(
            board, f"{_suite_title(suite)}, the worst episode", envs, board.order(envs), cell
        )
        for suite, envs in board.suites().items()
    ]


def _suite_title(suite: str) -> str:
    return f"{suite.capitalize()} tasks" if suite in SUITES else suite


def _policies(board: Board, envs: list[str], only: Collection[str] | None) -> list[str]:
    return [policy for policy in board.order(envs) if only is None or policy in only]


def _task_columns(
    board: Board, title: str, envs: list[str], policies: list[str], cell: _Cell
) -> Table:
    columns = [(env, _headline_metrics(board, env)[0]) for env in envs]
    alike = len({metric for _, metric in columns}) == 1
    heading = [board.task_name(e) + f": {m.heading}" * (not alike) for e, m in columns]
    rows = [
        [board.name(p), *(cell(env, p, metric) for env, metric in columns), *_about(board, p, envs)]
        for p in policies
    ]
    title += f": {columns[0][1].heading}" * alike
    return Table(title, [["Policy", *heading, *_ABOUT], *rows], _notes(board, envs, rows))


def _about(board: Board, policy: str, envs: list[str]) -> list[str]:
    return [board.given(policy, envs), board.cost(policy, envs)]


def versus_tables(board: Board) -> list[Table]:
    """Each of the user's policies against each other policy, on each task."""
    tables = []
    for policy in board.own_policies():
        for env, rows in board.rows.items():
            if policy not in rows:
                continue
            metrics = [*_headline_metrics(board, env), RETURN]
            ranking = board.scoring(env).metric(board.scoring(env).ranked_by)
            body = []
            for other in rows:
                if gap := board.difference(env, policy, other, ranking.name):
                    gaps = (board.difference(env, policy, other, m.name) or {} for m in metrics)
                    verdict = _verdict(gap, ranking, rows[policy], rows[other])
                    name = board.name(other) + "¶" * bool(board.stale(other, env))
                    body.append([name, verdict, *map(interval, gaps), *_about(board, other, [env])])
            heading = ["Against", f"By {ranking.label}", *(m.heading for m in metrics), *_ABOUT]
            own = board.name(policy) + "¶" * bool(board.stale(policy, env))
            title = f"The difference between {own} and each other policy, on {board.task_name(env)}"
            tables += [Table(title, [heading, *body], board.notes([env]))] * bool(body)
    return tables


def task_tables(board: Board, env: str) -> list[Table]:
    scoring, rows, tables = board.scoring(env), board.rows[env], []
    ranking, first = scoring.metric(scoring.ranked_by), next(iter(rows))
    lead = _headline_metrics(board, env)[0]
    for group in ("results", "effort", "compute"):
        metrics = [m for m in (*scoring.metrics, *POLICY_METRICS) if m.table == group]
        heading = ["Policy", *(metric.heading for metric in metrics)]
        body = [
            [board.name(p) + "¶" * bool(board.stale(p, env)), *(_score(row, m) for m in metrics)]
            for p, row in rows.items()
        ]
        if group == "results":
            heading += [f"{ranking.heading} minus the first row's", "Tied with"]
            heading += [f"Worst episodes: {lead.heading}"]
            for cells, (policy, row) in zip(body, rows.items(), strict=True):
                gap = board.difference(env, policy, first, ranking.name)
                cells += [interval(gap) if gap else "", ", ".join(row["tied_with"])]
                cells += [_worst(row, lead, 3)]
        for cells, policy in zip(body, rows, strict=True):
            cells += _about(board, policy, [env])
        title = f"{board.task_name(env)}, {seed_text(board.seeds(env))}: {group}"
        tables.append(Table(title, [[*heading, *_ABOUT], *body], _notes(board, [env], body)))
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


def _cell(board: Board, env: str, policy: str, metric: Metric, key: str, rivals: list[str]) -> str:
    row = board.rows[env].get(policy)
    if row is None or row["crashed"]:
        return "crashed" if row else ""
    if key not in row:
        return "all failed"
    marks = {
        "†": row["failed"]["value"] > 0 and key == metric.name and metric is not RETURN,
        "‡": row["solver_failures"]["value"] > 0,
        "§": row["seeds"] != board.seeds(env) or row["episodes_run"] > row["episodes"],
        "¶": board.stale(policy, env),
        "*": board.run(policy, env).get("caveats"),
    }
    text = number(metric.factor * row[key]["value"]) + "".join(m for m in marks if marks[m])
    return text + " ★" * (policy in board.leaders(env, metric, key, rivals))


def _score(row: Document, metric: Metric) -> str:
    if row["crashed"]:
        return "crashed"
    key = "failure_rate" if metric is FAILED else metric.name
    return interval(row[key], metric.factor) if key in row else "not recorded"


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
    if not gap["clear"]:
        return "no clear difference"
    return "better" if (gap["value"] > 0) == (metric.better == "higher") else "worse"


def _notes(board: Board, envs: list[str], rows: list[list[str]]) -> list[str]:
    text = "\n".join(cell for row in rows for cell in row[1:-2])
    notes = [note for mark, note in _MARKS.items() if mark in text]
    for env in envs:
        own, task = board.rows[env], short_name(env)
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
