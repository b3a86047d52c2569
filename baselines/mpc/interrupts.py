"""Keeps Ctrl-C from being lost. OSQP would take it as its own, and return an unfinished answer."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import osqp


@contextmanager
def interrupts_held() -> Iterator[None]:
    """An interrupt waits until the block ends, when Python's handler is back in place."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        _restore_handler()
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _restore_handler() -> None:
    """Put Python's handler back, in case compiled code such as OSQP has left its own in place."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)


def raise_if_interrupted(answer: object) -> bool:
    """Pass on a Ctrl-C that OSQP took through another thread. Returns whether there was one."""
    status = getattr(getattr(answer, "info", None), "status_val", None)
    if is_interrupted := status == osqp.SolverStatus.OSQP_SIGINT:
        signal.raise_signal(signal.SIGINT)
    return bool(is_interrupted)


@contextmanager
def interrupts_kept() -> Iterator[None]:
    """Python drops an interrupt that lands in a finaliser, and CVXPY runs many. Send it again."""
    _restore_handler()
    before = sys.unraisablehook

    def hook(dropped: "sys.UnraisableHookArgs") -> None:
        if issubclass(dropped.exc_type, KeyboardInterrupt):
            threading.Timer(0.02, _thread.interrupt_main).start()
        else:
            before(dropped)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = before
