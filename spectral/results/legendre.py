"""From g(λ) and its slope to the rate function I(x) = sup (λx − g(λ))."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from spectral.errors import ConvergenceError
from spectral.results.base import divisor, verdicts
from spectral.results.point import Point
from spectral.results.types import RateResult


def rate_result(points: Sequence[Point], origin: Mapping[str, Any]) -> RateResult:
    """The transform at x = g′(λ) of each point, where the supremum is attained exactly."""
    rows = [(p.value, p.error, p.slope, p.slope_error) for p in points]
    g, g_error, x, x_error = np.array(rows, dtype=np.float64).T / divisor(origin)
    lam = np.array([point.lam for point in points])
    good = x[[not point.doubts for point in points]]
    return RateResult(
        x=x,
        x_error=x_error,
        rate=lam * x - g,
        error=g_error + np.abs(lam) * x_error,
        lam=lam,
        valid=(float(good.min()), float(good.max())) if len(good) else None,
        **verdicts(points, origin),
    )


class SlopeSearch:
    """Finds the λ at which the slope takes a given value. g is convex, so the slope only rises."""

    def __init__(self, unit: float, farthest: float) -> None:
        """`unit` is a natural step in λ. The search gives up at |λ| = `farthest`."""
        self._unit, self._farthest = unit, farthest
        self._known: dict[float, Point] = {}

    def find(self, slope: float, solve: Callable[[float], Point]) -> Point:
        """A point with exactly this slope. What is left of the search is added to its error."""
        from scipy.optimize import brentq  # Slow to import, and most runs never get here.

        def excess(lam: float) -> float:
            """Zero where the slope is within its own error of the one sought."""
            if lam not in self._known:
                self._known[lam] = solve(lam)
            point = self._known[lam]
            miss = cast(float, point.slope) - slope
            return miss if abs(miss) > cast(float, point.slope_error) else 0.0

        def bracket() -> tuple[float, float]:
            below = max((lam for lam in self._known if excess(lam) < 0), default=-np.inf)
            return below, min((lam for lam in self._known if excess(lam) > 0), default=np.inf)

        excess(0.0)
        while not np.isfinite(ends := bracket()).all():
            edge, side = (max(self._known), 1) if ends[1] == np.inf else (min(self._known), -1)
            if abs(edge) >= self._farthest:
                raise ConvergenceError(
                    f"no λ up to {edge:g} takes the mean past this value",
                    "x must lie strictly inside the range of the observable, beyond which the rate "
                    "function is infinite",
                )
            excess(edge + side * max(abs(edge), self._unit) / 2)
        point = self._known[brentq(excess, *ends, xtol=1e-9 * self._unit)]
        miss = abs(cast(float, point.slope) - slope) + cast(float, point.slope_error)
        # The supremum lies in the bracket, so by convexity it is at most miss × width higher.
        if miss * (width := float(np.ptp(bracket()))) > point.error:
            excess(point.lam - width / 1000)
            excess(point.lam + width / 1000)
        error = point.error + miss * float(np.ptp(bracket()))
        doubts = next(
            (p.doubts for p in (point, *map(self._known.get, bracket())) if p and p.doubts), ()
        )
        return replace(point, slope=slope, slope_error=0.0, error=error, doubts=doubts)
