"""Keeps a copy of a task's files in a run's folder, so that the run can move to another machine."""

import sys
import warnings
from pathlib import Path
from typing import Any

from baselines.agents.agent import agent_file, load_agent
from baselines.contract import user_code
from baselines.environments import named_files
from spine_gym import InputError
from spine_gym.files.text import atomic_path

START = Path("inputs", "start.npz")  # The agent from which a run started, if it did
_CODE, _UNDER = Path("inputs", "code"), Path("inputs", "on", "agent.npz")


def keep_inputs(folder: Path, env: str, options: dict[str, Any], on: str = "") -> None:
    """Copy the files that the options name, and the user's modules that make the environment.

    `on` is the controller that the run corrects, whose modules are copied too.
    """
    for place, path in _inputs(env, options, on).items():
        if not (folder / place).exists():
            with atomic_path(folder / place) as scratch:
                scratch.write_bytes(path.read_bytes())


def require_same_inputs(folder: Path, env: str, options: dict[str, Any], on: str = "") -> None:
    """Refuse a folder whose copy of a file is not that file as it is now."""
    for place, path in _inputs(env, options, on).items():
        if (folder / place).is_file() and (folder / place).read_bytes() != path.read_bytes():
            raise InputError(
                f"{path} has changed since {folder} took its copy, {folder / place}. Put the copy "
                "back in its place, or start another run in another folder."
            )


def _inputs(env: str, options: dict[str, Any], on: str) -> dict[Path, Path]:
    """Return each file that a run depends on, by the place of its copy."""
    copies = {Path("inputs", key, path.name): path for key, path in named_files(options).items()}
    if (
        on
        and (file := agent_file(on)).suffix == ".npz"
        and file.is_file()
        and not load_agent(file).about.get("on")
    ):
        copies[_UNDER] = file
    modules = (each.rpartition(":")[0] for each in (env, on) if not Path(each).exists())
    names = [user_code.import_module(module).__name__ for module in modules if module]
    for name, path in user_code.source_files(names).items():
        packages = name.split(".")[: None if path.stem == "__init__" else -1]
        copies[Path(_CODE, *packages, path.name)] = path
    return {place: path for place, path in copies.items() if path.is_file()}


def with_kept_inputs(folder: Path, env: str, options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return the name and the options that make a run's environment, from any working folder.

    They name the copies of its files. The copy of its code stands in if the original is missing.
    """
    options = dict(options)
    for key, path in named_files(options).items():
        if (copy := folder / "inputs" / key / path.name).is_file():
            given = options[key]
            options[key] = (str(copy), *given[1:]) if isinstance(given, tuple | list) else str(copy)
    return _with_kept_code(folder, env), options


def kept_controller(folder: Path, source: str) -> str:
    """Return the controller that a run corrects. If it has been edited, that is the run's copy."""
    module, _, name = source.rpartition(":")
    if (folder / _UNDER).is_file():
        return str(folder / _UNDER)
    found = _with_kept_code(folder, source)
    if module and found == source and (folder / _CODE).is_dir():
        try:
            require_same_inputs(folder, "", {}, source)
        except InputError:
            copy = folder / _CODE / (Path(module).name.removesuffix(".py") + ".py")
            if not copy.is_file():
                raise
            warnings.warn(
                f"{module} has changed since {folder} was trained, so its copy runs.", stacklevel=2
            )
            return f"{copy.resolve()}:{name}"
    return found


def _with_kept_code(folder: Path, source: str) -> str:
    """Return a source of the form MODULE:NAME, in which the run's copy stands in if it must."""
    module, _, name = source.rpartition(":")
    code = (folder / _CODE).resolve()
    if module.endswith(".py") and not Path(module).is_file():
        return f"{code / Path(module).name}:{name}"
    if code.is_dir() and str(code) not in sys.path:
        sys.path.append(str(code))
    return source
