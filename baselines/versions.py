"""The software that made a result."""

import platform
from importlib import metadata

import spine_gym

_PACKAGES = ("mujoco", "gymnasium", "numpy", "scipy", "daqp", "osqp", "piqp", "cvxpy")


def package_versions(*extra: str) -> dict[str, str]:
    own = {"python": platform.python_version(), "spine-gym": spine_gym.__version__}
    return own | {name: metadata.version(name) for name in _PACKAGES + extra}
