"""Numbering the configurations with fixed numbers of particles, in the order of their indices.

The rank of a configuration counts the smaller ones. Going down from the last site, those that first
differ from it at site i are `below[i, what is still to be placed, its level there]`, so

    rank = Σᵢ below[i, restᵢ, nᵢ].

No list is needed, and a chain may have any length (T. Cover, IEEE Trans. Inf. Theory 19, 73, 1973,
doi:10.1109/TIT.1973.1054929).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectral.core.arrays import Ints
from spectral.operators.sites.charges import Charges
from spectral.runtime import memory
from spectral.runtime.compiling import jit

Digits = NDArray[np.uint8]
_SATURATED = 1 << 58
"""Counts stop here, lest a sum over ten levels overflow. Those that are ever read are far less."""


class Ranking:
    def __init__(self, charges: Charges, length: int) -> None:
        size = 8 * length * charges.rests * (charges.levels + 1)
        memory.require(size, "numbering the configurations", "use fewer sites or particles")
        self.step = step = charges.step
        self.below = np.zeros((length, len(step), charges.levels + 1), np.int64)
        ways = np.eye(1, len(step) + 1, dtype=np.int64)[0]
        for table in self.below:
            np.cumsum(ways[step], axis=1, out=table[:, 1:])
            ways[:-1] = np.minimum(table[:, -1], _SATURATED)

    def sites(self, ranks: Ints) -> Digits:
        """The level of each site, a row for each rank."""
        return _unranked(self.below, self.step, ranks.astype(np.int64))  # type: ignore[no-any-return]


@jit(inline="always")
def unrank(below: Ints, step: Ints, rank: int, sites: Any, rests: Ints, lower: Ints) -> None:
    """Fill in the levels, the rest at each site, and the part of the rank below each site."""
    rest = len(step) - 1
    lower[len(sites)] = rank
    for site in range(len(sites) - 1, -1, -1):
        level = 0
        for other in range(1, step.shape[1]):
            level += below[site, rest, other] <= rank
        rank -= below[site, rest, level]
        sites[site], rests[site], lower[site] = level, rest, rank
        rest = step[rest, level]


@jit(inline="always")
def reranked(
    below: Ints, step: Ints, sites: Any, rests: Ints, lower: Ints, low: int, high: int
) -> int:
    """The rank after a jump has changed some of the sites from `low` to `high`."""
    rank, rest = lower[len(sites)] - lower[high + 1] + lower[low], rests[high]
    for site in range(high, low - 1, -1):
        rank += below[site, rest, sites[site]]
        rest = step[rest, sites[site]]
    return rank  # type: ignore[no-any-return]


@jit(nogil=True)
def _unranked(below: Ints, step: Ints, ranks: Ints) -> Digits:
    sites = np.empty((len(ranks), len(below)), np.uint8)
    rests, lower = np.empty(len(below), np.int64), np.empty(len(below) + 1, np.int64)
    for k in range(len(ranks)):
        unrank(below, step, ranks[k], sites[k], rests, lower)
    return sites
