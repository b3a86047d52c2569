"""Controllers, RL agents and the tools that compare them on spine-gym's tasks."""

import importlib as _importlib
import typing as _typing

from baselines.contract.policy import Needs, OtherTaskError, Policy

if _typing.TYPE_CHECKING:
    from baselines.catalog.registry import POLICIES, make_policy
    from baselines.controller.base import Controller
    from baselines.evaluation.rollout import evaluate
    from baselines.rig.rig import Rig
    from baselines.rig.sensors import Readings
    from baselines.rig.stand_in import StandInRig
    from baselines.safety_wrapper import SafetyWrapper

__all__ = [
    "POLICIES",
    "Controller",
    "Needs",
    "OtherTaskError",
    "Policy",
    "Readings",
    "Rig",
    "SafetyWrapper",
    "StandInRig",
    "evaluate",
    "make_policy",
]

# Loaded on first use, since they import MuJoCo, which also loads a GL library.
_LAZY = {
    "Controller": "controller.base",
    "POLICIES": "catalog.registry",
    "Readings": "rig.sensors",
    "Rig": "rig.rig",
    "SafetyWrapper": "safety_wrapper",
    "StandInRig": "rig.stand_in",
    "evaluate": "evaluation.rollout",
    "make_policy": "catalog.registry",
}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'baselines' has no attribute {name!r}")
    return getattr(_importlib.import_module(f"baselines.{_LAZY[name]}"), name)
