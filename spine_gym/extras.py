"""Optional dependencies."""

from importlib.util import find_spec

from spine_gym.errors import InputError

_MODULES = {
    "rl": ("torch", "stable_baselines3", "tensorboard"),
    "cluster": ("distributed",),
    "casadi": ("casadi",),
    "dataset": ("minari", "h5py"),
    "tune": ("cma",),
    "export": ("onnx",),
}


def require_extra(extra: str, purpose: str) -> None:
    if not all(map(find_spec, _MODULES[extra])):
        raise InputError(
            f'{purpose} needs the "{extra}" extra. Run pip install "spine-gym[{extra}]" or, in a '
            f'clone, pip install -e ".[{extra}]"'
        )
