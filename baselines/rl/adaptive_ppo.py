"""PPO whose learning rate holds a KL divergence, with fading exploration and mirrored samples."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.type_aliases import RolloutBufferSamples

from baselines.rl.optimizers import Optimizers
from baselines.rl.response import ResponseCritic
from baselines.rl.symmetry import Symmetry

_RATE_LIMITS = (1e-6, 3e-3)
_RATE_FACTOR = 1.2  # By which the rate changes after an update that misses its target
_TOLERANCE = 1.3  # An update within this factor of its target has not missed it.
_Mirror = Callable[[torch.Tensor], torch.Tensor]


class AdaptivePpo(PPO):
    """`TrainingSettings` explains the attributes, which the trainer sets. The rest is SB3's PPO."""

    kl_targets: Sequence[float] = ()
    log_std_range: Sequence[float] = ()
    mirror_weight: float = 0.0
    symmetry: Symmetry | None = None
    response: ResponseCritic | None = None
    error_weights: Sequence[float] = ()  # Of the last inputs, which are then the true errors
    first_action: float = 0.0
    critic_rate: float | None = None
    muon: bool = False
    soap: bool = False
    rate: float = 0.0
    optimizer_states: Sequence[Any] = ()
    _optimizers: Optimizers | None = None

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "symmetry", "_optimizers"]

    def train(self) -> None:
        policy: Any = self.policy
        policy.set_training_mode(True)
        done = min(1.0 - self._current_progress_remaining, 1.0)
        if not self.kl_targets or not self.rate:
            self.rate = self.lr_schedule(1.0 - done)
        if (optimizers := self._optimizers) is None:
            optimizers = self._optimizers = Optimizers(policy, muon=self.muon, soap=self.soap)
            optimizers.restore(self.optimizer_states)
        optimizers.set_rates(self.rate, self.critic_rate or self.rate)
        change = self._response_step(self.response, done) if self.response else None
        mirrors, divergences = self._mirrors(), []
        for _ in range(self.n_epochs):
            batches = self.rollout_buffer.get(self.batch_size)
            divergences = [self._update(batch, mirrors, optimizers) for batch in batches]
        if change is not None:
            policy.action_net.weight.data += change[:-1].T
            policy.action_net.bias.data += change[-1]
        self.optimizer_states = optimizers.states()
        self._n_updates += self.n_epochs
        divergence = float(np.mean(divergences))
        if self.kl_targets:
            first, last = self.kl_targets
            target = first * (last / first) ** done
            if not target / _TOLERANCE < divergence < target * _TOLERANCE:
                factor = _RATE_FACTOR if divergence < target else 1 / _RATE_FACTOR
                self.rate = float(np.clip(self.rate * factor, *_RATE_LIMITS))
        if self.log_std_range:
            policy.log_std.data.clamp_(max=float(np.interp(done, (0, 1), self.log_std_range)))
        self.logger.record("train/approx_kl", divergence)
        self.logger.record("train/learning_rate", self.rate)
        self.logger.record("train/std", policy.log_std.exp().mean().item())

    def _response_step(self, critic: ResponseCritic, done: float) -> torch.Tensor:
        """Return the change in the actor's last layer that the second critic asks for."""
        policy: Any = self.policy
        buffer = self.rollout_buffer
        with torch.no_grad():
            features = policy.mlp_extractor.forward_actor(torch.as_tensor(buffer.observations))
            noise = buffer.actions - policy.action_net(features).numpy()
        features = torch.cat([features, torch.ones_like(features[..., :1])], dim=-1).numpy()
        errors = buffer.observations[..., -len(self.error_weights) :] * self.error_weights
        # The action before each step, and its change, count as errors too.
        sent = np.concatenate([buffer.actions[:1], buffer.actions[:-1]]) - self.first_action
        efforts = np.concatenate([sent / 2, np.diff(sent, axis=0, prepend=sent[:1])], axis=-1)
        efforts *= critic.effort * (buffer.episode_starts == 0)[..., None]
        errors = np.concatenate([errors, efforts], axis=-1)
        is_first, pace = buffer.episode_starts > 0, min(1.0, 2 * (1 - done))
        return torch.as_tensor(critic.step(features, noise, errors, is_first, pace)).float()

    def _update(
        self,
        batch: RolloutBufferSamples,
        mirrors: tuple[_Mirror, _Mirror] | None,
        optimizers: Optimizers,
    ) -> float:
        """Take one gradient step, and return the KL divergence from the policy that sampled."""
        policy: Any = self.policy
        count, inputs, actions = len(batch.actions), batch.observations, batch.actions
        advantages = (batch.advantages - batch.advantages.mean()) / (batch.advantages.std() + 1e-8)
        if mirrors:
            inputs = torch.cat([inputs, mirrors[0](inputs)])
            actions = torch.cat([actions, mirrors[1](actions)])
        # Each of these has a row for the samples and, with mirrors, another for their images.
        values, log_probs, entropy = (
            each.reshape(-1, count) for each in policy.evaluate_actions(inputs, actions)
        )
        log_ratio = (log_probs - batch.old_log_prob).clamp(max=3.0)
        ratio, clip = log_ratio.exp(), self.clip_range(self._current_progress_remaining)  # type: ignore[operator]
        gains = torch.min(advantages * ratio, advantages * ratio.clamp(1 - clip, 1 + clip))
        loss = -gains.mean() - self.ent_coef * entropy.mean()
        loss += self.vf_coef * ((values - batch.returns) ** 2).mean()
        if mirrors:
            own, images = policy.action_dist.distribution.mean.split(count)
            loss += self.mirror_weight * ((mirrors[1](own) - images) ** 2).mean()
        policy.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(policy.parameters(), self.max_grad_norm, foreach=True)
        optimizers.step()
        return float((ratio[0] - 1 - log_ratio[0]).detach().mean())

    def _mirrors(self) -> tuple[_Mirror, _Mirror] | None:
        """Return functions that mirror the network's scaled inputs, and its actions."""
        if self.symmetry is None:
            return None
        matrix, scaling = self.symmetry.inputs, self.get_vec_normalize_env()
        mean, deviation = np.zeros(len(matrix)), np.ones(len(matrix))
        if scaling is not None and scaling.norm_obs:
            moments: Any = scaling.obs_rms
            mean, deviation = moments.mean, np.sqrt(moments.var + scaling.epsilon)
        # Each mirrored entry comes from one other entry, so a gather replaces the product.
        sources = np.abs(matrix).argmax(axis=0)
        gains, shifts, actions = (
            torch.as_tensor(array, dtype=torch.float32)
            for array in (
                deviation @ matrix / deviation,
                (mean @ matrix - mean) / deviation,
                self.symmetry.actions,
            )
        )
        order = torch.as_tensor(sources)
        return (
            lambda rows: (rows.index_select(1, order) * gains + shifts).clamp(-10.0, 10.0),
            lambda rows: rows @ actions,
        )
