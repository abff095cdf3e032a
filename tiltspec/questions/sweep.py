"""Solving point after point, so that a failure keeps what came before it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from spectral.core.arrays import Floats
from spectral.core.errors import ConvergenceError, TooLargeError, UntrustedWarning
from spectral.results.base import Result
from spectral.results.point import Point
from spectral.runtime.blas import serial_blas
from spectral.runtime.progress import Progress
from spectral.runtime.team import ALONE, Team
from tiltspec.questions.threads import Copies, Crew, Solve
from tiltspec.storage.atomic import WriteError
from tiltspec.storage.journal import Journal, Output

R = TypeVar("R", bound=Result)
_DOUBTS_SHOWN = 3
"""In a warning. The result has them all."""
_WARNING = ContextVar("warn of untrusted points", default=True)


@contextmanager
def unwarned() -> Iterator[None]:
    """A block whose caller reports doubts itself. A filter would silence other threads too."""
    token = _WARNING.set(False)
    try:
        yield
    finally:
        _WARNING.reset(token)


@contextmanager
def working(points: int, show: bool | None) -> Iterator[Progress]:
    """The setting for a question that is no sweep, and so has no partial result."""
    try:
        with serial_blas(), Progress(points, show) as progress:
            yield progress
    except ConvergenceError as error:
        error.partial = None
        raise


@dataclass(frozen=True, eq=False)
class Sweep:
    """The `values` of the variable `name`.

    With `spread`, each rank of `team` solves a stretch of them. Otherwise all ranks work on each.
    With `copies` too, a rank shares its stretch among threads.
    """

    name: str
    values: Floats
    team: Team
    spread: bool
    show: bool | None
    journal: Journal | None
    copies: Copies | None = None

    @property
    def labels(self) -> list[str]:
        return [f"{self.name} = {value:g}" for value in self.values]

    def run(self, solve: Solve, gather: Callable[[Sequence[Point]], Result]) -> list[Point]:
        """All the points. If one fails, `gather` makes the partial result."""
        mine = self.team.share(len(self.values)) if self.spread else range(len(self.values))
        with serial_blas():
            found = self._solve(solve, mine)
        shares = self.team.gather(found) if self.spread else [found]
        points = [point for share, _ in shares for point in share]
        for _, failure in shares:
            if isinstance(failure, WriteError):
                failure.result = gather(points)
                raise failure
            if isinstance(failure, TooLargeError) and not points:
                raise failure
            if failure is not None:
                cause, _, remedy = str(failure).partition("; ")
                raise ConvergenceError(cause, remedy, gather(points) if points else None)
        return points

    def _solve(self, solve: Solve, numbers: range) -> tuple[list[Point], Exception | None]:
        """The points up to the first failure, with its best estimate, and that failure."""
        points: list[Point] = []
        done = self.journal.done if self.journal else {}
        found: dict[int, Point | BaseException] = {n: done[n] for n in numbers if n in done}
        with Progress(len(numbers), self.team.rank == 0 and self.show) as progress:
            progress.advance(len(found))
            try:
                self._solve_in_threads(numbers, found, progress)
            except WriteError as error:
                return [each for n in numbers if isinstance(each := found.get(n), Point)], error
            for number in numbers:
                value = float(self.values[number])
                try:
                    if isinstance(known := found.get(number), BaseException):
                        raise known
                    points.append(known or solve(value, progress))
                    if known is None:
                        self._keep(number, points[-1], progress)
                except ConvergenceError as error:
                    points += [error.partial] if error.partial else []
                    cause = f"at {self.name} = {value:g}, {error.cause}"
                    return points, ConvergenceError(cause, error.remedy)
                except (TooLargeError, WriteError) as error:
                    return points, error
        return points, None

    def _solve_in_threads(
        self, numbers: range, found: dict[int, Point | BaseException], progress: Progress
    ) -> None:
        """Add to `found`. A point too large for a thread is left out, as it may fit alone."""
        if self.copies is None or not self.spread:
            return
        crew = Crew(self.copies, [n for n in numbers if n not in found], self.team.neighbours)
        with closing(crew.solve(self.values, progress)) as outcomes:
            for number, outcome in outcomes:
                if not isinstance(outcome, TooLargeError):
                    found[number] = outcome
                if isinstance(outcome, Point):
                    self._keep(number, outcome, progress)

    def _keep(self, number: int, point: Point, progress: Progress) -> None:
        if self.journal:
            record = partial(self.journal.record, number, point)
            (ALONE if self.spread else self.team).on_first(record)
        progress.advance()


def delivered(result: R, labels: Sequence[str], output: Output) -> R:
    """`result`, once it is saved, and the caller of the question has been warned of its doubts."""
    output.finish(result)
    doubts = [
        f"{label}: {doubt}" for label, doubt in zip(labels, result.doubts, strict=False) if doubt
    ]
    if doubts and output.team.rank == 0 and _WARNING.get():
        lines = [f"{len(doubts)} of {len(result.doubts)} points untrusted", *doubts[:_DOUBTS_SHOWN]]
        if len(doubts) > _DOUBTS_SHOWN:
            lines.append(f"and {len(doubts) - _DOUBTS_SHOWN} more, in the result's doubts")
        warnings.warn("\n  ".join(lines), UntrustedWarning, stacklevel=4)
    return result
