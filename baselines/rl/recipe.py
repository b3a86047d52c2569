"""Everything that determines a training run, with defaults from recipes.toml."""

import shlex
import tomllib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from baselines.contract.options import option_word
from baselines.environments import full_name, make_env, registered_arguments, task_of
from baselines.rl.settings import TrainingSettings
from spine_gym import InputError, LiftTask, Task, WalkTask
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
    env = full_name(env)
    check_integer("seed", seed, 0, 2**32 - 1)
    options, overrides = dict(env_options or {}), hyperparameters or {}
    if env in TASKS:
        mode, budget, values = _defaults(algo, short_name(env), options.get("action_mode"))
        options.setdefault("action_mode", mode)
    else:
        budget, values = _defaults_for_user(algo, env, options)
    budget = check_integer("steps", budget if steps is None else steps, 1)
    TrainingSettings.parse(values | overrides)
    words = ["--algo", algo, "--env", env, "--seed", str(seed), "--steps", str(budget)]
    for flag, given in (("--env-option", options), ("--hyperparameter", overrides)):
        words += [word for key, value in given.items() for word in (flag, option_word(key, value))]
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


def _defaults_for_user(algo: str, env: str, options: dict[str, Any]) -> tuple[int, dict[str, Any]]:
    """Take the most similar stock task's recipe, less whatever the user's changes rule out.

    The recipe's action mode goes into `options`, unless the user's environment has fixed its own.
    """
    task = task_of(make_env(env, options))
    like, is_rewired = _most_similar(task), task.observation_changed_by or task.action_changed_by
    if "action_mode" not in options | registered_arguments(env) and not task.action_changed_by:
        wanted = {"action_mode": _defaults(algo, like, None)[0]}
        with suppress(InputError, TypeError):  # The entry point may take no such argument.
            task = task_of(make_env(env, options | wanted))
            options |= wanted
    _, steps, values = _defaults(algo, like, task.actions.mode)
    if is_rewired and values.get("teacher"):  # A controller could not act here.
        like = "2DRobust" if isinstance(task, Task) else "other"
        memory = {key: values[key] for key in ("memory",) if key in values}
        _, steps, values = _defaults("ppo", like, task.actions.mode)
        values |= memory
    if not task.has_stock_reward and (values.get("progress_reward") or values.get("error_reward")):
        values |= {"progress_reward": False, "error_reward": False, "failure_cost": 0.0}
    if values.get("response_steps") and not task.has_stock_reward:
        # The second critic lowers the pose error, which need not be what this reward asks for.
        values |= {"response_steps": 0, "kl_targets": [0.02, 0.002], "first_action": 0.0}
        steps *= 4
    if task.wrapping.wrappers or not task.has_stock_reward:
        info = make_env(env, options).reset(seed=0)[1]
        values["critic_inputs"] = [key for key in values.get("critic_inputs", ()) if key in info]
        if "pose_error" not in info:
            values.pop("response_steps", None)
    if is_rewired or task.wrapping.wrappers or not task.has_stock_reward:
        values.pop("mirror_weight", None)
    if task.wrapping.wrappers:  # The entry point may not take these arguments.
        own = ("training_", "finishing_")
        values = {key: value for key, value in values.items() if not key.startswith(own)}
    return steps, values


def _most_similar(task: Any) -> str:
    settings = task.settings
    if isinstance(task, Task):
        plant = "Robust" if task.uncertainty.acts_late else "Track"
        return f"{task.spine.dimension}D{'Hardware' if settings.sensors == 'onboard' else plant}"
    if isinstance(task, LiftTask) and task.spine.name == "laika":
        return "LaikaLift"
    if isinstance(task, WalkTask) and task.spine.name == "belka":
        return "BelkaRough" if settings.sensors == "onboard" else "BelkaWalk"
    return "other"
