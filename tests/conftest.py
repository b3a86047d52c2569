import os
import pickle
import signal
import threading
from pathlib import Path

import pytest

# Set before NumPy loads. BLAS threads only slow matrices this small, above all under xdist.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# A shell's background job ignores Ctrl-C, and the commands that the tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    """Commands write under the current folder, as does MuJoCo's log."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _jobs_in_this_process(request, monkeypatch):
    """A worker takes seconds to start, so only the tests marked `processes` have real ones."""
    if request.node.get_closest_marker("processes"):
        return
    lock = threading.Lock()

    def run(worker, job):
        with lock:
            return pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(job)).run()))

    monkeypatch.setattr("baselines.sweeps.worker.Worker.run", run)


@pytest.fixture
def no_plots(monkeypatch):
    """Leave the plots out of reports. They take most of the time of a small sweep."""
    monkeypatch.setattr("baselines.reports.report.TaskPlots", lambda *_: [])


def pytest_terminal_summary(terminalreporter):
    """CI runs the skipped tests again, once it has installed the extras."""
    if path := os.environ.get("SPINE_GYM_SKIPPED"):
        names = {
            report.nodeid.split("[")[0] for report in terminalreporter.stats.get("skipped", ())
        }
        Path(path).write_text("\n".join(sorted(names)))
