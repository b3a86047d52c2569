"""Versioned JSON documents: results, sweeps, runs and agents."""

import json
from pathlib import Path
from typing import Any

from spine_gym import InputError
from spine_gym.files.text import PathLike, write_text

FORMAT_VERSION = 1  # Of every kind of file but those below
_NEWEST = {"sweep": 4, "tuning": 4, "agent": 6, "run": 3}
Document = dict[str, Any]


def dump_document(
    kind: str, content: Document, indent: int | None = 1, version: int | None = None
) -> str:
    header = {
        "format": f"spine-gym {kind}",
        "format_version": version or _NEWEST.get(kind, FORMAT_VERSION),
    }
    return json.dumps(header | content, indent=indent, allow_nan=False, default=str) + "\n"


def parse_document(kind: str, text: str | bytes, source: object) -> Document:
    try:
        document = json.loads(text)
        found, version = document.pop("format"), int(document.pop("format_version"))
    except (ValueError, KeyError, TypeError, AttributeError):
        found, version = None, 0
    if found != f"spine-gym {kind}":
        raise InputError(f"{source}: damaged, or not a spine-gym {kind} file.")
    if version > _NEWEST.get(kind, FORMAT_VERSION):
        raise InputError(f"{source}: format version {version} needs a newer spine-gym. Upgrade it.")
    return dict(document)


def write_document(path: PathLike, kind: str, content: Document) -> None:
    write_text(path, dump_document(kind, content))


def read_document(path: Path, kind: str) -> Document:
    return parse_document(kind, path.read_bytes(), path)


def differences(stored: Document, given: Document, prefix: str = "") -> list[str]:
    """Each setting that differs between two documents, in words."""
    found = []
    for key in stored | given:
        old, new = stored.get(key), given.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            found += differences(old, new, f"{prefix}{key}.")
        elif old != new:
            found.append(f"{prefix}{key} is {old!r} there and {new!r} here")
    return found
