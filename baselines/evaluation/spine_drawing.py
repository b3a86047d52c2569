"""A line drawing of a spine at rest. It needs no OpenGL."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from baselines.evaluation.plotting import plain, style
from spine_gym import Spine
from spine_gym._types import Array
from spine_gym.simulation.coordinates import to_3d
from spine_gym.simulation.mjcf import bar_ends

_MOST_LABELS = 16


def draw_spine(spine: Spine, tensions: Array | None) -> Figure:
    """One view of a planar spine, or three of a spatial one. Cables show their tension."""
    views = [(0, 2)] if spine.dimension == 2 else [(0, 2), (1, 2), (0, 1)]
    figure = Figure(figsize=(2.5 + 4.2 * len(views), 5.2), layout="constrained")
    figure.suptitle(plain(f"{spine.name} at rest"))
    panels = figure.subplots(1, len(views), squeeze=False)[0]
    bodies = {body.name: body for body in spine.bodies}
    top = 1.0 if tensions is None else max(tensions.max(), 1e-9)
    shades = ScalarMappable(Normalize(0, top), "plasma_r")
    for axes, view in zip(panels, views, strict=True):
        for index, cable in enumerate(spine.cables):
            ends = [
                np.add(bodies[b].position, bodies[b].node(n)) for b, n in (cable.start, cable.end)
            ]
            color = "tab:red" if tensions is None else shades.to_rgba(tensions[index])
            axes.plot(*100 * to_3d(ends)[:, view].T, color=color, linewidth=1.5)
        for body in spine.bodies:
            origin, color = to_3d(body.position), "gray" if body is spine.bodies[0] else "black"
            for bar in bar_ends(body).values():
                axes.plot(*100 * (origin + bar)[:, view].T, color=color, linewidth=3)
            for node in body.nodes:
                x, y = 100 * (origin + to_3d(node.position))[list(view)]
                axes.plot(x, y, "o", color=color)
                if len(views) == 1 and sum(len(b.nodes) for b in spine.bodies) <= _MOST_LABELS:
                    axes.annotate(plain(node.name), (x, y), (6, 4), textcoords="offset points")
        axes.set_aspect("equal", adjustable="datalim")
        style(axes, xlabel=f"{'xyz'[view[0]]} (cm)", ylabel=f"{'xyz'[view[1]]} (cm)")
    if tensions is not None:
        figure.colorbar(shades, ax=list(panels), label="Tension (N)")
    return figure
