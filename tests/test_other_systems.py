"""What Windows and macOS do differently, as far as it can be simulated on Linux."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from baselines.contract.user_code import file_digest
from baselines.sweeps import worker
from spine_gym import InputError
from spine_gym.drawing import gl
from spine_gym.files import text


@pytest.mark.parametrize("refusals", [2, 100])
def test_a_file_that_is_open_elsewhere_is_waited_for_and_nothing_is_lost(refusals, monkeypatch):
    Path("table.csv").write_text("old")
    left, replace = iter(range(refusals)), Path.replace

    def as_on_windows(self, target):
        if Path(target).name == "table.csv" and next(left, None) is not None:
            raise PermissionError
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(text.time, "sleep", lambda seconds: None)
    if refusals == 2:
        text.write_text("table.csv", "new")
    else:
        with pytest.raises(InputError, match="another program has it open"):
            text.write_text("table.csv", "new")
    found = {path.name: path.read_text() for path in Path().iterdir()}
    assert found == (
        {"table.csv": "new"} if refusals == 2 else {"table.csv": "old", "table.new.csv": "new"}
    )


def test_a_worker_is_ended_without_killpg(monkeypatch):
    commands, own = [], worker.Worker(".", None)
    own._process = process = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    monkeypatch.delattr(os, "killpg")
    monkeypatch.setattr(subprocess, "run", lambda command, **_: commands.append(command))
    own.close()
    assert process.returncode and commands == [["taskkill", "/F", "/T", "/PID", str(process.pid)]]


def test_line_endings_do_not_change_a_source_files_hash():
    Path("a.py").write_bytes(b"x = 1\ny = 2\n")
    Path("b.py").write_bytes(b"x = 1\r\ny = 2\r\n")
    assert file_digest(Path("a.py")) == file_digest(Path("b.py"))


def test_a_cgl_context_is_unlocked_for_the_next_thread(monkeypatch):
    calls = []
    cgl = SimpleNamespace(CGLUnlockContext=calls.append, CGLSetCurrentContext=calls.append)
    monkeypatch.setitem(sys.modules, "mujoco.cgl.cgl", cgl)
    monkeypatch.setattr(gl, "working_backend", lambda: "cgl")
    gl.release_context(SimpleNamespace(_context="locked"))
    assert calls == ["locked", None]
