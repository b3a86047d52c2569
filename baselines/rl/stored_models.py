"""Loads a model.zip, including one from a release that had other names for what it pickled."""

import base64
import io
import pickle
from pathlib import Path
from typing import Any

from baselines.storage.documents import Document
from spine_gym.tasks.feature_map import FeatureMap


def load_model(algorithm: Any, path: Path, data: Document, env: Any = None) -> Any:
    """`data` is SB3's own description of the file."""
    if "lens" not in data:
        return algorithm.load(path, env, device="cpu")
    # Release 0.5.0 pickled the feature map under this key, as a class that has since moved.
    model = algorithm.load(path, env, device="cpu", custom_objects={"lens": None})
    del model.lens
    stored = data["lens"] and io.BytesIO(base64.b64decode(data["lens"][":serialized:"]))
    model.feature_map = stored and _Renaming(stored).load()
    return model


class _Renaming(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        is_moved = (module, name) == ("baselines.agents.lens", "Lens")
        return FeatureMap if is_moved else super().find_class(module, name)
