"""A gradient learner of your own, in plain PyTorch: backpropagation through short windows.

It trains on TrunkTrack for about two minutes of one core, and then scores the policy in MuJoCo.
Give another number of updates as the argument.
"""

import sys
from typing import Any

import numpy as np
import torch
from torch import nn

import baselines
import spine_gym

TASK = "TensegrityTrunkTrack-v0"
ROBOTS, WINDOW, UPDATES = 128, 16, 1200
LEARNING_RATE = 5e-3
SMALL_ERROR = 0.002  # m. Smaller errors count by their square, and larger ones by their size.


def train(updates: int) -> nn.Module:
    env = spine_gym.TorchEnv(TASK, ROBOTS, features=True, accuracy="fastest", num_threads=1)
    observations, _ = env.reset(seed=10**6)  # Far from the seeds on which it is scored
    inputs, motors = observations.shape[1], env.task.num_actions
    last_layer = nn.Linear(128, motors)
    nn.init.zeros_(last_layer.weight)
    nn.init.zeros_(last_layer.bias)
    hidden = nn.Linear(inputs, 128), nn.SiLU(), nn.Linear(128, 128), nn.SiLU()
    network = nn.Sequential(*hidden, last_layer, nn.Tanh())
    optimizer = torch.optim.Adam(network.parameters(), LEARNING_RATE, betas=(0.8, 0.95), fused=True)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.01, updates)

    for update in range(1, updates + 1):
        observations = env.detach()  # The episodes go on, but the gradients stop here.
        errors, efforts = [], []
        for _ in range(WINDOW):
            actions = network(observations)
            observations, _, _, _, info = env.step(actions)
            errors.append(info["residuals"])  # From the target to the true tip, in m
            efforts.append(actions)
        squares = torch.stack(errors).square().sum(dim=-1)
        tracking_loss = (1 + squares / SMALL_ERROR**2).sqrt().mean()
        effort_loss = 0.1 * torch.stack(efforts).square().mean()

        optimizer.zero_grad()
        (tracking_loss + effort_loss).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
        schedule.step()
        if update % 100 == 0:
            print(f"{update * ROBOTS * WINDOW:,} steps: {1e3 * squares.sqrt().median():.2f} mm")
    return network


class Trained:
    """The network as a policy. With `features`, it gets the inputs that it was trained on."""

    features = True
    given = "the simulator's gradients"

    def __init__(self, network: nn.Module) -> None:
        self.network = network

    def reset(self, reference: Any, rng: np.random.Generator) -> None:
        """It has no memory."""

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        return np.asarray(self.network(torch.from_numpy(observation)).detach())


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.manual_seed(0)
    trained = Trained(train(int(sys.argv[1]) if sys.argv[1:] else UPDATES))
    summary = baselines.evaluate(lambda task: trained, TASK, episodes=10)["summary"]
    print(f"Its score in MuJoCo is {summary['score']:.2f} mm.")
