"""The Trotter splitting: where the steps lie in time, and their two-site gates.

A step is a sweep of gates from left to right over its first half, and one from right to left over
its second, as `tebd` draws it. The gate of bond i over a half step from a to b is

    Uᵢ = exp ∫ₐᵇ Hᵢ(λ, t) dt.

The step is symmetric in time, so its error is a series in even powers of its length. At λ = 0 each
gate is stochastic, so probability is conserved exactly. Steps are short where a rate is fast, and
never straddle a breakpoint or a jump of a protocol, which would break that series.

The order is checked by `tests/spectral/test_mps.py::test_the_splitting_has_order_two`, and rough
protocols by `test_any_protocol_and_any_start` there.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from spectral.core.arrays import Floats, Ints
from spectral.numerics.panels import quadrature
from spectral.operators.sites.line import LocalTilt
from spectral.operators.time_panels import panels_for, steps_to_cover, whole_cycles
from spectral.runtime import memory

_REACH, _LEAST_STEPS = 1.2, 4
"""The longest step times the fastest rate on a bond, and the fewest steps in a cycle. They must be
fine enough for the series in the step to hold. By judgement, and held by
`tests/spectral/test_mps.py::test_any_chain_agrees_with_the_exact_solver`."""
_STEPS_A_CYCLE, _STEPS_A_SEGMENT, _SAMPLES_A_PANEL = 8, 32, 33
"""The steps of what serves as a cycle at constant rates, those of one call of the kernel, and the
points at which the pace of a panel is read. Speed only."""
_COPIES = 8
"""Of a segment's matrices, while their exponentials are taken. It decides only what is refused."""
_JUMP, _SAME_TIME = 1e-9, 1e-12
"""A panel below the first share of a cycle is the sliver that bisection leaves around a jump. A
break within the second share of the end is the end, rounded."""


class Segment(NamedTuple):
    """A few steps. Matrices are indexed [half step, kind of bond, target, source]."""

    halves: Floats
    """The length of each half step."""
    gates: Floats
    slopes: Floats | None
    """∂H/∂λ integrated over each half step."""

    @property
    def steps(self) -> int:
        return len(self.halves) // 2

    def step(self, k: int) -> Floats:
        return self.gates[2 * k : 2 * k + 2]

    def part(self, halves: slice) -> Segment:
        slopes = None if self.slopes is None else self.slopes[halves]
        return Segment(self.halves[halves], self.gates[halves], slopes)


