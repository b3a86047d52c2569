"""The tables and the figure of the score across tasks."""

from collections.abc import Collection

import numpy as np
from matplotlib.figure import Figure

from baselines.reports.aggregate import LEVELS
from baselines.reports.board import Board
from baselines.reports.formats import Table, interval
from baselines.reports.plotting import add_interval, looks, plain, style
from baselines.storage.documents import FORMAT_VERSION, Document
from spine_gym.envs.registration import short_name

CAPTION = (
    "Left: the aggregate score, with its 95% interval. Right: the share of all episodes that score "
    "above each level. On each task, 0 is hold and 1 is the best baseline."
)


def overall_rows(board: Board, only: Collection[str] | None = None) -> list[Document]:
    """Return the aggregate's rows, best first, without any that only repeats another."""
    whole = board.results["aggregate"]
    shown = {*board.order(board.rows.keys() & whole.get("tasks", ()), only), *board.own_policies()}
    return [row for row in whole.get("rows", ()) if row["policy"] in shown]


def overall_csv(board: Board) -> list[list[object]]:
    whole = board.results["aggregate"]
    about = [len(whole["tasks"]), whole["anchors"], FORMAT_VERSION]
    heading: list[object] = ["policy", "score", "score_low", "score_high", "tasks_run"]
    rows = [[r["policy"], *r["score"].values(), r["tasks"], *about] for r in whole["rows"]]
    return [[*heading, "tasks", "anchors", "format_version"], *rows]


def overall_tables(board: Board) -> list[Table]:
    """Return the aggregate, with a column for each of the user's policies against the others."""
    if not (rows := overall_rows(board)):
        return []
    whole, own = board.results["aggregate"], board.own_policies()
    envs = whole["tasks"]
    heading = ["Policy", "Aggregate", "Tasks run"]
    heading += [f"{board.name(policy)} beats it (%)" for policy in own]
    body = [
        [board.name(row["policy"]), interval(row["score"]), f"{row['tasks']} of {len(envs)}"]
        + [_chance(board, envs, policy, row["policy"]) for policy in own]
        for row in rows
    ]
    notes = [
        f"0 is hold and 1 is the best baseline, by version {whole['anchors']} of the anchors. A "
        "task that a policy skips or crashes on counts as 0."
    ]
    notes += ["A percentage is the share of episodes won, on the tasks that the row ran."] * bool(
        own
    )
    if changed := [short_name(env) for env in envs if board.changes.get(env)]:
        notes.append(
            f"The anchors are for the stock tasks, and these differ: {', '.join(changed)}."
        )
    title = f"The score across {', '.join(map(short_name, envs))}"
    return [Table(title, [heading, *body], notes)]


def overall_figure(board: Board, only: Collection[str] | None = None) -> Figure:
    """The names beside the first panel are also the key to the second."""
    rows, count = overall_rows(board, only), len(board.results["aggregate"]["tasks"])
    named = looks([row["policy"] for row in rows], board.own_policies())
    figure = Figure(figsize=(7.2, max(2.4, 0.7 + 0.17 * len(rows))), layout="constrained")
    left, right = figure.subplots(1, 2)
    labels = []
    for place, row in enumerate(rows):
        look, (value, low, high) = named[row["policy"]], row["score"].values()
        add_interval(left, [low, high], [place, place], look.color)
        left.plot(value, place, **look.point())
        if row["tasks"] == count or look.is_own or all(r["tasks"] < count for r in rows):
            right.plot(
                LEVELS, 100 * np.array(row["profile"]), **look.line() | look.point(), markevery=10
            )
        ran = f" ({row['tasks']} of {count} tasks)" * (row["tasks"] < count)
        labels.append(plain(board.name(row["policy"])[-34:] + ran))
    left.set_yticks(range(len(rows)), labels)
    widest = 1.05 * max(1.0, rows[0]["score"]["value"])
    style(left, xlabel="Aggregate score", xlim=(-0.03, widest), ylim=(len(rows) - 0.5, -0.5))
    style(right, xlabel="Score of an episode", ylabel="Episodes above it (%)", ylim=(-2, 102))
    for axes in (left, right):
        axes.axvline(1.0, color="gray", linestyle=":", linewidth=0.8)
    return figure


def _chance(board: Board, envs: list[str], policy: str, other: str) -> str:
    """A task on which only the other has a score is lost."""
    chances = [
        (board.difference(env, policy, other) or {}).get("probability_of_improvement", 0.0)
        for env in envs
        if not board.rows.get(env, {}).get(other, {"crashed": True})["crashed"]
    ]
    return f"{100 * np.mean(chances):.0f}" if chances and policy != other else ""
