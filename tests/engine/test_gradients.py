"""The engine's gradients, against finite differences and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import need_module, random_spine, random_state, with_tendons
from numpy.testing import assert_allclose

import spine_gym
from spine_gym import InputError, Simulator, load_spine, simulate
from spine_gym.mechanics.structure import structure_of

COUNT, STEPS, DT = 2, 3, 0.004


def arguments_for(spine, rng):
    structure, cables = structure_of(spine), (COUNT, spine.num_cables)
    return {
        "states": np.array([random_state(spine, rng, 0.1) for _ in range(COUNT)]),
        "rest_lengths": spine.cable_lengths()
        - rng.uniform(0.004, 0.008, (COUNT, STEPS, cables[1])),
        "stiffness": structure.stiffness * rng.uniform(0.7, 0.9, cables),
        "damping": structure.damping * rng.uniform(0.7, 0.9, cables),
        "offsets": rng.uniform(-1e-3, 1e-3, cables),
        "masses": [b.mass for b in spine.vertebrae]
        * rng.uniform(1.0, 1.2, (COUNT, spine.num_vertebrae)),
        "forces": rng.normal(size=(COUNT, spine.num_vertebrae, spine.dimension)),
    }


@pytest.mark.parametrize("kind", ["explicit", "implicit", "tendons"])
@pytest.mark.parametrize("seed", range(6))
def test_gradients_agree_with_finite_differences_on_random_spines(seed, kind):
    spine, rng = random_spine(seed), np.random.default_rng(seed)
    if kind == "tendons":
        spine = with_tendons(spine, seed)
    if kind == "explicit":
        spine = replace(spine, cables=tuple(replace(c, damping=0.5) for c in spine.cables))
    given, options = arguments_for(spine, rng), {"precision": "double", "accuracy": "coarse"}
    starts, commands, *parameters = given.values()
    simulator = Simulator(spine, COUNT, STEPS, DT, **options)
    simulator.set_parameters(*parameters)
    assert simulator._scheme.implicit == (kind == "implicit")
    weights = rng.normal(size=simulator(starts, commands).shape)
    for name, gradient in simulator.gradients(weights)._asdict().items():
        nudge = 1e-6 * rng.normal(size=gradient.shape) * np.abs(given[name]).mean()
        more, less = (
            simulate(spine, dt=DT, **given | {name: given[name] + each}, **options)
            for each in (nudge, -nudge)
        )
        right = (weights * (more - less)).sum(axis=(1, 2)) / 2
        terms = (gradient * nudge).reshape(COUNT, -1)
        assert (abs(terms.sum(axis=1) - right) < 1e-5 * np.linalg.norm(terms, axis=1)).all(), name


def test_a_free_bodys_speed_has_the_gradient_of_newtons_law():
    spine, cut = load_spine("ultra_2d"), np.zeros(4)
    simulator = Simulator(
        spine, 1, 5, DT, precision="double", stiffness=cut, damping=cut, forces=[[2.0, 0.0]]
    )
    weights, mass = 0 * simulator(spine.rest_state, np.ones((5, 4))), spine.bodies[-1].mass
    weights[0, -1, 3] = 1.0
    found = simulator.gradients(weights)
    assert_allclose(
        [found.forces[0, 0, 0], found.masses[0, 0]], [5 * DT / mass, -10 * DT / mass**2]
    )


def test_autograd_passes_through_torch_simulate():
    need_module("torch")
    import torch

    spine = random_spine(2)
    given = {k: torch.tensor(v) for k, v in arguments_for(spine, np.random.default_rng(0)).items()}
    shared = given.pop("stiffness")[0].requires_grad_(), given.pop("states").requires_grad_()

    def run(stiffness, states):
        return spine_gym.torch_simulate(spine, states, dt=DT, stiffness=stiffness, **given)

    assert torch.autograd.gradcheck(run, shared, eps=1e-7, rtol=1e-4, atol=1e-5, fast_mode=True)


def test_a_request_that_cannot_fit_or_has_no_rollout_is_refused():
    with pytest.raises(InputError, match="memory"):
        Simulator("trunk", 10**6, 10**6, 0.02)
    with pytest.raises(InputError, match="call the Simulator first"):
        Simulator("ultra_2d", 1, 1, DT).gradients(np.zeros((1, 6)))