class Splitting:
    """Steps from 0 to `time`, or through a few cycles if it is None. Each level halves them.

    Bonds with equal terms are of one `kind`, and share their gates. With `slopes`, the segments
    hold ∂H/∂λ too.
    """

    def __init__(
        self, tilt: LocalTilt, lam: float, time: float | None, slopes: bool = False
    ) -> None:
        self.tilt, self._lam, self.slopes = tilt, lam, slopes
        schedule = tilt.schedule
        if schedule.constant:
            self.cycle = _STEPS_A_CYCLE * _REACH / float(self._pace(np.zeros(1))[0])
            if time is not None:
                self.cycle = time / math.ceil(time / self.cycle)
        else:
            self.cycle = schedule.cycle(time or math.inf)
        # Over a stretch too short for anything to happen, every state looks like a fixed point.
        repeats = 1 if schedule.constant else math.ceil(1 / (tilt.fastest_rate * self.cycle))
        self.time = time or self.cycle * repeats
        self._cycles, self._rest = whole_cycles(self.time, self.cycle)

        # The clock counts the coarsest steps up to each time of the grid.
        self._panels = edges = panels_for(tilt, lam, self.cycle, slopes).edges
        self._grid = np.unique(np.linspace(edges[:-1], edges[1:], _SAMPLES_A_PANEL))
        pace = self._pace((self._grid[1:] + self._grid[:-1]) / 2)
        pace = np.maximum(pace / _REACH, _LEAST_STEPS / self.cycle)
        self._clock = np.concatenate([[0.0], np.cumsum(pace * np.diff(self._grid))])
        jumps = edges[1:][np.diff(edges) < _JUMP * self.cycle]
        self._breaks = np.union1d(schedule.edges(self.cycle), jumps)
        self._segments: dict[int, list[Segment]] = {}

    @cached_property
    def _kinds(self) -> tuple[Ints, Ints]:
        """A window of each kind, and the kind of each window."""
        line = self.tilt.short_line
        generic = line.tables(np.sqrt(2.0 + np.arange(line.places.columns))[None])[0]
        seen: dict[bytes, int] = {}
        kind = np.array([seen.setdefault(each.tobytes(), len(seen)) for each in generic])
        return np.unique(kind, return_index=True)[1], kind

    @property
    def kind(self) -> Ints:
        return self._kinds[1]

    def _tables(self, coefficients: Floats) -> Floats:
        line, examples = self.tilt.short_line, self._kinds[0]
        size = 8 * _COPIES * len(coefficients) * len(examples) * line.levels ** (2 * line.reach)
        memory.require(size, "the gates", "use fewer levels, shorter rules or fewer distinct rates")
        return line.tables(coefficients, examples)

    def _pace(self, times: Floats) -> Floats:
        """The fastest rate in any window, or without a line at any place."""
        places = self.tilt.line.windows if self.tilt.line else self.tilt.places
        return places.largest(self.tilt.coefficients(self._lam, times))

    def steps(self, level: int) -> float:
        """About how many steps there are, found without making them."""
        return (self._clock[-1] + len(self._breaks) - 1.5) * self.time / self.cycle * 2**level

    def _edges(self, end: float, parts: int) -> Floats:
        """The coarsest steps from 0 to `end`, each cut into `parts`."""
        breaks = np.append(self._breaks[self._breaks < end * (1 - _SAME_TIME)], end)
        ticks = np.interp(breaks, self._grid, self._clock)
        coarse = [np.zeros(1)]
        for first, last, stop in zip(ticks[:-1], ticks[1:], breaks[1:], strict=True):
            inner = np.linspace(first, last, steps_to_cover(last - first) + 1)[1:-1]
            coarse.append(np.append(np.interp(inner, self._clock, self._grid), stop))
        edges = np.concatenate(coarse)
        return np.append(np.linspace(edges[:-1], edges[1:], parts, False, axis=1), end)

    def times(self, level: int) -> Floats:
        """The edges of all steps."""
        starts = self._edges(self.cycle, 1 << level)[:-1]
        whole = starts + self.cycle * np.arange(self._cycles)[:, None]
        rest = self._edges(self._rest, 1 << level)[:-1] if self._rest else np.empty(0)
        return np.concatenate([whole.ravel(), rest + self._cycles * self.cycle, [self.time]])

    def segments(self, level: int) -> list[Segment]:
        """All steps in order. The cycles share their gates."""
        if level not in self._segments:
            found = self._up_to(self.cycle, level) * self._cycles
            self._segments[level] = found + (self._up_to(self._rest, level) if self._rest else [])
        return self._segments[level]

    def parted(self, level: int, share: float) -> tuple[list[Segment], list[Segment]]:
        """The steps before and after this share of the coarsest ones: one time at every level."""
        remaining = int(share * sum(segment.steps for segment in self.segments(0))) << level
        before, after = [], []
        for segment in self.segments(level):
            if remaining > 0:
                before.append(segment.part(slice(2 * remaining)))
            if remaining < segment.steps:
                after.append(segment.part(slice(2 * max(remaining, 0), None)))
            remaining -= segment.steps
        return before, after

    def _up_to(self, end: float, level: int) -> list[Segment]:
        edges, size = self._edges(end, 2 << level), 2 * _STEPS_A_SEGMENT
        return [self._segment(edges[k : k + size + 1]) for k in range(0, len(edges) - 1, size)]

    def _segment(self, edges: Floats) -> Segment:
        """The half steps between `edges`. Each is integrated panel by panel."""
        cuts = np.union1d(edges, np.clip(self._panels, edges[0], edges[-1]))
        times, weights = quadrature(cuts)
        half = np.searchsorted(edges[1:-1], times, "right")
        rule = weights * (half == np.arange(len(edges) - 1)[:, None])
        orders = self.tilt.derivatives(self._lam, times, range(1 + self.slopes))
        integrals = [self._tables(rule @ rows) for rows in orders]
        return Segment(np.diff(edges), expm(integrals[0]), integrals[1] if self.slopes else None)
