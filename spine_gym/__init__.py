"""Gymnasium environments for a cable-driven tensegrity spine. Importing this registers them."""

import importlib as _importlib
import typing as _typing

from spine_gym.envs.registration import ENV_IDS, SUITES, register_task
from spine_gym.envs.registration import register as _register
from spine_gym.errors import InfeasiblePoseError, InputError
from spine_gym.files.any_spine import (
    casadi_dynamics,
    inverse_statics,
    state_derivative,
    state_jacobians,
)
from spine_gym.files.log_file import Log, read_log, write_log
from spine_gym.files.spine_file import STOCK_ROBOTS, STOCK_SPINES, load_spine, save_spine
from spine_gym.mechanics.ball import Ball
from spine_gym.mechanics.parts import Body, Cable, Camera, Feet, Hinge, Motor, Node
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.statics import StaticsSolution

if _typing.TYPE_CHECKING:
    from spine_gym.differentiable.torch_env import TorchEnv as TorchEnv
    from spine_gym.drawing.scene import Marker
    from spine_gym.engine.simulator import Simulator, simulate
    from spine_gym.engine.tensors import torch_simulate as torch_simulate
    from spine_gym.envs.base import Snapshot
    from spine_gym.envs.single import SpineEnv
    from spine_gym.envs.vector import SpineVectorEnv
    from spine_gym.fitting.fit import Estimate, Fit, fit_spine
    from spine_gym.fitting.playback import replay
    from spine_gym.simulation.free import FreeRobots
    from spine_gym.simulation.mjcf import build_mjcf
    from spine_gym.simulation.mounted import MountedRobots
    from spine_gym.tasks.basic_scoring import BasicScoring
    from spine_gym.tasks.layout import Field
    from spine_gym.tasks.legged.commands import Commands
    from spine_gym.tasks.legged.lift import LiftTask
    from spine_gym.tasks.legged.settings import LeggedSettings
    from spine_gym.tasks.legged.task import LeggedTask
    from spine_gym.tasks.legged.walk import WalkTask
    from spine_gym.tasks.scoring import EpisodeLog, Metric
    from spine_gym.tasks.statements import Features, Lateness, Prediction, Sensor
    from spine_gym.tasks.tracking.reference import Reference
    from spine_gym.tasks.tracking.settings import TaskSettings
    from spine_gym.tasks.tracking.task import Task
    from spine_gym.tasks.trunk.paths import TipPath
    from spine_gym.tasks.trunk.track import TrunkTask

__version__ = "0.6.0"
__all__ = [
    "ENV_IDS",
    "STOCK_ROBOTS",
    "STOCK_SPINES",
    "SUITES",
    "Ball",
    "BasicScoring",
    "Body",
    "Cable",
    "Camera",
    "Commands",
    "EpisodeLog",
    "Estimate",
    "Features",
    "Feet",
    "Field",
    "Fit",
    "FreeRobots",
    "Hinge",
    "InfeasiblePoseError",
    "InputError",
    "Lateness",
    "LeggedSettings",
    "LeggedTask",
    "LiftTask",
    "Log",
    "Marker",
    "Metric",
    "Motor",
    "MountedRobots",
    "Node",
    "Prediction",
    "Reference",
    "Sensor",
    "Simulator",
    "Snapshot",
    "Spine",
    "SpineEnv",
    "SpineVectorEnv",
    "StaticsSolution",
    "Task",
    "TaskSettings",
    "TipPath",
    "TrunkTask",
    "WalkTask",
    "build_mjcf",
    "casadi_dynamics",
    "fit_spine",
    "inverse_statics",
    "load_spine",
    "read_log",
    "register_task",
    "replay",
    "save_spine",
    "simulate",
    "state_derivative",
    "state_jacobians",
    "write_log",
]

# Loaded on first use, since importing MuJoCo also loads a GL library.
_LAZY = {
    "BasicScoring": "tasks.basic_scoring",
    "Commands": "tasks.legged.commands",
    "EpisodeLog": "tasks.scoring",
    "Features": "tasks.statements",
    "Lateness": "tasks.statements",
    "Prediction": "tasks.statements",
    "Sensor": "tasks.statements",
    "Field": "tasks.layout",
    "FreeRobots": "simulation.free",
    "LeggedSettings": "tasks.legged.settings",
    "LeggedTask": "tasks.legged.task",
    "LiftTask": "tasks.legged.lift",
    "Marker": "drawing.scene",
    "Metric": "tasks.scoring",
    "MountedRobots": "simulation.mounted",
    "TaskSettings": "tasks.tracking.settings",
    "WalkTask": "tasks.legged.walk",
    "Reference": "tasks.tracking.reference",
    "Simulator": "engine.simulator",
    "simulate": "engine.simulator",
    "torch_simulate": "engine.tensors",  # It is not in `__all__`, since it needs PyTorch.
    "TorchEnv": "differentiable.torch_env",  # Nor is this.
    "Snapshot": "envs.base",
    "SpineEnv": "envs.single",
    "SpineVectorEnv": "envs.vector",
    "Task": "tasks.tracking.task",
    "TipPath": "tasks.trunk.paths",
    "TrunkTask": "tasks.trunk.track",
    "Estimate": "fitting.fit",
    "Fit": "fitting.fit",
    "fit_spine": "fitting.fit",
    "replay": "fitting.playback",
    "build_mjcf": "simulation.mjcf",
}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'spine_gym' has no attribute {name!r}")
    return getattr(_importlib.import_module(f"spine_gym.{_LAZY[name]}"), name)


_register()
