"""What the studies' figures share. They are sized for a page of a paper."""

from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from baselines.reports.formats import number
from baselines.reports.plotting import FIGURE_SUFFIXES, drawing
from spine_gym.files.text import atomic_path

STYLE: Any = {"font.size": 8, "svg.hashsalt": "spine-gym", "pdf.fonttype": 42}
_UNDATED = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}


def two_panels(title: str, share_y: bool) -> tuple[Figure, Axes, Axes]:
    figure = Figure(figsize=(7.2, 3.4), layout="constrained")
    figure.suptitle(title)
    left, right = figure.subplots(1, 2, sharey=share_y)
    return figure, left, right


def logarithmic(axes: Axes, which: str) -> None:
    """Give an axis a logarithmic scale, with plain numbers at enough of its ticks."""
    axes.set(**{f"{which}scale": "log"})
    axis, (low, high) = getattr(axes, f"{which}axis"), getattr(axes, f"get_{which}lim")()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 5 * low else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(lambda value, _: _short(value))
    axis.set_minor_formatter(NullFormatter())


def save_all(figure: Figure, stem: Path) -> None:
    """Write the figure as PNG, SVG and PDF."""
    with drawing(figure), rc_context(STYLE):
        for suffix in FIGURE_SUFFIXES:
            with atomic_path(stem.with_name(stem.name + suffix)) as scratch:
                figure.savefig(scratch, dpi=200, metadata=_UNDATED.get(suffix))


def _short(value: float) -> str:
    size, letter = next(
        each
        for each in ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""))
        if value >= each[0] or not each[1]
    )
    return number(value / size) + letter
