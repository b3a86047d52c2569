import os

import pytest

# Set before NumPy loads. BLAS threads only slow matrices this small, above all under xdist.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    """Commands write under the current folder, as does MuJoCo's log."""
    monkeypatch.chdir(tmp_path)
