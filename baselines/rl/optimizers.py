"""Our optimisers. `AdaptivePpo` has one learning rate for its actor and one for its critic."""

from collections.abc import Sequence
from typing import Any

import torch


class Optimizers:
    """Adam, and Muon or SOAP if one is asked for.

    Args:
        muon: Train the hidden layers' weights with Muon, which moves a matrix equally far in each
            of its directions. An agent's inputs are strongly correlated, and Adam spends most of
            each update on the few directions in which they vary most.
        soap: Train every matrix with SOAP, which has the same aim. `muon` comes first.
    """

    def __init__(self, policy: Any, *, muon: bool, soap: bool) -> None:
        layers = policy.mlp_extractor
        actor = [*layers.policy_net.parameters()], [*policy.action_net.parameters(), policy.log_std]
        critic = [*layers.value_net.parameters()], [*policy.value_net.parameters()]
        self._actor, self._critic = (_optimizers(*each, muon, soap) for each in (actor, critic))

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


class Soap(torch.optim.Optimizer):
    """Adam, along the principal axes of each matrix's gradients (Vyas and others, 2024)."""

    _MOMENTUM, _MEMORY, _INTERVAL = 0.9, 0.99, 20  # The axes are found anew after so many steps.

    def __init__(self, matrices: list[torch.Tensor]) -> None:
        super().__init__(matrices, {"lr": 0.0, "steps": 0})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,), fading = self.param_groups, 1 - self._MEMORY
        group["steps"] = steps = group["steps"] + 1
        unbiased = (1 - self._MEMORY**steps) ** 0.5 / (1 - self._MOMENTUM**steps)
        for matrix in group["params"]:
            state, gradient = self.state[matrix], matrix.grad
            if not state:
                state |= {name: torch.zeros_like(matrix) for name in ("mean", "square")}
                state["spreads"] = [torch.zeros(size, size) for size in matrix.shape]
            for spread, rows in zip(state["spreads"], (gradient, gradient.T), strict=True):
                spread.addmm_(rows, rows.T, beta=self._MEMORY, alpha=fading)
            if steps < 4 or steps % self._INTERVAL == 0:
                state["axes"] = list(map(_principal_axes, state["spreads"]))
            left, right = state["axes"]
            state["mean"].lerp_(gradient, 1 - self._MOMENTUM)
            state["square"].lerp_((left.T @ gradient @ right).square_(), fading)
            move = (left.T @ state["mean"] @ right).div_(state["square"].sqrt().add_(1e-12))
            matrix.addmm_(left @ move.mul_(unbiased).clamp_(-1.0, 1.0), right.T, alpha=-group["lr"])


def _principal_axes(spread: torch.Tensor) -> torch.Tensor:
    steadied = spread / (spread.trace() + 1e-30) + 1e-7 * torch.eye(len(spread))
    return torch.linalg.eigh(steadied)[1]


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
    hidden: list[torch.Tensor], last: list[torch.Tensor], muon: bool, soap: bool
) -> list[torch.optim.Optimizer]:
    matrices = [each for each in (hidden if muon else (hidden + last) * soap) if each.ndim == 2]
    others = [each for each in hidden + last if not any(each is own for own in matrices)]
    adam = torch.optim.Adam(others, eps=1e-5, fused=True)
    return [adam, (Muon if muon else Soap)(matrices)] if matrices else [adam]
