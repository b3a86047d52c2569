"""The forms in which users give a terrain."""

import math
import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from spine_gym.arrays import AnyArray
from spine_gym.checks import check_number
from spine_gym.errors import InputError
from spine_gym.files.height_maps import read_image, read_matrix
from spine_gym.files.series import read_height_grid
from spine_gym.simulation.ground import MAX_POINTS, Ground, check_size

FUNCTION_SPACING = 0.04  # m
_HIGHEST = 1e3  # m
_FORMS = (
    "a function of arrays (x, y); a pair (heights, spacing), where heights is an array, a .npy "
    "file, a matrix in a text file or such a function; (image, spacing, height of white) for a "
    "grey .png; a .npz file with `heights` and `spacing`; or a CSV file with columns x, y and z"
)


def user_ground(source: Any, reach: float) -> Ground:
    """A function is sampled out to `reach` from the origin. An array is centred on the origin."""
    spacing = white = None
    if isinstance(source, tuple | list) and len(source) == 2:
        source, spacing = source
    elif isinstance(source, tuple | list) and len(source) == 3 and _is_image(source[0]):
        source, spacing, white = source
    if _is_image(source):
        if white is None:
            raise InputError(
                f"an image needs its spacing and the height of white, both in metres, as in "
                f"ground=({str(source)!r}, 0.05, 0.1)."
            )
        white = check_number("the height of white, in metres,", white, 0.0, _HIGHEST, above=True)
        source = white * read_image(Path(source), MAX_POINTS)
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        if path.suffix.lower() in (".npy", ".npz"):
            source, spacing = _load(path, spacing)
        elif spacing is not None:
            source = read_matrix(path)
        else:
            return _from_columns(path)
    if spacing is None and not callable(source):
        raise InputError(f"ground must be {_FORMS}.")
    spacing = FUNCTION_SPACING if spacing is None else spacing
    spacing = check_number("the ground's spacing, in metres,", spacing, 1e-3, 1e3)
    heights = _sampled(source, spacing, reach) if callable(source) else source
    return Ground.from_heights(_checked(heights), (spacing, spacing))


def _is_image(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".png"


def _from_columns(path: Path) -> Ground:
    try:
        heights, steps, center = read_height_grid(path)
    except InputError as error:
        hint = f" A plain matrix of heights needs its spacing, as in ground=({str(path)!r}, 0.05)."
        raise InputError(f"{error}{hint * ('header' in str(error))}") from None
    return Ground.from_heights(_checked(heights), steps, center)


def _sampled(function: Callable[..., Any], spacing: float, reach: float) -> AnyArray:
    half = math.ceil(reach / spacing)
    check_size(
        2 * half + 1, 2 * half + 1, "Shorten the episode, or give ground=(function, spacing)."
    )
    x, y = np.meshgrid(*[np.arange(-half, half + 1) * spacing] * 2)
    try:
        return np.broadcast_to(function(x, y), x.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"ground(x, y) must take two arrays and give a height for each point ({error}). Write "
            "it with NumPy, such as np.where in place of if."
        ) from error


def _load(path: Path, spacing: Any) -> tuple[AnyArray, Any]:
    """Read a NumPy file. Its size is checked before its content is read."""
    try:
        if path.suffix.lower() == ".npy":
            return np.load(path, mmap_mode="r"), spacing
        with np.load(path) as arrays:
            if sum(entry.file_size for entry in arrays.zip.infolist()) > 9 * MAX_POINTS:
                raise ValueError(f"it is over the limit of {MAX_POINTS:,} points")
            return arrays["heights"], arrays["spacing"].item() if spacing is None else spacing
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        cause = "it is not an array of numbers from NumPy" if "pickle" in str(error) else error
        raise InputError(f"{path}: cannot be read ({cause}). ground must be {_FORMS}.") from None


def _checked(heights: Any) -> AnyArray:
    try:
        array = np.asarray(heights)
    except ValueError:
        raise InputError("the ground's rows of heights must all have one length.") from None
    if array.ndim != 2 or min(array.shape) < 2 or array.dtype.kind not in "fiub":
        raise InputError(
            "the ground's heights must be numbers in two or more rows and columns, got shape "
            f"{array.shape} of {array.dtype}."
        )
    check_size(array.shape[0], array.shape[1], "Use fewer points, with a wider spacing.")
    array = array.astype(float)
    for row, column in np.argwhere(~(np.abs(array) <= _HIGHEST))[:1]:
        raise InputError(
            f"the ground's height in row {row} and column {column} is {array[row, column]:g}. "
            f"Heights must be finite and in metres, within ±{_HIGHEST:g}."
        )
    return array
