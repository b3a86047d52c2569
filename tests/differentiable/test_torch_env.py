"""The vector environment on tensors."""

import copy
import gc
import runpy
import sys
import tracemalloc
from contextlib import suppress

import gymnasium as gym
import numpy as np
import pytest
from helpers import EXAMPLES, env_id, need_module, python

import spine_gym
from spine_gym import SUITES, InputError, Task, TrunkTask

with suppress(ImportError):
    import torch

CORE = SUITES["core"]


@pytest.fixture(autouse=True)
def needs_torch():
    need_module("torch")


def started(name, count=3, seed=0, **arguments):
    env = spine_gym.TorchEnv(name if name.endswith("-v0") else env_id(name), count, **arguments)
    env.reset(seed=seed)
    return env


def smooth_actions(env, steps, size=0.2, seed=0):
    """They pull a little, so that no cable goes slack, which would make a kink."""
    rng = np.random.default_rng(seed)
    shape = env.action_space.shape
    waves = np.sin(np.arange(steps)[:, None, None] / 5 + rng.uniform(0, 6, shape))
    if not env.task.spine.motors and env.task.actions.mode != "rate":
        return torch.tensor(0.1 * size * waves - 0.05, dtype=torch.float32)
    return torch.tensor(size * waves, dtype=torch.float32)


def check_gradient(env, actions, pick, nudge=1e-3, tolerance=0.02):
    """Compare with a central difference, along the gradient and along a mix with a random way."""
    weights = None

    def loss(actions):
        nonlocal weights
        run = copy.deepcopy(env)
        values = torch.stack([pick(*run.step(action)) for action in actions]).double()
        if weights is None:
            weights = torch.rand(values.shape[2:], generator=torch.manual_seed(0)).double() + 0.5
        return (values * weights).sum()

    actions = actions.clone().requires_grad_()
    (gradient,) = torch.autograd.grad(loss(actions), actions)
    assert gradient.norm() > 0
    along = gradient / gradient.norm()
    aside = torch.randn(actions.shape, generator=torch.manual_seed(1))
    for way in (along, along + aside / aside.norm()):
        with torch.no_grad():
            difference = (loss(actions + nudge * way) - loss(actions - nudge * way)) / (2 * nudge)
        assert difference.item() == pytest.approx((gradient * way).sum().item(), rel=tolerance)


def observation(observations, rewards, terminated, truncated, info):
    return info["final_obs"]


def reward(observations, rewards, terminated, truncated, info):
    return rewards


def entry(name):
    return lambda *outcome: outcome[-1][name]


@pytest.mark.parametrize("features", [False, True])
@pytest.mark.parametrize("name", CORE)
def test_a_seed_gives_the_episodes_of_make_vec(name, features):
    arguments = {"features": features, "action_repeat": 1 + features, "duration": 0.3}
    plain = gym.make_vec(name, 3, engine="compiled", autoreset_mode="SameStep", **arguments)
    env = spine_gym.TorchEnv(name, 3, **arguments)
    assert env.single_observation_space == plain.single_observation_space
    np.testing.assert_allclose(env.reset(seed=5)[0], plain.reset(seed=5)[0], atol=1e-5)
    has_ended = False
    for action in smooth_actions(env, 35).requires_grad_():
        *found, info = env.step(action)
        *expected, usual = plain.step(action.detach().numpy())
        for tensor, array in zip(found, expected, strict=True):
            np.testing.assert_allclose(tensor.detach(), array, atol=2e-3)
        if "final_obs" in usual:
            has_ended = True
            final = np.stack(usual["final_obs"])
            np.testing.assert_allclose(info["final_obs"].detach(), final, atol=2e-3)
        else:
            np.testing.assert_allclose(info["state"].detach(), plain.states, atol=1e-4)
            np.testing.assert_allclose(info["tensions"].detach(), usual["tensions"], atol=1e-2)
    assert has_ended


