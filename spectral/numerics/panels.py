"""Cutting an interval into panels on which some functions are polynomials, to a given accuracy.

On each panel, mapped onto [−1, 1], a function is interpolated at the Chebyshev points:

    f(x) ≈ Σₖ cₖ Tₖ(x).

For a smooth f this converges geometrically with the degree, and a panel where it does not is
bisected. A jump so ends up inside a sliver of negligible width. A caller that works panel by panel
then cannot step over a narrow pulse, a sharp dip or a jump, even one that nobody declared.

For the interpolation see L. N. Trefethen, Approximation Theory and Approximation Practice (SIAM,
2013). The test of a fit is our own, and is checked by
`tests/spectral/test_operators.py::test_panels_find_a_jump_that_was_not_declared`.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from spectral.core.arrays import EPSILON, Bools, Floats
from spectral.core.errors import TooLargeError

NUDGE = 256 * EPSILON
"""A relative step that gets past an edge, although the edge and the function's own idea of it have
each been rounded several times. A margin by judgement."""
_SLIVER = 4 * NUDGE
"""A panel with a half width below this share of the interval is accepted as it is. Once it is
nudged at both ends, little is left to fit."""
_SHARES = 64
"""A panel on which a function is small may miss its integral by the allowance of the whole interval
over this. By judgement: it suits some tens of such panels."""
_MOST_PANELS = 10_000
"""Beyond this a function is taken for noise, which no number of panels would fit."""
_SAMPLES, _LOPSIDED = 8192, 0.1
"""About how many points give a function's mean size, and how unequal two panels must be for an
attempt to join them. Speed only."""
_LONG_SCAN, _HOPELESS = 400, 4.0
"""Speed only. So many times of the scan are not looked at if the fit already misses its limit by
this factor between the nodes."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
"""Gauss's rule, which is exact up to degree 23."""


class Panels(NamedTuple):
    """`series[p, k, c]` multiplies T_k in column c, with panel p mapped onto [−1, 1]."""

    edges: Floats
    series: Floats
    constant: Bools

    def at(self, times: Floats) -> Floats:
        """The columns, a row for each time."""
        panel = np.clip(np.searchsorted(self.edges, times, "right") - 1, 0, len(self.series) - 1)
        left, width = self.edges[panel], np.diff(self.edges)[panel]
        basis = chebyshev.chebvander(2 * (times - left) / width - 1, self.series.shape[1] - 1)
        values = np.empty((len(times), self.series.shape[2]))
        for each in np.unique(panel):
            values[panel == each] = basis[panel == each] @ self.series[each]
        return values

    def slopes(self) -> Panels:
        """The derivatives in time."""
        series = chebyshev.chebder(self.series, axis=1) * 2 / np.diff(self.edges)[:, None, None]
        return self._replace(series=series)


def inside(times: Floats, left: Floats | float, right: Floats | float) -> Floats:
    """`times` moved just off the ends, so that a jump at an end is read from the right side."""
    margin = np.minimum(NUDGE * np.abs(right), np.subtract(right, left) / 16)
    return np.clip(times, left + margin, right - margin)


@cache
def _fit(nodes: int) -> Floats:
    basis = chebyshev.chebvander(chebyshev.chebpts1(nodes), nodes - 1)
    return np.asarray(np.linalg.inv(basis), np.float64)


def _interpolated(values: Floats) -> Floats:
    """The Chebyshev series through a row of values at each Chebyshev point of the first kind."""
    # Fitting the differences keeps a constant column exact, and so whole counts whole.
    series = _fit(len(values)) @ (values - values[0])
    series[0] += values[0]
    return series


def resolve(
    function: Callable[[Floats], Floats], edges: Floats, scan: Floats, degree: int, accuracy: float
) -> Panels:
    """Split the pieces between `edges` until polynomials fit the columns of `function`.

    A fit is checked between its nodes, at both ends, and at the times in `scan`. It passes when its
    error, integrated over the panel, is small against the integral of the column over all time.
    """
    nodes = chebyshev.chebpts1(degree + 1)
    between = chebyshev.chebpts2(degree + 2)
    thinned = scan[:: max(len(scan) // _SAMPLES, 1)]
    allowed = accuracy * np.abs(function(thinned)).mean(axis=0) * edges[-1] / _SHARES

    def attempt(left: float, right: float) -> tuple[Floats, bool] | None:
        seen = scan[np.searchsorted(scan, left, "right") : np.searchsorted(scan, right)]
        if len(seen) > _LONG_SCAN and not fitted(left, right, seen[:0], _HOPELESS):
            return None
        return fitted(left, right, seen, 1.0)

    def fitted(left: float, right: float, seen: Floats, room: float) -> tuple[Floats, bool] | None:
        middle, half = (left + right) / 2, (right - left) / 2
        times = np.concatenate([middle + half * nodes, middle + half * between, seen])
        times = inside(times, left, right)
        values = function(times)
        series = _interpolated(values[: degree + 1])
        if (values == values[0]).all():
            return series, True
        miss = np.abs(chebyshev.chebvander((times - middle) / half, degree) @ series - values)
        limit = np.maximum(allowed / (2 * half), accuracy * np.abs(values).max(axis=0))
        fits = (miss.max(axis=0) <= room * limit).all() or half < _SLIVER * edges[-1]
        return (series, False) if fits else None

    rights: list[float] = [0.0]
    found: list[tuple[Floats, bool]] = []
    for start, end in itertools.pairwise(edges):
        pending = [end]
        while pending:
            left, right = rights[-1], pending[-1]
            panel = attempt(left, right)
            if panel is None:
                pending.append((left + right) / 2)
                continue
            # Bisection leaves a run of slivers beside a jump, which join up again here.
            while (
                rights[-1] > start
                and _lopsided(rights[-2], rights[-1], right)
                and (joined := attempt(rights[-2], right))
            ):
                panel = joined
                del rights[-1], found[-1]
            rights.append(pending.pop())
            found.append(panel)
            if len(found) > _MOST_PANELS + len(edges):
                raise TooLargeError(
                    f"a protocol is too rough to resolve near t = {left:.6g}; it must be a smooth "
                    "function between its breakpoints"
                )
    series, constant = zip(*found, strict=True)
    return Panels(np.array(rights), np.array(series), np.array(constant))


def _lopsided(left: float, middle: float, right: float) -> bool:
    """Two equal halves were split for a reason, so only unequal neighbours are worth joining."""
    return abs(left + right - 2 * middle) > _LOPSIDED * (right - left)


def quadrature(edges: Floats) -> tuple[Floats, Floats]:
    """The nodes and the weights of Gauss's rule on each piece between `edges`, in order.

    On the edges of panels, it integrates anything that is as smooth as the fitted functions.
    """
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()
