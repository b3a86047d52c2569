"""Finds the line of a key in TOML text, which `tomllib` does not report."""

import re
from collections import Counter

from spine_gym.errors import KeyPath

_HEADER = re.compile(r"\s*(\[\[?)\s*([A-Za-z_\"'][^\],]*?)\s*\]\]?\s*(#.*)?$")
_KEY = re.compile(r"""\s*("[^"]*"|'[^']*'|[\w.-]+)\s*=""")


def line_of(text: str, where: KeyPath) -> int:
    """The number of the line that matches the most of the key path `where`."""
    counts: Counter[str] = Counter()
    table: KeyPath = ()
    path: KeyPath = ()
    array: KeyPath = ()
    best, depth, item = 1, 0, 0
    for number, line in enumerate(text.split("\n"), start=1):
        line = line[:500]
        if header := _HEADER.match(line):
            first, *rest = _parts(header[2])
            counts[first] += header[1] == "[[" and not rest
            path = table = (first, counts[first] - 1, *rest) if counts[first] else (first, *rest)
        elif key := _KEY.match(line):
            path = array = (*table, *_parts(key[1]))
            item = 0
        elif line.lstrip().startswith(("{", "[")):  # One item of an array written over many lines
            path, item = (*array, item), item + 1
        if len(path) > depth and where[: len(path)] == path:
            best, depth = number, len(path)
    return best


def _parts(key: str) -> list[str]:
    return [key[1:-1]] if key[0] in "\"'" else [part.strip(" \"'") for part in key.split(".")]
