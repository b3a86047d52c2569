"""The pretrained agents that come with the package."""

from pathlib import Path
from typing import Any

from baselines.contract.policy import OtherTaskError
from baselines.contract.sources import AGENTS
from baselines.task_identity import Same, TaskIdentity
from spine_gym import ENV_IDS, SUITES
from spine_gym.envs.registration import TASKS
from spine_gym.tasks.base import BaseTask

TRAINING_SEEDS = (0, 1, 2)
_TRUNK = SUITES["trunk"]
CORE_TASKS = SUITES["core"]
BUDGET_MINUTES = 5  # Of one core, for each method on each of those tasks, to train or to tune
SHIPPED = {
    "ppo": (*ENV_IDS, *SUITES["hardware"], *SUITES["legged"], *_TRUNK),
    "residual_ppo": ENV_IDS,
    "sac": ("TensegritySpine2D-v0", "TensegritySpine2DRobust-v0", _TRUNK[0]),
    "memory_ppo": (*ENV_IDS[-2:], *SUITES["hardware"], "TensegrityBelkaRough-v0"),
    "scratch_ppo": (*ENV_IDS[-2:], *SUITES["hardware"], *SUITES["legged"], *CORE_TASKS[2:]),
    "corrected_pid": _TRUNK[:2],
    "curriculum_ppo": ("TensegrityLaikaLift-v0",),
    "apg": CORE_TASKS,
    "long_apg": ("TensegritySpine3DRobust-v0", "TensegrityTrunkBat-v0"),
    "long_ppo": ("TensegrityTrunkBat-v0",),
}
LONG_RUNS = tuple(name for name in SHIPPED if name.startswith("long_"))  # Six times that budget
# Arguments of `make_recipe`. Any other name is that of an algorithm, with its default recipe.
_RECIPES: dict[str, dict[str, Any]] = {
    "residual_ppo": {"algo": "ppo", "env_options": {"action_mode": "residual"}},
    "corrected_pid": {"algo": "scratch_ppo", "on": "tip_pid+tuned"},
    "long_apg": {
        "algo": "apg",
        "minutes": 6 * BUDGET_MINUTES,
        "hyperparameters": {"num_envs": 128, "learning_rate": 0.002},
    },
    "long_ppo": {"algo": "scratch_ppo", "minutes": 6 * BUDGET_MINUTES},
    "curriculum_ppo": {
        "algo": "scratch_ppo",
        "steps": 9_000_000,
        "hyperparameters": {
            "curriculum_share": 0.5,
            "memory": [3, 12],
            "kl_targets": [0.03, 0.005],
            "normalization_steps": 500_000,
            "charges": {"foot_errors": [1500.0, 0.0]},
        },
    },
}


def recipe_arguments(name: str, env_id: str) -> dict[str, Any]:
    is_timed = name in ("scratch_ppo", "apg") and env_id in CORE_TASKS
    return _RECIPES.get(name, {"algo": name}) | ({"minutes": BUDGET_MINUTES} if is_timed else {})


def training_seeds(name: str) -> tuple[int, ...]:
    return TRAINING_SEEDS[:1] if name in ("curriculum_ppo", *LONG_RUNS) else TRAINING_SEEDS


def agent_path(name: str, env_id: str, training_seed: int) -> Path:
    return AGENTS / env_id / f"{name}-seed{training_seed}.npz"


def matching_env(name: str, task: BaseTask) -> str:
    """The environment whose agent `name` suits a task: same spine, kind of reference and plant."""
    wanted = TaskIdentity.of(task)
    for env_id in SHIPPED[name]:
        if TaskIdentity(TASKS[env_id]).matches(wanted, Same.FAMILY):
            return env_id
    raise OtherTaskError(
        f"no {name} agent is shipped for this task on spine {task.spine.name!r}. There are agents "
        f"for {', '.join(SHIPPED[name])}. Train your own with `spine-gym train`."
    )
