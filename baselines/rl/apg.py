"""The analytic policy gradient: backpropagation through the simulator, over a short window."""

from typing import Any, Self

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy

from baselines.rl.losses import Loss
from baselines.rl.optimizers import Soap
from baselines.rl.recurrent import Network
from baselines.rl.tape import Tape
from spine_gym import Task
from spine_gym.arrays import AnyArray
from spine_gym.tasks.feature_map import FeatureMap

_WARM_UP = 30  # Updates over which the learning rate rises
_JOLT_STEPS = 8
_COHORTS = 6  # Of episodes, which start at different times


class Apg(BaseAlgorithm):
    """It is one of SB3's algorithms only so that it is saved, resumed and logged as they are.

    Args:
        n_steps: The steps in a window. The episodes and the memory carry on into the next.
        memory_units: The number of the network's leaky units.
        decay: What the gradient by the bodies is multiplied by, for each step back.
        robot_clip: No robot's gradient counts for more than this many times the median one.
        noise: On each motor's speed at the start, as a share of its top speed. It falls to zero
            halfway through the run.
        loss: The fields of `Loss`.
    """

    feature_map: FeatureMap

    def __init__(
        self,
        policy: Any,
        env: Any,
        learning_rate: Any = 0.0,
        n_steps: int = 50,
        memory_units: int = 32,
        decay: float = 1.0,
        robot_clip: float = 4.0,
        noise: float = 0.0,
        loss: dict[str, float] | None = None,
        policy_kwargs: dict[str, Any] | None = None,
        seed: int | None = None,
        device: Any = "cpu",
        _init_setup_model: bool = True,
    ) -> None:
        super().__init__(
            BasePolicy,
            env,
            learning_rate,
            policy_kwargs,
            device=device,
            seed=seed,
            support_multi_env=True,
        )
        self.n_steps, self.decay, self.robot_clip = n_steps, decay, robot_clip
        self.memory_units, self.noise, self.loss = memory_units, noise, dict(loss or {})
        self.weights: list[AnyArray] = []
        self.optimizer_state: Any = None
        self.usual_size = 0.0  # Of a gradient
        Loss(**self.loss)
        if _init_setup_model:
            self._setup_model()

    def _setup_model(self) -> None:
        self._setup_lr_schedule()

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return [], []

    def network(self) -> Network:
        """Return the network. It shares `weights`, which are drawn on the first call."""
        if not self.weights:
            sizes = (
                self.policy_kwargs["net_arch"],
                self.memory_units,
                np.random.default_rng(self.seed),
            )
            self.weights = Network.first_weights(self.feature_map, *sizes)
        return Network(self.feature_map, self.weights)

    def learn(self, total_timesteps: int, callback: Any = None, **options: Any) -> Self:  # type: ignore[override]
        total, callback = self._setup_learn(
            total_timesteps, callback, options["reset_num_timesteps"]
        )
        batch: Any = self.env.unwrapped  # type: ignore[union-attr]
        task, tape, network = batch.env.task, Tape(batch.env), self.network()
        loss, optimizer = Loss(**self.loss), Soap(list(map(torch.from_numpy, self.weights)))
        if self.optimizer_state:
            optimizer.load_state_dict(self.optimizer_state)
        observations = batch.reset()
        left = task.steps * (1 + np.arange(self.n_envs) % _COHORTS) // _COHORTS
        network.start(self.n_envs, self.n_steps)
        while self.num_timesteps < total:
            callback.on_rollout_start()
            if not callback.on_step():
                break
            failures, jolts = 0, self._jolts()
            for step in range(self.n_steps):
                left -= 1
                observations, failed, ended = tape.step(
                    network.act(step, observations) + jolts[step], left == 0
                )
                network.forget(step, ended)
                failures += int(failed.sum())
            self.num_timesteps += self.n_steps * self.n_envs
            with np.errstate(all="ignore"):
                error, gradients = self.gradients(task, tape, network, loss)
            self._update(optimizer, gradients)
            self.logger.record_mean("train/rms_residual_mm", 1e3 * error)
            self.logger.record_mean("train/failures_in_a_window", failures)
        return self

    def _jolts(self) -> AnyArray:
        """Return noise for a window's actions. Each draw lasts, so that a slow swing feels it."""
        shape = -(-self.n_steps // _JOLT_STEPS), self.n_envs, len(self.feature_map.gains)
        draws = np.random.default_rng((self.seed or 0, self.num_timesteps)).standard_normal(shape)
        size = self.noise * max(2 * self._current_progress_remaining - 1, 0.0)
        return np.repeat(size * draws * self.feature_map.gains, _JOLT_STEPS, axis=0)

    def gradients(
        self, task: Task, tape: Tape, network: Network, loss: Loss
    ) -> tuple[float, list[AnyArray]]:
        """Return the window's RMS residual, and the gradient of its mean loss by the weights."""
        error, true_gradients = loss.gradients(task, *tape.trajectory())
        tape.rewind(true_gradients, self.decay)
        by_observation = np.zeros(
            (len(true_gradients.states[0]), len(self.feature_map.matrix)), np.float32
        )
        for step in reversed(range(self.n_steps)):
            by_observation = network.back(step, tape.back(by_observation), loss.effort)
        return error, network.gradients(self.robot_clip)

    def _update(self, optimizer: Soap, gradients: list[AnyArray]) -> None:
        """A gradient that is far larger than those before it is cut down."""
        size = float(np.sqrt(sum(np.vdot(each, each) for each in gradients)))
        if not 0 < size < np.inf:
            return
        self._n_updates += 1
        kept = min(size, 2 * self.usual_size) if self.usual_size else size
        self.usual_size += (kept - self.usual_size) / min(self._n_updates, 20)
        (group,) = optimizer.param_groups
        for weight, gradient in zip(group["params"], gradients, strict=True):
            weight.grad = torch.from_numpy(gradient * (kept / size))
        left = min(1.25 * self._current_progress_remaining + 0.01, self._n_updates / _WARM_UP, 1.0)
        group["lr"] = self.lr_schedule(max(left, 0.0))
        optimizer.step()
        self.optimizer_state = optimizer.state_dict()
