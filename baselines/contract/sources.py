"""The files that a policy is known to depend on, so that a stored result can be matched to them.

They are its modules, the files that its options name, and those that it lists as `files`. No such
list is complete, so whoever reuses a result also runs a stored episode again.
"""

import itertools
import os
from pathlib import Path

from baselines.contract.policy import layers_of
from baselines.contract.user_code import file_digest, imported_files

_MOST_IN_FOLDER = 1000
# A wheel carries the shipped agents inside the package. A clone has them in assets/.
_IN_WHEEL = Path(__file__).parents[1] / "agents" / "trained"
AGENTS = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "assets" / "agents"
_SHIPPED = "<shipped>/"


def files_of(policy: object, options: object) -> dict[str, str]:
    """Return the hash of each file. Call `user_code.forget` before the policy is built."""
    listed = [getattr(each, "files", ()) for each in layers_of(policy)]
    modules = {_portable(path): known for path, known in imported_files().items()}
    return _named_files([options, listed]) | modules


def changed_files(hashes: dict[str, str]) -> list[str]:
    return [name for name, known in hashes.items() if file_digest(located(name)) != known]


def located(name: str) -> Path:
    return AGENTS / name.removeprefix(_SHIPPED) if name.startswith(_SHIPPED) else Path(name)


def add_files(known: dict[str, str], used: dict[str, str]) -> list[str]:
    """Add an episode's files to those known, unless some are not as they were. Returns those."""
    changed = [name for name in used if known.get(name, used[name]) != used[name]]
    changed += changed_files({name: used[name] for name in used.keys() - known.keys()})
    if not changed:
        known |= used
    return changed


def _named_files(value: object) -> dict[str, str]:
    """Return the hash of each file that a value names, or that is in a folder which it names."""
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return {name: known for item in items for name, known in _named_files(item).items()}
    if not isinstance(value, str | Path) or not value or not os.path.exists(value):  # noqa: PTH110
        return {}
    path = Path(value).absolute()  # A link is not followed, since it may be pointed elsewhere.
    files = [path]
    # A folder that holds the current one is a place, not an input.
    if path.is_dir() and not Path.cwd().is_relative_to(path.resolve()):
        files = list(itertools.islice(path.rglob("*"), _MOST_IN_FOLDER))
    return {_portable(file): file_digest(file) for file in files if file.is_file()}


def _portable(path: Path) -> str:
    """Return a path relative to the current folder if it is inside, so that a project can move."""
    if path.is_relative_to(AGENTS):
        return _SHIPPED + path.relative_to(AGENTS).as_posix()
    return (path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path).as_posix()
