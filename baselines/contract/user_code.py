"""Imports a user's policy or task from the file that was named, as that file is now."""

import ast
import hashlib
import importlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import spine_gym
from spine_gym import InputError
from spine_gym.checks import unknown

PACKAGE_FOLDERS = (Path(spine_gym.__file__).resolve().parent, Path(__file__).resolve().parents[1])


@cache
def _library_folders() -> tuple[Path, ...]:
    paths = sysconfig.get_paths()
    folders = [paths["stdlib"], paths["platstdlib"], *site.getsitepackages()]
    return (*(Path(f).resolve() for f in (*folders, site.getusersitepackages())), *PACKAGE_FOLDERS)


def is_users(path: Path) -> bool:
    """Whether a resolved path is outside Python, its installed packages and spine-gym."""
    return not any(map(path.is_relative_to, _library_folders()))


def source_hash(source: bytes) -> str:
    """Hash source code. Git may give the same code other line ends on another system."""
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            if path.suffix == ".py":
                return source_hash(file.read())
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return "missing"


def code_digest(modules: Iterable[str]) -> str:
    hashes = {file_digest(file) for file in source_files(modules).values()}
    return hashlib.sha256(" ".join(sorted(hashes)).encode()).hexdigest()[:16]


def source_files(modules: Iterable[str]) -> dict[str, Path]:
    """Return the user's modules among these, and among all that those import."""
    waiting, files = list(modules), dict[str, Path]()
    while waiting:
        if (name := waiting.pop()) not in files and (file := _users_file(name)):
            files[name] = file
            package = name if file.stem == "__init__" else name.rpartition(".")[0]
            waiting += [package, *_imports_in(file, package)]
    return files


def _users_file(name: str) -> Path | None:
    """Return the source of a module of the user's, whether or not it has been imported yet."""
    origin = getattr(sys.modules.get(name), "__file__", None)
    if origin is None and name:
        parent = name.rpartition(".")[0]
        folders = getattr(sys.modules.get(parent), "__path__", []) if parent else None
        origin = getattr(PathFinder.find_spec(name, folders), "origin", None)
    file = Path(origin or "").resolve()
    return file if file.suffix == ".py" and file.is_file() and is_users(file) else None


def _imports_in(file: Path, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


class _FreshLoader(SourceFileLoader):
    """Compiles the source itself: cached bytecode misses an edit made within a second."""

    def get_code(self, fullname: str) -> CodeType:
        source = self.get_data(self.path)
        _loaded[fullname] = (Path(self.path).absolute(), source_hash(source))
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
    module = import_module(target)
    found: Callable[..., Any] | None = getattr(module, attribute, None)
    if not callable(found):
        names = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise InputError(unknown(f"class or function in {target}:", attribute, names))
    return found


def import_module(target: str) -> ModuleType:
    """Import file.py, or a module from the current folder or else the path."""
    file = Path(target).expanduser().resolve() if target.endswith(".py") else None
    if file and not file.is_file():
        raise InputError(f"{target}: no such file.")
    if not file and not all(part.isidentifier() for part in target.split(".")):
        raise InputError(
            f"{target!r} is not a module or a .py file. Write module:NAME or file.py:NAME, as in "
            "mine.py:Policy."
        )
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
            return _import_file(file) if file else importlib.import_module(target)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}.") from None
    except ModuleNotFoundError as error:
        raise InputError(f"cannot import {target}: {error}. Looked in {folder} too.") from None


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
