"""Line drawings of a spine. They need no OpenGL."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from baselines.reports.plotting import plain, style
from spine_gym import Spine
from spine_gym.arrays import Array
from spine_gym.mechanics.inertia import mass_properties
from spine_gym.simulation.coordinates import placements, to_3d
from spine_gym.simulation.elements import bar_ends

_MOST_LABELS = 16


def draw_spine(spine: Spine, tensions: Array | None, tips: Array | None = None) -> Figure:
    """One view of a planar spine, or three of a spatial one. Cables show their tension.

    `tips` are points (N, 3) that the tip can reach.
    """
    views = [(0, 2)] if spine.dimension == 2 else [(0, 2), (1, 2), (0, 1)]
    figure = Figure(figsize=(2.5 + 4.2 * len(views), 5.2), layout="constrained")
    figure.suptitle(
        plain(
            f"{spine.name} at rest" + ", and in green where its tip can rest" * (tips is not None)
        )
    )
    panels = figure.subplots(1, len(views), squeeze=False)[0]
    top = 1.0 if tensions is None else max(tensions.max(), 1e-9)
    shades = ScalarMappable(Normalize(0, top), "plasma_r")
    colors = None if tensions is None else shades.to_rgba(tensions)
    for axes, view in zip(panels, views, strict=True):
        nodes = plot_spine(axes, spine, None, view, colors)
        if tips is not None:
            axes.plot(*100 * tips.T[list(view)], ".", color="#009E73", ms=3, alpha=0.35, zorder=0)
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
    pose: Array | None,
    view: tuple[int, int] = (0, 2),
    cable_colors: Array | None = None,
    alpha: float = 1.0,
) -> dict[tuple[str, str], Array]:
    """Plot a pose, or the robot as built, on two axes in cm. Returns where each node fell."""
    nodes, built = {}, [np.column_stack([np.eye(3), to_3d(b.position)]) for b in spine.bodies]
    placed = np.array(built) if pose is None else placements(spine, pose)
    for index, (body, frame) in enumerate(zip(spine.bodies, placed, strict=True)):
        look: dict[str, Any] = {
            "color": "black" if index or spine.floating else "gray",
            "alpha": alpha,
        }
        turn, origin = 100 * frame[list(view), :3], 100 * frame[list(view), 3]
        for bar in bar_ends(body).values():
            axes.plot(*(bar @ turn.T + origin).T, linewidth=3, **look)
        if body.box:
            sides, center = 100 * np.take(body.box, view), turn @ mass_properties(body)[0] + origin
            axes.add_patch(
                Rectangle(tuple(center - sides / 2), *sides, color="lightgray", zorder=0)
            )
        for node in body.nodes:
            nodes[body.name, node.name] = point = turn @ to_3d(node.position) + origin
            axes.plot(*point, "o", markersize=4, **look)
    for index, cable in enumerate(spine.cables):
        color = "tab:red" if cable_colors is None else cable_colors[index]
        ends = np.transpose([nodes[node] for node in cable.path])
        axes.plot(*ends, color=color, alpha=alpha, linewidth=1.3, zorder=1)
    axes.set_aspect("equal", adjustable="datalim")
    style(axes, xlabel=f"{'xyz'[view[0]]} (cm)", ylabel=f"{'xyz'[view[1]]} (cm)")
    return nodes
