"""The network that `apg` trains, with its gradient written out.

On matrices this small, PyTorch's autograd spends most of its time on bookkeeping. It also could
not cut each robot's gradient down on its own.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from baselines.agents.agent import MEMORY_RANGE
from baselines.rl.feature_gradients import through_inputs, through_speeds
from spine_gym.arrays import AnyArray, BoolArray
from spine_gym.tasks.feature_map import FeatureMap

_LEAKS = (0.5, 0.2, 0.06, 0.02)  # The shares by which the memory's units move in a step


class Network:
    """SiLU layers, and then tanh. Its outputs are the motors' speeds, and goals for its memory.

    Attributes:
        weights: For each layer, (outputs, inputs + 1). The last column is the bias.
        leaks: The share of the way to its goal that each unit of the memory covers in a step.
    """

    def __init__(self, feature_map: FeatureMap, weights: list[AnyArray]) -> None:
        self._feature_map, self.weights, self._motors = feature_map, weights, len(feature_map.gains)
        units = len(weights[-1]) - self._motors
        self.leaks = np.sort(np.resize(np.float32(_LEAKS), units))[::-1].copy()  # type: ignore[arg-type]

    @staticmethod
    def first_weights(
        feature_map: FeatureMap, hidden: Sequence[int], units: int, rng: np.random.Generator
    ) -> list[AnyArray]:
        sizes = list(
            itertools.pairwise([feature_map.size + units, *hidden, len(feature_map.gains) + units])
        )
        weights = [rng.standard_normal((rows, n + 1), np.float32) / n**0.5 for n, rows in sizes]
        weights[0] *= 0.7
        weights[-1] *= 0.5
        weights[-1][: len(feature_map.gains)] *= 0.02  # The motors start nearly still.
        return weights

    def start(self, count: int, steps: int) -> None:
        """Make room for a window. What each layer reads ends with a 1, for its bias."""
        self._reads = [np.ones((steps, count, each.shape[1]), np.float32) for each in self.weights]
        self._slopes, self._by_sums = (
            [np.zeros((steps, count, len(each)), np.float32) for each in self.weights] for _ in "ab"
        )
        self._outputs, self._kept = (
            np.zeros_like(self._slopes[-1]),
            np.ones((steps, count, 1), bool),
        )
        self._seen: dict[int, tuple[AnyArray, Any]] = {}  # Each step's observations and frame
        self._memory, self._by_memory = np.zeros((2, count, len(self.leaks)), np.float32)

    def act(self, step: int, observations: AnyArray) -> AnyArray:
        reads, size = self._reads, self._feature_map.size
        reads[0][step, :, :size], frame = self._feature_map.inputs(observations)
        self._seen[step] = observations, frame
        reads[0][step, :, size:-1] = self._memory
        for layer, weight in enumerate(self.weights[:-1]):
            sums = _product(reads[layer][step], weight.T)
            gate = torch.from_numpy(sums).sigmoid().numpy()
            reads[layer + 1][step, :, :-1] = values = sums * gate
            self._slopes[layer][step] = gate + values * (1 - gate)
        outputs = np.tanh(reads[-1][step] @ self.weights[-1].T, out=self._outputs[step])
        self._memory += self.leaks * (MEMORY_RANGE * outputs[:, self._motors :] - self._memory)
        speeds = self._feature_map.speeds(outputs[:, : self._motors], frame)
        return np.asarray(self._feature_map.actions(observations, speeds))

    def forget(self, step: int, ended: BoolArray) -> None:
        """Clear the memory of the episodes that this step has ended."""
        self._memory[ended], self._kept[step, :, 0] = 0.0, ~ended

    def back(self, step: int, by_action: AnyArray, effort: float) -> AnyArray:
        """Return the gradient by a step's observation. A speed s also costs effort × s² / 2."""
        feature_map, outputs, by_sum = (
            self._feature_map,
            self._outputs[step],
            self._by_sums[-1][step],
        )
        by_action, speeds = by_action.astype(np.float32), outputs[:, : self._motors]
        observations, frame = self._seen[step]
        self._by_memory *= self._kept[step] & (step < len(self._kept) - 1)
        by_sum[:, : self._motors] = through_speeds(
            feature_map, by_action * feature_map.gains, frame
        )
        by_sum[:, self._motors :] = self._by_memory * (MEMORY_RANGE * self.leaks)
        by_sum *= 1 - outputs * outputs
        by_sum[:, : self._motors] += effort * speeds  # This passes a saturated tanh, to free it.
        for layer in range(len(self.weights) - 1, 0, -1):
            by_read = _product(by_sum, self.weights[layer])[:, :-1]
            slopes, out = self._slopes[layer - 1][step], self._by_sums[layer - 1][step]
            by_sum = np.multiply(by_read, slopes, out=out)
        by_read, inputs = (
            _product(by_sum, self.weights[0]),
            self._reads[0][step, :, : feature_map.size],
        )
        self._by_memory = self._by_memory * (1 - self.leaks) + by_read[:, feature_map.size : -1]
        by_observation = through_inputs(
            feature_map, observations, inputs, frame, by_read[:, : feature_map.size]
        )
        return np.asarray(by_observation + by_action @ feature_map.rest.T)

    def gradients(self, robot_clip: float) -> list[AnyArray]:
        """Return the mean gradient over the window. A robot that diverged is left out."""
        sizes = np.sqrt(np.einsum("tnk,tnk->n", self._by_sums[0], self._by_sums[0]))
        is_good, gradients = np.isfinite(sizes), []
        shares = np.minimum(robot_clip * np.median(sizes[is_good]) / (sizes + 1e-30), 1.0)
        self._by_memory[~is_good] = 0.0
        for by_sums, reads in zip(self._by_sums, self._reads, strict=True):
            by_sums *= shares[:, None]
            by_sums[:, ~is_good] = 0.0
            rows = by_sums.reshape(-1, by_sums.shape[2])
            gradients.append(rows.T @ reads.reshape(len(rows), -1) / len(rows))
        return gradients


def _product(left: AnyArray, right: AnyArray) -> AnyArray:
    """At these sizes, PyTorch multiplies matrices nearly twice as fast as NumPy does."""
    return (torch.from_numpy(left) @ torch.from_numpy(right)).numpy()
