"""The plots of the HTML report."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from baselines.documents import Document
from baselines.evaluation.plotting import add_legend, reference_key, style
from baselines.evaluation.statistics import RMS
from baselines.evaluation.tables import short_name

_ERROR = "RMS error (mm)"
_LEAST_ERROR = 1e-3  # mm: the bottom of a logarithmic axis


def compute_plot(results: Document, colors: dict[str, Any]) -> Figure:
    figure, panels = _panels(len(results["tasks"]), columns=min(4, len(results["tasks"])))
    for axes, (env, task) in zip(panels, results["tasks"].items(), strict=True):
        for row in results["leaderboard"]:
            if row["env"] == env and (time := row["step_time_p50_ms"]["value"]) > 0:
                error, color = row[RMS], colors[row["policy"]]
                axes.plot([time, time], [error["low"], error["high"]], color=color)
                axes.plot(time, error["value"], "x" if row["failed"]["value"] else "o", color=color)
        axes.axvline(1e3 * task["control_period"], color="gray", linestyle=":")
        labels = {"title": short_name(env), "xlabel": "Median step time (ms)", "ylabel": _ERROR}
        style(axes, xscale="log", yscale="log", **labels)
    add_legend(figure, colors)
    return figure


def robustness_plot(results: Document, colors: dict[str, Any]) -> Figure:
    envs = list(dict.fromkeys(row["env"] for row in results["robustness"]))
    figure, panels = _panels(len(envs), columns=len(envs), height=4.6)
    for axes, env in zip(panels, envs, strict=True):
        for name, color in colors.items():
            rows = [r for r in results["robustness"] if (r["env"], r["policy"]) == (env, name)]
            scales = [row["scale"] for row in rows]
            value, low, high = ([row[RMS][key] for row in rows] for key in ("value", "low", "high"))
            axes.plot(scales, value, marker="o", markersize=4, color=color)
            axes.fill_between(scales, low, high, color=color, alpha=0.12, linewidth=0)
        style(axes, yscale="log", title=short_name(env), xlabel="Disturbance scale", ylabel=_ERROR)
    add_legend(figure, colors)
    return figure


def trajectory_plot(results: Document, traces: list[Document], colors: dict[str, Any]) -> Figure:
    figure, panels = _panels(2 * len(results["tasks"]), columns=2, height=2.5)
    for motion, error, env in zip(panels[::2], panels[1::2], results["tasks"], strict=True):
        own = [trace for trace in traces if trace["env"] == env]
        for trace in own:
            look = {"color": colors[trace["policy"]], "linewidth": 1.1}
            motion.plot(trace["time_s"], trace["position_mm"], **look)
            error.plot(trace["time_s"], np.maximum(trace["error_mm"], _LEAST_ERROR), **look)
        for longest in sorted(own, key=lambda trace: len(trace["time_s"]))[-1:]:
            motion.plot(longest["time_s"], longest["target_mm"], "k--", linewidth=1)
        name, labels = short_name(env), {"xlabel": "Time (s)", "ylabel": "mm"}
        style(motion, title=f"{name}: top vertebra, across the spine", **labels)
        style(error, title=f"{name}: position error, worst vertebra", yscale="log", **labels)
    add_legend(figure, colors, reference_key())
    return figure


def _panels(count: int, columns: int, height: float = 3.2) -> tuple[Figure, list[Any]]:
    rows = -(-count // columns)
    figure = Figure(figsize=(12, 0.7 + height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
