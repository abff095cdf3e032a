"""What the jumps of a lattice model conserve: nothing, the sum of the levels, or each species."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from spectral.core.arrays import Floats, Ints
from spectral.runtime import memory


@dataclass(frozen=True)
class Charges:
    """`particles` is that of a `Chain`.

    Going along the sites, what is still to be placed is a *rest*. Rests are numbered from 0, for
    nothing, to the last, for the `totals`.
    """

    levels: int
    particles: int | tuple[int, ...] | None = None

    @property
    def carried(self) -> Ints:
        """What a site adds to each conserved number, indexed [level, number]."""
        if isinstance(self.particles, tuple):
            return np.eye(self.levels, dtype=np.int64)[:, 1:]
        return np.arange(self.levels)[:, None][:, : len(self.totals)]

    @property
    def totals(self) -> Ints:
        return np.array([] if self.particles is None else self.particles, np.int64, ndmin=1)

    @property
    def rests(self) -> int:
        return math.prod((self.totals + 1).tolist())

    def states(self, length: int) -> int:
        """The number of configurations. That for a sum of levels is by inclusion and exclusion."""
        total, levels = self.particles, self.levels
        if total is None:
            return int(levels**length)
        if isinstance(total, tuple) or levels == 2:
            counts = self.totals.tolist()
            return math.prod(math.comb(length - sum(counts[:k]), n) for k, n in enumerate(counts))
        return sum(
            (-1) ** k
            * math.comb(length, k)
            * math.comb(total - k * levels + length - 1, length - 1)
            for k in range(total // levels + 1)
        )

    @cached_property
    def step(self) -> Ints:
        """The rest after a site has taken a level, indexed [rest, level], or −1 if it cannot."""
        sizes = self.totals + 1
        strides = np.cumprod(sizes) // sizes
        left = (np.arange(self.rests)[:, None] // strides % sizes)[:, None] - self.carried
        return np.where((left >= 0).all(axis=2), left @ strides, -1)

    def log_weights(self, logs: Floats) -> Floats:
        """ln Σ Π exp logs[site, level] over the sites from each on, indexed [site, rest].

        A last column, for the rest −1, is −inf.
        """
        size = 8 * self.rests * (len(logs) + 4 * self.levels**2)
        memory.require(size, "counting the configurations", "use fewer sites or particles")
        table = np.full((len(logs) + 1, self.rests + 1), -np.inf)
        table[-1, 0] = 0.0
        for site in range(len(logs) - 1, -1, -1):
            table[site, :-1] = logsumexp(table[site + 1][self.step] + logs[site], axis=1)
        return table

    def packed(self, length: int) -> Ints:
        """A configuration with the highest levels first."""
        if isinstance(self.particles, tuple):
            counts = [length - sum(self.particles), *self.particles]
            return np.repeat(np.arange(self.levels), counts)[::-1]
        top = self.levels - 1
        return np.clip((self.particles or 0) - top * np.arange(length), 0, top)

    def projected(self, amplitudes: Floats, most: int) -> tuple[list[Floats], float]:
        """Independent sites with these amplitudes [site, level], within the fixed numbers.

        The result is a right-canonical matrix product [left bond, level, right bond], and ln of its
        norm. Each index of a bond is one rest, and only the `most` likely are kept. Entries that
        would break a number are exactly zero.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = 2 * np.log(amplitudes)
            beyond, kept = self.log_weights(logs), [np.array([self.rests - 1])]
            behind = np.zeros(1)
            for site, row in enumerate(logs):
                reached = np.full(self.rests + 1, -np.inf)
                np.logaddexp.at(reached, self.step[kept[-1]], behind[:, None] + row)
                odds = reached + beyond[site + 1]
                kept.append(np.argsort(-odds, kind="stable")[: min(most, np.isfinite(odds).sum())])
                behind = reached[kept[-1]]
        tensors, norms, log_norm = [], np.ones(1), 0.0
        for site in range(len(logs) - 1, -1, -1):
            links = self.step[kept[site]][:, :, None] == kept[site + 1]
            tensor = (links * amplitudes[site, :, None])[:, :, norms > 0] * norms[norms > 0]
            norms = np.linalg.norm(tensor, axis=(1, 2))
            tensors.append(np.ascontiguousarray(tensor[norms > 0] / norms[norms > 0, None, None]))
            log_norm, norms = log_norm + math.log(norms.max()), norms / norms.max()
        return tensors[::-1], log_norm
