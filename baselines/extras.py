"""Optional dependencies."""

from importlib.util import find_spec

from spine_gym import InputError

_MODULES = {"rl": ("torch", "stable_baselines3", "tensorboard"), "cluster": ("distributed",)}


def require_extra(extra: str, purpose: str) -> None:
    if not all(map(find_spec, _MODULES[extra])):
        raise InputError(
            f'{purpose} needs the "{extra}" extra. In a clone of spine-gym, run: '
            f'pip install -e ".[{extra}]"'
        )
