"""Builds and exports stable-baselines3 models."""

import inspect
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import flatdim
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from baselines.agents.agent import (
    Agent,
    Normalization,
)
from baselines.rl.adaptive_ppo import AdaptivePpo
from baselines.rl.apg import Apg
from baselines.rl.networks import SplitPolicy
from baselines.rl.recipe import Recipe
from baselines.rl.response import ResponseCritic
from baselines.storage.documents import Document, parse_document
from spine_gym import InputError
from spine_gym.checks import check_choice

CLASSES: dict[str, Any] = {
    "ppo": PPO,
    "sac": SAC,
    "td3": TD3,
    "memory_ppo": PPO,
    "scratch_ppo": AdaptivePpo,
    "apg": Apg,
}
CHECKPOINT_ENTRY = "spine_gym.json"
_ACTIVATIONS = {
    "tanh": torch.nn.Tanh,
    "relu": torch.nn.ReLU,
    "elu": torch.nn.ELU,
    "silu": torch.nn.SiLU,
}
_RESERVED = ("policy", "env", "seed", "device", "policy_kwargs", "tensorboard_log", "use_sde")
# SB3's PPO takes these, but the update of `AdaptivePpo` does not use them.
_NOT_ADAPTIVE = ("target_kl", "clip_range_vf", "normalize_advantage")
_ONLY_ADAPTIVE = (
    *("kl_targets", "critic_learning_rate", "muon", "soap", "log_std_final", "mirror_weight"),
    *("response_steps", "first_action"),
)
# The settings that apg reads. Its other hyperparameters are the arguments of `Apg`.
_OF_APG = (
    *("num_envs", "learning_rate", "net_arch", "features", "top_speed", "evaluation_episodes"),
    *("training_accuracy", "training_haste", "training_amplitude", "curriculum_share"),
)


def new_model(recipe: Recipe, env: VecEnv, critic_only: int = 0) -> BaseAlgorithm:
    """The last `critic_only` entries of each of `env`'s observations are kept from the actor."""
    algorithm, settings = CLASSES[recipe.algo], recipe.settings
    _check_names(recipe)
    options = settings.algorithm | {"learning_rate": LinearSchedule(settings.learning_rate, 0, 1)}
    if settings.action_noise is not None:
        zeros = np.zeros(env.action_space.shape or ())
        options["action_noise"] = NormalActionNoise(zeros, zeros + settings.action_noise)
    network = {
        "net_arch": settings.net_arch,
        "log_std_init": settings.log_std_init,
        "activation_fn": _ACTIVATIONS.get(settings.activation or ""),
    }
    network = {name: value for name, value in network.items() if value is not None}
    skip = settings.linear_path or bool(settings.teacher)
    if is_split := skip or critic_only or settings.output_scale != 1.0:
        network |= {"skip": skip, "critic_only": critic_only, "output_scale": settings.output_scale}
    if algorithm is AdaptivePpo:
        network["optimizer_kwargs"] = {"eps": 1e-5, "fused": True}
    try:
        model: BaseAlgorithm = algorithm(
            SplitPolicy if is_split else "MlpPolicy",
            env,
            policy_kwargs=network,
            seed=recipe.seed,
            device="cpu",
            **options,
        )
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"{algorithm.__name__} refuses these hyperparameters: {error}") from None
    if isinstance(model, AdaptivePpo):
        model.kl_targets, model.mirror_weight = settings.kl_targets, settings.mirror_weight
        if settings.response_steps:
            scales = settings.response_damping, settings.response_ridge, settings.response_effort
            model.response = ResponseCritic(settings.response_steps, model.gamma, *scales)
        model.critic_rate, model.muon = settings.critic_learning_rate, settings.muon
        model.soap = settings.soap
        model.first_action = settings.first_action
        model.policy.action_net.bias.data[:] = settings.first_action
        if settings.log_std_final is not None:
            model.log_std_range = settings.log_std_init or 0.0, settings.log_std_final
    return model


def _check_names(recipe: Recipe) -> None:
    """Refuse a hyperparameter that the recipe's algorithm would ignore."""
    algorithm, settings = CLASSES[recipe.algo], recipe.settings
    refused = _RESERVED + _NOT_ADAPTIVE * (algorithm is AdaptivePpo)
    names = [n for n in inspect.signature(algorithm).parameters if n[0] != "_" and n not in refused]
    for key in settings.algorithm:
        check_choice("hyperparameter", key, [*settings.names(), *names])
    for key in recipe.hyperparameters:
        if algorithm is Apg and key not in (*_OF_APG, *names):
            raise InputError(f"{key} is no setting of apg. It has {', '.join([*_OF_APG, *names])}.")
    for key in _ONLY_ADAPTIVE:
        if getattr(settings, key) and algorithm is not AdaptivePpo:
            raise InputError(f"{key} is a setting of scratch_ppo. Use --algo scratch_ppo.")
    if settings.teacher and (algorithm is AdaptivePpo or settings.output_scale != 1.0):
        raise InputError("scratch_ppo and output_scale take no teacher. Use --algo memory_ppo.")


