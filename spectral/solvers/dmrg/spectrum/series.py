"""The Taylor series of g in one phase, by perturbation theory in the shared basis.

With H(λ + ε) = Σ Hₖ εᵏ, and likewise g and the vectors x and l,

    (g₀ − H₀) xₙ = Σ (Hₖ − gₖ) xₙ₋ₖ,    k = 1 … n

(T. Kato, Perturbation Theory for Linear Operators, chapter II). The basis holds all the xₙ and lₙ,
and the sweeps solve these equations on two sites at a time. g is read as the series of
l·Hx / l·x, which is stationary. So the error of gₙ is a time times Σ |sₖ|·|rₙ₋ₖ| / l₀·x₀, with the
residuals r and s of each order, and `error` finds that time. The residuals are those that a sweep
meets on each pair of sites, added in squares.

tests/spectral/test_dmrg_spectrum.py::test_cumulants_match_the_exact_solver checks it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spectral.core.arrays import EPSILON, Floats
from spectral.operators.sites.terms import Terms
from spectral.solvers.dmrg import gauge, local
from spectral.solvers.dmrg.basis import Truncation
from spectral.solvers.dmrg.run import NO_OVERLAP, ROUNDINGS, Climber, Problem, Rung
from spectral.solvers.dmrg.spectrum.corrections import correction, refine
from spectral.solvers.dmrg.state import Blocks, sweep

_FIRST_RUNG = 2
"""Speed only. The phase and its gauge are known, so the roughest rungs are of no use."""
_ALIGNED_SITES, _LEAST_ALIGNED = 3, 0.03
"""The residuals of so many sites are taken to act together on a derivative, and at least this share
of all. They have either sign, from site to site. The audit family `dmrg` calibrates both."""
_FADING, _NEGLIGIBLE = 0.3, 0.01
"""Speed only. Each order has this share of the say of the one before in the basis. A vector counts
as at least as long as if λ changed the entries by the second share of what it does."""


def _gauged(series: Sequence[Terms], potential: Floats) -> list[Terms]:
    """The Hₖ in the gauge with this potential, which then changes with λ to spread the tilt."""
    fixed = [each.gauged(potential) for each in series]
    changes = fixed[0].changes(gauge.spreading(*fixed[:2]))
    powers = [changes**k / math.factorial(k) for k in range(len(fixed))]
    sums = (sum(fixed[n - k].tables * powers[k] for k in range(n + 1)) for n in range(len(fixed)))
    return [fixed[0].with_tables(np.asarray(tables)) for tables in sums]


def _is_symmetric(terms: Terms) -> bool:
    uneven = np.abs(terms.tables - terms.tables.swapaxes(1, 2)).max()
    return bool(uneven <= gauge.SYMMETRIC * np.abs(terms.tables).max())


class Series(Climber):
    """`values` are g and its derivatives, from the `derivatives` of H, which begin with H itself.

    `errors` include the `rounding`. `time` is the least for which a residual acts.
    """

    values: Floats
    errors: Floats
    rounding: Floats

    def __init__(
        self, problem: Problem, phase: Rung, derivatives: Sequence[Terms], time: float = 0.0
    ) -> None:
        self._time = time
        self._factorials = np.cumprod([1.0, *range(1, len(derivatives))])
        pairs = zip(derivatives, self._factorials, strict=True)
        series = [each.with_tables(each.tables / factorial) for each, factorial in pairs]
        self._terms = _gauged(series, problem.potential + phase.potential)
        self._sides = 1 if all(map(_is_symmetric, self._terms)) else 2
        centre = np.zeros((self._sides, len(series), *phase.state.centre.shape[1:]))
        centre[:, 0] = phase.state.centre[[0, -1][: self._sides]]
        state = replace(phase.state, centre=centre.reshape(-1, *centre.shape[2:]))
        super().__init__(problem, state, _FIRST_RUNG)
        self._blocks = [Blocks(each, state) for each in self._terms]
        unit = _NEGLIGIBLE * (series[1].size / series[0].size or 1.0)
        self._shortest = unit ** np.arange(len(series)) / self._factorials
        self._squares = np.zeros((self._sides, len(series)))

    @property
    def variance(self) -> float:
        return self._sizes[0]  # type: ignore[no-any-return]

    def _sweep(self, keep: Truncation) -> bool:
        self._left_alone = self._enough(keep)
        for _ in range(2):
            products = self._steps + 4 + len(self._terms)
            self.problem.spend(self.state, len(self.state.centre) * products)
            self._squares[:] = 0
            self.state = sweep(self.state, self._blocks, self._solve, keep, self._sides)
        return self._read()

    def _solve(self, operators: list[local.Local], pairs: Floats) -> Floats:
        sides = pairs.reshape(self._sides, len(operators), -1)
        maps = [operators, [local.transposed(h) for h in operators] if len(sides) > 1 else []]
        for vectors, hs, squares in zip(sides, maps, self._squares, strict=False):
            vectors /= math.sqrt(vectors[0] @ vectors[0])
            squares[0] += refine(hs[0], vectors[0], self._steps, self._left_alone)
        for vectors, dual, hs, squares in zip(
            sides, sides[::-1], maps, self._squares, strict=False
        ):
            self._higher_orders(hs, vectors, dual[0], squares)
        lengths = np.maximum(np.linalg.norm(sides, axis=2).max(axis=0), self._shortest)
        return np.tile(_FADING ** np.arange(len(lengths)) / lengths, len(sides))

    def _higher_orders(
        self, hs: list[local.Local], vectors: Floats, dual: Floats, squares: Floats
    ) -> None:
        """Improve each xₙ in turn. x is scaled so that they are orthogonal to x₀."""
        top, g = vectors[0], np.zeros(len(hs))
        dual = dual / (float(dual @ top) or NO_OVERLAP)
        g[0] = dual @ local.apply(hs[0], top)
        for n in range(1, len(hs)):
            vectors[n:] -= (top @ vectors[n]) * vectors[:-n]
            miss = sum(local.apply(hs[k], vectors[n - k]) for k in range(n + 1))
            miss = miss - g[:n] @ vectors[n:0:-1]
            g[n] = dual @ miss
            miss -= g[n] * top
            squares[n] += miss @ miss
            enough = self._left_alone * math.sqrt(vectors[n] @ vectors[n])
            vectors[n] += correction(hs[0], g[0], top, miss, self._steps, enough)

    def _read(self) -> bool:
        count, rate = len(self._terms), self.problem.rate
        sides = self.state.centre.reshape(self._sides, count, -1)
        x, dual = sides[0], sides[-1]
        numerator, denominator, bound = np.zeros((3, count))
        lengths = np.linalg.norm(sides, axis=2)
        for k, (h, terms) in enumerate(zip(self._blocks, self._terms, strict=True)):
            numerator[k:] += _antidiagonals(dual @ h.at_centre() @ x.T)[: count - k]
            bound[k:] += terms.size * np.convolve(lengths[0], lengths[-1])[: count - k]
        denominator = _antidiagonals(dual @ x.T)
        denominator[0] = denominator[0] or NO_OVERLAP
        g, scale = np.zeros(count), self._factorials / abs(denominator[0])
        for n in range(count):
            g[n] = (numerator[n] - g[:n] @ denominator[n:0:-1]) / denominator[0]
        r, s = np.sqrt(self._squares[[0, -1]])
        self.values, self.rounding = g * self._factorials, ROUNDINGS * EPSILON * bound * scale
        self._sizes = np.convolve(r, s)[:count] * scale + self.rounding * rate / ROUNDINGS
        settled = self._history.add(self.values, self._sizes, self._sizes / rate + self.rounding)
        unknown = np.convolve(r + s, lengths.max(axis=0))[:count] * scale
        aligned = np.clip(_ALIGNED_SITES / self._terms[0].length, _LEAST_ALIGNED, 1.0)
        least = np.where(np.arange(count), aligned, 1.0) * max(1 / rate, self._time)
        self.errors = self._history.errors(least, unknown) + self.rounding
        return settled


def _antidiagonals(products: Floats) -> Floats:
    """The series of a scalar product, from the products of all orders."""
    count = len(products)
    return np.array([products[::-1].trace(n + 1 - count) for n in range(count)])
