"""Tells a fit of a robot from another robot."""

from dataclasses import replace

from spine_gym.mechanics.spine import Spine

# The most by which a fit's value may be a multiple of the design's, or the other way round
_FACTORS = {"stiffness": 3.0, "damping": 20.0, "mass": 3.0, "speed": 3.0}


def is_fit_of(spine: Spine, design: Spine) -> bool:
    """Return whether two spines differ only in the values that a fit finds, and not by far."""
    parts = [(each.bodies, each.cables, each.motors) for each in (spine, design)]
    if spine.floating or _unfitted(spine) != _unfitted(design):
        return False
    for fitted_parts, designed_parts in zip(*parts, strict=True):
        for fitted, designed in zip(fitted_parts, designed_parts, strict=True):
            for name, factor in _FACTORS.items():
                value, usual = (getattr(each, name, None) or 0.0 for each in (fitted, designed))
                if not usual / factor <= value <= usual * factor:
                    return False
    return True


def _unfitted(spine: Spine) -> tuple[object, ...]:
    """Return all that no fit changes: the shape, the routing and what each motor winds."""
    bodies = [replace(body, mass=None, inertia=None) for body in spine.bodies]
    cables = [(cable.name, cable.path) for cable in spine.cables]
    motors = [(motor.name, motor.cables) for motor in spine.motors]
    return bodies, cables, motors, spine.gravity, spine.travel, spine.bar_radius
