"""What the studies' figures share. They are sized for a page of a paper."""

from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baselines.reports.plotting import FIGURE_SUFFIXES, drawing
from spine_gym.files.text import atomic_path

STYLE: Any = {"font.size": 8, "svg.hashsalt": "spine-gym", "pdf.fonttype": 42}
_UNDATED = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}


def two_panels(title: str, share_y: bool) -> tuple[Figure, Axes, Axes]:
    figure = Figure(figsize=(7.2, 3.4), layout="constrained")
    figure.suptitle(title)
    left, right = figure.subplots(1, 2, sharey=share_y)
    return figure, left, right


def save_all(figure: Figure, stem: Path) -> None:
    """Write the figure as PNG, SVG and PDF."""
    with drawing(figure), rc_context(STYLE):
        for suffix in FIGURE_SUFFIXES:
            with atomic_path(stem.with_name(stem.name + suffix)) as scratch:
                figure.savefig(scratch, dpi=200, metadata=_UNDATED.get(suffix))
