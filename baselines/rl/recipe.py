"""Everything that determines a training run, with defaults from recipes.toml."""

import re
import shlex
import tomllib
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from baselines.agents.agent import Agent
from baselines.agents.correction import TUNING_VERSION, pinned
from baselines.contract.options import option_word
from baselines.contract.policy import require_statements
from baselines.environments import full_name, make_env, registered_arguments, task_of
from baselines.rl.batches import quickest_engine
from baselines.rl.settings import ERROR_INPUTS, TrainingSettings
from spine_gym import InputError, LiftTask, Task, TrunkTask, WalkTask
from spine_gym.checks import check_choice, check_integer, check_number
from spine_gym.envs.base import ENGINES
from spine_gym.envs.registration import TASKS, short_name
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.feature_map import in_feature_mode
from spine_gym.tasks.interface import interface_of
from spine_gym.tasks.presentation import PRESENTATION_ARGUMENTS

ALGORITHMS = ("ppo", "sac", "td3", "memory_ppo", "scratch_ppo", "apg")
_BUDGET = re.compile(r"--(steps|minutes) \S+")
_REWARD_FORMS = ("progress_reward", "error_reward")
_INGREDIENTS = {
    "response_steps": "the learnt linear model that does most of its work",
    "teacher": "its teacher",
    "mirror_weight": "mirrored samples",
}


@dataclass(frozen=True)
class Recipe:
    """A run's folder stores this.

    Attributes:
        env_options: Arguments of the environment, `action_mode` among them.
        hyperparameters: The flat keys of `settings`.
        command: The command that repeats the run.
        start: The agent from whose weights the run starts, if any.
        on: The policy to which the agent learns a correction, if any, and `on_options` its options.
        engine: The one that it trains on. Its curve always comes from MuJoCo.
        minutes: The budget of CPU time, if the run has one. `steps` is then zero until it is
            spent. After that, `steps` and `command` have the number of steps that it gave.
    """

    algo: str
    env: str
    seed: int
    steps: int
    env_options: dict[str, Any] = field(default_factory=dict)
    hyperparameters: dict[str, Any] = field(default_factory=dict)
    command: str = ""
    start: str = ""
    on: str = ""
    on_options: dict[str, Any] = field(default_factory=dict)
    engine: str = "mujoco"
    minutes: float | None = None

    @property
    def settings(self) -> TrainingSettings:
        return TrainingSettings.parse(self.hyperparameters)

    def is_like(self, other: "Recipe") -> bool:
        """Whether the same command made both, but for their budgets."""
        return len({_BUDGET.sub("", each.command) for each in (self, other)}) == 1

    def lengthened(self, steps: int | None, minutes: float | None = None) -> "Recipe":
        """Return the same run with a larger budget. With neither argument, it keeps its own."""
        if minutes is not None:
            if check_number("minutes", minutes, above=True) < (self.minutes or 0.0):
                raise InputError(
                    f"the run has a budget of {self.minutes:g} minutes, and --minutes gives its "
                    f"new total. To add {minutes:g}, give "
                    f"--minutes {(self.minutes or 0) + minutes:g}."
                )
            return self if minutes == self.minutes else self.with_budget(0, minutes)
        if steps is None or steps == self.steps:
            return self
        if check_integer("steps", steps, 1) < self.steps:
            raise InputError(
                f"the run has a budget of {self.steps:,} steps, and --steps gives its new total. "
                f"To add {steps:,} steps, give --steps {self.steps + steps}."
            )
        return self.with_budget(steps, None)

    def with_budget(self, steps: int, minutes: float | None) -> "Recipe":
        words = f"--steps {steps}" if steps else f"--minutes {minutes:g}"
        return replace(
            self, steps=steps, minutes=minutes, command=_BUDGET.sub(words, self.command, 1)
        )


