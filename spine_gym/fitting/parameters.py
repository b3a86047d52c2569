"""The values that a fit may change, and what is believed of each before any log is read."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spine_gym.arrays import Array
from spine_gym.checks import check_choice, check_number
from spine_gym.errors import InputError
from spine_gym.mechanics.assembly import POSE_COORDINATES
from spine_gym.mechanics.parts import Body, Camera
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.structure import structure_of

# The fit works on the logarithms of these.
_RELATIVE = ("stiffness", "damping", "mass", "load_cell_gain")
_OF_CABLES = ("offset", "stiffness", "damping", "spool_gain", "backlash")
_OF_SPOOLS = ("spool_gain", "backlash")  # A passive cable has neither.
_OF_CAMERA = ("camera_position", "camera_angles", "marker")
_NEVER_NEGATIVE = ("backlash", "motor_lag", "motor_delay")
_FARTHEST = 8.0  # In prior deviations. It keeps a trial step to spines that can be simulated.
UNITS = {
    **dict.fromkeys(("offset", "backlash", "camera_position"), "m"),
    **dict.fromkeys(("motor_lag", "motor_delay", "camera_delay"), "s"),
    **{"stiffness": "N/m", "damping": "N s/m", "spool_gain": "", "mass": "kg"},
    "camera_angles": "rad",
    "motor_speed": "m/s",
    "marker": "m",
    "load_cell_gain": "",
}


def default_priors(spine: Spine) -> dict[str, float]:
    """Return the standard deviation of each kind of value, around the spine's own.

    For stiffness, damping, mass and a gain it is a share of the value. The others are in SI units,
    but that of `motor_speed` is of its inverse, in s/m, since a motor may have no limit.
    """
    structure = structure_of(spine)
    return {
        "offset": 0.04 * structure.travel,
        "stiffness": 0.3,
        "damping": 0.5,
        "spool_gain": 0.04,
        "backlash": 0.015 * structure.travel,
        "mass": 0.2,
        "motor_lag": 0.1,
        "motor_delay": 0.1,
        "camera_position": 0.03 * structure.length,
        "camera_angles": 0.03,
        "camera_delay": 0.3,
        "motor_speed": 0.3 / speed
        if (speed := _stated_speed(spine)) < math.inf
        else 3 / structure.travel,
        "marker": 0.3 * structure.reach,
        "load_cell_gain": 0.01,
    }


@dataclass(frozen=True)
class Parameter:
    """One value. The fit's variable is its distance from `start`, in prior deviations.

    Attributes:
        index: Which cable, vertebra or coordinate it belongs to, and `owner` that one's name.
    """

    kind: str
    index: int
    owner: str
    start: float
    prior: float

    @property
    def name(self) -> str:
        return f"{self.owner} {self.kind}".strip()

    @property
    def bounds(self) -> tuple[float, float]:
        if self.kind == "motor_speed":
            return -0.9 / self.start / self.prior + 0.0, _FARTHEST
        if self.kind in _RELATIVE:
            reach = min(_FARTHEST, math.log(20.0) / self.prior)
            return -reach, reach
        lowest = (
            0.0 if self.kind in _NEVER_NEGATIVE else 0.2 if self.kind == "spool_gain" else -math.inf
        )
        return max((lowest - self.start) / self.prior, -_FARTHEST), _FARTHEST

    def value(self, variable: float) -> float:
        if self.kind == "motor_speed":
            slowness = 1 / self.start + self.prior * variable
            return 1 / slowness if slowness > 1e-6 else math.inf
        if self.kind in _RELATIVE:
            return self.start * math.exp(self.prior * variable)
        value = self.start + self.prior * variable
        return max(value, 0.0) if self.kind in _NEVER_NEGATIVE else value


def choose_parameters(
    spine: Spine,
    kinds: Sequence[str] | None,
    priors: Mapping[str, float] | None,
    sees_only_tip: bool = False,
    load_cells: Collection[int] = (),
) -> list[Parameter]:
    """Return every value of these kinds, or of all kinds. A prior of zero leaves a kind out.

    Unless it is named, the marker is fitted only if the camera `sees_only_tip`. `load_cells` are
    the cables whose tensions were measured.
    """
    widths = default_priors(spine)
    widths["marker"] *= sees_only_tip or kinds is not None
    kinds = [kinds] if isinstance(kinds, str) else kinds
    for kind in (*(kinds or ()), *(priors or ())):
        check_choice("kind of parameter", kind, widths)
    widths |= {
        k: check_number(f"the prior of {k}", v, 0.0, 1e4 if k == "motor_speed" else 10.0)
        for k, v in (priors or {}).items()
    }
    is_wound = np.asarray(spools_of(spine).matrix.any(axis=1))
    # A cable that was built to a preload is off in length by as much as its stiffness is.
    stretches = spools_of(spine).built - spools_of(spine).center
    is_preloaded = bool(spine.motors) and "offset" not in (priors or {})
    doubts = widths["stiffness"] / 2 * stretches * is_preloaded
    chosen = [
        Parameter(
            kind,
            index,
            owner,
            float(start),
            math.hypot(width, doubts[index] if kind == "offset" else 0.0),
        )
        for kind, width in widths.items()
        if width and (kinds is None or kind in kinds)
        for index, (owner, start) in enumerate(_starts(spine, kind))
        if (start or kind not in _RELATIVE) and (kind not in _OF_SPOOLS or is_wound[index])
        if kind != "load_cell_gain" or index in load_cells
    ]
    if not chosen:
        raise InputError(f"there is nothing to fit. Name one or more of {', '.join(widths)}.")
    return chosen


def with_values(spine: Spine, parameters: Sequence[Parameter], variables: Array) -> Spine:
    """Return the spine that has these values. The load cells' gains are no part of a spine."""
    laws: list[dict[str, Any]] = [{} for _ in spine.cables]
    bodies, own = list(spine.bodies), dict[str, Any]()
    camera = {kind: [value for _, value in _starts(spine, kind)] for kind in _OF_CAMERA}
    delay = spine.camera_delay
    for parameter, variable in zip(parameters, np.asarray(variables).tolist(), strict=True):
        kind, index, value = parameter.kind, parameter.index, parameter.value(variable)
        if kind in _OF_CABLES:
            laws[index][kind] = value
        elif kind == "mass":
            bodies[1 + index] = _with_mass(bodies[1 + index], value)
        elif kind in camera:
            camera[kind][index] = value
        elif kind == "camera_delay":
            delay = value
        elif kind == "motor_speed" and spine.motors:
            factor = value / parameter.start
            own["motors"] = tuple(replace(each, speed=factor * each.speed) for each in spine.motors)
        elif kind != "load_cell_gain":
            own[kind] = value if value < math.inf else None
    if any(each.kind in (*_OF_CAMERA, "camera_delay") for each in parameters):
        position, angles, marker = map(tuple, camera.values())
        own["camera"] = Camera(position, angles, delay, marker if any(marker) else None)
    if spine.motors and any(each.kind == "offset" for each in parameters):
        # An offset counts from the length to which the starting spine has the cable built.
        stretches = spools_of(spine).built - spools_of(spine).center
        for cable, law, stretch in zip(spine.cables, laws, stretches.tolist(), strict=True):
            law["preload"] = law.get("stiffness", cable.stiffness) * max(stretch, 0.0)
    cables = tuple(replace(cable, **law) for cable, law in zip(spine.cables, laws, strict=True))
    return replace(spine, bodies=tuple(bodies), cables=cables, **own)


