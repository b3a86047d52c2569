"""A task as plain data, by content, so that results, agents and snapshots can be matched to it."""

import hashlib
import json
from dataclasses import asdict, fields
from typing import Any

from spine_gym.files.spine_file import spine_document
from spine_gym.mechanics.spine import Spine
from spine_gym.simulation.uncertainty import Uncertainty

# Stored descriptions must stay valid, so a setting newer than them is named only when it is used.
_NAMED_WHEN_USED = {
    "sensors": "state",
    "hardware": False,
    "tension_gain_error": 0.0,
    "orientation_noise": 0.0,
    "orientation_bias": 0.0,
    "backlash": 0.0,
    "payload_change": False,
}


def describe(
    settings: Any, spine: Spine, uncertainty: Uncertainty, replacements: dict[str, Any]
) -> dict[str, Any]:
    """Every field of a settings dataclass as JSON values. The spine is given by its hash."""
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    document = spine_document(spine)
    values["spine"] = document.pop("name")
    values["spine_hash"] = digest(json.dumps(document).encode())
    values |= asdict(uncertainty) | replacements
    for name, default in _NAMED_WHEN_USED.items():
        if values.get(name) == default:
            del values[name]
    return dict(json.loads(json.dumps(values, default=lambda array: array.tolist())))


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
