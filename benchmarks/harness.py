"""Running a row: the threads, the clock, the peer's ladders, and the check of every answer."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numba
from numba.core.event import install_timer
from threadpoolctl import threadpool_limits

from benchmarks.rows import Clocked, Cost, Figure, Peer, Race, Reference, Row, WrongAnswerError

OURS = "tiltspec"
THREADS = (1, 2)
_MOST_RUNS = 7
_ENOUGH_SECONDS = 2.0
"""A side is run again until it has had this long. Its shortest run counts."""
_COMPILING_SHARE = 0.03
"""A run is repeated if more than this share of it went to compiling or loading kernels."""


@dataclass
class Side:
    """One contender on one number of threads. A side that failed has no time."""

    name: str
    threads: int
    solve: Callable[[], Any] | None = None
    setting: str = ""
    times: list[float] = field(default_factory=list)
    distance: float = 0.0
    failure: str = ""
    beside: bool = False
    """Whether it is left out of the row's ratio."""

    @property
    def seconds(self) -> float:
        return min(self.times) if self.times and not self.failure else math.nan


@dataclass
class Outcome:
    row: Row
    reference: Reference | None = None
    sides: list[Side] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    failure: str = ""

    def ours(self, threads: int) -> Side:
        found = (side for side in self.sides if (side.name, side.threads) == (OURS, threads))
        return next(found, Side(OURS, threads))

    def rival(self, threads: int) -> Side | None:
        """The fastest peer with a right answer on at most so many threads."""
        peers = (side for side in self.sides if side.name != OURS and not side.beside)
        able = [side for side in peers if side.threads <= threads and not side.failure]
        return min(able, key=lambda side: side.seconds, default=None)

    def ratio(self, threads: int) -> float:
        rival = self.rival(threads)
        return rival.seconds / self.ours(threads).seconds if rival else math.nan

    @property
    def failures(self) -> list[str]:
        of_sides = [f"{s.name} on {s.threads}: {s.failure}" for s in self.sides if s.failure]
        return [self.failure, *of_sides] if self.failure else of_sides

    @property
    def targets(self) -> list[tuple[str, bool]]:
        """Each target in words, and whether it is met."""
        if isinstance(self.row, Cost):
            limited = [figure for figure in self.figures if figure.limit is not None]
            return [(f"{figure.name} at most {figure.limit:g}", figure.met) for figure in limited]
        gain = self.ours(1).seconds / self.ours(2).seconds
        goals = (("ratio", self.ratio(2), self.row.target), ("2 over 1", gain, self.row.scaling))
        return [(f"{name} {least:g}", found >= least) for name, found, least in goals if least]


@contextmanager
def using(threads: int) -> Iterator[None]:
    """Hold Numba, BLAS and OpenMP to so many threads."""
    before = numba.get_num_threads()
    numba.set_num_threads(threads)
    try:
        with threadpool_limits(threads):
            yield
    finally:
        numba.set_num_threads(before)


def clock(solve: Callable[[], Any]) -> Clocked:
    """One run, with its kernels already loaded."""
    for _ in range(2):
        compiling: list[float] = []
        with install_timer("numba:compiler_lock", compiling.append):
            began = time.perf_counter()
            answer = solve()
            seconds = time.perf_counter() - began
        if sum(compiling) <= _COMPILING_SHARE * seconds:
            break
    return answer if isinstance(answer, Clocked) else Clocked(answer, seconds)


def shortest(solve: Callable[[], Any]) -> Clocked:
    """The shortest of as many runs as a side of a race gets."""
    runs = [clock(solve)]
    while len(runs) < _MOST_RUNS and sum(run.seconds for run in runs) < _ENOUGH_SECONDS:
        runs.append(clock(solve))
    return min(runs, key=lambda run: run.seconds)