def make_recipe(
    algo: str,
    env: str,
    *,
    seed: int = 0,
    steps: int | None = None,
    env_options: dict[str, Any] | None = None,
    hyperparameters: dict[str, Any] | None = None,
    start: tuple[str, Agent] | None = None,
    on: str = "",
    on_options: dict[str, Any] | None = None,
    engine: str | None = None,
    minutes: float | None = None,
) -> Recipe:
    """Return the defaults for an algorithm, task and action mode, with any overrides applied.

    `start` is the name of an agent to fine-tune, and that agent. With no `engine`, the run takes
    the compiled one if that can run the task.
    """
    check_choice("algorithm", algo, ALGORITHMS)
    env = full_name(env)
    check_integer("seed", seed, 0, 2**32 - 1)
    options, overrides = dict(env_options or {}), dict(hyperparameters or {})
    _use_presentation(algo, env, options, overrides)
    if steps is not None and minutes is not None:
        raise InputError("a run has one budget. Give --steps or --minutes, and not both.")
    if algo == "apg":
        _check_for_gradients(env, options, on, engine)
    if start and (env in TASKS or "action_mode" not in registered_arguments(env)):
        options.setdefault("action_mode", start[1].about["task"]["action_mode"])
    if env in TASKS:
        mode, budget, values = _defaults(
            algo, short_name(env), options.get("action_mode"), bool(on)
        )
        options.setdefault("action_mode", mode)
    else:
        budget, values = _defaults_for_user(algo, env, options, bool(on))
    if start:
        values = _for_fine_tuning(values, start[1])
    budget = check_integer("steps", budget if steps is None else steps, 1)
    settings = TrainingSettings.parse(values | overrides)
    if options.get("action_repeat", 1) > 1 and (algo == "apg" or on or settings.teacher):
        raise InputError("action_repeat cannot go with apg, --on or a teacher. Leave it out.")
    words = ["--algo", algo, "--env", env, "--seed", str(seed), "--steps", str(budget)]
    for flag, given in (("--env-option", options), ("--hyperparameter", overrides)):
        words += [word for key, value in given.items() for word in (flag, option_word(key, value))]
    words += ["--on", on] * bool(on) + ["--engine", engine or ""] * bool(engine)
    for key, value in (on_options or {}).items():
        words += ["--on-option", option_word(key, value)]
    check_choice("engine", engine := engine or quickest_engine(env, options), ENGINES)
    source = start[0] if start else ""
    command = f"spine-gym train {shlex.join(words + ['--from', source] * bool(source))}"
    recipe = Recipe(
        algo,
        env,
        seed,
        budget,
        options,
        values | overrides,
        command,
        source,
        on,
        pinned(on, on_options or {}, TUNING_VERSION),
        engine,
    )
    return recipe.lengthened(None, minutes)


def _use_presentation(
    algo: str, env: str, options: dict[str, Any], overrides: dict[str, Any]
) -> None:
    """Turn the environment's `features` into the hyperparameter, so that the agent keeps them."""
    asked = registered_arguments(env) | options
    if not asked.keys() & set(PRESENTATION_ARGUMENTS):
        return
    task = task_of(make_env(env, options))
    if task.presentation.is_applied:  # It has wrappers, which are given the features.
        return
    if task.presentation.features:
        options.setdefault("action_mode", in_feature_mode(task).actions.mode)
        if algo != "apg":
            overrides.setdefault("teacher", "")
    if "features" in asked:
        if algo == "apg" and not asked["features"]:
            raise InputError("apg always reads the task's features. Leave out features=False.")
        overrides.setdefault("features", asked["features"])
    if task.presentation.action_repeat > 1:
        options["action_repeat"] = task.presentation.action_repeat


def _check_for_gradients(env: str, options: dict[str, Any], on: str, engine: str | None) -> None:
    require_statements("apg", task_of(make_env(env, options)))
    if on:
        raise InputError("apg has no gradient of a controller, and so cannot correct one.")
    if (engine or quickest_engine(env, options)) != "compiled":
        raise InputError(
            "apg needs the compiled engine, and so a task with no wrappers or model of its own."
        )


def _for_fine_tuning(values: dict[str, Any], agent: Agent) -> dict[str, Any]:
    """Give a recipe the agent's network, and the gentle updates with which training ends."""
    values = {key: value for key, value in values.items() if not key.startswith("teacher")}
    if agent.leaks:
        return values | {"learning_rate": values["learning_rate"] / 4}
    if "features" in values or agent.feature_map:
        values["features"] = bool(agent.feature_map)
    values |= {
        "net_arch": [len(bias) for _, bias in agent.layers[:-1]],
        "activation": agent.activation,
        "linear_path": agent.skip,
        "memory": list(agent.memory),
        "clock": agent.clock,
        "normalize_observations": bool(np.isfinite(agent.normalization.clip)),
        "learning_rate": values["learning_rate"] / 4,
    }
    if values["normalize_observations"] and values.get("response_steps"):
        values["response_steps"] = 0
    if "log_std_init" in values:
        values["log_std_init"] = values.get("log_std_final", values["log_std_init"] - 0.5)
    if "kl_targets" in values:
        values["kl_targets"] = [2 * values["kl_targets"][1], values["kl_targets"][1]]
    return values


