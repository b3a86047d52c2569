"""What all figures share."""

import textwrap
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from spine_gym.files.text import PathLike, atomic_path

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
# Okabe and Ito's colours, which readers with any common colour blindness can tell apart
_BLUE, _SKY, _GREEN, _INDIGO = "#0072B2", "#56B4E9", "#009E73", "#332288"
_ORANGE, _RED, _PINK, _GRAY = "#E69F00", "#D55E00", "#CC79A7", "#8C8C8C"
_DASHES = {"solid": "-", "dashed": (0, (4, 1.5)), "dotted": (0, (1, 1)), "mixed": (0, (5, 1, 1, 1))}
# Controllers are blue or green, and agents orange or pink. Markers and dashes survive grey print.
_LOOKS = {
    "id_mpc": (_BLUE, "o", "solid"),
    "is_mpc": (_SKY, "s", "dashed"),
    "smoothing_mpc": (_INDIGO, "D", "mixed"),
    "fitted_mpc": (_INDIGO, "h", "solid"),
    "pid": (_GREEN, "^", "solid"),
    "lqr": (_GREEN, "v", "dotted"),
    "mppi": (_BLUE, "p", "dashed"),
    "nmpc": (_INDIGO, "*", "solid"),
    "tip_pid": (_GREEN, "X", "solid"),
    "cpg": (_GREEN, "d", "dashed"),
    "lift_feedback": (_GREEN, "h", "mixed"),
    "scratch_ppo": (_RED, "P", "solid"),
    "apg": (_PINK, "o", "mixed"),
    "ppo": (_ORANGE, "<", "dashed"),
    "residual_ppo": (_ORANGE, ">", "dotted"),
    "memory_ppo": (_PINK, "H", "mixed"),
    "corrected_pid": (_PINK, "D", "solid"),
    "curriculum_ppo": (_RED, "X", "dashed"),
    "long_apg": (_PINK, "^", "dashed"),
    "long_ppo": (_RED, "d", "dotted"),
    "sac": (_PINK, "8", "dotted"),
    "is_open_loop": (_GRAY, "s", "solid"),
    "published_gait": (_GRAY, "D", "dashed"),
    "hold": (_GRAY, "o", "dotted"),
    "random": (_GRAY, "v", "mixed"),
}
_OWN_COLORS = ("#000000", "#882255", "#555500", "#004455")


class Look(NamedTuple):
    """How one policy is drawn. A user's own policy is dark and bold, so that it stands out."""

    color: str
    marker: str
    dashes: Any
    is_own: bool = False

    def line(self, **changes: Any) -> dict[str, Any]:
        width, layer = (2.0, 3) if self.is_own else (1.0, 2)
        usual = {"color": self.color, "linestyle": self.dashes, "linewidth": width, "zorder": layer}
        return usual | changes

    def point(self) -> dict[str, Any]:
        size, layer = (10, 4) if self.is_own else (4.5, 3)
        return {"color": self.color, "marker": self.marker, "markersize": size, "zorder": layer}


def looks(names: Iterable[str], own: Collection[str] = ()) -> dict[str, Look]:
    """Return each policy's look. One of ours has the same look in every figure of every report.

    Where a controller is there both tuned and not, the one that is not tuned is paler.
    """
    names, found = list(names), dict[str, Look]()
    others = (name for name in names if name in own or _family(name) not in _LOOKS)
    for index, name in enumerate(sorted(others)):
        dashes = list(_DASHES.values())[(index + index // 4) % 4]
        found[name] = Look(_OWN_COLORS[index % 4], "*", dashes, is_own=True)
    for name in (name for name in names if name not in found):
        color, marker, dashes = _LOOKS[_family(name)]
        if f"{name}+tuned" in names or name.removesuffix("+filter") in set(names) - {name}:
            color = to_hex(0.45 * np.array(to_rgb(color)) + 0.55)
        found[name] = Look(color, marker, _DASHES[dashes])
    return {name: found[name] for name in names}


def _family(name: str) -> str:
    if name == "scratch_ppo@tip_pid+tuned":
        return "corrected_pid"
    return name.removesuffix(" (published)").removesuffix("+filter").removesuffix("+tuned")


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


@contextmanager
def drawing(figure: Figure) -> Iterator[None]:
    """Give each text a font that has its letters, for a block that saves the figure."""
    for text in figure.findobj(Text):
        if missing := frozenset(map(ord, text.get_text())) - _letters_of("DejaVu Sans") - {10}:
            if font := _font_with(missing):
                text.set_fontfamily(["DejaVu Sans", font])
            else:
                warnings.warn(
                    f"no installed font can draw {text.get_text()!r}, so figures show boxes there. "
                    "Install one, such as Noto Sans CJK, or use another label.",
                    stacklevel=3,
                )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


@cache
def _letters_of(family: str) -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(family)).get_charmap())


