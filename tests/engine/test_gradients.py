"""The engine's gradients, against finite differences and closed forms."""

import gc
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


def bend(commands, starts=None, **options):
    spine = spine_gym.load_spine("ultra_2d")
    starts = spine.rest_state if starts is None else starts
    return spine_gym.torch_simulate(spine, starts, commands, DT, threads=1, **options)


def taut(robots, steps):
    need_module("torch")
    import torch

    lengths = spine_gym.load_spine("ultra_2d").cable_lengths() * [0.96, 0.97, 0.97, 0.97]
    return torch, torch.tensor(lengths).repeat(robots, steps, 1).requires_grad_()


def test_torch_func_gives_the_jacobian_of_finite_differences():
    torch, commands = taut(1, 1)
    start, nudges = commands[0, 0].detach(), 1e-6 * torch.eye(4, dtype=torch.float64)

    def step(lengths):
        return bend(lengths[None, None])[0, 0]

    ahead, behind = (torch.vmap(step)(start + sign * nudges) for sign in (1, -1))
    assert_allclose(ahead[2], step(start + nudges[2]))
    slopes = (ahead - behind).T / 2e-6
    assert_allclose(torch.func.jacrev(step)(start), slopes, rtol=1e-4, atol=1e-6)
    each = torch.vmap(torch.func.grad(lambda lengths: step(lengths)[3]))(start + 0 * nudges)
    assert_allclose(each, slopes[3].expand(4, 4), rtol=1e-4)


def test_second_derivatives_and_forward_mode_are_refused():
    torch, commands = taut(1, 1)
    for ask in (
        lambda: torch.autograd.functional.hessian(lambda u: bend(u).square().sum(), commands),
        lambda: torch.autograd.functional.hessian(lambda u: bend(u).sum(), commands),
        lambda: torch.autograd.functional.jvp(bend, commands, commands),
        lambda: torch.func.jvp(bend, (commands,), (commands,)),
    ):
        with pytest.raises(InputError, match="first derivatives in reverse mode only"):
            ask()


def test_a_tensor_in_a_list_gets_its_gradient_and_a_kept_loss_holds_no_rollout():
    torch, commands = taut(2, 3)
    whole = torch.full((4,), 2000.0, dtype=torch.float64, requires_grad=True)
    one = torch.tensor(2000.0, dtype=torch.float64, requires_grad=True)
    losses = [bend(commands, stiffness=k)[..., 0].sum() for k in (whole, [2000, one, 2000, 2000])]
    for loss in losses:
        loss.backward(retain_graph=True)
    assert one.grad == whole.grad[1] != 0
    gc.collect()
    assert not any(type(each) is Simulator and each.steps == 3 for each in gc.get_objects())
    losses[1].backward()
    assert one.grad == 2 * whole.grad[1]


def test_a_diverged_robot_passes_on_only_what_the_loss_reads_of_it():
    torch, commands = taut(2, 6)
    wild = commands.detach().clone()
    wild[1, 3:] = -1e300
    stiffness = torch.full((4,), 2000.0, dtype=torch.float64, requires_grad=True)

    def gradient(plans, loss):
        return torch.autograd.grad(loss(bend(plans, stiffness=stiffness)), stiffness)[0]

    assert bend(wild).isfinite().all(2).sum(1).tolist()[1] in (3, 4)
    for loss in (lambda x: x.square().sum((1, 2)).sqrt()[0], lambda x: x[:, :2].square().sum()):
        assert_allclose(gradient(wild, loss), gradient(commands, loss))
    assert gradient(wild, torch.sum).isnan().all()
