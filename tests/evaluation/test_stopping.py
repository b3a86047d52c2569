import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from helpers import ROOT, benchmark, results, wait_for

import baselines

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
    pytest.mark.usefixtures("no_plots"),
    pytest.mark.processes,
]
STUCK = """
import os, pathlib, baselines.classic
class P(baselines.classic.Hold):
    def act(self, observation, step):
        pathlib.Path(f"stuck{os.getpid()}").touch()
        while True:
            try:
                sum(range(10**12))  # Holds the interpreter, as compiled code can
            except BaseException:
                pass
"""
SHORT = ["--env", "2D", "--env-option", "duration=0.1", "--episodes", "2"]


def start(*words):
    command = [sys.executable, ROOT / "scripts/benchmark.py", "--out", "out", *words]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_ends_a_sweep_with_a_hung_policy_and_keeps_what_is_done(workers):
    Path("mine.py").write_text(STUCK)
    with start(*SHORT, "--policy", "hold", "mine.py:P", "--workers", str(workers)) as process:
        wait_for(lambda: len(list(Path().glob("stuck*"))) == workers, process)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(30) == 130
    assert len(list(Path("out/episodes").glob("*.json"))) == 2
    for marker in Path().glob("stuck*"):
        with pytest.raises(ProcessLookupError):
            os.kill(int(marker.name[5:]), 0)


def test_a_timeout_fails_the_episode_and_the_sweep_goes_on():
    Path("mine.py").write_text(STUCK)
    assert benchmark(*SHORT, "--episodes", 1, "--policy", "mine.py:P", "hold", "--timeout", 3) == 1
    reasons = [episode["failure_reason"] for episode in results()["episodes"]]
    assert reasons == ["timed out after 3 s", ""]


def test_a_dead_worker_is_explained(capsys):
    Path("mine.py").write_text("import os\ndef P(task): os._exit(3)")
    assert benchmark(*SHORT, "--policy", "mine.py:P") == 2
    assert "a worker process died while it ran mine.py:P" in capsys.readouterr().err


def test_a_huge_sweep_says_its_size_and_starts_at_once():
    with start(*SHORT, "--episodes", "1000000000", "--policy", "hold") as process:
        assert "Running 1,000,000,000 episodes" in process.stdout.readline()
        wait_for(lambda: any(Path("out/episodes").glob("[!.]*.json")), process)
        process.kill()


@pytest.mark.parametrize("delay", [0.3, 0.37, 0.44])
def test_osqp_does_not_swallow_ctrl_c(delay):
    baselines.evaluate("smoothing_mpc", "3D", env_options={"duration": 0.02})
    alarm = threading.Timer(delay, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        alarm.start()
        baselines.evaluate("smoothing_mpc", "3D", episodes=5)
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("solver", ["fast", "cvxpy"])
def test_ctrl_c_that_another_thread_takes_is_not_swallowed(solver):
    options = {"policy_options": {"solver": solver}}
    baselines.evaluate("smoothing_mpc", "2D", env_options={"duration": 0.02}, **options)

    def press():  # The signal goes to this thread, as it may to one of BLAS's.
        signal.pthread_kill(threading.get_ident(), signal.SIGINT)

    for delay in (0.3, 0.34, 0.38):
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(delay, press).start()
            baselines.evaluate("smoothing_mpc", "2DRobust", episodes=8, **options)


def test_ctrl_c_works_after_a_solver_has_left_its_own_handler_in_place():
    ctypes.CDLL(None).signal(signal.SIGINT, ctypes.c_void_p(1))  # Python does not see this change.
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
        baselines.evaluate("smoothing_mpc", "2DRobust", episodes=20)


def test_ctrl_c_that_lands_in_a_finaliser_is_not_swallowed():
    class Doomed:
        def __del__(self):
            raise KeyboardInterrupt

    class Untidy(baselines.Controller):
        def command(self, measured, step):
            if step == 0:
                Doomed()
                time.sleep(0.2)
            return self.feedforward[step]

    with pytest.raises(KeyboardInterrupt):
        baselines.evaluate(Untidy)
