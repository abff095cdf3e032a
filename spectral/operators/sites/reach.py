"""Proving that every configuration of a chain reaches every other, without listing them.

Put the configurations in an order whose least is a uniform one, R. Suppose that in any other, some
window of a few sites can be turned into a lower pattern by jumps within it. Then every
configuration reaches R. If that also holds with all jumps reversed, R reaches them all. The
configurations that no window can lower are counted by a transfer matrix.

The other uniform configurations may be left out, as the empty one of a contact process must be.
A chain that fails may still be connected. The argument is our own, and
tests/spectral/test_dmrg_parts.py::test_a_proof_of_connection_is_never_wrong checks it.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectral.core.arrays import Floats, Ints
from spectral.operators.sites.terms import Terms
from spectral.runtime.compiling import jit

_PATTERNS = 32
"""A window has about this many patterns. A wider one proves more chains connected, more slowly."""
_THRESHOLDS = 16
"""Speed only. No more rates than this are tried as the bottleneck."""


def connected(terms: Terms, slowest: float = 0.0) -> bool:
    """Whether the jumps that are not slower than this provably connect the configurations."""
    levels = terms.levels
    width = min(max(int(np.log2(_PATTERNS) / np.log2(levels)), terms.reach), terms.length)
    closures, kinds = _closures(terms, slowest, width)
    digits = np.arange(levels**width)[:, None] // levels ** np.arange(width) % levels
    uniform = np.ptp(digits, axis=1) == 0

    def descends(reaches: NDArray[Any], order: Floats) -> bool:
        stuck = ~(reaches & (order[:, None] < order)).any(axis=1)
        return bool(_count(stuck, kinds, levels) == stuck[:, uniform].all(axis=0).sum())

    return any(
        all(
            any(descends(reaches, order) for order in _orders(digits, least))
            for reaches in (closures, closures.swapaxes(1, 2))
        )
        for least in (0, levels - 1)
    )


def bottleneck(terms: Terms) -> float | None:
    """The slowest rate that the proof needs, or None if there is no proof."""
    rates = np.unique(terms.tables[terms.tables > 0])
    rates = np.unique(np.quantile(rates, np.linspace(0, 1, _THRESHOLDS), method="lower"))
    count = bisect_left(rates, True, key=lambda rate: not connected(terms, rate))
    return float(rates[count - 1]) if count else None


def _orders(digits: Ints, least: int) -> Iterator[Floats]:
    """Ranks of the patterns that order whole configurations too: by their distance from R and then
    by digits, or by digits alone, read from either end."""
    distance, base = np.abs(digits - least), digits.max() + 1.0
    for weight in (len(digits), 0):
        for side in (1, -1):
            yield distance @ (weight + base ** np.arange(digits.shape[1])[::side])


def _closures(terms: Terms, slowest: float, width: int) -> tuple[NDArray[Any], Ints]:
    """What each kind of window can do, as [kind, target, source], and the kind at each place."""
    levels, inner = terms.levels, width - terms.reach + 1
    jumps = (terms.tables > 0) & (terms.tables >= slowest)
    windows = np.lib.stride_tricks.sliding_window_view(jumps, inner, axis=0)
    seen: dict[bytes, int] = {}
    kinds = np.array([seen.setdefault(each.tobytes(), len(seen)) for each in windows])
    distinct = windows[np.unique(kinds, return_index=True)[1]]
    reaches = np.eye(levels**width) + sum(
        np.kron(np.kron(np.eye(levels ** (inner - 1 - j)), distinct[..., j]), np.eye(levels**j))
        for j in range(inner)
    )
    for _ in range((levels**width).bit_length()):
        reaches = np.sign(reaches @ reaches)
    return reaches > 0, kinds


@jit()
def _count(stuck: NDArray[Any], kinds: Ints, levels: int) -> float:
    """The number of configurations in which every window is stuck. It saturates at infinity."""
    shorter = stuck.shape[1] // levels
    counts = np.ones(shorter)
    for kind in kinds:
        following = np.zeros(shorter)
        for pattern in range(stuck.shape[1]):
            if stuck[kind, pattern]:
                following[pattern // levels] += counts[pattern % shorter]
        counts = following
    return float(counts.sum())
