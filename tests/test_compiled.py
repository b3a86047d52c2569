"""A cache never changes a result or stops a run, and a wrong shape never reads stray memory."""

import os
from pathlib import Path

import numpy as np
import pytest
from helpers import make, python

from spine_gym.compiled import compiled

MODULE = """
import numpy as np
from spine_gym.compiled import compiled

@compiled
def total(values, noise):
    return values.sum() if noise is None else values.sum() + noise.sum()
"""
PROGRAM = """
import numpy as np, own
print(own.total(np.ones(2), None), own.total(np.ones(2), np.ones(2)))
"""


def test_damaged_and_crossed_cache_files_are_compiled_again():
    Path("own.py").write_text(MODULE)

    def run():
        return python("-c", PROGRAM, env=os.environ | {"NUMBA_CACHE_DIR": "cache"}).stdout

    assert run() == "2.0 4.0\n"
    first, second = Path("cache").rglob("own.*.nbc")
    second.write_bytes(first.read_bytes())
    first.write_bytes(b"")
    assert run() == "2.0 4.0\n"


def test_code_still_runs_if_numba_renames_a_private_method(monkeypatch):
    monkeypatch.delattr("numba.core.caching.Cache._index_key")

    def double(number):
        return 2 * number

    assert compiled(double)(21) == 42


def test_a_wrong_shape_is_an_error():
    actions = make("3D").task.actions
    with pytest.raises((IndexError, ValueError)):
        actions.rest_lengths(np.zeros((4, 24)), np.zeros((2, 3)))
