"""Turns what a user calls a policy into one."""

import copy
import os
from collections import ChainMap
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from baselines.agents.agent import AgentPolicy, load_agent
from baselines.agents.correction import TUNING_VERSION, CorrectedPolicy, pinned
from baselines.agents.run_inputs import kept_controller
from baselines.agents.shipped import SHIPPED, agent_path, matching_env, training_seeds
from baselines.catalog.tuned import tuning_for
from baselines.classic import (
    Hold,
    IsOpenLoop,
    Lqr,
    Pid,
    RandomActions,
    TipHold,
    TipOpenLoop,
    TipPid,
)
from baselines.classic.camera_pid import CameraPid
from baselines.contract import user_code
from baselines.contract.options import build_settings
from baselines.contract.policy import Needs, OtherTaskError, Policy
from baselines.controller.base import Controller
from baselines.controller.conversion import Converted
from baselines.controller.presented import Presented
from baselines.controller.safety import SafetyFilter
from baselines.gaits import Cpg, LiftFeedback, Mppi, PublishedGait, Stand
from baselines.mpc import FittedMpc, IdMpc, IsMpc, SmoothingMpc
from baselines.planning import Nmpc, TipMppi
from baselines.task_identity import is_as_registered
from spine_gym import InputError, LeggedTask, Task, TrunkTask
from spine_gym.checks import check_choice, check_integer, unknown, warn_of_no_effect
from spine_gym.envs.registration import short_name
from spine_gym.extras import require_extra
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.presentation import Presentation
from spine_gym.tasks.tracking.settings import ACTION_MODES
from spine_gym.tasks.trunk.hardware import HardwareTask

PolicySource = str | os.PathLike[str] | Callable[..., Policy]
Variant = tuple[str, dict[str, Any]]  # A source and its options


# Every name that `--policy` takes. None stands for an agent in `SHIPPED`. A new name goes last.
_STOCK: dict[str, Callable[..., Policy] | None] = {
    "id_mpc": IdMpc,
    "is_mpc": IsMpc,
    "smoothing_mpc": SmoothingMpc,
    "lqr": Lqr,
    "pid": Pid,
    "is_open_loop": IsOpenLoop,
    "hold": Hold,
    "random": RandomActions,
    **dict.fromkeys(("ppo", "residual_ppo", "sac", "memory_ppo")),
    "mppi": TipMppi,
    "cpg": Cpg,
    "lift_feedback": LiftFeedback,
    "published_gait": PublishedGait,
    "scratch_ppo": None,
    "fitted_mpc": FittedMpc,
    "nmpc": Nmpc,
    "tip_pid": TipPid,
    **dict.fromkeys(("corrected_pid", "curriculum_ppo", "apg", "long_apg", "long_ppo")),
}
POLICIES = tuple(_STOCK)
_CONTROLLERS = {name: kind for name, kind in _STOCK.items() if kind}
_FILTER, _TUNED = "+filter", "+tuned"
# On these kinds of task, a name stands for another class.
_STAND_INS: dict[type, dict[str, Callable[..., Policy]]] = {
    TrunkTask: {"is_open_loop": TipOpenLoop, "hold": TipHold},
    HardwareTask: {"tip_pid": CameraPid},
    LeggedTask: {"hold": Stand, "mppi": Mppi},
}
_OUR_CLASSES = [
    *_CONTROLLERS.values(),
    *(k for kinds in _STAND_INS.values() for k in kinds.values()),
]
TUNABLE = tuple(name for name, kind in _CONTROLLERS.items() if hasattr(kind, "SEARCH"))
# What `spine-gym benchmark` runs by default
CONTESTANTS = tuple(name + _TUNED for name in TUNABLE)
CONTESTANTS += tuple(name for name in POLICIES if name not in ("random", "fitted_mpc"))