def normalization_of(wrapper: VecNormalize) -> Normalization:
    if not wrapper.norm_obs:
        return Normalization.identity(flatdim(wrapper.observation_space))
    moments: Any = wrapper.obs_rms
    deviation = np.sqrt(moments.var + wrapper.epsilon).ravel()
    return Normalization(moments.mean.flatten(), deviation, wrapper.clip_obs)


def _actor_layers(model: Any) -> list[Any]:
    if isinstance(model, PPO):
        modules = [*model.policy.mlp_extractor.policy_net.modules(), model.policy.action_net]
    elif isinstance(model, SAC):
        modules = [*model.actor.latent_pi, model.actor.mu]
    else:
        modules = list(model.actor.mu)
    return [module for module in modules if isinstance(module, torch.nn.Linear)]


def adopt_agent(model: Any, agent: Agent) -> None:
    """Give a new model an agent's actor. Its critic starts afresh."""
    if isinstance(model, Apg) != bool(agent.leaks):
        raise InputError("only apg can start from an agent of apg, and from no other. Omit --algo.")
    if isinstance(model, Apg):
        model.weights = [np.column_stack(layer) for layer in agent.layers]
        return
    layers = _actor_layers(model)
    shapes = [tuple(layer.weight.shape) for layer in layers], [w.shape for w, _ in agent.layers]
    if shapes[0] != shapes[1] or agent.squash == isinstance(model, PPO):
        raise InputError(
            f"the agent is {agent.about.get('algo')} with layers of {shapes[1]}, and this run "
            f"needs {shapes[0]}. Keep its algorithm and its network, and choose a task with as "
            "many observations and actions."
        )
    for layer, (weight, bias) in zip(layers, agent.layers, strict=True):
        layer.weight.data[:], layer.bias.data[:] = torch.tensor(weight), torch.tensor(bias)
    layers[-1].weight.data /= getattr(model.policy, "output_scale", 1.0)
    if isinstance(model, TD3):
        model.actor_target.load_state_dict(model.actor.state_dict())


def export_agent(model: Any, normalization: Normalization, about: Document) -> Agent:
    """The deterministic policy of one of our models, as arrays."""
    if isinstance(model, Apg):
        network = model.network()
        layers = tuple((each[:, :-1].copy(), each[:, -1].copy()) for each in network.weights)
        unscaled = Normalization.identity(layers[0][0].shape[1])
        leaks = tuple(network.leaks.tolist())
        return Agent(
            layers, "silu", True, unscaled, about, feature_map=model.feature_map, leaks=leaks
        )
    layers = tuple(
        (layer.weight.detach().numpy().copy(), layer.bias.detach().numpy().copy())
        for layer in _actor_layers(model)
    )
    weight, bias = layers[-1]
    layers = (*layers[:-1], (getattr(model.policy, "output_scale", 1.0) * weight, bias))
    seen = layers[0][0].shape[1]  # The critic may have had more.
    mean, deviation = normalization.mean[:seen], normalization.deviation[:seen]
    normalization = Normalization(mean, deviation, normalization.clip)
    activation = model.policy.activation_fn.__name__.lower()
    settings = about.get("hyperparameters", {})
    return Agent(
        layers,
        activation,
        not isinstance(model, PPO),
        normalization,
        about,
        memory=tuple(settings.get("memory", ())),
        skip=getattr(model.policy, "skip", False),
        clock=settings.get("clock", 0.0),
        feature_map=getattr(model, "feature_map", None),
        action_repeat=about.get("action_repeat", 1),
    )


def read_checkpoint(path: Path) -> tuple[Document, Document | None]:
    """SB3's own description of a .zip and, if `train` wrote it, ours. This runs no code."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
            ours = (
                archive.read(CHECKPOINT_ENTRY) if CHECKPOINT_ENTRY in archive.namelist() else None
            )
    except (zipfile.BadZipFile, KeyError, ValueError):
        raise InputError(f"{path}: damaged, or not a stable-baselines3 model.") from None
    return data, parse_document("checkpoint", ours, path) if ours else None