@pytest.mark.parametrize("name", CORE)
def test_gradients_agree_with_finite_differences(name):
    env = started(name)
    actions = smooth_actions(env, 20)
    picks = [observation, *map(entry, ("state", "tensions"))]
    if not env.task.ball:  # These depend on a strike, which has its own test.
        picks += [reward, entry("residuals")]
    else:
        picks += [entry("margins")]
    for pick in picks:
        check_gradient(env, actions, pick, 1e-3 if env.task.spine.motors else 2e-4, 0.03)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("TrunkSwing", {"features": True, "action_repeat": 2}),
        ("TrunkBat", {"features": True, "accuracy": "fastest"}),
        ("TrunkHardware", {"features": True, "dropout_rate": 2.0}),
        ("3DRobust", {"features": True}),
        ("TrunkTrack", {"action_mode": "rate", "delay_steps": 2}),
        ("TrunkTrack", {"action_mode": "residual", "duration": 0.16}),  # Episodes end on the way.
        ("2DHardware", {"control_period": 0.15, "backlash": 0.0}),  # A step has several ticks.
    ],
    ids=str,
)
def test_gradients_hold_with_other_arguments(name, arguments):
    env = started(name, **arguments)
    actions = smooth_actions(env, 14, 0.05 if "rate" in arguments.values() else 0.2)
    check_gradient(env, actions, lambda observations, *_: observations, 5e-4, 0.03)


@pytest.mark.parametrize("name", ["3DHardware", "TrunkTrack", "TrunkHardware"])
def test_each_sensor_has_its_own_gradient(name):
    """In a sum over the whole observation, the largest field would hide a fault in another."""
    env = started(name, backlash=0.0)
    actions = smooth_actions(env, 12)
    for field in env.task.sensors():
        columns = env.task.observations.fields[field]
        check_gradient(env, actions, lambda seen, *_, at=columns: seen[:, at], 1e-3, 0.03)


def test_gradients_pass_through_the_strike_of_a_ball():
    env = started("TrunkBat", 2)
    towards = env.task.workspace.towards(np.array([1.0, 0.0])) / env.task.workspace.ranges
    actions = torch.tensor(0.95 * towards, dtype=torch.float32).expand(45, 2, -1)
    run = copy.deepcopy(env)
    outcomes = [run.step(action) for action in actions]
    assert outcomes[-1][-1]["ball_state"][:, 3:].norm(dim=1).min() > 0.05
    for pick in (entry("residuals"), reward):
        check_gradient(env, actions, pick, 2e-3, 0.05)


def test_the_clearance_between_near_bars_has_its_gradient():
    env = started("2DRobust", robust=False)
    for _ in range(100):
        info = env.step(torch.tensor([-0.6, -0.45, 0.3, 0.1]).expand(3, -1))[-1]
    assert 0 < info["margins"].min() < 5 * env.task.structure.bar_radius
    actions = torch.tensor([-0.6, -0.45, 0.3, 0.1]).expand(8, 3, -1)
    check_gradient(env, actions, entry("margins"))


def test_gradients_pass_a_snapped_cable():
    env = started("TrunkDamage", 2)
    for _ in range(151):
        tensions = env.step(torch.zeros(2, 4))[-1]["tensions"]
    assert (tensions == 0).any(dim=1).all()
    check_gradient(env, smooth_actions(env, 12), entry("residuals"))


def test_a_loss_of_early_steps_and_two_backward_passes_are_right():
    env = started("TrunkTrack")
    actions = smooth_actions(env, 10).requires_grad_()
    short = copy.deepcopy(env)
    (expected,) = torch.autograd.grad(sum(short.step(a)[1].sum() for a in actions[:6]), actions)
    rewards = [env.step(action)[1].sum() for action in actions]
    torch.autograd.grad(rewards[-1], actions, retain_graph=True)
    for _ in range(2):
        (found,) = torch.autograd.grad(sum(rewards[:6]), actions, retain_graph=True)
        torch.testing.assert_close(found, expected)
    assert expected[:3].any() and not expected[6:].any()


def test_going_back_does_not_disturb_the_episodes():
    env = started("TrunkHardware")
    twin = copy.deepcopy(env)
    for window in smooth_actions(env, 12).requires_grad_().split(4):
        sum(env.step(action)[1].sum() for action in window).backward()
        expected = [twin.step(action.detach())[0] for action in window][-1]
        assert torch.equal(env.detach(), expected)


