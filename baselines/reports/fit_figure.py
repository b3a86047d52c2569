"""The figure of a fit: what the logs measured, against the model before and after."""

import numpy as np
from matplotlib.figure import Figure

from baselines.reports.plotting import plain, style
from spine_gym import Fit
from spine_gym.files.log_file import log_columns
from spine_gym.fitting.gaps import misses
from spine_gym.mechanics.structure import structure_of

_SHOWN_IN = {"length": (1e3, "mm"), "angle": (180 / np.pi, "deg"), "force": (1.0, "N")}
_MOST_ROWS, _MOST_POINTS = 8, 4000
_MODELS = (("Before the fit", "#E69F00", "--"), ("After the fit", "#0072B2", "-"))


def fit_figure(fit: Fit) -> Figure:
    """Each row is one column of the logs, which follow each other in time."""
    columns, structure = (
        log_columns(fit.spine)[1 + len(fit.spine.motor_names) :],
        structure_of(fit.spine),
    )
    starts = np.cumsum([0.0, *(np.ptp(log.times) for log in fit.logs[:-1])])
    times = np.concatenate(
        [g.times - g.times[0] + s for g, s in zip(fit.logs, starts, strict=True)]
    )
    seen, *models = (
        np.vstack([g.readings for g in own]) for own in (fit.logs, fit.before, fit.after)
    )
    measured = np.flatnonzero(~np.isnan(seen).all(axis=0))
    shown = measured[np.unique(np.linspace(0, len(measured) - 1, _MOST_ROWS).round().astype(int))]
    gaps = [misses(structure, seen, model) for model in models]
    figure = Figure(figsize=(12, 0.9 + 1.9 * len(shown)), layout="constrained")
    grid = figure.subplots(len(shown), 2, sharex=True, squeeze=False)
    for (left, right), index in zip(grid, shown, strict=True):
        factor, unit = _SHOWN_IN[columns[index].quantity]
        rows = np.flatnonzero(~np.isnan(seen[:, index]))
        rows = rows[:: -(-len(rows) // _MOST_POINTS)]
        left.plot(times[rows], factor * seen[rows, index], "k.", markersize=2, label="Measured")
        for model, gap, (label, color, dashes) in zip(models, gaps, _MODELS, strict=True):
            left.plot(times[rows], factor * model[rows, index], dashes, c=color, lw=1, label=label)
            right.plot(times[rows], factor * gap[rows, index], dashes, c=color, lw=0.8)
        usual = factor * np.percentile(np.abs([gap[rows, index] for gap in gaps]), 98) + 1e-6
        right.set_ylim(-1.5 * usual, 1.5 * usual)  # An outlier is left off.
        style(left, ylabel=plain(f"{columns[index].name[-20:]} ({unit})"))
        style(right, ylabel=unit)
    some = f": {len(shown)} of {len(measured)} columns" * (len(shown) < len(measured))
    grid[0, 0].set_title(f"The log and the model{some}")
    grid[0, 1].set_title("The log minus the model")
    for axes in grid[-1]:
        axes.set_xlabel("Time (s)")
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure
