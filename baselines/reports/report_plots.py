"""The plots of the report. Each fits a paper's column, and leaves its title to the caption."""

import textwrap
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from baselines.reports.board import Board
from baselines.reports.plotting import (
    add_interval,
    add_legend,
    logarithmic,
    looks,
    plain,
    reference_key,
    style,
)
from baselines.storage.documents import Document
from spine_gym.tasks.scoring import Trace

_WIDTH = 3.4  # Inches: one column of a two-column paper
_IDLE = ("hold", "random")  # These only show what doing nothing costs, and set no axis.
_RING: dict[str, Any] = {"marker": "o", "markersize": 10, "color": "black", "fillstyle": "none"}
_RING |= {"markeredgewidth": 0.6, "linestyle": "none"}


class TaskPlots:
    """The plots of one task. `traces` are the first episode of each policy."""

    def __init__(
        self, board: Board, env: str, traces: list[Document], only: Collection[str] | None = None
    ) -> None:
        self._board, self._env, self._traces = board, env, traces
        shown = ((policy, board.rows[env][policy]) for policy in board.order([env], only))
        self._rows = {policy: row for policy, row in shown if not row["crashed"]}
        self._looks = looks(board.order(board.rows, only), board.own_policies())
        self._scoring = board.scoring(env)
        self._metric = board.metric(env)
        idle = [p for p in self._rows if board.runs[p]["source"] in _IDLE]
        self._active = [p for p in self._rows if p not in idle] or idle

    def __iter__(self) -> Iterator[tuple[str, str, Figure]]:
        """Yield each plot's name, its caption and the figure."""
        if not self._rows:
            return
        task, label = self._board.task_name(self._env), self._metric.label
        for index, policy in enumerate(self._board.own_policies(), start=1):
            if figure := self._versus(policy):
                caption = f"The difference between {policy} and each other policy on {task}."
                yield f"versus{index}", f"{caption} Bars are 95% intervals.", figure
        caption = f"{label} against the time of one step on {task}."
        yield "compute", f"{caption} The dotted line is the control period.", self._compute()
        yield "travel", f"{label} against how far the cables move on {task}.", self.travel()
        rows = self._board.results["robustness"]
        if curves := [r for r in rows if r["env"] == self._env and r["policy"] in self._active]:
            counts = " or ".join(map(str, sorted({row["episodes"] for row in curves})))
            caption = (
                f"{label} against the size of the disturbances on {task}, on {counts} episodes."
            )
            yield "robustness", caption, self._robustness(curves)
        for trace in self._scoring.traces if self._traces else ():
            caption = f"{task}, seed {self._traces[0]['seed']}: {trace.title}."
            yield trace.name, caption, self._trace(trace)

    def travel(self) -> Figure:
        return self._scatter("cable_travel_mm", "Cable travel in an episode (mm)")[0]

    def _compute(self) -> Figure:
        shipped = [p for p in self._active if self._board.runs[p]["published"]]
        label = "Median step time (ms)" + "; hollow: another machine" * bool(shipped)
        figure, axes = self._scatter("step_time_p50_ms", label, shipped)
        period = self._board.results["tasks"][self._env]["control_period"]
        axes.axvline(1e3 * period, c="gray", ls=":")
        logarithmic(axes, "x")
        return figure

    def _scatter(self, key: str, label: str, hollow: Collection[str] = ()) -> tuple[Figure, Axes]:
        failing = [p for p in self._active if self._has_failed(p)]
        ring = Line2D([], [], label="Has failed episodes", **_RING)
        figure, axes = self._panel(self._active, keys=[ring] * bool(failing))
        for policy in self._active:
            row, look = self._rows[policy], self._looks[policy]
            x, score = row[key]["value"], self._in_unit(row["score"])
            fill: dict[str, Any] = {"markerfacecolor": "white"} if policy in hollow else {}
            add_interval(axes, [x, x], [score["low"], score["high"]], look.color)
            axes.plot(x, score["value"], **look.point(), **fill)
            if policy in failing:
                axes.plot(x, score["value"], **_RING)
        style(axes, xlabel=label, ylabel=self._metric.heading)
        logarithmic(axes, "xy")
        self._note_idle(axes)
        return figure, axes

    def _note_idle(self, axes: Axes) -> None:
        values = [
            f"{self._board.name(p)}: {self._in_unit(row['score'])['value']:.3g}"
            for p, row in self._rows.items()
            if p not in self._active
        ]
        if values:
            text = plain(f"Not drawn: {', '.join(values)}")
            axes.annotate(text, (1, 1.01), xycoords="axes fraction", ha="right", color="dimgray")

    def _versus(self, policy: str) -> Figure | None:
        board = self._board
        others = [p for p in self._active if p != policy] or list(self._rows)
        gaps = {
            p: self._in_unit(g) for p in others if (g := board.difference(self._env, policy, p))
        }
        if not gaps:
            return None
        figure, axes = self._panel([], 0.8 + 0.27 * len(gaps))
        for place, (other, gap) in enumerate(gaps.items()):
            add_interval(axes, [gap["low"], gap["high"]], [place, place], self._looks[other].color)
            axes.plot(gap["value"], place, **self._looks[other].point())
            if self._has_failed(other):
                axes.plot(gap["value"], place, **_RING)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.margins(x=0.25)
        axes.set_yticks(range(len(gaps)), [plain(self._label(p, 34)) for p in gaps], size=6)
        axes.set_ylim(len(gaps) - 0.5, -0.5)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        own = plain(board.name(policy)[-16:])
        style(axes, xlabel=f"{self._metric.heading}:\n{own} minus the other")
        return figure

    def _robustness(self, curves: list[Document]) -> Figure:
        policies = [p for p in self._active if any(row["policy"] == p for row in curves)]
        failed = [row for row in curves if row["failed"]["value"]]
        ring = Line2D([], [], label="Has failed episodes", **_RING)
        figure, axes = self._panel(policies, keys=[ring] * bool(failed))
        for policy in policies:
            rows = [row for row in curves if row["policy"] == policy]
            scales, look = [row["scale"] for row in rows], self._looks[policy]
            value, low, high = np.transpose([[*self._in_unit(r["score"]).values()] for r in rows])
            axes.plot(scales, value, **look.line() | look.point())
            add_interval(axes, [*scales, *scales[::-1]], [*low, *high[::-1]], look.color)
        for row in failed:
            axes.plot(row["scale"], self._in_unit(row["score"])["value"], **_RING)
        style(axes, xlabel="Disturbance scale", ylabel=self._metric.heading)
        logarithmic(axes, "y")
        return figure

    def _trace(self, trace: Trace) -> Figure:
        episodes = {e["policy"]: e for e in self._traces if e["policy"] in self._active}
        cross = Line2D([], [], color="black", marker="x", linestyle="none", label="Failed here")
        keys = [reference_key()] * bool(trace.target)
        keys += [cross] * any(episode["failed"] for episode in episodes.values())
        figure, axes = self._panel(list(episodes), keys=keys)
        floored = False
        for policy, episode in episodes.items():
            times, values = episode["trace"]["time_s"], np.array(episode["trace"][trace.name])
            if trace.floor:
                floored |= bool((values < trace.floor).any())
                values = np.maximum(values, trace.floor)
            look = self._looks[policy]
            axes.plot(times, values, **look.line() | look.point(), markevery=0.35)
            if episode["failed"] and times:
                axes.plot(times[-1], values[-1], "x", color=look.color, markersize=8, mew=1.5)
        if trace.target and episodes:
            longest = max((e["trace"] for e in episodes.values()), key=lambda t: len(t["time_s"]))
            axes.plot(longest["time_s"], longest[trace.target], "k--", linewidth=1)
        unit = trace.unit + f", floored at {trace.floor:g}" * floored
        label = trace.title[:1].upper() + trace.title[1:] + f"\n({unit})" * bool(unit)
        style(axes, xlabel="Time (s)", ylabel=plain(label))
        if trace.floor:
            logarithmic(axes, "y")
        return figure

    def _in_unit(self, score: Document) -> dict[str, float]:
        return {end: self._metric.factor * score[end] for end in ("value", "low", "high")}

    def _has_failed(self, policy: str) -> bool:
        return bool(self._rows[policy]["failed"]["value"])

    def _label(self, policy: str, longest: int = 200) -> str:
        """The name, and under it what the policy was given and what it cost."""
        board, envs = self._board, [self._env]
        name = board.name(policy)[-longest:] + " (out of date)" * bool(board.stale(policy, *envs))
        cost = board.cost(policy, envs)
        about = board.given(policy, envs) + f"; {cost}".replace(" s", "\xa0s") * cost[0].isdigit()
        return name if about == "not stated" else f"{name}\n{textwrap.fill(about, longest)}"

    def _panel(
        self, policies: list[str], height: float = 2.3, keys: list[Any] | None = None
    ) -> tuple[Figure, Axes]:
        named = {self._label(policy): self._looks[policy] for policy in policies}
        figure = Figure(figsize=(_WIDTH, height), layout="constrained")
        if named:
            with rc_context({"font.size": 6}):
                figure.set_figheight(height + add_legend(figure, named, *(keys or ()), columns=2))
        return figure, figure.add_subplot()
