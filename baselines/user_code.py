"""Imports a user's policy from the file that was named, as that file is now."""

import hashlib
import importlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import spine_gym
from spine_gym import InputError
from spine_gym.checks import unknown

PACKAGE_FOLDERS = (Path(spine_gym.__file__).resolve().parent, Path(__file__).resolve().parent)


@cache
def _library_folders() -> tuple[Path, ...]:
    paths = sysconfig.get_paths()
    folders = [paths["stdlib"], paths["platstdlib"], *site.getsitepackages()]
    return (*(Path(f).resolve() for f in (*folders, site.getusersitepackages())), *PACKAGE_FOLDERS)


def is_users(path: Path) -> bool:
    """Whether a resolved path is outside Python, its installed packages and spine-gym."""
    return not any(map(path.is_relative_to, _library_folders()))


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return "missing"


class _FreshLoader(SourceFileLoader):
    """Compiles the source itself: cached bytecode misses an edit made within a second."""

    def get_code(self, fullname: str) -> CodeType:
        source = self.get_data(self.path)
        _loaded[fullname] = (Path(self.path).resolve(), hashlib.sha256(source).hexdigest()[:16])
        return compile(source, self.path, "exec", dont_inherit=True)


class _FreshFinder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        others = (finder for finder in sys.meta_path if finder is not _FreshFinder)
        spec = next(filter(None, (f.find_spec(name, path, target) for f in others)), None)
        origin = spec.origin if spec and type(spec.loader) is SourceFileLoader else None
        if spec and origin and is_users(Path(origin).resolve()):
            spec.loader = _FreshLoader(name, origin)
        return spec


_loaded: dict[str, tuple[Path, str]] = {}  # The file and hash of each module of the user's
_folders: list[Path] = []  # The one folder that has been put first on sys.path, if any


@contextmanager
def tracking_imports() -> Iterator[None]:
    """Within the block, the user's modules are read from source and noted in `imported_files`."""
    finder: Any = _FreshFinder
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


def imported_files() -> dict[Path, str]:
    return dict(_loaded.values())


def forget() -> None:
    """Drop the last policy's modules, so that the next may have its own of the same names."""
    for name in _loaded:
        sys.modules.pop(name, None)
    _loaded.clear()
    for folder in _folders:
        for name, module in list(sys.modules.items()):
            if str(folder / name) in getattr(module, "__dict__", {}).get("__path__", ()):
                del sys.modules[name]  # A folder that was imported as a package
        if str(folder) in sys.path:
            sys.path.remove(str(folder))
    _folders.clear()


def import_object(name: str) -> Callable[..., Any]:
    """Import file.py:object, or module:object from the current folder or else the path."""
    target, _, attribute = name.rpartition(":")
    file = Path(target).expanduser().resolve() if target.endswith(".py") else None
    if file and not file.is_file():
        raise InputError(f"{target}: no such file.")
    if not file and not all(part.isidentifier() for part in target.split(".")):
        raise InputError(f"{name!r} is not module:object or file.py:object, as in mine.py:Policy.")
    folder = file.parent if file else Path.cwd()
    edited = any(file_digest(path) != known for path, known in _loaded.values())
    if edited or _folders != [folder]:
        forget()
        _folders.append(folder)
        sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    if not file and (spec := PathFinder.find_spec(target, [str(folder)])) and "." not in target:
        known = getattr(sys.modules.get(target), "__file__", spec.origin)
        if spec.origin and known != spec.origin:  # Another module has taken its name.
            file = Path(spec.origin)
    try:
        with tracking_imports():
            module = _import_file(file) if file else importlib.import_module(target)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}.") from None
    except ModuleNotFoundError as error:
        raise InputError(f"cannot import {name}: {error}. Looked in {folder} too.") from None
    found: Callable[..., Any] | None = getattr(module, attribute, None)
    if not callable(found):
        names = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise InputError(unknown(f"class or function in {target}:", attribute, names))
    return found


def _import_file(file: Path) -> ModuleType:
    for name, (path, _) in _loaded.items():
        if path == file and name in sys.modules:
            return sys.modules[name]
    name = file.stem
    if not name.isidentifier() or name in sys.modules or name in sys.stdlib_module_names:
        name = f"policy_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
    loader = _FreshLoader(name, str(file))
    spec = importlib.util.spec_from_file_location(name, file, loader=loader)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module