def test_misuse_is_refused():
    env = spine_gym.TorchEnv(env_id("TrunkTrack"), 2)
    action = torch.full((2, 4), 0.1, requires_grad=True)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(action)
    env.reset(seed=0)
    for bad in (torch.zeros(4), torch.full((2, 4), torch.nan), "left"):
        with pytest.raises(InputError, match="action"):
            env.step(bad)
    env.step(action)
    with torch.no_grad(), pytest.raises(InputError, match="no_grad"):
        env.step(action)
    env.step(action)[-1]["state"].sum().backward()
    with pytest.raises(InputError, match=r"detach\(\)"):
        env.step(action)[-1]["state"].sum().backward()
    env.detach()
    loss = [env.step(action)[1] for _ in range(3)][-1].sum()
    with pytest.raises(InputError, match="first derivatives"):
        torch.autograd.grad(loss, action, create_graph=True)
    for name, arguments in [("BelkaWalk", {}), ("2D", {"engine": "mujoco"})]:
        with pytest.raises(InputError, match="engine"):
            spine_gym.TorchEnv(env_id(name), 1, **arguments)
    with pytest.raises(InputError, match="stock task"):
        spine_gym.TorchEnv("CartPole-v1")


def test_a_robot_that_diverges_harms_no_other():
    def gradients(diverges):
        env = started("TrunkTrack", features=True)
        shared = torch.full((4,), 0.2, requires_grad=True)
        actions = smooth_actions(env, 10).requires_grad_()
        loss = 0.0
        for step, action in enumerate(actions):
            if diverges and step == 5:
                env._envs.episodes.robots.engine.batch.inputs.bodies[..., 0] = np.nan
            observations, rewards, terminated, _, info = env.step(action + shared)
            assert terminated.tolist() == [diverges and step == 5, False, False]
            loss = loss + rewards.sum() + observations.sum() + info["residuals"].sum()
        return torch.autograd.grad(loss, [actions, shared])

    (found, shared), (expected, _) = gradients(True), gradients(False)
    torch.testing.assert_close(found[:, 1:], expected[:, 1:])
    assert found.isfinite().all() and shared.isfinite().all()


def test_memory_does_not_grow_from_one_window_to_the_next():
    env, losses, sizes = started("TrunkSwing", 64, features=True), [], []
    actions = smooth_actions(env, 5).requires_grad_()
    for window in range(12):
        if window == 1:  # By then, everything has been compiled.
            tracemalloc.start()
        losses.append(sum(env.step(action)[1].sum() for action in actions))
        losses[-1].backward()
        env.detach()
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    one_step = env._envs.episodes.robots.engine.batch.memory.nbytes
    assert sizes[-1] - sizes[3] < one_step


class Upright(TrunkTask):
    """Its rules use only what also runs on tensors."""

    def reward(self, robots, state, info):
        return {"reward_low": np.exp(-np.linalg.norm(info["tip"][:, :2] - 0.05, axis=1) * 10)}


class Opaque(Task):
    """Its rules need real arrays."""

    def residuals(self, predicted, targets):
        return {"sway": np.arcsinh(50 * np.asarray(predicted.poses - targets))}

    def reward(self, robots, state, info):
        return {"reward_near": np.array([float(row.max() < 1e-3) for row in info["pose_error"]])}


@pytest.fixture
def registered():
    spine_gym.register_task("Upright-v0", Upright)
    spine_gym.register_task("Opaque-v0", Opaque, spine="ultra_2d", reference="random")
    yield
    del gym.registry["Upright-v0"], gym.registry["Opaque-v0"]


def test_a_users_rules_have_gradients_or_say_that_they_have_none(registered):
    env = started("Upright-v0", features=True)
    check_gradient(env, smooth_actions(env, 15), reward)
    env = started("Opaque-v0")
    actions = smooth_actions(env, 8)
    check_gradient(env, actions, entry("residuals"), 2e-4)
    rewards = env.step(actions[0].clone().requires_grad_())[1]
    with pytest.raises(InputError, match="the reward of Opaque has no gradient"):
        rewards.sum().backward()


def test_importing_the_package_loads_no_torch():
    code = "import sys, spine_gym, gymnasium; gymnasium.make_vec('TensegrityTrunkTrack-v0', 2, "
    code += "features=True).reset(); assert 'torch' not in sys.modules"
    assert python("-c", code).returncode == 0


def test_the_example_learns(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["gradient_learner.py", "150"])
    runpy.run_path(str(EXAMPLES / "gradient_learner.py"), run_name="__main__")
    assert float(capsys.readouterr().out.split()[-2]) < 20  # Holding still scores 131 mm.
