"""The figure of an evaluation, from the panels that the task declares."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from baselines.reports.plotting import add_legend, looks, plain, reference_key, style
from baselines.reports.spine_drawing import plot_spine
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.scoring import EpisodeLog, Panel

_FAINT: dict[str, Any] = {"alpha": 0.4, "linewidth": 0.8}
_DASHES = ("-", "--", ":", "-.")
_MOST_NAMES = 40


def episode_figure(
    title: str,
    task: BaseTask,
    runs: dict[str, EpisodeLog],
    faint: dict[str, EpisodeLog],
    faint_label: str = "",
) -> Figure:
    """The first row compares the policies, and each then has a row."""
    scoring = task.scoring
    figure = Figure(figsize=(16, 0.8 + 3.0 * (1 + len(runs))), layout="constrained")
    figure.suptitle(plain(textwrap.fill(title, 170)))
    longest = max(runs.values(), key=lambda run: len(run.times))
    shared, poses = scoring.shared_panels(task, longest), scoring.sketch(task, longest)
    area = figure.add_gridspec(1, 2 if poses else 1, width_ratios=(1, 3.6) if poses else None)
    top, *rows = area[-1].subgridspec(1 + len(runs), len(shared)).subplots(squeeze=False)
    if poses:
        axes = figure.add_subplot(area[0], title="The spine at its start and its farthest")
        for pose, alpha in zip(poses, (0.15, 1.0), strict=True):
            plot_spine(axes, task.spine, pose, alpha=alpha)

    named = looks(runs)
    for group, look in ((faint, _FAINT), (runs, {"linewidth": 1.5})):
        for name, run in group.items():
            for axes, panel in zip(top, scoring.shared_panels(task, run), strict=True):
                axes.plot(panel.x, panel.y, **named[name].line() | look)
                if run.failure and len(panel.x):
                    axes.plot(panel.x[-1], panel.y[-1], "x", color=named[name].color, ms=9, mew=2)
    for axes, panel in zip(top, shared, strict=True):
        _finish(axes, panel, panel.title)
    for row, (name, run) in zip(rows, runs.items(), strict=True):
        panels = scoring.own_panels(task, run)
        for index, (axes, panel) in enumerate(zip(row, panels, strict=True)):
            repeated = index + 1 < len(panels) and panels[index + 1].names == panel.names
            _draw_named(axes, panel, legend=not repeated)
            _finish(axes, panel, f"{plain(name[-28:])}: {panel.title}")
    keys = [Line2D([], [], color="black", label=faint_label, **_FAINT)] * bool(faint)
    add_legend(figure, named, reference_key(), *keys)
    return figure


def _draw_named(axes: Axes, panel: Panel, legend: bool) -> None:
    columns, names = (
        panel.y.reshape(len(panel.x), len(panel.names)).T,
        list(map(plain, panel.names)),
    )
    if panel.style == "bars":
        for place, column in enumerate(columns):
            axes.fill_between(panel.x, place - 0.35, place + 0.35, where=column > 0, step="mid")
        axes.set_yticks(range(len(names)), names)
        return
    shades = min(len(names), 8)
    lines = [
        axes.plot(
            panel.x,
            column,
            _DASHES[i // shades % 4],
            color=colormaps["tab10"](i % shades),
            linewidth=1,
        )[0]
        for i, column in enumerate(columns)
    ]
    if legend and len(names) <= _MOST_NAMES:
        many = len(names) > 8
        axes.legend(
            *(lines, names),
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            ncols=int(np.ceil(len(names) / 14)),
            fontsize=7 if many else 9,
            frameon=False,
            columnspacing=0.8,
        )


def _finish(axes: Axes, panel: Panel, title: str) -> None:
    if panel.target is not None:
        axes.plot(*panel.target, "k--", linewidth=1)
    if panel.style == "path":
        axes.set_aspect("equal", adjustable="datalim")
    style(axes, title=title, xlabel=panel.x_label, ylabel=panel.y_label)
