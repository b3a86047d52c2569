"""The tables and the figure of the score across tasks."""

from collections.abc import Collection

import numpy as np
from matplotlib.figure import Figure

from baselines.reports.aggregate import LEVELS
from baselines.reports.board import Board
from baselines.reports.formats import Table, interval
from baselines.reports.plotting import add_interval, looks, plain, style
from baselines.storage.documents import Document
from spine_gym.envs.registration import short_name

CAPTION = (
    "Left: the aggregate score, with its 95% interval. Right: the share of all episodes that score "
    "above each level. 1 is the best baseline on each task, and 0.5 is half as good."
)
_CSV_VERSION = 2


def overall_rows(board: Board, only: Collection[str] | None = None) -> list[Document]:
    """Return the aggregate's rows, best first, without any that only repeats another."""
    whole = board.results["aggregate"]
    shown = {*board.order(board.rows.keys() & whole.get("tasks", ()), only), *board.own_policies()}
    rows = [row for row in whole.get("rows", ()) if row["policy"] in shown]
    return rows if any("score" in row for row in rows) else []


def overall_csv(board: Board) -> list[list[object]]:
    whole = board.results["aggregate"]
    heading = ["policy", "score", "score_low", "score_high", "failure_rate", "tasks_run"]
    rows: list[list[object]] = [[*heading, "tasks", "task_names", "anchors", "format_version"]]
    names = " ".join(map(short_name, whole["tasks"]))
    about = [len(whole["tasks"]), names, whole["anchors"], _CSV_VERSION]
    for row in whole["rows"]:
        figures = [*row["score"].values(), row["failure_rate"]] if "score" in row else [""] * 4
        rows.append([row["policy"], *figures, row["tasks"], *about])
    return rows


def overall_tables(board: Board) -> list[Table]:
    """Return the aggregate, with a column for each of the user's policies against the others."""
    if not (rows := overall_rows(board)):
        return []
    whole, own = board.results["aggregate"], board.own_policies()
    envs = whole["tasks"]
    heading = ["Policy", "Aggregate", "Tasks run"]
    heading += [f"{board.name(policy)} beats it (%)" for policy in own]
    body = []
    for row in rows:
        score = interval(row["score"]) if "score" in row else "not ranked"
        chances = [_chance(board, envs, policy, row["policy"]) for policy in own]
        body.append([board.name(row["policy"]), score, f"{row['tasks']} of {len(envs)}", *chances])
    notes = [
        f"1 is the best baseline on every task, by version {whole['anchors']} of the anchors, and "
        "0.5 is half as good. A policy that skips a task or crashes on one is not ranked."
    ]
    if own:
        notes.append("A percentage is the share of episodes won, on the tasks that the row ran.")
    title = f"The score across {', '.join(map(short_name, envs))}"
    return [Table(title, [heading, *body], notes)]


def overall_figure(board: Board, only: Collection[str] | None = None) -> Figure:
    """The names beside the first panel are also the key to the second."""
    rows = [row for row in overall_rows(board, only) if "score" in row]
    named = looks([row["policy"] for row in rows], board.own_policies())
    figure = Figure(figsize=(7.2, max(2.4, 0.7 + 0.17 * len(rows))), layout="constrained")
    left, right = figure.subplots(1, 2)
    labels = []
    for place, row in enumerate(rows):
        look, (value, low, high) = named[row["policy"]], row["score"].values()
        add_interval(left, [low, high], [place, place], look.color)
        left.plot(value, place, **look.point())
        shares = 100 * np.array(row["profile"])
        right.plot(LEVELS, shares, **look.line() | look.point(), markevery=10)
        labels.append(plain(board.name(row["policy"])[-34:]))
    left.set_yticks(range(len(rows)), labels)
    widest = 1.05 * max(1.0, rows[0]["score"]["high"])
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
