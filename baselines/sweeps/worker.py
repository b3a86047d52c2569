"""A child process that runs jobs, and that can be stopped at any moment.

It has its own session, so Ctrl-C never reaches a solver in it, and it exits when its parent does.
"""

import faulthandler
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import warnings
from contextlib import suppress
from typing import IO, Any

from baselines.catalog.registry import is_stock
from baselines.contract.user_code import PACKAGE_FOLDERS
from baselines.sweeps.jobs import Job, Result, timed_out
from spine_gym import InputError

_START = (
    "import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:];"
    "from baselines.sweeps.worker import serve; serve()"
)


def death_notice(job: Job | None) -> InputError:
    what = f" while it ran {job.policy} on {job.env}" if job else ""
    return InputError(
        f"a worker process died{what}. It may have run out of memory, or crashed in compiled code. "
        "Finished episodes are saved: run the same command to go on."
    )


class Worker:
    """Runs one job at a time in `folder`, and gives up on one after `timeout` seconds."""

    def __init__(self, folder: str, timeout: float | None) -> None:
        self._folder = folder if os.path.isdir(folder) else None  # noqa: PTH112
        self._timeout, self._closed = timeout, False
        self._label, self._is_clean = "", True
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, job: Job) -> Result:
        if job.policy != self._label and not (self._is_clean and is_stock(job.source)):
            self._kill()  # A user's policy shares its process with no other policy.
        self._label, self._is_clean = job.policy, is_stock(job.source)
        try:
            process = self._process or self._start()
            assert process.stdin and process.stdout
            reply = self._exchange(job, process.stdin, process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self._kill()
            raise death_notice(job) from None
        if isinstance(reply, BaseException):
            raise reply
        return reply

    def close(self) -> None:
        """Any thread may call this. A job in progress is lost."""
        self._closed = True
        self._kill()

    def _exchange(self, job: Job, requests: IO[bytes], replies: IO[bytes]) -> Any:
        pickle.dump(job, requests)
        requests.flush()
        if self._timeout is None:
            return pickle.load(replies)
        alarm = threading.Timer(self._timeout, self._kill)
        alarm.daemon = True
        alarm.start()
        try:
            return pickle.load(replies)
        except (EOFError, pickle.UnpicklingError):
            if self._process is None and not self._closed:
                return timed_out(job, self._timeout)
            raise
        finally:
            alarm.cancel()

    def _start(self) -> "subprocess.Popen[bytes]":
        paths = [*filter(None, sys.path), *(str(package.parent) for package in PACKAGE_FOLDERS)]
        self._process = process = subprocess.Popen(
            [sys.executable, "-c", _START, *paths],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self._folder,
            start_new_session=True,  # Windows ignores this, and takes the flag instead.
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        if self._closed:
            self._kill()
        assert process.stdout
        pickle.load(process.stdout)  # It is ready, so its start does not count against a job.
        return process

    def _kill(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError):
                _kill_descendants(process.pid)
            process.kill()
            process.wait()


def _kill_descendants(pid: int) -> None:
    """End a worker along with anything that its policy has started."""
    if hasattr(os, "killpg"):
        os.killpg(pid, signal.SIGKILL)
    else:
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)


def serve() -> None:
    """The child's side. What a policy prints goes to standard error, and it reads no input."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    faulthandler.enable()
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        finally:
            os._exit(1)  # The parent has gone.

    threading.Thread(target=listen, daemon=True).start()
    reply: Any = None
    while True:
        sys.stdout.flush()
        pickle.dump(reply, replies)
        replies.flush()
        try:
            with warnings.catch_warnings(record=True) as caught:  # For the parent to show, once
                reply = jobs.get().run()
            reply.warnings = list(dict.fromkeys(str(each.message) for each in caught))
        except InputError as error:
            reply = InputError(str(error))  # A subclass may be the user's, unknown to the parent.
