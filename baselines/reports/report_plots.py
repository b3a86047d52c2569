"""The plots of the report. Each is one panel with its own legend, fit for a phone or a column."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from baselines.reports.board import Board
from baselines.reports.plotting import add_legend, palette, plain, reference_key, style
from baselines.storage.documents import Document
from spine_gym.tasks.scoring import Metric, Trace

_WIDTH = 4.4  # Inches


class TaskPlots:
    """The plots of one task. `traces` are the first episode of each policy."""

    def __init__(self, board: Board, env: str, traces: list[Document]) -> None:
        self._board, self._env, self._traces = board, env, traces
        self._rows = {p: row for p, row in board.rows[env].items() if not row["crashed"]}
        self._colors = palette(board.order(board.rows))
        self._scoring = board.scoring(env)
        self._metric: Metric = self._scoring.metric(self._scoring.headline[0])

    def __iter__(self) -> Iterator[tuple[str, str, Figure]]:
        """Each plot's name, its description and the figure."""
        if not self._rows:
            return
        for index, policy in enumerate(self._board.own_policies(), start=1):
            if figure := self._versus(policy):
                yield f"versus{index}", f"Paired differences of {policy}", figure
        yield "compute", f"{self._metric.label} against step time", self._compute()
        curves = [row for row in self._board.results["robustness"] if row["env"] == self._env]
        if curves:
            yield (
                "robustness",
                f"{self._metric.label} against disturbance",
                self._robustness(curves),
            )
        for trace in self._scoring.traces if self._traces else ():
            yield trace.name, trace.title, self._trace(trace)

    def _versus(self, policy: str) -> Figure | None:
        board = self._board
        found = {p: board.difference(self._env, policy, p, self._metric.name) for p in self._rows}
        gaps = {other: gap for other, gap in found.items() if gap}
        if not gaps:
            return None
        title = f"{board.name(policy)} less each other policy, with 95% intervals"
        figure, axes = self._panel(title, [], 1.3 + 0.25 * len(gaps))
        for place, (other, gap) in enumerate(gaps.items()):
            axes.plot([gap["low"], gap["high"]], [place, place], color=self._colors[other])
            axes.plot(gap["value"], place, "o", color=self._colors[other])
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(range(len(gaps)), [plain(board.name(other)[-22:]) for other in gaps])
        axes.set_ylim(len(gaps) - 0.5, -0.5)
        style(axes, xlabel=f"Difference in {self._metric.heading}")
        return figure

    def _compute(self) -> Figure:
        title = "error against compute. A cross has failures, and the dots mark the control period"
        figure, axes = self._panel(title, list(self._rows))
        for policy, row in self._rows.items():
            time, error = row["step_time_p50_ms"]["value"], row[self._metric.name]
            look: dict[str, Any] = {"color": self._colors[policy]}
            axes.plot([time, time], [error["low"], error["high"]], **look)
            if self._board.runs[policy]["published"]:
                look["markerfacecolor"] = "white"
            axes.plot(time, error["value"], "X" if row["failed"]["value"] else "o", **look)
        period = self._board.results["tasks"][self._env]["control_period"]
        axes.axvline(1e3 * period, color="gray", linestyle=":")
        shipped = any(self._board.runs[policy]["published"] for policy in self._rows)
        label = "Median step time (ms)" + "; hollow: another machine" * shipped
        style(axes, xlabel=label, ylabel=self._metric.heading)
        _logarithmic(axes, "xy")
        return figure

    def _robustness(self, curves: list[Document]) -> Figure:
        policies = [p for p in self._rows if any(row["policy"] == p for row in curves)]
        counts = sorted({row["episodes"] for row in curves})
        title = f"error against disturbance, on {' or '.join(map(str, counts))} episodes"
        figure, axes = self._panel(title, policies)
        for policy in policies:
            rows = [row for row in curves if row["policy"] == policy]
            scales, color = [row["scale"] for row in rows], self._colors[policy]
            value, low, high = (
                [row[self._metric.name][key] for row in rows] for key in ("value", "low", "high")
            )
            axes.plot(scales, value, marker="o", markersize=4, color=color)
            axes.fill_between(scales, low, high, color=color, alpha=0.12, linewidth=0)
        style(axes, xlabel="Disturbance scale", ylabel=self._metric.heading)
        _logarithmic(axes, "y")
        return figure

    def _trace(self, trace: Trace) -> Figure:
        episodes = {e["policy"]: e["trace"] for e in self._traces if e["policy"] in self._rows}
        title = f"{trace.title}, seed {self._traces[0]['seed']}"
        figure, axes = self._panel(
            title, list(episodes), keys=[reference_key()] * bool(trace.target)
        )
        floored = False
        for policy, curves in episodes.items():
            values = np.array(curves[trace.name])
            if trace.floor:
                floored |= bool((values < trace.floor).any())
                values = np.maximum(values, trace.floor)
            axes.plot(curves["time_s"], values, color=self._colors[policy], linewidth=1.1)
        if trace.target and episodes:
            longest = max(episodes.values(), key=lambda curves: len(curves["time_s"]))
            axes.plot(longest["time_s"], longest[trace.target], "k--", linewidth=1)
        label = trace.unit + f", floored at {trace.floor:g}" * floored
        style(axes, xlabel="Time (s)", ylabel=label)
        if trace.floor:
            _logarithmic(axes, "y")
        return figure

    def _panel(
        self, title: str, policies: list[str], height: float = 3.1, keys: list[Any] | None = None
    ) -> tuple[Figure, Axes]:
        names = {self._board.name(policy): self._colors[policy] for policy in policies}
        columns = 3 if max(map(len, names), default=0) <= 14 else 2
        lines = -(-(len(names) + len(keys or ())) // columns)
        figure = Figure(figsize=(_WIDTH, height + 0.18 * lines), layout="constrained")
        heading = textwrap.fill(f"{self._board.task_name(self._env)}: {title}", 52)
        figure.suptitle(plain(heading), fontsize=10)
        if names:
            add_legend(figure, names, *(keys or ()), columns=columns)
        return figure, figure.add_subplot()


def _logarithmic(axes: Axes, which: str) -> None:
    """With plain numbers for labels, which also draw many times faster than powers of ten."""
    for name in which:
        axis = getattr(axes, f"{name}axis")
        if max(axis.get_data_interval()) > 0:
            axes.set(**{f"{name}scale": "log"})
            low, high = axis.get_view_interval()
            steps = (1,) if high > 60 * low else (1, 2, 5) if high > 4 * low else range(1, 10)
            axis.set_major_locator(LogLocator(subs=steps))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
