"""Reads a terrain's heights from a plain matrix in text, or from a grey image."""

import re
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, UnidentifiedImageError

from spine_gym.arrays import Array
from spine_gym.errors import InputError
from spine_gym.files.columns import MAX_FILE_BYTES
from spine_gym.files.table import NUMBER
from spine_gym.files.text import read_text

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|%|//")  # A spreadsheet's #DIV/0! is no comment.
_WHITE = {"1": 1, "L": 255, "I;16": 65535, "I;16B": 65535, "I": 65535}


def read_matrix(path: Path) -> Array:
    """Return the heights in a text file that has a line for each y, and a number for each x."""
    rows: list[list[float]] = []
    lines = read_text(path, MAX_FILE_BYTES).split("\n")
    for number, line in enumerate(lines, start=1):
        line = _COMMENT.split(line)[0].replace("\u2212", "-").replace('"', "").strip()
        if not line.strip(",;"):
            continue
        # A comma is a decimal mark only where something else separates the numbers.
        is_decimal = ";" in line or "\t" in line or re.search(r"\d\s+[-+\d]", line)
        marks = r"\s*[;|]\s*|\s+" if is_decimal else r"\s*[,|]\s*"
        cells = re.split(marks, line.rstrip(",;"))
        for cell in (cell for cell in cells if not NUMBER.fullmatch(cell)):
            raise InputError(
                f"{path}, line {number}: {cell[:40]!r} is not a number. With a spacing, the file "
                "must be a plain matrix of heights in metres, with no headings or gaps."
            )
        if rows and len(cells) != len(rows[0]):
            raise InputError(
                f"{path}, line {number}: this row has {len(cells)} heights, and the first has "
                f"{len(rows[0])}. Give every row the same number."
            )
        rows.append([float(cell.replace(",", ".")) for cell in cells])
    return np.array(rows)


def read_image(path: Path, most_points: int) -> Array:
    """Return an image's brightness from 0 to 1, by y and then x. Its top edge has the largest y."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            if image.width * image.height > most_points:
                raise ValueError(f"it is over the limit of {most_points:,} points")
            if image.mode in _WHITE:
                return np.asarray(image, dtype=float)[::-1] / _WHITE[image.mode]
            colours = np.asarray(image.convert("RGB"), dtype=float)[::-1]
    except (OSError, ValueError, UnidentifiedImageError, Image.DecompressionBombError) as error:
        raise InputError(f"{path}: cannot be read as a height map ({error}).") from None
    if np.ptp(colours, axis=-1).max() > 2:
        raise InputError(f"{path} is in colour. Save it in grey, with white as the highest.")
    return np.asarray(colours.mean(axis=-1) / 255)
