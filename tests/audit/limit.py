"""A limit on the CPU time of one call, which leaves out the time spent compiling."""

import signal
import time
import traceback
from contextlib import contextmanager

TICK = 0.05
# A stop inside these could leave a kernel half compiled or a module half imported.
_UNCHARGED = ("numba", "llvmlite", "importlib")


class OutOfTime(BaseException):
    """Not an `Exception`, so that the product cannot catch it."""


@contextmanager
def cpu_limit(seconds):
    """Raises `OutOfTime` in the main thread, at the first return to Python past the limit."""
    last, spent = time.process_time(), 0.0

    def tick(number, frame):
        nonlocal last, spent
        before, last = last, time.process_time()
        modules = (each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame))
        if not any(name.startswith(_UNCHARGED) for name in modules):
            spent += last - before
            if spent > seconds:
                raise OutOfTime

    previous = signal.signal(signal.SIGPROF, tick)
    signal.setitimer(signal.ITIMER_PROF, TICK, TICK)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