def load_cell_gains(spine: Spine, parameters: Sequence[Parameter], variables: Array) -> Array:
    """Return what each cable's load cell multiplies its tension by."""
    gains = np.ones(spine.num_cables)
    for parameter, variable in zip(parameters, variables.tolist(), strict=True):
        if parameter.kind == "load_cell_gain":
            gains[parameter.index] = parameter.value(variable)
    return gains


def _starts(spine: Spine, kind: str) -> list[tuple[str, float]]:
    """Return the owner and the present value of each parameter of one kind."""
    if kind in _OF_CABLES:
        default = 1.0 if kind == "spool_gain" else 0.0
        return [(cable.name, getattr(cable, kind) or default) for cable in spine.cables]
    if kind == "load_cell_gain":
        return [(cable.name, 1.0) for cable in spine.cables]
    if kind == "motor_speed":
        return [("", _stated_speed(spine))]
    if kind == "mass":
        return [(body.name, body.mass or 0.0) for body in spine.vertebrae]
    if kind not in _OF_CAMERA:
        return [("", getattr(spine, kind) or 0.0)]
    names, size = POSE_COORDINATES[spine.dimension], spine.dimension
    names = names[size:] if kind == "camera_angles" else names[:size]
    values = getattr(spine.camera, kind.removeprefix("camera_"), None) or (0.0,) * len(names)
    return list(zip(names, values, strict=True))


def _stated_speed(spine: Spine) -> float:
    return max((motor.speed for motor in spine.motors), default=spine.motor_speed or math.inf)


def _with_mass(body: Body, mass: float) -> Body:
    factor = mass / (body.mass or mass)
    inertia = body.inertia and tuple(factor * moment for moment in body.inertia)
    return replace(body, mass=mass, inertia=inertia)
