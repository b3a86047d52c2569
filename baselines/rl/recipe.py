"""The settings of a training run, with defaults from recipes.toml."""

import shlex
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spine_gym import InputError
from spine_gym.checks import check_choice, check_flag, check_integer, check_number
from spine_gym.envs.registration import TASKS

ALGORITHMS = ("ppo", "sac", "td3", "memory_ppo")
_COUNTS = (
    "num_envs",
    "n_steps",
    "n_epochs",
    "batch_size",
    "buffer_size",
    "teacher_steps",
    "teacher_envs",
)
_FRACTIONS = ("gamma", "gae_lambda", "tau")
_SWITCHES = ("normalize_observations", "normalize_rewards", "progress_reward")


@dataclass(frozen=True)
class Recipe:
    """Everything that determines a run.

    Attributes:
        env_options: Arguments of the environment, `action_mode` among them.
        hyperparameters: Arguments of the SB3 algorithm, and the keys that recipes.toml explains.
        command: The command that repeats the run.
    """

    algo: str
    env: str
    seed: int
    steps: int
    env_options: dict[str, Any] = field(default_factory=dict)
    hyperparameters: dict[str, Any] = field(default_factory=dict)
    command: str = ""


def make_recipe(
    algo: str,
    env: str,
    *,
    seed: int = 0,
    steps: int | None = None,
    env_options: dict[str, Any] | None = None,
    hyperparameters: dict[str, Any] | None = None,
) -> Recipe:
    """The tuned defaults for an algorithm, task and action mode, under any overrides."""
    check_choice("algorithm", algo, ALGORITHMS)
    check_choice("environment", env, TASKS)
    check_integer("seed", seed, 0, 2**32 - 1)
    options, overrides = dict(env_options or {}), hyperparameters or {}
    _check_overrides(overrides)
    values: dict[str, Any] = {}
    for rule in tomllib.loads(Path(__file__).with_name("recipes.toml").read_text())["rules"]:
        when = rule.pop("when", {})
        case = values | options | {"algo": algo, "env": env}
        if all(any(part in str(case[key]) for part in parts) for key, parts in when.items()):
            values |= rule
    options.setdefault("action_mode", values["action_mode"])
    budget, _ = values.pop("steps"), values.pop("action_mode")
    budget = check_integer("steps", budget if steps is None else steps, 1)
    words = ["--algo", algo, "--env", env, "--seed", str(seed), "--steps", str(budget)]
    for flag, given in (("--env-option", options), ("--hyperparameter", overrides)):
        words += [word for key, value in given.items() for word in (flag, f"{key}={value}")]
    command = f"spine-gym train {shlex.join(words)}"
    return Recipe(algo, env, seed, budget, options, values | overrides, command)


def _check_overrides(overrides: dict[str, Any]) -> None:
    """SB3 accepts most bad values, and fails or learns nothing once the run is under way."""
    for key, value in overrides.items():
        if key == "steps":
            raise InputError("steps is not a hyperparameter. Use --steps.")
        if key in _COUNTS:
            check_integer(key, value, 1)
        elif key in _FRACTIONS:
            check_number(key, value, 0.0, 1.0)
        elif key == "learning_rate":
            check_number(key, value, above=True)
        elif key == "memory":
            if not isinstance(value, list | tuple):
                raise InputError(
                    f"memory must be a list of spans in steps, such as [1,8], got {value!r}."
                )
            for span in value:
                check_number("each span of memory", span, 1.0)
        elif key == "critic_inputs":
            if not isinstance(value, list | tuple):
                raise InputError(f"critic_inputs must be a list of keys of info, got {value!r}.")
        elif key == "teacher_options":
            if not isinstance(value, dict):
                raise InputError(f"teacher_options must be a dictionary, got {value!r}.")
        elif key == "clock" and value != 0:
            check_number(key, value, 2.0, above=True)
        elif key == "teacher_noise":
            check_number(key, value, 0.0, 1.0)
        elif key == "teacher":
            check_choice("teacher", value, ("", "id_mpc", "pid", "lqr", "lift_feedback", "cpg"))
        elif key in _SWITCHES:
            check_flag(key, value)
        elif isinstance(value, str) and not value.startswith("auto"):
            raise InputError(f"hyperparameter {key} cannot be the text {value!r}. Give a number.")
