"""The compiled potential energy."""

import numpy as np
import pytest
from helpers import random_spine

from spine_gym import load_spine
from spine_gym.mechanics.dynamics import required_force
from spine_gym.mechanics.energy import potential
from spine_gym.mechanics.kinematics import cable_geometry, cable_lengths, frames
from spine_gym.mechanics.structure import structure_of


@pytest.mark.parametrize("source", ["tendon_trunk", *range(6)])
def test_the_derivatives_match_finite_differences_and_the_equations_of_motion(source):
    spine = load_spine(source) if isinstance(source, str) else random_spine(source)
    structure, rng = structure_of(spine), np.random.default_rng(0)
    size = len(structure.rest_pose)
    pose = structure.rest_pose + rng.normal(size=size) * np.where(structure.is_angle, 0.3, 0.005)
    lengths = cable_lengths(structure, pose)
    rest_lengths = lengths * rng.choice([0.8, 0.9, 1.1], len(lengths))  # Some are slack.
    _, (gradient,), (hessian,) = potential(structure, pose[None], rest_lengths)

    more, less = (
        potential(structure, pose + h * np.eye(size), rest_lengths) for h in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(
        (more[0] - less[0]) / 2e-6, gradient, atol=1e-6 * abs(gradient).max()
    )
    np.testing.assert_allclose((more[1] - less[1]) / 2e-6, hessian, atol=1e-7 * abs(hessian).max())

    jets = frames(structure.dimension, pose, 1)
    tensions = structure.stiffness * np.maximum(lengths - rest_lengths, 0.0)
    forces = cable_geometry(structure, jets).gradient @ tensions + required_force(structure, jets)
    np.testing.assert_allclose(gradient, forces, atol=1e-10)