def make_policy(source: PolicySource, task: BaseTask, /, **options: Any) -> Policy:
    """Build a policy for a task.

    Args:
        source: A name in `POLICIES`; a training run's folder, an agent's .npz or an SB3 .zip;
            "module:object" or "file.py:object"; or a class or function that takes the task.
            With "+tuned" after its name, a controller takes the options that we tuned for the
            task, or those of an earlier search with the option `tuning_version`. With "+filter"
            after a name or path, the policy runs behind the safety filter.

    If the policy acts in another mode than the task has, its actions are converted. If it was made
    for `features`, and the task's environment does not give them, they are worked out for it.
    """
    if isinstance(source, str) and (inner := unfiltered(source)) != source:
        Needs(("tracking",), ()).check("the safety filter", task)
        _require_plain("the safety filter", task)
        own = {k: options.pop(k) for k in list(options) if k.startswith("filter_")}
        settings = {name.removeprefix("filter_"): value for name, value in own.items()}
        return SafetyFilter(
            cast(Task, copy.deepcopy(task)), make_policy(inner, task, **options), **settings
        )
    if isinstance(source, str) and (inner := untuned(source)) != source:
        if inner not in TUNABLE:
            raise InputError(f"{inner} has no tuned options. These do: {', '.join(TUNABLE)}.")
        tuning = tuning_for(inner, task, options.pop("tuning_version", TUNING_VERSION))
        tuned: Any = make_policy(inner, task, **tuning["options"] | options)
        tuned.cpu_seconds, tuned.tuned_options = tuning["cpu_seconds"], tuning["options"]
        if not is_as_registered(task, tuning["env"]):
            tuned._caveats = [f"was tuned on {short_name(tuning['env'])}, and not on this task"]
        return cast(Policy, tuned)
    factory, file, options = _resolve(source, task, options)
    if isinstance(needs := getattr(factory, "needs", None), Needs):
        needs.check(str(getattr(factory, "__name__", source)), task)
    if factory is AgentPolicy and file and (about := load_agent(file).about).get("on"):
        trained = task.in_mode(about["task"]["action_mode"]) if isinstance(task, Task) else task
        source = kept_controller(file.parent, about["on"])
        under = make_policy(source, trained, **pinned(source, about["on_options"]))
        factory, options = CorrectedPolicy, options | {"policy": under}
    # The policy gets its own copy, so that nothing it does can change the environment.
    given, stated = task, getattr(factory, "action_mode", None)
    if isinstance(task, Task) and stated in ACTION_MODES and stated != task.actions.mode:
        given = task.in_mode(stated)
    arguments = (copy.deepcopy(given), *([file] if file else []))
    policy = build_settings(factory, options, *arguments)
    if not isinstance(policy, Policy):
        raise InputError(
            f"{source} needs the methods reset(reference, rng) and act(observation, step)."
        )
    policy = _presented(str(source), policy, task)
    mode = getattr(policy, "action_mode", task.actions.mode)
    if mode == task.actions.mode or not isinstance(task, Task):
        return policy
    check_choice("action_mode of the policy", mode, ACTION_MODES)
    Needs().check(f"the conversion of {source} from action_mode={mode!r}", task)
    return Converted(copy.deepcopy(task), policy, mode)


def _presented(name: str, policy: Policy, task: BaseTask) -> Policy:
    """Give a policy the features and the action repeat that it, or else the task, asks for."""
    asked = task.presentation
    is_ours = type(policy) in _OUR_CLASSES or getattr(policy, "is_our_agent", False) is True
    if is_ours or isinstance(policy, Controller):
        _require_plain(name, task)
        if not asked.is_plain:
            warn_of_no_effect(f"for {name}, features or action_repeat", "it has its own inputs")
        return policy

    wanted, stated = asked, getattr(policy, "features", None)
    if stated is True:
        repeat = getattr(policy, "action_repeat", asked.action_repeat)
        wanted = Presentation(True, repeat, is_applied=asked.is_applied and not asked.is_plain)
    elif stated is False:
        wanted = replace(asked, features=False)
    if wanted.is_applied and wanted != asked:
        raise OtherTaskError(
            f"{name} needs features={wanted.features} and action_repeat={wanted.action_repeat}. "
            "Make its environment with both of those, or with neither argument."
        )
    return policy if wanted.is_plain else Presented(copy.deepcopy(task), policy, wanted)


def _require_plain(name: str, task: BaseTask) -> None:
    if task.presentation.is_applied and not task.presentation.is_plain:
        raise OtherTaskError(
            f"{name} reads the task's own observation in every control step. Make its environment "
            "without features and action_repeat."
        )


def search_ranges(source: str, task: BaseTask | None = None) -> dict[str, Any]:
    """The options that `spine-gym tune` searches by default, which a class lists in `SEARCH`."""
    name = untuned(unfiltered(source))
    factory = user_code.import_object(name) if ":" in name else _controller(name, task)
    return dict(getattr(factory, "SEARCH", {}))


