"""Everything that determines a training run, with defaults from recipes.toml."""

import shlex
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from baselines.rl.settings import TrainingSettings
from spine_gym.checks import check_choice, check_integer
from spine_gym.envs.registration import TASKS, short_name

ALGORITHMS = ("ppo", "sac", "td3", "memory_ppo", "scratch_ppo")


@dataclass(frozen=True)
class Recipe:
    """A run's folder stores this.

    Attributes:
        env_options: Arguments of the environment, `action_mode` among them.
        hyperparameters: The flat keys of `settings`.
        command: The command that repeats the run.
    """

    algo: str
    env: str
    seed: int
    steps: int
    env_options: dict[str, Any] = field(default_factory=dict)
    hyperparameters: dict[str, Any] = field(default_factory=dict)
    command: str = ""

    @property
    def settings(self) -> TrainingSettings:
        return TrainingSettings.parse(self.hyperparameters)


def make_recipe(
    algo: str,
    env: str,
    *,
    seed: int = 0,
    steps: int | None = None,
    env_options: dict[str, Any] | None = None,
    hyperparameters: dict[str, Any] | None = None,
) -> Recipe:
    """Return the defaults for an algorithm, task and action mode, with any overrides applied."""
    check_choice("algorithm", algo, ALGORITHMS)
    check_choice("environment", env, TASKS)
    check_integer("seed", seed, 0, 2**32 - 1)
    options, overrides = dict(env_options or {}), hyperparameters or {}
    mode, budget, values = _defaults(algo, short_name(env), options.get("action_mode"))
    options.setdefault("action_mode", mode)
    budget = check_integer("steps", budget if steps is None else steps, 1)
    TrainingSettings.parse(values | overrides)
    words = ["--algo", algo, "--env", env, "--seed", str(seed), "--steps", str(budget)]
    for flag, given in (("--env-option", options), ("--hyperparameter", overrides)):
        words += [word for key, value in given.items() for word in (flag, f"{key}={value}")]
    command = f"spine-gym train {shlex.join(words)}"
    return Recipe(algo, env, seed, budget, options, values | overrides, command)


def _defaults(algo: str, task: str, mode: str | None) -> tuple[str, int, dict[str, Any]]:
    """Return the action mode, the steps and the hyperparameters of the table that fits."""
    text = Path(__file__).with_name("recipes.toml").read_text(encoding="utf-8")
    tables = [t for t in tomllib.loads(text)["recipes"] if t["algo"] == algo and task in t["tasks"]]
    modes = [each for table in tables for each in table["action_modes"]]
    mode = modes[0] if mode is None else mode
    check_choice("action_mode", mode, modes)
    table = next(table for table in tables if mode in table["action_modes"])
    about = ("algo", "tasks", "action_modes", "steps")
    return mode, table["steps"], {key: value for key, value in table.items() if key not in about}
