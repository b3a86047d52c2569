"""What all figures share."""

import textwrap
from collections.abc import Iterable
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spine_gym.files.text import PathLike, atomic_path

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def palette(names: Iterable[str]) -> dict[str, Any]:
    """A colour for each name: the ten strong ones, then their pale twins."""
    return {name: colormaps["tab20"]((2 * i + i // 10) % 20) for i, name in enumerate(names)}


def style(axes: Axes, **labels: Any) -> None:
    axes.set(**labels)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def add_legend(figure: Figure, colors: dict[str, Any], *extra: Line2D, columns: int = 6) -> None:
    handles = [Line2D([], [], color=color, linewidth=3) for color in colors.values()]
    labels = [*map(plain, colors), *(str(line.get_label()) for line in extra)]
    room = round(13 * figure.get_figwidth() / columns)  # Characters
    labels = [textwrap.fill(label, room) for label in labels]
    place: dict[str, Any] = {"loc": "outside lower center", "ncols": columns, "columnspacing": 1}
    figure.legend([*handles, *extra], labels, handlelength=1.4, frameon=False, **place)


def reference_key() -> Line2D:
    return Line2D([], [], color="black", linestyle="--", label="reference")


def save_figure(figure: Figure, path: PathLike) -> None:
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=110)
