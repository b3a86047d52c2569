"""Chooses the engine's step, and whether it treats damping implicitly."""

import math
from typing import NamedTuple

from spine_gym.mechanics.ball import Ball
from spine_gym.mechanics.spine import Spine
from spine_gym.plant.integrator import (
    ACCURACIES,
    Integrator,
    choose_integrator,
    longest_explicit_step,
)

_IMPLICIT_COST = 3  # Of a step, in explicit steps


class Scheme(NamedTuple):
    substeps: int  # In one period
    implicit: bool


def matching_scheme(
    spine: Spine,
    integrator: Integrator,
    margin: float = 1.0,
    split: int = 3,
    ball: Ball | None = None,
) -> Scheme:
    """Return a scheme like one of MuJoCo's. A step of RK4 becomes at least `split` of Verlet's."""
    if integrator.name == "implicitfast":
        if not (ball or spine.has_tendons):
            return Scheme(integrator.substeps, True)
        split = 1
    stable = integrator.timestep / longest_explicit_step(spine, margin, ball)
    return Scheme(integrator.substeps * max(split, math.ceil(stable)), False)


def cheapest_scheme(
    spine: Spine,
    period: float,
    accuracy: str = "default",
    margin: float = 1.0,
    ball: Ball | None = None,
) -> Scheme:
    """Return the quickest scheme for cables that are up to `margin` times stiffer per unit mass."""
    integrator = choose_integrator(spine, period, accuracy, margin)
    scheme = matching_scheme(spine, integrator, margin, 2, ball)
    longest = min(longest_explicit_step(spine, margin, ball), ACCURACIES[accuracy][0])
    explicit = math.ceil(period / longest - 1e-9)
    cost = scheme.substeps * (_IMPLICIT_COST if scheme.implicit else 1)
    return Scheme(explicit, False) if explicit < cost and accuracy != "accurate" else scheme
