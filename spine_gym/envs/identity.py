"""A task as plain data, by content, so that results and snapshots can be matched to it."""

import hashlib
import json
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from spine_gym.envs.task import Task
from spine_gym.mechanics.spine_file import spine_document


def describe_task(task: Task) -> dict[str, Any]:
    """Every setting as JSON values. The spine and a user's reference are given by their hashes."""
    settings = {field.name: getattr(task.settings, field.name) for field in fields(task.settings)}
    document = spine_document(task.spine)
    settings["spine"] = document.pop("name")
    settings["spine_hash"] = _digest(json.dumps(document).encode())
    if not isinstance(settings["reference"], str):
        settings["reference"] = _digest((np.round(settings["reference"].poses, 9) + 0.0).tobytes())
    described = json.dumps(settings | asdict(task.uncertainty), default=lambda x: x.tolist())
    return dict(json.loads(described))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
