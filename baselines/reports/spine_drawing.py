"""Line drawings of a spine. They need no OpenGL."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from baselines.reports.plotting import plain, style
from spine_gym import Spine
from spine_gym.arrays import Array
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.coordinates import placements, to_3d
from spine_gym.simulation.mjcf import bar_ends

_MOST_LABELS = 16


def draw_spine(spine: Spine, tensions: Array | None) -> Figure:
    """One view of a planar spine, or three of a spatial one. Cables show their tension."""
    views = [(0, 2)] if spine.dimension == 2 else [(0, 2), (1, 2), (0, 1)]
    figure = Figure(figsize=(2.5 + 4.2 * len(views), 5.2), layout="constrained")
    figure.suptitle(plain(f"{spine.name} at rest"))
    panels = figure.subplots(1, len(views), squeeze=False)[0]
    top = 1.0 if tensions is None else max(tensions.max(), 1e-9)
    shades = ScalarMappable(Normalize(0, top), "plasma_r")
    colors = None if tensions is None else shades.to_rgba(tensions)
    for axes, view in zip(panels, views, strict=True):
        nodes = plot_spine(axes, spine, structure_of(spine).rest_pose, view, colors)
        labels = {name: point for (_, name), point in nodes.items()}  # Each name once
        for name, point in (
            labels.items() if len(views) == 1 and len(labels) <= _MOST_LABELS else ()
        ):
            axes.annotate(plain(name), tuple(point), (5, 6), textcoords="offset points")
    if tensions is not None:
        figure.colorbar(shades, ax=list(panels), label="Tension (N)")
    return figure


def plot_spine(
    axes: Axes,
    spine: Spine,
    pose: Array,
    view: tuple[int, int] = (0, 2),
    cable_colors: Array | None = None,
    alpha: float = 1.0,
) -> dict[tuple[str, str], Array]:
    """Plot a pose on two of the world's axes, in cm. Returns where each (body, node) fell."""
    nodes = {}
    for index, (body, frame) in enumerate(zip(spine.bodies, placements(spine, pose), strict=True)):
        look: dict[str, Any] = {"color": "black" if index else "gray", "alpha": alpha}
        turn, origin = 100 * frame[list(view), :3], 100 * frame[list(view), 3]
        for bar in bar_ends(body).values():
            axes.plot(*(bar @ turn.T + origin).T, linewidth=3, **look)
        for node in body.nodes:
            nodes[body.name, node.name] = point = turn @ to_3d(node.position) + origin
            axes.plot(*point, "o", markersize=4, **look)
    for index, cable in enumerate(spine.cables):
        color = "tab:red" if cable_colors is None else cable_colors[index]
        ends = np.transpose([nodes[cable.start], nodes[cable.end]])
        axes.plot(*ends, color=color, alpha=alpha, linewidth=1.3, zorder=1)
    axes.set_aspect("equal", adjustable="datalim")
    style(axes, xlabel=f"{'xyz'[view[0]]} (cm)", ylabel=f"{'xyz'[view[1]]} (cm)")
    return nodes
