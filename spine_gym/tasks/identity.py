"""A task as plain data, by content, so that results, agents and snapshots can be matched to it."""

import hashlib
import json
import re
from dataclasses import asdict, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from spine_gym.files.spine_file import spine_document
from spine_gym.mechanics.spine import Spine
from spine_gym.plant.uncertainty import Uncertainty

# Stored descriptions must stay valid, so a setting newer than them is named only when it is used.
_NAMED_WHEN_USED = {
    "sensors": "state",
    "hardware": False,
    "tension_gain_error": 0.0,
    "orientation_noise": 0.0,
    "orientation_bias": 0.0,
    "backlash": 0.0,
    "payload_change": False,
    "ball_mass_spread": 0.0,
    "contact_spread": 0.0,
    "reference": None,
    "reference_speed": 1.0,
    "ground": None,
    "ground_seed": None,
}


def describe(
    settings: Any, spine: Spine, uncertainty: Uncertainty, replacements: dict[str, Any]
) -> dict[str, Any]:
    """Return every field of a settings dataclass as JSON values. The spine is given by its hash."""
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    values |= {"spine": spine.name, "spine_hash": spine_hash(spine)}
    described = plain(values | asdict(uncertainty) | replacements)
    for name, default in _NAMED_WHEN_USED.items():
        if name in described and described[name] == default:
            del described[name]
    return described


@lru_cache(maxsize=64)
def spine_hash(spine: Spine) -> str:
    if spine.camera:  # Stored hashes count a delay that is not stated as zero.
        spine = replace(spine, camera=replace(spine.camera, delay=spine.camera.delay or 0.0))
    document = spine_document(spine)
    del document["name"]
    return digest(json.dumps(document).encode())


def plain(values: dict[str, Any]) -> dict[str, Any]:
    """Return the values as JSON has them. A function or a class is given by its name."""

    def text(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist() if value.size <= 100 else array_digest(value)
        return getattr(value, "__qualname__", None) or re.sub(r" at 0x\w+", "", repr(value))

    return dict(json.loads(json.dumps(values, default=text)))


def array_digest(*arrays: Any) -> str:
    """Return a hash of numbers, which rounding errors below 1e-9 rarely change."""
    rounded = (np.round(np.asarray(array, dtype=float), 9) + 0.0 for array in arrays)
    return digest(b"".join(array.tobytes() for array in rounded))


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
