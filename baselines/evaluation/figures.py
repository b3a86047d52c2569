"""The figure of an evaluation: the paper's paths and errors, and tensions and rest lengths."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from baselines.evaluation.metrics import Trajectory
from baselines.evaluation.plotting import add_legend, palette, plain, reference_key, style
from baselines.evaluation.spine_drawing import plot_spine
from spine_gym import Spine
from spine_gym._types import Array
from spine_gym.mechanics.spine import POSE_COORDINATES
from spine_gym.mechanics.structure import structure_of

_NOISY: dict[str, Any] = {"alpha": 0.4, "linewidth": 0.8}


def episode_figure(
    title: str, spine: Spine, runs: dict[str, Trajectory], noisy: dict[str, Trajectory]
) -> Figure:
    """The first row compares the policies, and each then has a row. `noisy` is drawn faintly."""
    figure = Figure(figsize=(16, 0.8 + 3.0 * (1 + len(runs))), layout="constrained")
    figure.suptitle(plain(title))
    halves = figure.add_gridspec(1, 2, width_ratios=(1, 3.4))
    grid = halves[1].subgridspec(1 + len(runs), 3)
    (paths, position, angle), *rows = grid.subplots(squeeze=False)
    colors = palette(runs)
    for group, look in ((noisy, _NOISY), (runs, {})):
        for name, run in group.items():
            points = 100 * _positions(spine, run.states)
            paths.plot(points[..., 0], points[..., -1], color=colors[name], **look)
            position.plot(
                run.times, 1e3 * run.position_error.max(axis=1), color=colors[name], **look
            )
            degrees = np.degrees(run.angle_error.max(axis=1))
            angle.plot(run.times, degrees, color=colors[name], **look)
    longest = max(runs.values(), key=lambda run: len(run.times))
    _sketch(figure.add_subplot(halves[0]), spine, longest)
    targets = 100 * _positions(spine, longest.target_states)
    paths.plot(targets[..., 0], targets[..., -1], "k--", linewidth=1)
    paths.set_aspect("equal", adjustable="datalim")
    style(paths, title="Path of each vertebra", xlabel="x (cm)", ylabel="z (cm)")
    style(position, title="Position error, worst vertebra", xlabel="Time (s)", ylabel="mm")
    style(angle, title="Angle error, worst vertebra", xlabel="Time (s)", ylabel="degrees")

    for (errors, tensions, lengths), (name, run) in zip(rows, runs.items(), strict=True):
        top = 1e3 * _positions(spine, run.states - run.target_states)[:, -1]
        axis_names = POSE_COORDINATES[spine.dimension][: spine.dimension]
        for values, axis, dashes in zip(top.T, axis_names, ("-", ":", "--"), strict=False):
            errors.plot(run.times, values, dashes, color=colors[name], label=axis)
        errors.legend(frameon=False)
        tensions.plot(run.times, run.tensions, linewidth=1)
        tensions.set_ylim(bottom=0)
        lengths.plot(run.times, 100 * run.rest_lengths, linewidth=1)
        for axes, what, unit in (
            (errors, "top vertebra's error", "mm"),
            (tensions, "cable tensions", "N"),
            (lengths, "rest lengths", "cm"),
        ):
            style(axes, title=f"{plain(name[-28:])}: {what}", xlabel="Time (s)", ylabel=unit)
    keys = [Line2D([], [], color="black", label="with process noise", **_NOISY)] * bool(noisy)
    add_legend(figure, colors, reference_key(), *keys)
    return figure


def _sketch(axes: Axes, spine: Spine, run: Trajectory) -> None:
    poses = run.states[:, structure_of(spine).pose_index]
    if len(poses):
        plot_spine(axes, spine, poses[0], alpha=0.15)
        plot_spine(axes, spine, poses[np.abs(poses - poses[0]).sum(axis=1).argmax()])
    axes.set_title("The spine at its start and its farthest")


def _positions(spine: Spine, states: Array) -> Array:
    per_body = 2 * len(POSE_COORDINATES[spine.dimension])
    return states.reshape(len(states), spine.num_vertebrae, per_body)[..., : spine.dimension]
