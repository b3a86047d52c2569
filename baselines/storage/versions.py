"""The software that made a result."""

import hashlib
import os
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

import spine_gym

_PACKAGES = ("mujoco", "gymnasium", "numpy", "scipy", "daqp", "osqp", "piqp", "cvxpy", "numba")


_version = cache(metadata.version)


def package_versions(*extra: str) -> dict[str, str]:
    own = {"python": platform.python_version(), "spine-gym": spine_gym.__version__}
    return own | {name: _version(name) for name in _PACKAGES + extra}


@cache
def source_digest() -> str:
    """A hash of the code that an episode runs, which can change with no new version."""
    packages = Path(spine_gym.__file__).parent, Path(__file__).parents[1]
    hasher = hashlib.sha256()
    for package in packages:
        for path in sorted(package.rglob("*.py"), key=Path.as_posix):
            if path.relative_to(package).parts[0] not in ("cli", "reports", "examples"):
                hasher.update(path.read_bytes().replace(b"\r\n", b"\n"))  # As git may on Windows
    return hasher.hexdigest()[:16]


def machine() -> dict[str, object]:
    return {"processor": platform.machine(), "cores": os.cpu_count()}
