import signal
import threading

import numba
import numpy as np
import pytest

from spectral.core.errors import ConvergenceError, TooLargeError
from spectral.results.point import Point
from spectral.runtime import memory
from spectral.runtime.team import ALONE
from spectral.solvers.tensor.solver import MpsSolver
from tiltspec import asep, rate_function, scgf
from tiltspec.questions.sweep import Sweep
from tiltspec.questions.threads import Copies

PATIENCE = 30
"""Seconds, after which a test that would hang fails instead."""


@pytest.fixture
def threads(monkeypatch):
    """Sets how many threads Numba claims, on a machine with any number of cores."""
    monkeypatch.setattr(numba, "set_num_threads", lambda count: None)
    yield lambda count: monkeypatch.setattr(numba, "get_num_threads", lambda: count)
    assert not [each for each in threading.enumerate() if each.name == "tiltspec"]


def sweep(solve, count, remembers=False, make=None):
    copies = Copies(make or (lambda: solve), remembers)
    found = Sweep("λ", np.arange(float(count)), ALONE, True, False, None, copies)
    return [point.lam for point in found.run(solve, lambda points: [each.lam for each in points])]


def point(lam):
    return Point(lam, 0.0, 0.0)


def until_stopped(progress):
    for _ in range(100 * PATIENCE):
        progress.status("working")
        threading.Event().wait(0.01)
    pytest.fail("the thread was not stopped")


def test_threads_change_no_bit_of_a_curve(threads):
    found = []
    for count in (1, 3):
        threads(count)
        ask = {"lam": [0.1, 0.5, -0.2, 0.7], "time": 1, "method": "mps"}
        curve, rate = (each(asep(6), "current", **ask) for each in (scgf, rate_function))
        found.append([curve.g.tolist(), curve.error.tolist(), rate.x.tolist()])
    assert found[0] == found[1]


def test_solvers_that_remember_get_stretches_of_neighbours_at_the_same_time(threads):
    threads(3)
    seen, together = [], threading.Barrier(3, timeout=PATIENCE)

    def make():
        seen.append(mine := [])

        def solve(lam, progress):
            if not mine:
                together.wait()
            mine.append(lam)
            return point(lam)

        return solve

    assert sweep(None, 7, True, make) == list(range(7))
    assert seen == [[0, 1, 2], [3, 4], [5, 6]]


def test_a_failure_keeps_the_points_before_it_and_stops_those_after(threads):
    threads(3)
    begun, failed = threading.Event(), threading.Event()

    def solve(lam, progress):
        if lam == 1:
            assert begun.wait(PATIENCE)
            raise ConvergenceError("no luck", "try again")
        if lam == 2:
            begun.set()
            try:
                until_stopped(progress)
            finally:
                failed.set()
        assert failed.wait(PATIENCE)
        progress.status("still wanted")
        return point(lam)

    with pytest.raises(ConvergenceError, match="at λ = 1, no luck") as caught:
        sweep(solve, 6)
    assert caught.value.partial == [0]


def test_ctrl_c_stops_every_thread(threads):
    threads(2)
    together = threading.Barrier(2, timeout=PATIENCE)

    def solve(lam, progress):
        if together.wait():
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        until_stopped(progress)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sweep(solve, 4)
    finally:
        signal.signal(signal.SIGINT, before)


def test_ctrl_c_while_a_thread_starts_waits_for_that_thread_too(threads, monkeypatch):
    threads(2)
    start, working, ended = threading.Thread.start, threading.Event(), threading.Event()

    def interrupted(thread):
        start(thread)
        assert working.wait(PATIENCE)
        raise KeyboardInterrupt

    def solve(lam, progress):
        working.set()
        try:
            until_stopped(progress)
        finally:
            ended.set()

    monkeypatch.setattr(threading.Thread, "start", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep(solve, 4)
    assert ended.is_set()


@pytest.mark.parametrize("when", ["copying", "solving"])
def test_what_fits_in_memory_only_once_is_solved_on_one_thread(threads, monkeypatch, when):
    threads(2)
    monkeypatch.setattr(memory.cgroups, "room", lambda held: [1000])

    def solve(lam, progress):
        memory.require(600, "a point", "use less")
        return point(lam)

    def make():
        memory.require(600 * (when == "copying"), "a copy", "use less")
        return solve

    assert sweep(solve, 3, make=make) == [0, 1, 2]
    monkeypatch.setattr(memory.cgroups, "room", lambda held: [500])
    with pytest.raises(TooLargeError, match=r"a point needs .* is free; use less"):
        sweep(solve, 3, make=make)


def test_a_stopped_sweep_resumes_with_what_its_threads_finished(threads, monkeypatch, tmp_path):
    threads(2)
    solve, solved = MpsSolver.solve, []

    def failing(self, lam, progress):
        solved.append(lam)
        if lam == 0.3 and solved.count(lam) == 1:
            raise ConvergenceError("no luck", "try again")
        return solve(self, lam, progress)

    monkeypatch.setattr(MpsSolver, "solve", failing)
    ask = {"lam": [0.1, 0.2, 0.3], "time": 1, "method": "mps", "out": tmp_path / "curve.json"}
    with pytest.raises(ConvergenceError):
        scgf(asep(4), "current", **ask)
    assert scgf(asep(4), "current", **ask).trusted.all()
    assert sorted(solved) == [0.1, 0.2, 0.3, 0.3]