@cache
def _font_with(letters: frozenset[int]) -> str | None:
    """Matplotlib's own list of fonts may be older than the font, so the system is searched."""
    for path in sorted(
        font_manager.findSystemFonts(), key=lambda p: ("Regular" not in p, "Sans" not in p, p)
    ):
        with suppress(OSError, RuntimeError):
            font = font_manager.get_font(path)
            if letters <= font.get_charmap().keys():
                font_manager.fontManager.addfont(path)
                return str(font.family_name)
    return None


def style(axes: Axes, **labels: Any) -> None:
    axes.set(**labels)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def logarithmic(axes: Axes, which: str) -> None:
    """With plain numbers for labels, which also draw many times faster than powers of ten."""
    for name in which:
        axis = getattr(axes, f"{name}axis")
        if min(axis.get_data_interval()) > 0:
            axes.set(**{f"{name}scale": "log"})
            low, high = axis.get_view_interval()
            steps: Any = (1,) if high > 60 * low else (1, 2, 5) if high > 4 * low else range(1, 10)
            steps = steps if high > 2 * low else np.arange(1, 10, 0.2 if high < 1.5 * low else 0.5)
            axis.set_major_locator(LogLocator(subs=steps))
            axis.set_major_formatter(lambda x, _: f"{x:g}" if x < 1e4 else EngFormatter(sep="")(x))
            axis.set_minor_formatter(NullFormatter())


def add_interval(axes: Axes, x: Any, y: Any, color: str) -> None:
    """Draw a line between two points, or a band within more. Neither one sets the axes' range."""
    look: dict[str, Any] = {"linewidth": 0.8} if len(x) == 2 else {"linewidth": 0, "alpha": 0.13}
    axes.add_artist(Polygon(np.column_stack([x, y]), color=color, **look))


def add_legend(figure: Figure, named: dict[str, Look], *extra: Line2D, columns: int = 6) -> float:
    """Wrap the labels until the legend is as narrow as the figure. Return its height in inches."""
    handles = [Line2D([], [], **look.line() | look.point()) for look in named.values()]
    labels = [*map(plain, named), *(str(line.get_label()) for line in extra)]
    room = 130 / rcParams["font.size"] * figure.get_figwidth() / columns  # Characters
    place: dict[str, Any] = {"loc": "outside lower center", "ncols": columns, "columnspacing": 1}
    while True:
        texts = ["\n".join(textwrap.fill(s, int(room)) for s in t.splitlines()) for t in labels]
        legend = figure.legend([*handles, *extra], texts, handlelength=2.6, frameon=False, **place)
        with warnings.catch_warnings(action="ignore"):  # `drawing` finds any missing letters.
            width, height = np.divide(legend.get_window_extent().size, figure.dpi)
        if width <= 0.97 * figure.get_figwidth() or (room := 0.88 * room) < 6:
            return float(height)
        legend.remove()


def reference_key() -> Line2D:
    return Line2D([], [], color="black", linestyle="--", label="reference")


def save_figure(figure: Figure, path: PathLike) -> None:
    with drawing(figure), atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=110)
