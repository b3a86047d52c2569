"""Chooses an integrator and step that are stable and accurate for a spine's k, c and masses.

MuJoCo gives no warning when a step is merely too long, so each candidate is first tried on the
spine's linearisation, where the exact answer is known.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from spine_gym.arrays import Array
from spine_gym.errors import InputError
from spine_gym.mechanics.ball import Ball
from spine_gym.mechanics.dynamics import linearize
from spine_gym.mechanics.kinematics import cable_lengths
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of

# For each setting: the longest step (s), and the error allowed in a step response, as a fraction.
ACCURACIES = {"default": (1e-3, 0.02), "accurate": (2e-4, 1e-3), "coarse": (5e-3, 0.12)}
_SHORTEST_STEP = 2e-6
_RINGING_STEP = 0.1  # Radians of the fastest oscillation
_TRIAL_PERIOD = 0.01
_TRIAL_SAMPLES = 30
_SAFETY = 0.8  # The share of the stability limit at rest that is used, since other poses differ
_STAGES = {"implicitfast": 1, "RK4": 4}


@dataclass(frozen=True)
class Integrator:
    name: str
    timestep: float
    substeps: int  # In one control period

    def within(self, longest: float) -> "Integrator":
        """Return the same method, with its step divided until it is no longer than this."""
        parts = math.ceil(self.timestep / longest - 1e-9)
        return Integrator(self.name, self.timestep / parts, self.substeps * parts)


@lru_cache(maxsize=64)
def choose_integrator(
    spine: Spine, control_period: float = 0.01, accuracy: str = "default", margin: float = 1.0
) -> Integrator:
    """The cheapest setting that passes, for cables up to `margin` times stiffer per unit mass."""
    nominal = structure_of(spine)
    structure = replace(
        nominal, stiffness=nominal.stiffness * margin, damping=nominal.damping * margin
    )
    lengths = cable_lengths(structure, structure.rest_pose)
    weightless = replace(structure, gravity=0.0 * structure.gravity)
    model = linearize(weightless, spine.rest_state, lengths, taut=True)
    order = np.concatenate([structure.pose_index, structure.rate_index])
    system = np.zeros((len(order) + 1,) * 2)
    system[:-1, :-1] = model.state_matrix[np.ix_(order, order)]
    # A fixed, irregular change of all the rest lengths excites every mode that cables can.
    system[:-1, -1] = model.input_matrix[order] @ np.sin(np.arange(1.0, len(lengths) + 1) ** 2)

    count = len(structure.lever)
    modes = np.linalg.eigvals(system)
    fastest = np.abs(modes).max()
    undamped = math.sqrt(np.abs(np.linalg.eigvals(system[count:-1, :count])).max())
    # Springs are explicit in both integrators. RK4's limit is 2.78; the rest is for other poses.
    stable_step = {"implicitfast": 1.0 / undamped, "RK4": 2.2 / fastest}
    longest, tolerance = ACCURACIES[accuracy]
    # A spine that rings also snaps its cables taut, which the linear trial cannot show.
    ringing = _RINGING_STEP * (4 if accuracy == "coarse" else 1)
    longest = min(longest, ringing / max(np.abs(modes.imag).max(), 1.0))
    candidates = [
        (stages / step, name, step)
        for name, stages in _STAGES.items()
        if accuracy != "accurate" or name == "RK4"
        for step in _steps(min(longest, stable_step[name]))
    ]
    if candidates:
        exact = _response(expm(system * _TRIAL_PERIOD), structure.lever)
    for _, name, step in sorted(candidates):
        period = np.linalg.matrix_power(_one_step(name, system, step), round(_TRIAL_PERIOD / step))
        error = np.abs(_response(period, structure.lever) - exact).max()
        if error <= tolerance * np.abs(exact).max():
            substeps = math.ceil(control_period / step - 1e-9)
            return Integrator(name, control_period / substeps, substeps)
    raise InputError(
        f"spine {spine.name!r} cannot be simulated at {accuracy} accuracy with a step of "
        f"{_SHORTEST_STEP:g} s or more: its fastest mode is {fastest:.3g} 1/s. Check the units of "
        "its masses and inertias, or lower its cables' stiffness or damping."
    )


@lru_cache(maxsize=64)
def longest_explicit_step(spine: Spine, margin: float, ball: Ball | None = None) -> float:
    """A mode x'' = -s x - d x' is stable under the step h while s h² + 2 d h < 4."""
    structure = structure_of(spine)
    lengths = spine.cable_lengths()
    rows = linearize(structure, spine.rest_state, lengths, taut=True).state_matrix
    springs, dampers = (
        margin * np.abs(np.linalg.eigvals(rows[np.ix_(structure.rate_index, columns)])).max()
        for columns in (structure.pose_index, structure.rate_index)
    )
    stable = float(_SAFETY * 4 / (dampers + math.sqrt(dampers**2 + 4 * springs)))
    return min(stable, ball.longest_step(spine, margin)) if ball else stable


def _steps(longest: float) -> Iterator[float]:
    substeps = math.ceil(_TRIAL_PERIOD / longest - 1e-9)
    while _TRIAL_PERIOD / substeps >= _SHORTEST_STEP:
        yield _TRIAL_PERIOD / substeps
        substeps *= 2


def _one_step(name: str, system: Array, step: float) -> Array:
    """The integrator's update of (poses, rates, 1) under a linear system."""
    update = np.eye(len(system))
    if name == "RK4":
        for order in (4, 3, 2, 1):
            update = np.eye(len(system)) + system @ update * (step / order)
        return update
    count = len(system) // 2
    rates = slice(count, -1)
    implicit = np.eye(count) - step * system[rates, rates]
    update[rates] += step * np.linalg.solve(implicit, system[rates])
    update[:count] += step * update[rates]
    return update


def _response(period: Array, lever: Array) -> Array:
    states = [period[:, -1]]
    for _ in range(_TRIAL_SAMPLES - 1):
        states.append(period @ states[-1])
    return np.array(states)[:, : len(lever)] * lever
