"""The plots of the report. Each fits a paper's column, and leaves its title to the caption."""

import textwrap
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from baselines.reports.board import Board
from baselines.reports.plotting import add_legend, looks, plain, reference_key, style
from baselines.reports.statistics import FINISHED
from baselines.storage.documents import Document
from spine_gym.tasks.scoring import Metric, Trace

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
        self._rows = {
            policy: row
            for policy, row in board.rows[env].items()
            if not row["crashed"] and (only is None or policy in only)
        }
        self._looks = looks(only or board.runs, board.own_policies())
        self._scoring = board.scoring(env)
        self._metric: Metric = self._scoring.metric(self._scoring.headline[0])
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
        axes.axvline(
            1e3 * self._board.results["tasks"][self._env]["control_period"], c="gray", ls=":"
        )
        _logarithmic(axes, "x")
        return figure

    def _scatter(self, key: str, label: str, hollow: Collection[str] = ()) -> tuple[Figure, Axes]:
        """A failed episode's charge would hide the rest, so the failures are only marked."""
        name, failing = self._metric.name, [p for p in self._active if self._has_failed(p)]
        ring = Line2D([], [], label="Has failed episodes. The point is for the others.", **_RING)
        figure, axes = self._panel(self._active, keys=[ring] * bool(failing))
        for policy in self._active:
            row, look = self._rows[policy], self._looks[policy]
            x, score = row[key]["value"], row.get(FINISHED + name) or row[name]
            fill: dict[str, Any] = {"markerfacecolor": "white"} if policy in hollow else {}
            axes.plot([x, x], [score["low"], score["high"]], color=look.color, linewidth=0.8)
            axes.plot(x, score["value"], **look.point(), **fill)
            if policy in failing:
                axes.plot(x, score["value"], **_RING)
        style(axes, xlabel=label, ylabel=self._metric.heading)
        _logarithmic(axes, "xy")
        self._note_idle(axes)
        return figure, axes

    def _note_idle(self, axes: Axes) -> None:
        values = [
            f"{self._board.name(p)}: {row[self._metric.name]['value']:.3g}"
            for p, row in self._rows.items()
            if p not in self._active
        ]
        if values:
            text = plain(f"Not drawn: {', '.join(values)}")
            axes.annotate(text, (1, 1.01), xycoords="axes fraction", ha="right", color="dimgray")

    def _versus(self, policy: str) -> Figure | None:
        board, name = self._board, self._metric.name
        others = [p for p in self._active if p != policy] or list(self._rows)
        gaps = {p: gap for p in others if (gap := board.difference(self._env, policy, p, name))}
        if not gaps:
            return None
        figure, axes = self._panel([], 0.8 + 0.27 * len(gaps))
        for place, (other, gap) in enumerate(gaps.items()):
            axes.plot([gap["low"], gap["high"]], [place, place], color=self._looks[other].color)
            axes.plot(gap["value"], place, **self._looks[other].point())
            if self._has_failed(other):
                axes.plot(gap["value"], place, **_RING)
        axes.axvline(0, color="black", linewidth=0.8)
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
            value, low, high = (
                [row[self._metric.name][key] for row in rows] for key in ("value", "low", "high")
            )
            axes.plot(scales, value, **look.line() | look.point())
            axes.fill_between(scales, low, high, color=look.color, alpha=0.1, linewidth=0)
        for row in failed:
            axes.plot(row["scale"], row[self._metric.name]["value"], **_RING)
        style(axes, xlabel="Disturbance scale", ylabel=self._metric.heading)
        _logarithmic(axes, "y")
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
            _logarithmic(axes, "y")
        return figure

    def _has_failed(self, policy: str) -> bool:
        return bool(self._rows[policy]["failed"]["value"])

    def _label(self, policy: str, longest: int = 200) -> str:
        """The name, and under it what the policy was given and what it cost."""
        board, envs = self._board, [self._env]
        name = board.name(policy)[-longest:] + " (out of date)" * bool(
            board.stale(policy, self._env)
        )
        cost = board.cost(policy, envs)
        about = board.given(policy, envs) + f"; {cost}" * cost[0].isdigit()
        return name if about == "not stated" else f"{name}\n{textwrap.fill(about, longest)}"

    def _panel(
        self, policies: list[str], height: float = 2.3, keys: list[Any] | None = None
    ) -> tuple[Figure, Axes]:
        named = {self._label(policy): self._looks[policy] for policy in policies}
        rows = -(-(len(named) + len(keys or ())) // 2)
        figure = Figure(figsize=(_WIDTH, height + 0.29 * rows), layout="constrained")
        if named:
            with rc_context({"font.size": 6}):
                add_legend(figure, named, *(keys or ()), columns=2)
        return figure, figure.add_subplot()


def _logarithmic(axes: Axes, which: str) -> None:
    """With plain numbers for labels, which also draw many times faster than powers of ten."""
    for name in which:
        axis = getattr(axes, f"{name}axis")
        if min(axis.get_data_interval()) > 0:
            axes.set(**{f"{name}scale": "log"})
            low, high = axis.get_view_interval()
            steps: Any = (1,) if high > 60 * low else (1, 2, 5) if high > 4 * low else range(1, 10)
            steps = steps if high > 2 * low else np.arange(1, 10, 0.2 if high < 1.5 * low else 0.5)
            axis.set_major_locator(LogLocator(subs=steps))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
