"""Solving point after point, so that a failure keeps what came before it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

from spectral.arrays import Floats
from spectral.errors import ConvergenceError, TooLargeError, UntrustedWarning
from spectral.progress import Progress
from spectral.results.point import Point
from spectral.results.types import Result

R = TypeVar("R", bound=Result)
_DOUBTS_SHOWN = 3


def sweep(
    name: str,
    values: Floats,
    solve: Callable[[float, Progress], Point],
    gather: Callable[[Sequence[Point]], R],
    show: bool | None,
) -> R:
    """`solve` at each of `values` of the variable `name`, gathered into a result."""
    points: list[Point] = []
    with Progress(len(values), show) as progress:
        for value in values.tolist():
            try:
                points.append(solve(value, progress))
            except ConvergenceError as error:
                best = points + ([error.partial] if error.partial else [])
                partial = gather(best) if best else None
                cause = f"at {name} = {value:g}, {error.cause}"
                raise ConvergenceError(cause, error.remedy, partial) from None
            except TooLargeError as error:
                if not points:
                    raise
                cause, _, remedy = str(error).partition("; ")
                raise ConvergenceError(cause, remedy, gather(points)) from None
            progress.advance()
    result = gather(points)
    doubts = [f"{name} = {v:g}: {d}" for v, d in zip(values, result.doubts, strict=True) if d]
    if doubts:
        lines = [f"{len(doubts)} of {len(values)} points untrusted", *doubts[:_DOUBTS_SHOWN]]
        if len(doubts) > _DOUBTS_SHOWN:
            lines.append(f"and {len(doubts) - _DOUBTS_SHOWN} more, in the result's doubts")
        warnings.warn("\n  ".join(lines), UntrustedWarning, stacklevel=3)
    return result