def loosest(peer: Peer, passes: Callable[..., bool], descend: bool = True) -> dict[str, Any]:
    """A setting that passes, and fails with any one of its values a rung looser.

    All ladders are climbed together until it passes. Then each is descended while it still does.
    """
    ladders = peer.ladders
    verdicts: dict[tuple[int, ...], bool] = {}

    def setting(rungs: dict[str, int]) -> dict[str, Any]:
        return {name: ladders[name][rung] for name, rung in rungs.items()}

    def good(rungs: dict[str, int]) -> bool:
        if (key := tuple(rungs.values())) not in verdicts:
            verdicts[key] = passes(**setting(rungs))
        return verdicts[key]

    rungs = {name: each.index(peer.start.get(name, each[0])) for name, each in ladders.items()}
    while not good(rungs):
        tighter = {name: min(rung + 1, len(ladders[name]) - 1) for name, rung in rungs.items()}
        if tighter == rungs:
            raise WrongAnswerError("no setting meets the accuracy")
        rungs, descend = tighter, True
    while descend:
        looser = (rungs | {name: rung - 1} for name, rung in rungs.items() if rung)
        if (found := next(filter(good, looser), None)) is None:
            break
        rungs = found
    return setting(rungs)


def _words(setting: dict[str, Any]) -> str:
    return ", ".join(f"{name} {value:g}" for name, value in setting.items())


@contextmanager
def _recording(*subjects: Side | Outcome) -> Iterator[None]:
    """Keep a failure for the report, so that the other sides and rows still run."""
    try:
        yield
    except Exception as error:
        for subject in subjects:
            subject.failure = f"{type(error).__name__}: {error}"


def _judge(side: Side, run: Clocked, reference: Reference, accuracy: float) -> None:
    side.times.append(run.seconds)
    side.distance = max(side.distance, reference.distance(run.answer))
    if side.distance > accuracy:
        raise WrongAnswerError(f"off by {side.distance:.1e}, where {accuracy:g} is required")


def _tuned(peer: Peer, reference: Reference, accuracy: float, search: bool) -> list[Side]:
    """The peer at its loosest setting, on each of its numbers of threads."""
    sides = [Side(peer.name, threads, beside=peer.beside) for threads in peer.threads]
    runs: dict[str, Clocked] = {}

    def passes(**setting: Any) -> bool:
        with using(sides[-1].threads):
            run = runs[_words(setting)] = clock(partial(solve, **setting))
        distance = reference.distance(run.answer)
        if setting:
            print(f"    trying {peer.name} at {_words(setting)}: off by {distance:.1e}", flush=True)
        return distance <= accuracy

    with _recording(*sides):
        solve = peer.prepare()
        setting = loosest(peer, passes, search or not peer.costly)
        for side in sides:
            side.solve, side.setting = partial(solve, **setting), _words(setting)
        _judge(sides[-1], runs[_words(setting)], reference, accuracy)
    return sides


def _race(row: Race, reference: Reference, search: bool, once: bool) -> list[Side]:
    sides = [Side(OURS, threads) for threads in row.threads]
    with _recording(*sides):
        solve = row.ours()
        for side in sides:
            side.solve = solve
    for name, prepare in row.variants.items():
        sides.append(side := Side(name, max(THREADS), beside=True))
        with _recording(side):
            side.solve = prepare()
    for peer in row.peers:
        sides += _tuned(peer, reference, row.accuracy, search)
    # The sides take turns, so that a busy moment hits them alike.
    for turn in range(1 if once else _MOST_RUNS):
        for side in sides:
            due = len(side.times) <= turn and sum(side.times) < _ENOUGH_SECONDS
            if due and side.solve and not side.failure:
                with _recording(side), using(side.threads):
                    _judge(side, clock(side.solve), reference, row.accuracy)
    for side in sides:
        side.solve = None  # It may hold gigabytes.
    return sides


def lean(row: Row) -> Row:
    """The row without the sides that no target rests on."""
    if isinstance(row, Cost):
        return row
    return replace(row, peers=[peer for peer in row.peers if not peer.beside], variants={})


def run(row: Row, *, search: bool = False, once: bool = False) -> Outcome:
    """Run one row. Whatever goes wrong is in the outcome."""
    outcome = Outcome(row)
    with _recording(outcome):
        reference = row.reference()
        reference.admit(row.accuracy)
        outcome.reference = Reference(None, reference.error, reference.origin)
        if isinstance(row, Race):
            outcome.sides = _race(row, reference, search, once)
        else:
            outcome.sides = [side := Side(OURS, row.threads)]
            with _recording(side), using(min(row.threads, max(THREADS))):
                answer, figures = row.measure()
                _judge(side, Clocked(answer, math.nan), reference, row.accuracy)
                outcome.figures = figures
    return outcome
