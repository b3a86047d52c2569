"""The actor-critic network for a warm start, or for a critic that sees more than the actor."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy


class _Actor(torch.nn.Module):
    def __init__(self, hidden: torch.nn.Sequential, seen: int, skip: bool) -> None:
        super().__init__()
        first: Any = hidden[0]
        hidden[0] = torch.nn.Linear(seen, first.out_features)
        self.hidden, self._seen, self._skip = hidden, seen, skip

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        inputs = inputs[..., : self._seen]
        features = self.hidden(inputs)
        return torch.cat([inputs, features], dim=-1) if self._skip else features


class SplitPolicy(ActorCriticPolicy):
    """Stored models refer to it by this name and module.

    Args:
        skip: Give the actor a linear path from input to output, as most of a controller is linear.
        critic_only: How many inputs, at the end, the actor does not get.
    """

    def __init__(self, *args: Any, skip: bool, critic_only: int, **kwargs: Any) -> None:
        self.skip, self.critic_only = skip, critic_only
        super().__init__(*args, **kwargs)

    def _build_mlp_extractor(self) -> None:
        super()._build_mlp_extractor()
        extractor: Any = self.mlp_extractor
        seen = self.features_dim - self.critic_only
        extractor.policy_net = _Actor(extractor.policy_net, seen, self.skip)
        extractor.latent_dim_pi += seen * self.skip