def _defaults(
    algo: str, task: str, mode: str | None, corrects: bool = False, is_plain: bool = False
) -> tuple[str, int, dict[str, Any]]:
    """Return the action mode, the steps and the hyperparameters of the table that fits.

    With `is_plain`, the table is one that needs no features from the task.
    """
    text = Path(__file__).with_name("recipes.toml").read_text(encoding="utf-8")
    tables = [t for t in tomllib.loads(text)["recipes"] if t["algo"] == algo and task in t["tasks"]]
    tables = [t for t in tables if t.get("corrects", False) == corrects] or tables
    if corrects or is_plain:
        tables = [t for t in tables if not t.get("features")] or tables
    modes = [each for table in tables for each in table["action_modes"]]
    if corrects and "residual" in modes and not tables[0].get("corrects"):
        modes.insert(0, "residual")  # It reaches a controller's commands, in small corrections.
    mode = modes[0] if mode is None else mode
    check_choice("action_mode", mode, modes)
    table = next(table for table in tables if mode in table["action_modes"])
    about = ("algo", "tasks", "action_modes", "steps", "corrects")
    values = {key: value for key, value in table.items() if key not in about}
    if corrects:  # The controller takes the place of a teacher, and of the first action.
        unused = ("teacher", "first_action", "mirror_weight")
        values = {"correction_size": 0.1} | {
            k: v for k, v in values.items() if not k.startswith(unused)
        }
    return mode, table["steps"], values


def _defaults_for_user(
    algo: str, env: str, options: dict[str, Any], corrects: bool
) -> tuple[int, dict[str, Any]]:
    """Take the most similar stock task's recipe, less whatever the user's changes rule out.

    The recipe's action mode goes into `options`, unless the user's environment has fixed its own.
    """
    task = task_of(make_env(env, options))
    like, changed = _most_similar(task), interface_of(task).changed_by
    # A stock task's features would leave out whatever the user has added to the observation.
    has_own = any("features" in vars(kind) for kind in task.subclasses())
    is_plain = bool(
        task.wrapping.wrappers or "action" in changed or ("observation" in changed and not has_own)
    )
    if is_plain and algo == "apg" and getattr(type(task), "features", None) is not Task.features:
        raise InputError(
            f"{type(task).__name__} changes the observation. Give it its own `features`."
        )
    if "action_mode" not in options | registered_arguments(env) and "action" not in changed:
        wanted = {"action_mode": _defaults(algo, like, None, corrects, is_plain)[0]}
        with suppress(InputError, TypeError):  # The entry point may take no such argument.
            task = task_of(make_env(env, options | wanted))
            options |= wanted
    _, steps, values = _defaults(algo, like, task.actions.mode, corrects, is_plain)
    if algo == "apg":
        return steps, values
    usual = dict(values)
    if changed.keys() - {"reward"} and values.get("teacher"):  # A controller could not act here.
        like = "2DRobust" if isinstance(task, Task) else "other"
        memory = {key: values[key] for key in ("memory",) if key in values}
        _, steps, values = _defaults("ppo", like, task.actions.mode)
        values |= memory
    if isinstance(task, Task) and task.spine.motors:  # No cable of theirs can be tightened alone.
        values |= {"first_action": 0.0} if "first_action" in values else {}
    if "reward" in changed and any(values.get(key) for key in _REWARD_FORMS):
        values |= {key: False for key in _REWARD_FORMS if key in values} | {"failure_cost": 0.0}
    info = make_env(env, options).reset(seed=0)[1]
    values["critic_inputs"] = [key for key in values.get("critic_inputs", ()) if key in info]
    values["charges"] = {k: v for k, v in values.get("charges", {}).items() if k in info}
    if values.get("response_steps") and (
        "reward" in changed or not info.keys() & set(ERROR_INPUTS)
    ):
        # The second critic lowers the pose error, which need not be what this reward asks for.
        values |= {"response_steps": 0, "kl_targets": [0.02, 0.002], "first_action": 0.0}
        steps *= 4
    if changed or task.wrapping.wrappers:
        values.pop("mirror_weight", None)
    if task.wrapping.wrappers:  # The entry point may not take these arguments.
        own = ("training_", "finishing_", "curriculum_")
        values = {key: value for key, value in values.items() if not key.startswith(own)}
    if lost := [
        name for key, name in _INGREDIENTS.items() if usual.get(key) and not values.get(key)
    ]:
        warnings.warn(
            f"on {env}, {algo} trains without {' or '.join(lost)}, since that relies on what the "
            f"task has changed ({', '.join(changed) or 'its wrappers'}). It may need far more "
            "steps than on our tasks.",
            stacklevel=3,
        )
    return steps, values


def _most_similar(task: BaseTask) -> str:
    if isinstance(task, TrunkTask):
        return task.kind.title().replace("_", "")
    if isinstance(task, Task):
        plant = "Robust" if task.uncertainty.acts_late else "Track"
        return (
            f"{task.spine.dimension}D{'Hardware' if task.settings.sensors == 'onboard' else plant}"
        )
    if isinstance(task, LiftTask) and task.spine.name == "laika":
        return "LaikaLift"
    if isinstance(task, WalkTask) and task.spine.name == "belka":
        return "BelkaRough" if task.settings.sensors == "onboard" else "BelkaWalk"
    return "other"
