"""The optimisers of `AdaptivePpo`, with one learning rate for the actor and one for the critic."""

from collections.abc import Sequence
from typing import Any

import torch


class Optimizers:
    """Adam, and Muon if it is asked for.

    Args:
        muon: Train the hidden layers' weights with Muon, which moves a matrix equally far in each
            of its directions. An agent's inputs are strongly correlated, and Adam spends most of
            each update on the few directions in which they vary most.
    """

    def __init__(self, policy: Any, *, muon: bool) -> None:
        layers = policy.mlp_extractor
        actor = [*layers.policy_net.parameters()], [*policy.action_net.parameters(), policy.log_std]
        critic = [*layers.value_net.parameters()], [*policy.value_net.parameters()]
        self._actor, self._critic = (_optimizers(*each, muon) for each in (actor, critic))

    def set_rates(self, actor: float, critic: float) -> None:
        for optimizers, rate in ((self._actor, actor), (self._critic, critic)):
            for optimizer in optimizers:
                optimizer.param_groups[0]["lr"] = rate

    def states(self) -> list[Any]:
        """Return the running averages, which a resumed run needs."""
        return [optimizer.state_dict() for optimizer in self._actor + self._critic]

    def restore(self, states: Sequence[Any]) -> None:
        for optimizer, state in zip(self._actor + self._critic, states, strict=False):
            optimizer.load_state_dict(state)

    def step(self) -> None:
        for optimizer in self._actor + self._critic:
            optimizer.step()


class Muon(torch.optim.Optimizer):
    """Momentum, with each matrix's singular values set to about 1 (Jordan and others, 2024).

    PyTorch's own Muon works in bfloat16, which takes ten times as long on a CPU that lacks it.
    """

    def __init__(self, matrices: list[torch.Tensor], momentum: float = 0.9) -> None:
        super().__init__(matrices, {"lr": 0.0, "momentum": momentum})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        for matrix in group["params"]:
            average = self.state[matrix].setdefault("average", torch.zeros_like(matrix))
            average.lerp_(matrix.grad, 1 - group["momentum"])
            size = 0.2 * max(matrix.shape) ** 0.5  # This makes a step about as long as Adam's.
            matrix.sub_(orthogonalized(average), alpha=group["lr"] * size)


def orthogonalized(matrix: torch.Tensor) -> torch.Tensor:
    """Return about U Vᵀ for a matrix U S Vᵀ, by five steps of a Newton-Schulz iteration."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalized(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


def _optimizers(
    hidden: list[torch.Tensor], last: list[torch.Tensor], muon: bool
) -> list[torch.optim.Optimizer]:
    matrices = [each for each in hidden if muon and each.ndim == 2]
    others = [each for each in hidden if not (muon and each.ndim == 2)] + last
    adam = torch.optim.Adam(others, eps=1e-5, fused=True)
    return [adam, Muon(matrices)] if matrices else [adam]
