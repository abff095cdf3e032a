"""The phases of independent sites, each with the gauge in which its two vectors are the same.

The Perron root is the largest over probabilities p of the least over gauges D of

    E = √p · D H D⁻¹ √p

(M. Donsker and S. Varadhan, Proc. Natl. Acad. Sci. USA 72, 780, 1975, doi:10.1073/pnas.72.3.780).
With p and D products over sites, E has a banded Hessian. It is convex in the potential u of D, and
a damped Newton's method climbs in the logits z of p. That moves a whole density profile at once,
where sweeps would have to carry a front along the chain, in a gauge that does not suit it.

The result only starts the sweeps, so every number here is for speed only.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral.core.arrays import Floats, Ints
from spectral.operators.sites.terms import Terms
from spectral.runtime.compiling import jit

_FLOOR = 1e-4
"""Added to the weight of every jump, so that the gauge stays moderate where nothing happens."""
_LARGEST_LOGIT, _LONGEST_STEP = 14.0, 2.0
"""A site is never quite certain, and no variable moves further than this at once."""
_RIDGE, _FROZEN = 1e-10, 1e30
"""Dampings, against entries of H near 1: that which keeps the Hessian regular, and that which
holds the logits still."""
_SETTLED, _MOST_STEPS, _DAMPING = 1e-10, 300, 4.0
"""The search ends at this gain or after so many steps. Each changes the damping by this factor."""
_QUICK = 20_000
"""The most operations on the Hessian for each term."""


class _Entries(NamedTuple):
    """Entry e adds values[e] · exp(exponents[e] · y) / Π Z to E. y belongs to its sites."""

    sites: Ints
    values: Floats
    floors: Floats
    exponents: Floats
    reach: int


def is_quick(terms: Terms) -> bool:
    """Whether it takes less time than the sweeps that it saves."""
    span = 2 * terms.reach * (terms.levels - 1)
    return bool(np.count_nonzero(terms.tables) * span**2 <= _QUICK * len(terms.tables))


def mean_field(terms: Terms, amplitudes: Floats, potential: Floats) -> tuple[Floats, Floats]:
    """The amplitudes √p and the potential, [site, state], at the maximum to which these lead."""
    sites, target, source = np.nonzero(terms.tables)
    to, of = (np.eye(terms.levels)[terms.digits[each], 1:] for each in (target, source))
    exponents = np.concatenate([(to + of) / 2, to - of], axis=2).reshape(len(sites), -1)
    unit = terms.size / terms.length
    values = terms.tables[sites, target, source] / unit
    entries = _Entries(sites.copy(), values, _FLOOR * (target != source), exponents, terms.reach)
    start = np.hstack([2 * np.log(amplitudes[:, 1:] / amplitudes[:, :1]), potential[:, 1:]])
    halves = np.hsplit(_climbed(entries, start), 2)
    logits, potential = (np.pad(half, ((0, 0), (1, 0))) for half in halves)
    return np.exp(logits / 2), potential


@jit(nogil=True)
def _expanded(entries: _Entries, y: Floats, damping: float) -> tuple[float, Floats, Floats]:
    """E, its gradient, and its damped Hessian as [row, column − row] from the diagonal on."""
    length, width = y.shape
    free, span, flat = width // 2, entries.reach * width, y.reshape(-1)
    sums, means = np.ones(length), np.zeros(y.size)
    for i, a in np.ndindex(length, free):
        sums[i] += np.exp(y[i, a])
    for i, a in np.ndindex(length, free):
        means[i * width + a] = np.exp(y[i, a]) / sums[i]
    total, gradient, band = 0.0, np.zeros(y.size), np.zeros((y.size, span))
    bends, slopes = np.full(length, damping), np.empty((2, span))
    for e, site in enumerate(entries.sites):
        first, whole, gauge = site * width, 0.0, 0.0
        for a in range(span):
            slopes[0, a] = entries.exponents[e, a] - means[first + a]
            slopes[1, a] = entries.exponents[e, a] * (a % width >= free)
            whole += entries.exponents[e, a] * flat[first + a]
            gauge += slopes[1, a] * flat[first + a]
        weight = entries.values[e] * np.exp(whole)
        for j in range(entries.reach):
            weight /= sums[site + j]
        for j in range(entries.reach):
            bends[site + j] += weight
        floor = entries.values[e] * entries.floors[e] * np.exp(gauge)
        total += weight + floor
        for a in range(span):
            one, other = weight * slopes[0, a], floor * slopes[1, a]
            gradient[first + a] += one + other
            for b in range(a, span):
                band[first + a, b - a] += one * slopes[0, b] + other * slopes[1, b]
    for i, a in np.ndindex(length, free):
        row = i * width + a
        band[row, 0] -= bends[i] * means[row] + _RIDGE
        band[row + free, 0] += _RIDGE
        for b in range(free - a):
            band[row, b] += bends[i] * means[row] * means[row + b]
    return total, gradient, band


@jit(nogil=True, error_model="numpy")
def _stepped(y: Floats, gradient: Floats, band: Floats, share: float) -> Floats:
    """y after this share of Newton's step, by elimination within the band."""
    (count, span), step, band = band.shape, gradient.copy(), band.copy()
    for row in range(count):
        for a in range(1, min(span, count - row)):
            factor = band[row, a] / band[row, 0]
            step[row + a] -= factor * step[row]
            for b in range(a, span):
                band[row + a, b - a] -= factor * band[row, b]
    moved, width = y.copy(), y.shape[1]
    for row in range(count - 1, -1, -1):
        for a in range(1, min(span, count - row)):
            step[row] -= band[row, a] * step[row + a]
        step[row] /= band[row, 0]
        value = y[row // width, row % width]
        value -= min(max(share * step[row], -_LONGEST_STEP), _LONGEST_STEP)
        if row % width < width // 2:
            value = min(max(value, -_LARGEST_LOGIT), _LARGEST_LOGIT)
        moved[row // width, row % width] = value
    return moved


@jit(nogil=True)
def _gauged(entries: _Entries, y: Floats) -> tuple[float, Floats]:
    """The least E over the potential, and where it is. E is −inf if that was not found."""
    value, gradient, band = _expanded(entries, y, _FROZEN)
    share = 1.0
    for _ in range(_MOST_STEPS):
        trial = _stepped(y, gradient, band, share)
        found = _expanded(entries, trial, _FROZEN)
        if share == 1 and abs(found[0] - value) < _SETTLED:
            return value, y
        if found[0] < value:
            y, (value, gradient, band), share = trial, found, 1.0
        else:
            share /= _DAMPING
            if share < _SETTLED:
                break
    return -np.inf, y


@jit(nogil=True)
def _climbed(entries: _Entries, y: Floats) -> Floats:
    value, y = _gauged(entries, y)
    damping = 1.0
    for _ in range(_MOST_STEPS):
        _, gradient, band = _expanded(entries, y, damping)
        higher, trial = _gauged(entries, _stepped(y, gradient, band, 1.0))
        if abs(higher - value) < _SETTLED or damping * _SETTLED > 1:
            break
        if higher > value:
            value, y, damping = higher, trial, damping / _DAMPING
        else:
            damping *= _DAMPING
    return y
