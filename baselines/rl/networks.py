"""The actor-critic network with a linear path, or with a critic that sees more than the actor."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy


class _Actor(torch.nn.Module):
    def __init__(self, hidden: torch.nn.Sequential, seen: int, skip: bool, scale: float) -> None:
        super().__init__()
        first: Any = hidden[0]
        hidden[0] = torch.nn.Linear(seen, first.out_features)
        self.hidden, self._seen, self._skip, self._scale = hidden, seen, skip, scale

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        inputs = inputs[..., : self._seen]
        features = self.hidden(inputs)
        return self._scale * (torch.cat([inputs, features], dim=-1) if self._skip else features)


class SplitPolicy(ActorCriticPolicy):
    """Stored models refer to this class by its name and module.

    Args:
        skip: Give the actor a linear path from input to output, as most of a controller is linear.
        critic_only: How many inputs, at the end, the actor does not get.
        output_scale: Multiplies what the actor's last layer reads. If it is not 1, that layer
            starts at zero.
    """

    def __init__(
        self, *args: Any, skip: bool, critic_only: int, output_scale: float = 1.0, **kwargs: Any
    ) -> None:
        self.skip, self.critic_only, self.output_scale = skip, critic_only, output_scale
        super().__init__(*args, **kwargs)
        if output_scale != 1.0:
            torch.nn.init.zeros_(self.action_net.weight)

    def _build_mlp_extractor(self) -> None:
        super()._build_mlp_extractor()
        extractor: Any = self.mlp_extractor
        seen = self.features_dim - self.critic_only
        extractor.policy_net = _Actor(extractor.policy_net, seen, self.skip, self.output_scale)
        extractor.latent_dim_pi += seen * self.skip

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("skip", "critic_only", "output_scale")}
        return super()._get_constructor_parameters() | own
