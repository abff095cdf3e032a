"""Solving the points of a sweep on several threads, each with a solver of its own.

The threads only solve. The caller's thread keeps the journal, talks to other ranks and receives
Ctrl-C. A thread is stopped through its `Progress`, which every solver calls as it works.
"""

from __future__ import annotations

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from contextvars import copy_context
from queue import SimpleQueue
from typing import NamedTuple

import numba

from spectral.core.arrays import Floats
from spectral.core.errors import TooLargeError
from spectral.results.point import Point
from spectral.runtime import memory
from spectral.runtime.progress import Progress

Solve = Callable[[float, Progress], Point]
Outcome = tuple[int, Point | BaseException]
"""The number of a point, and the point or what solving it raised."""


class Copies(NamedTuple):
    """`make` gives a way to solve that shares no state with any other, or None if there is none.

    If it `remembers`, each point starts from the one before. A thread then gets a fixed stretch of
    neighbours, so that no result depends on timing. Otherwise it takes whichever point is next.
    """

    make: Callable[[], Solve | None]
    remembers: bool


class _Unwanted(Exception):
    """The sweep has ended before this point."""


class _Watch(Progress):
    """The progress of one point. It ends the work once that point is not `wanted`."""

    def __init__(self, shown: Progress, wanted: Callable[[], bool]) -> None:
        super().__init__()
        self._shown, self._wanted = shown, wanted

    def status(self, text: str) -> None:
        if not self._wanted():
            raise _Unwanted
        self._shown.status(text)


class Crew:
    """Threads for the points with these `numbers`: as many as Numba may use and memory allows.

    There are none if one would do. `ranks` on this machine each have a crew of their own.
    """

    def __init__(self, copies: Copies, numbers: Sequence[int], ranks: int) -> None:
        self._numbers, self._remembers, self._ranks = numbers, copies.remembers, ranks
        self._solves: list[Solve] = []
        self._outcomes: SimpleQueue[Outcome | None] = SimpleQueue()
        self._end, self._ending = math.inf, threading.Lock()
        """No point from this number on is wanted."""
        with suppress(TooLargeError):
            while len(self._solves) < len(numbers) > 1:
                if self._solves and len(self._solves) == numba.get_num_threads():
                    break
                with memory.shared_by(ranks * (len(self._solves) + 1)):
                    if (solve := copies.make()) is None:
                        break
                self._solves.append(solve)

    def solve(self, values: Floats, progress: Progress) -> Generator[Outcome, None, None]:
        """Outcomes as they come. All points before a failure are finished, and no more after it.

        Closing the generator stops the threads, and waits for them.
        """
        if (count := len(self._solves)) < 2:
            return
        numbers, cores = self._numbers, max(numba.get_num_threads() // count, 1)
        cuts = [-(-len(numbers) * k // count) for k in range(count + 1)]
        stretches = [deque(numbers[cuts[k] : cuts[k + 1]]) for k in range(count)]
        queues = stretches if self._remembers else [deque(numbers)] * count
        threads = []
        try:
            for solve, queue in zip(self._solves, queues, strict=True):
                job = (self._work, solve, queue, values, cores, progress)
                thread = threading.Thread(target=copy_context().run, args=job, name="tiltspec")
                threads.append(thread)  # First, since Ctrl-C can come while `start` waits.
                try:
                    thread.start()
                except RuntimeError:  # The system has no more threads. The caller does the rest.
                    threads.pop()
                    break
            for _ in threads:
                yield from iter(self._outcomes.get, None)
        finally:
            self._end_at(0)
            for thread in threads:
                if thread.is_alive():  # One that has yet to start will find no point wanted.
                    thread.join()

    def _end_at(self, number: int) -> None:
        with self._ending:
            self._end = min(self._end, number)

    def _work(
        self, solve: Solve, queue: deque[int], values: Floats, cores: int, progress: Progress
    ) -> None:
        def wanted() -> bool:
            return number < self._end

        try:
            numba.set_num_threads(cores)  # For this thread alone.
            with memory.shared_by(self._ranks * len(self._solves)):
                while (number := _taken(queue)) >= 0 and wanted():
                    try:
                        point = solve(float(values[number]), _Watch(progress, wanted))
                    except _Unwanted:
                        return
                    except BaseException as error:
                        self._end_at(number)
                        self._outcomes.put((number, error))
                        return
                    self._outcomes.put((number, point))
        finally:
            self._outcomes.put(None)


def _taken(queue: deque[int]) -> int:
    """The next number, or −1. Another thread may take the last between a look and the taking."""
    try:
        return queue.popleft()
    except IndexError:
        return -1