def unfiltered(source: str) -> str:
    """The policy that NAME+filter puts behind the filter. A path that exists is still a path."""
    if os.path.exists(source):  # noqa: PTH110
        return source
    return source.replace(_FILTER + _TUNED, _TUNED + _FILTER).removesuffix(_FILTER)


def untuned(source: str) -> str:
    """The controller whose options NAME+tuned sets."""
    return source if os.path.exists(source) else source.removesuffix(_TUNED)  # noqa: PTH110


def is_stock(source: str) -> bool:
    """Whether a source names one of our own policies, with or without a suffix."""
    return untuned(unfiltered(source)) in POLICIES


def is_path(source: str) -> bool:
    """Whether a source names a file or folder that exists, alone or as in file.py:object."""
    return any(map(os.path.exists, (source, unfiltered(source), source.rpartition(":")[0])))


def training_variants(source: str, options: dict[str, Any]) -> list[Variant]:
    """A variant for each training seed: of a shipped agent, of a folder of runs, or as listed."""
    if (inner := unfiltered(source)) != source:
        return [(name + _FILTER, own) for name, own in training_variants(inner, options)]
    seeds = options.get("training_seed", training_seeds(source) if source in SHIPPED else None)
    if isinstance(seeds, list | tuple):
        if not seeds or len(set(map(repr, seeds))) < len(seeds):
            raise InputError(f"training_seed must list different seeds, got {seeds!r}.")
        return [(source, options | {"training_seed": seed}) for seed in seeds]
    runs = [] if source in POLICIES else _runs_in(Path(source))
    return [(str(run), options) for run in runs] or [(source, options)]


def _controller(name: str, task: BaseTask | None) -> Any:
    stand_ins = (own for kind, own in _STAND_INS.items() if isinstance(task, kind))
    return ChainMap(*stand_ins, _CONTROLLERS).get(name)


def _runs_in(folder: Path) -> list[Path]:
    if not os.path.isdir(folder) or (folder / "agent.npz").is_file():  # noqa: PTH112
        return []
    return sorted(
        file.parent for depth in ("*", "*/*") for file in folder.glob(f"{depth}/agent.npz")
    )


def _resolve(
    source: PolicySource, task: BaseTask, options: dict[str, Any]
) -> tuple[Callable[..., Policy], Path | None, dict[str, Any]]:
    """The factory, the file that it loads if any, and the options left for it."""
    if callable(source):
        return source, None, options
    name, path = str(source), Path(source)
    if name in _CONTROLLERS:
        return _controller(name, task), None, options
    if name in SHIPPED:
        options = dict(options)
        seed = check_integer(
            "training_seed", options.pop("training_seed", 0), 0, training_seeds(name)[-1]
        )
        return AgentPolicy, agent_path(name, matching_env(name, task), seed), options
    if path.is_dir():
        return AgentPolicy, _agent_in(path, task), options
    if path.suffix in (".npz", ".zip") and not path.is_file():
        raise InputError(f"{path}: no such file.")
    if path.suffix == ".npz":
        return AgentPolicy, path, options
    if path.suffix == ".zip":
        require_extra("rl", "loading a stable-baselines3 .zip")
        from baselines.rl.zip_policy import ZipPolicy

        return ZipPolicy, path, options
    if ":" in name:
        return user_code.import_object(name), None, options
    if path.suffix == ".py":
        raise InputError(f"name the policy's class or function too, as in {name}:MyPolicy.")
    raise InputError(
        f"{unknown('policy', name, POLICIES)} A training run's folder, an SB3 .zip and "
        "file.py:object also work."
    )


def _agent_in(folder: Path, task: BaseTask) -> Path:
    """A run's agent or, in a folder of runs, the first that suits the task."""
    if (folder / "agent.npz").is_file():
        return folder / "agent.npz"
    runs = _runs_in(folder)
    if not runs:
        raise InputError(f"{folder} is not a training run: it has no agent.npz.")
    for run in runs:
        try:
            AgentPolicy(task, run / "agent.npz")
        except OtherTaskError:
            continue
        return run / "agent.npz"
    raise OtherTaskError(f"none of the {len(runs)} runs in {folder} was trained on this task.")
