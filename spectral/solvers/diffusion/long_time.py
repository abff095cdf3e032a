"""g(λ) of a diffusion under constant or periodic driving, and its derivatives."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from spectral.arrays import Floats
from spectral.models.initial import Initial
from spectral.operators.diffusion_tilt import DiffusionTilt
from spectral.progress import Progress
from spectral.results.point import Expansion
from spectral.series import derivatives
from spectral.solvers.diffusion.cycle import Cycle, bisected, iterated
from spectral.solvers.diffusion.level import STRIP, Levels
from spectral.solvers.diffusion.refinement import Accuracy, beyond, blurred, judged, refined
from spectral.solvers.diffusion.series import ignorance, taylor, tied
from spectral.solvers.diffusion.tails import Tails
from spectral.solvers.diffusion.window import DEPTH, Window, driven_windows, window_for
from spectral.solvers.engine import Engine
from spectral.solvers.richardson import Limit, limits

_DIGITS = 1e-9
_STEADY_GAP = 1.3
"""A gap that is all grid error changes by 16/9 or more between levels, and a true one by less."""
_TRIAL_LEVEL = 4
"""The level on which a window under periodic driving is tried."""


class DiffusionLongTime:
    """Constant driving has a period of one long implicit step, which has no error in time.

    On a line its top eigenvalue is found `direct`ly, and otherwise by iteration.
    """

    def __init__(self, tilt: DiffusionTilt, engine: Engine) -> None:
        self.tilt, self._engine = tilt, engine
        self.constant = tilt.schedule.constant
        self.direct = self.constant and tilt.model.ends != "periodic"
        self.period = tilt.schedule.period or 1 / tilt.pace
        self._pieces = tilt.pieces(self.period)
        self.tails = Tails(tilt, None, "stationary")
        self._window = Window.whole(tilt)
        self._levels: Levels | None = None
        self._last: Cycle | None = None

    @property
    def levels(self) -> Levels:
        """Over the whole domain, or the window of the last `focus`."""
        if self._levels is None or self._levels.window != self._window:
            self._levels = Levels(self.tilt, self._pieces, cyclic=True, window=self._window)
        return self._levels

    @property
    def power(self) -> int:
        return 2 if self.constant and len(self.levels.zones) == 2 else 1

    def start_from(self, initial: Initial) -> None:
        """On an unbounded line even the long run remembers the tails of its start."""
        self.tails = Tails(self.tilt, None, str(initial.label))

    def restart(self) -> None:
        self._last = None

    def focus(self, lam: float, depth: float, modes: int = 1) -> None:
        """Fit the grids to the first `modes` eigenvectors, down to this `depth`."""
        if self.tails.infinite(lam) or self.tails.flaws:
            self._window = Window.whole(self.tilt)  # No grid is worth the work.
        elif self.direct:
            self._window = window_for(self.tilt, lam, depth, modes)
        elif self.tilt.model.ends == "cutoff":
            for window in driven_windows(self.tilt, lam, depth, modes):
                self._window, self._last = window, None
                if window[:2] == (0, 1) or self._holds_the_weight(lam):
                    break
        self.restart()

    def _holds_the_weight(self, lam: float) -> bool:
        whole, trimmed = (self.cycle(lam, _TRIAL_LEVEL, strips) for strips in (0, 1))
        return abs(whole.growth - trimmed.growth) <= 1e-3 * _DIGITS * (1 + abs(whole.growth))

    def cycle(self, lam: float, number: int, trimmed: int = 0) -> Cycle:
        level, last = self.levels(number, trimmed=trimmed), self._last
        if self.direct:
            self._last = bisected(level, lam)
        else:
            x = level.grid.x
            logs = np.zeros(len(x)) if last is None else np.interp(x, last.level.grid.x, last.logs)
            self._last = iterated(level, lam, logs, self._engine)
        return self._last

    def on_level(self, lam: float, order: int, number: int, trimmed: int = 0) -> Floats:
        return derivatives(taylor(self.cycle(lam, number, trimmed), order)[0]) / self.period

    def at_cutoffs(self) -> float:
        """The weight beyond the cutoffs in the tilted ensemble that was last solved for."""
        if not any(self.levels.cutoffs) or (cycle := self._last) is None:
            return 0.0
        cells, total = np.arange(len(cycle.logs)), 0.0
        for strip, place in zip(
            cycle.level.grid.strips(STRIP, self.levels.cutoffs), (cells, cells[::-1]), strict=True
        ):
            if strip:
                weights = [abs(cycle.steady(1.0 * (place // strip == k))[0]) for k in (0, 1)]
                total += float(beyond(*np.array(weights)))
        return total

    def _limits(self, lam: float, order: int, wanted: Accuracy) -> Iterator[Limit]:
        """With the errors that the differences between levels cannot be relied on to show."""
        noises: dict[int, Floats] = {}
        crossings: dict[int, Floats] = {}
        waits: list[float] = []

        def evaluate(number: int) -> Floats:
            cycle = self.cycle(lam, number)
            series, noise = taylor(cycle, order)
            crossing = np.zeros(order + 1)
            if self.constant and cycle.blur and self.tilt.dwells:
                waits.append(cycle.wait)
                if tied(cycle):
                    noise[1:] = np.abs(series[1:]) + ignorance(cycle, order)
                    noise[1:2] = [
                        self._slope_error(cycle, lam, number, slope, wanted)
                        for slope in series[1:2]
                    ]
                elif max(waits[-2:]) > _STEADY_GAP * min(waits[-2:]):
                    # The grid's error may be all that keeps one well ahead of another.
                    crossing = np.append(2 / min(waits[-2:]), ignorance(cycle, order))
            crossings[number] = derivatives(crossing) / self.period
            noises[number] = derivatives(noise) / self.period
            return derivatives(series) / self.period

        for limit in limits(evaluate, self.levels.within(20), self.power):
            found = blurred(limit, noises[limit.level])
            yield found._replace(error=found.error + crossings[limit.level])

    def _slope_error(
        self, cycle: Cycle, lam: float, number: int, slope: float, wanted: Accuracy
    ) -> float:
        """g is convex, so whatever the gap its slope lies between those of two secants."""
        step = math.sqrt(cycle.blur / self.period / wanted.floor) / wanted.unit
        errors = []
        for other in (lam - step, lam + step):
            beside = self.cycle(other, number)
            miss = abs(beside.growth - cycle.growth - slope * (other - lam))
            errors.append((miss + cycle.blur + beside.blur) / step)
        return max(errors)

    def expand(self, lam: float, order: int, tol: float | None, progress: Progress) -> Expansion:
        return self.tails.judged(lam, self.on_domain(lam, order, tol, progress))

    def on_domain(self, lam: float, order: int, tol: float | None, progress: Progress) -> Expansion:
        """The top eigenvalue and its derivatives, whatever the ends of the line add."""
        # Each order weighs the tails by two more powers of x, and so reaches further.
        self.focus(lam, DEPTH + 2 * order)
        tilt, digits = self.tilt, _DIGITS if self.constant else 10 * _DIGITS
        wanted = Accuracy(
            10 * tilt.size * tilt.pace, tilt.unit(None), digits, tol and tol * tilt.size
        )
        limit = refined(self._limits(lam, order, wanted), wanted.targets, progress)
        assert self._last is not None
        rounding = 1e-12 * (1 + np.abs(self._last.logs).max() * (not self.direct)) / self.period
        cut = self.levels.cut(partial(self.on_level, lam, order), limit)
        found = judged(limit, wanted.targets(limit), cut, tilt.doubts, tol is not None)
        found.errors[:] += wanted.rounding(found.values, len(tilt.zones) > 2)
        found.errors[:] += rounding * wanted.unit ** np.arange(order + 1)
        return found
