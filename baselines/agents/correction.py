"""A controller and a learnt correction to it, as one policy."""

from pathlib import Path
from typing import Any, cast

import numpy as np

from baselines.agents.agent import AgentPolicy, flat_observation
from baselines.contract.policy import Policy, declared
from spine_gym.tasks.base import BaseTask

# A stored correction runs on the tuned options that it was trained on. So before you change any
# that are released, copy catalog/tuned.json to tuned_vN.json with this number, and raise it.
TUNING_VERSION = 2


def pinned(source: str, options: dict[str, Any], version: int = 1) -> dict[str, Any]:
    """Return the options of a controller under a correction, with the version of any tuning.

    Runs that do not name a version were trained on the first.
    """
    if "+tuned" in source and not Path(source).exists():
        return {"tuning_version": version} | options
    return {key: value for key, value in options.items() if key != "tuning_version"}


def corrected(planned: np.ndarray, correction: np.ndarray, size: float) -> np.ndarray:
    return np.clip(planned + size * np.clip(correction, -1.0, 1.0), -1.0, 1.0)


class CorrectedPolicy(AgentPolicy):
    """The agent reads the observation, and after it the action that `policy` has chosen."""

    def __init__(
        self, task: BaseTask, path: Path, policy: Policy, allow_other_task: bool = False
    ) -> None:
        super().__init__(task, path, allow_other_task)
        self.policy, about, under = policy, self.agent.about, declared(policy)
        self._size = about["hyperparameters"]["correction_size"]
        basis = f" ({under['given']})" if under["given"] else ""
        self.given = f"the controller {about['on']}{basis}"
        self.cpu_seconds = self.training_cost["cpu_seconds"] = about["cpu_seconds"] + (
            under["cpu_seconds"] or 0.0
        )

    @property
    def solver_failures(self) -> int:
        return int(getattr(self.policy, "solver_failures", 0))

    def reset(self, reference: object, rng: np.random.Generator) -> None:
        self.policy.reset(reference, rng)

    def follow(self, reference: object, shift: int) -> None:
        cast(Any, self.policy).follow(reference, shift)

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        planned = np.asarray(self.policy.act(observation.copy(), step), dtype=np.float32)
        seen = np.concatenate((flat_observation(self._task, observation), planned))
        return corrected(planned, self._actor(self._last_good(seen, step), step), self._size)
