"""Keeps a copy of a task's files in a run's folder, so that the run can move to another machine."""

import sys
from pathlib import Path
from typing import Any

from baselines.contract import user_code
from baselines.environments import named_files
from spine_gym.files.text import atomic_path

START = Path("inputs", "start.npz")  # The agent from which a run started, if it did
_CODE = Path("inputs", "code")


def keep_inputs(folder: Path, env: str, options: dict[str, Any]) -> None:
    """Copy the files that the options name, and the user's modules that make the environment."""
    copies = {Path("inputs", key, path.name): path for key, path in named_files(options).items()}
    module = env.rpartition(":")[0]
    names = [user_code.import_module(module).__name__] if module else []
    for name, path in user_code.source_files(names).items():
        packages = name.split(".")[: None if path.stem == "__init__" else -1]
        copies[Path(_CODE, *packages, path.name)] = path
    for place, path in copies.items():
        if path.is_file() and not (folder / place).exists():
            with atomic_path(folder / place) as scratch:
                scratch.write_bytes(path.read_bytes())


def with_kept_inputs(folder: Path, env: str, options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return the name and the options that make a run's environment, from any working folder.

    They name the copies of its files. The copy of its code stands in if the original is missing.
    """
    options = dict(options)
    for key, path in named_files(options).items():
        if (copy := folder / "inputs" / key / path.name).is_file():
            given = options[key]
            options[key] = (str(copy), *given[1:]) if isinstance(given, tuple | list) else str(copy)
    module, _, env_id = env.rpartition(":")
    code = (folder / _CODE).resolve()
    if module.endswith(".py") and not Path(module).is_file():
        env = f"{code / Path(module).name}:{env_id}"
    elif code.is_dir() and str(code) not in sys.path:
        sys.path.append(str(code))
    return env, options
