"""What a column's heading means, however a program has mangled it."""

import difflib
import math
import re
import unicodedata
from typing import NamedTuple

from spine_gym.mechanics.assembly import POSE_COORDINATES


def _spelt(factors: dict[str, float]) -> dict[str, float]:
    return {word: factor for words, factor in factors.items() for word in words.split()}


def _metric(prefix: str) -> str:
    return " ".join(prefix + word for word in ("metre", "metres", "meter", "meters"))


UNITS = {
    "time": _spelt(
        {
            "s sec secs second seconds": 1.0,
            "ms msec millisec millisecond milliseconds": 1e-3,
            "us μs microsecond microseconds": 1e-6,
            "ns nanosecond nanoseconds": 1e-9,
            "min minute minutes": 60.0,
        }
    ),
    "length": _spelt(
        {
            f"m {_metric('')}": 1.0,
            f"cm {_metric('centi')}": 1e-2,
            f"mm {_metric('milli')}": 1e-3,
            f"um μm {_metric('micro')}": 1e-6,
            "in inch inches": 0.0254,
        }
    ),
    "angle": _spelt(
        {"rad rads radian radians": 1.0, "deg degs degree degrees °": math.pi / 180, "mrad": 1e-3}
    ),
}


def _per_second(units: dict[str, float]) -> dict[str, float]:
    endings = (" s", " sec", " per s", " per second", " s 1", "ps")
    return {unit + ending: factor for unit, factor in units.items() for ending in endings}


# A unit of several words has them without their punctuation, as `words_of` gives them.
ALL_UNITS = UNITS | {
    "speed": _per_second(UNITS["length"]) | {"km h": 1 / 3.6},
    "angular rate": _per_second(UNITS["angle"]) | {"rpm": math.pi / 30},
    "force": _spelt({"n newton newtons": 1.0, "kn": 1e3, "kgf": 9.80665, "lbf": 4.4482216152605}),
}
EXAMPLE_UNITS = {
    "time": "s, ms",
    "length": "m, cm, mm",
    "angle": "rad, deg",
    "speed": "m/s, cm/s",
    "angular rate": "rad/s, deg/s",
    "force": "N, kgf, lbf",
}
_SYNONYMS = {"t": "time", "θ": "theta", "γ": "gamma", "φ": "phi"}  # noqa: RUF001
_WORD = re.compile(r"[^\W\d_]+|\d+|°")
_RATE = re.compile(r"(vel|velocity|speed|rate|dot|acc|accel|acceleration|per)")
# Words by which other programs name a pose coordinate, in axes that may not be ours.
_AXIS_WORD = re.compile(
    r"[rt]?[xyz]+|pos[a-z]*|[xyz]pos|rot[a-z]*|angle|height|roll|pitch|yaw|psi|alpha|beta|theta|"
    r"gamma|phi|[a-z]{1,2}"
)


class Heading(NamedTuple):
    """Attributes hold lower-case words.

    Attributes:
        name: The first word.
        number: The vertebra's, if one follows the name.
        rest: Any further words, but for a unit at their end.
        unit: "" if it has none that is known.
    """

    name: str
    number: str
    rest: tuple[str, ...]
    unit: str
    is_rate: bool

    @property
    def is_known(self) -> bool:
        """Whether it is time or a pose coordinate, and nothing more."""
        return self.name in ("time", *POSE_COORDINATES[3]) and not (self.rest or self.is_rate)

    @property
    def misspells(self) -> bool:
        named = difflib.get_close_matches(self.name, ("theta", "gamma", "phi"), cutoff=0.75)
        return not (self.is_rate or self.rest) and bool(
            named or sorted(self.name) == [*"hip"] != [*self.name]
        )

    def may_be(self, quantity: str) -> bool:
        """Whether it could be a pose coordinate that is a "length" or an "angle"."""
        named = self.name in POSE_COORDINATES[3] and quantity_of(self.name) == quantity
        axis_like = any(_AXIS_WORD.fullmatch(word) for word in (self.name, *self.rest))
        return not self.is_rate and (named or (self.unit in UNITS[quantity] and axis_like))


def quantity_of(coordinate: str) -> str:
    return "time" if coordinate == "time" else "length" if coordinate in "xyz" else "angle"


def normalized(text: str) -> str:
    return unicodedata.normalize("NFKC", text.replace("º", "°")).lower().strip()


def words_of(text: str) -> list[str]:
    """Return the words and numbers of a heading, in lower case and without punctuation."""
    words = _WORD.findall(normalized(text))
    return words[1:] if words[:2] in (["x", "time"], ["x", "t"]) else words  # R's name for "# time"


def is_unit(word: str) -> bool:
    return any(word in units for units in UNITS.values())


def parse_heading(text: str) -> Heading:
    """Punctuation means nothing, so x1 (mm), x1_mm_ from MATLAB and x1..mm. from R are alike."""
    words = words_of(text)
    name, *rest = words or [""]
    number = str(int(rest.pop(0))) if rest and rest[0].isdecimal() and len(rest[0]) < 5 else ""
    per_time = len(rest) > 1 and any(word in UNITS["time"] for word in rest[1:])
    is_rate = (per_time and is_unit(rest[0]) and rest[0] != "in") or any(
        map(_RATE.fullmatch, words)
    )
    unit = rest.pop() if rest and is_unit(rest[-1]) else ""
    if unit and rest == ["in"]:  # "x in mm"
        rest = []
    return Heading(_SYNONYMS.get(name, name), number, tuple(rest), unit, is_rate)
