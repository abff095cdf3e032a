"""One start, taken up a ladder of ever finer truncations.

Rung j keeps the directions that weigh more than 10^(−3 − j/2). On each, the sweeps go on until
they change g by less than its variance allows, so that a slow mode shows in the changes from rung
to rung, which `error` reads. The ladder does not depend on the tolerance. A tighter one only goes
further along it, and the best rung is kept, so it cannot give a larger error.

Apart from the first two and `_FEW_SITES`, the numbers here are for speed only.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spectral.core.arrays import EPSILON, Floats
from spectral.operators.sites.charges import Charges
from spectral.operators.sites.terms import Terms
from spectral.runtime.progress import Progress
from spectral.solvers.dmrg import gauge, measuring
from spectral.solvers.dmrg.basis import Truncation
from spectral.solvers.dmrg.error import History
from spectral.solvers.dmrg.local import CONVERGED, Effort
from spectral.solvers.dmrg.state import Blocks, Shared, perron_sweep

ROUNDINGS = 8
"""Those of an entry of H, of its product operator and of the blocks, against the size of H."""
_ALIGNED = 0.1
"""The least share of a residual that is taken to act on a slope or a density. Truncation leaves it
in many-site modes that hardly do, and the audit family `dmrg` calibrates the share."""
_FIRST_CUTOFF, _LAST_RUNG = 1e-3, 24
"""The ladder ends near rounding."""
_LEAST_BOND, _FIRST_BOND = 3, 8
"""A few directions are kept however light, as they may grow. And a rough state gets few."""
_FEWEST_STEPS, _MOST_STEPS = 6, 24
"""Steps of Arnoldi on two sites. They rise while a state near its fixed point fails to settle. Far
from it, many steps would find eigenvalues of the projection that H does not have."""
_SQUARINGS = (CONVERGED, 6, 4, 3)
"""Each sweep that makes a rough state rougher takes the next of these `Effort.squarings`. With the
last, the run goes back to its first gauge for good."""
_PAST_FRONTS = 2
"""Before this rung, sweeps are slow to settle because they carry fronts along the chain."""
_NEAR = 1e-3
"""A state is near its fixed point if its variance is below this share of one term, squared."""
_MOST_SWEEPS, _SITES_A_SWEEP = 12, 100
"""On one rung, and one more for so many sites, which a front may have to cross. What they leave
unsettled goes into the error."""
_SPARE_SWEEPS = 4
"""After so many, a run is left if it has blown up, or is neither needed nor near a fixed point."""
_STUCK = 1e-6
"""A rough state needs the next rung once g changes by less than this share of what it could."""
_ENOUGH = 1e-3
"""A local residual below this share of the cutoff, times the rate, is left alone."""
_WORTH_GAUGING = 0.03
"""The gauge is changed if that raises the cosine of the two vectors by this share."""
_SECONDS_A_STEP, _SECONDS_A_CUBE = 2e-6, 3e-9
"""The nominal time of a product on two sites: a fixed part, and one for each cubed bond."""
NO_OVERLAP = 1e-100
"""Stands in for a cosine of zero, so that the error is huge and still a number."""
_FEW_SITES = 1.5
"""Phases that differ by fewer particles share a profile, and are one to a walker. The last site of
an East chain facilitates nothing, and makes a tie between two such phases."""
_UNCHARGED = Charges(2)


class OutOfWork(Exception):
    """The next sweep would pass the limit."""


@dataclass(eq=False)
class Problem:
    """H at one λ, what is to be read off its vectors, and the work that has gone into it.

    `rate` is that of the slowest jump that the chain cannot do without. `derivative` is ∂H/∂λ if
    the slope is wanted.
    """

    terms: Terms
    rate: float
    most: int
    limit: float
    progress: Progress
    derivative: Terms | None = None
    profile: bool = False
    correlations: bool = False
    charges: Charges = _UNCHARGED
    strands: int = 1
    """Those of the `Line`. Each needs a bond of its own, so a rough state gets more."""
    work: float = 0.0
    sluggish: bool = False
    """Whether some run has shown a mode that few steps of Arnoldi hardly move. With few steps it
    would hide below the noise of truncation."""

    @property
    def thorough(self) -> bool:
        """Whether rungs take the most steps. A slow mode acts on g only in the second order, but
        on a slope or a density in the first."""
        return self.sluggish or self.profile or self.correlations or self.derivative is not None

    @cached_property
    def _symmetrising(self) -> Floats | None:
        return gauge.symmetrising(self.terms)

    @property
    def symmetric(self) -> bool:
        return self._symmetrising is not None

    @cached_property
    def potential(self) -> Floats:
        """The gauge in which every start begins."""
        return gauge.balancing(self.terms) if self._symmetrising is None else self._symmetrising

    def truncation(self, rung: int) -> Truncation:
        most = min(round(_FIRST_BOND * 2 ** (rung / 2) * self.strands**2), self.most)
        return Truncation(
            _FIRST_CUTOFF / 10 ** (rung / 2), min(_LEAST_BOND + rung // 2, most), most
        )

    def spend(self, state: Shared, products: float) -> None:
        """Pay for a pass along the chain with so many products on each pair of sites."""
        cubes = sum(each.size**1.5 for each in state.bases) / state.levels**1.5
        cubes *= (state.levels / 2) ** 3 * (self.terms.reach - 1) ** 2
        cost = products * (_SECONDS_A_STEP * len(state.bases) + _SECONDS_A_CUBE * cubes)
        if self.work + cost > self.limit:
            raise OutOfWork
        self.work += cost
        self.progress.status(f"bond {state.bond}")


class Rung(NamedTuple):
    """Where a run stands. The values are g, and then any slope, densities and correlations."""

    state: Shared
    potential: Floats
    """What the gauge adds to that of the problem."""
    values: Floats
    errors: Floats
    densities: Floats
    residuals: tuple[float, float]
    """Of the right vector and of the left."""
    overlap: float
    rounding: float
    undecided: Floats | float = 0.0
    """The part of the errors after the first that is due to a tie between phases."""

    @property
    def g(self) -> float:
        return float(self.values[0])

    @property
    def error(self) -> float:
        return float(self.errors[0])

    @property
    def variance(self) -> float:
        return math.prod(self.residuals) / self.overlap

    def lead_over(self, other: Rung) -> float:
        """How far g lies above that of the `other` beyond both errors. A tie gives at most 0."""
        return self.g - self.error - other.g - other.error

    def differs_from(self, other: Rung) -> bool:
        """Whether the two profiles differ by more than a particle."""
        return bool(np.abs(self.densities - other.densities).sum() > _FEW_SITES)


class Climber(ABC):
    """Vectors in one basis, on their way up the ladder. A subclass sweeps and reads them."""

    def __init__(self, problem: Problem, state: Shared, rung: int = 0) -> None:
        self.problem, self.state, self.rung = problem, state, rung
        self._steps, self._history = _FEWEST_STEPS, History()

    @abstractmethod
    def _sweep(self, keep: Truncation) -> bool:
        """There and back. Says whether the values have settled."""

    @property
    @abstractmethod
    def variance(self) -> float:
        """The two-sided variance after the last sweep."""

    @property
    def exhausted(self) -> bool:
        """Whether a finer cutoff has stopped lowering the residual, or there is none."""
        sizes = [reading.sizes for reading in self._history.rungs[-3:]]
        stalled = len(sizes) == 3 and bool((sizes[2] >= sizes[0] / 2).all())
        return self.rung > _LAST_RUNG or (stalled and self.state.bond >= self.problem.most)

    @property
    def near(self) -> bool:
        """Whether the state is close to an eigenvector, or still on its way."""
        return self._roughness <= _NEAR

    @property
    def _roughness(self) -> float:
        return self.variance * (self.problem.terms.length / self.problem.terms.size) ** 2

    def climb(self, needless: Callable[[], bool] = bool, needed: bool = True) -> None:
        """Sweep on the next rung, until the values settle or this turns out `needless`."""
        if self.problem.thorough and self._history.rungs and self.near:
            self._steps = _MOST_STEPS
        for count in range(1, _MOST_SWEEPS + self.problem.terms.length // _SITES_A_SWEEP):
            settled = self._sweep(self.problem.truncation(self.rung)) and self.near
            if not settled and self.near and len(self._history.changes) > 2:
                self._steps = min(self._steps * 3 // 2, _MOST_STEPS)
            lost = count >= _SPARE_SWEEPS and (self._roughness > 1 or not (self.near or needed))
            stuck = self._history.changes[-1][0] * self.problem.rate < _STUCK * self.variance
            if needless() or settled or lost or (stuck and not self.near):
                break
        self._history.end_rung()
        self.problem.sluggish |= self._steps == _MOST_STEPS and self.rung >= _PAST_FRONTS
        self.rung, self._steps = self.rung + 1, max(self._steps * 3 // 4, _FEWEST_STEPS)

    def _enough(self, keep: Truncation) -> float:
        return _ENOUGH * keep.cutoff * self.problem.rate


class Run(Climber):
    """The Perron pair from one start. `now` is the last rung, or the last sweep on it."""

    now: Rung

    def __init__(
        self, problem: Problem, name: str, state: Shared, potential: Floats, needed: bool
    ) -> None:
        """Unless it is `needed`, the search does not wait for a start to settle."""
        super().__init__(problem, state.picked(0) if problem.symmetric else state.picked(0, -1))
        self.name, self.needed, self._upsets = name, needed, 0
        self._first = potential * (not problem.symmetric)
        self._regauge(self._first)
        self._largest = float(np.abs(self._terms.tables).max())

    @property
    def variance(self) -> float:
        return self.now.variance

    def _sweep(self, keep: Truncation) -> bool:
        problem = self.problem
        if self._upsets == len(_SQUARINGS) - 1 and self._potential is not self._first:
            self._regauge(self._first)
        elif self._history.last and not problem.symmetric and self._upsets < len(_SQUARINGS) - 1:
            step, gain = gauge.better(self.state, keep.cutoff)
            if gain > _WORTH_GAUGING and gauge.moderate(self._terms, step, self._largest):
                self._regauge(self._potential + step)
        for _ in range(2):
            problem.spend(self.state, len(self.state.centre) * (self._steps + 4))
            effort = Effort(self._steps, self._enough(keep), _SQUARINGS[self._upsets])
            self.state = perron_sweep(self.state, self._h, effort, keep)
        before = math.inf if self._history.last is None else self.variance
        settled = self._read()
        if not self.near and self.variance > 2 * before:
            self._upsets = min(self._upsets + 1, len(_SQUARINGS) - 1)
        return settled

    def _regauge(self, potential: Floats) -> None:
        """The vectors stay as they are, since the new ones lie between them."""
        self._potential = potential
        self._terms = self.problem.terms.gauged(self.problem.potential + potential)
        self._h = Blocks(self._terms, self.state)

    def _read(self) -> bool:
        problem, state = self.problem, self.state
        right, left = state.units[[0, -1]]
        product = float(left @ right) or NO_OVERLAP
        g, overlap = float(left @ self._h.at_centre() @ right) / product, abs(product)
        r = measuring.residual(state, self._h, right, g)
        s = r if problem.symmetric else measuring.residual(state, self._h, left, g, left=True)
        densities, pairs = measuring.occupations(state, problem.correlations)
        parts, scales = [np.array([g])], [np.ones(1)]
        if problem.derivative is not None:
            derivative = problem.derivative.gauged(problem.potential + self._potential)
            parts.append(np.array([left @ Blocks(derivative, state).at_centre() @ right / product]))
            scales.append(np.array([derivative.size / math.sqrt(derivative.length)]))
        for wanted in (densities if problem.profile else None, pairs):
            if wanted is not None:
                parts.append(wanted.ravel())
                scales.append(np.full(wanted.size, 1 / math.sqrt(len(densities))))
        values, scale = np.concatenate(parts), np.concatenate(scales)
        rounding = ROUNDINGS * EPSILON * self._terms.size / overlap
        sizes = np.full(len(values), (r + s) / overlap + rounding)
        sizes[0] = r * s / overlap + rounding * problem.rate / ROUNDINGS
        noise = scale * sizes / problem.rate
        least = scale / problem.rate
        least[1:] *= _ALIGNED
        settled = self._history.add(values, sizes, noise + rounding)
        unknown = noise * len(densities)
        unknown[0] = min(r, s) / overlap
        errors = self._history.errors(least, unknown)
        # The change of one density or correlation can vanish by chance, so they share the largest.
        for group in np.split(errors, np.cumsum([len(each) for each in parts[:-1]])):
            group[:] = group.max()
        errors[0] += rounding
        self.now = Rung(
            state, self._potential, values, errors, densities, (r, s), overlap, rounding
        )
        return settled
