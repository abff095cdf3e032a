"""One population of walkers, which are copied and dropped to keep their weights even.

Resampling gives a walker with the share s of the weight n·s copies on average, and gives every copy
the mean weight. That leaves the expectation of any weighted sum as it was. It is systematic: one
random number places n evenly spaced ticks on the cumulative shares.
"""

from __future__ import annotations

import numpy as np

from sampling.diagnostics.weights import effective_size, log_mean, shares_of
from sampling.walks.base import Walkers
from spectral.core.arrays import Floats, Ints

_RESAMPLE_BELOW = 0.5
"""The customary share of the size, for the effective size. Any value leaves Ψ unbiased."""


class Population:
    """The product of the mean weights between resamplings is an unbiased estimate of Ψ.

    `log_weight` includes the guide at the walker's present configuration, which is `log_guide`.
    """

    def __init__(self, sites: Walkers, log_weight: Floats, rng: np.random.Generator) -> None:
        self.sites, self.log_weight, self._rng = sites, log_weight, rng
        self._bits = sites.dtype == np.uint8
        self.log_guide = np.zeros(len(sites))
        self.observable = np.zeros(len(sites))
        self.gains = np.zeros((0, len(sites)))
        """What each walker's line gained in some stretches of time, a row for each stretch."""
        self._parents: Ints | None = None
        self.begin_record(snapshots=False)

    def shares(self) -> Floats:
        return shares_of(self.log_weight)

    def effective_ancestors(self) -> float:
        """How many of the first walkers the weight descends from."""
        return effective_size(np.bincount(self.ancestor, self.shares()))

    def reguide(self, log_guide: Floats) -> None:
        self.log_weight += log_guide - self.log_guide
        self.log_guide = log_guide

    def gain(self, lam: float, amount: Floats | float) -> None:
        self.observable += amount
        self.log_weight += lam * amount

    def begin_record(self, snapshots: bool) -> None:
        """Count ancestors from now on, and keep the walkers' past if `snapshots`."""
        self.ancestor = np.arange(len(self.sites))
        self.least_effective_size = float(len(self.sites))
        self._history: list[tuple[Walkers, Ints | None]] | None = [] if snapshots else None
        self.snapshot()

    def snapshot(self) -> None:
        if self._history is not None:
            bits = self._bits and self.sites.shape[1] > 1 and self.sites.max() <= 1
            kept = np.packbits(self.sites, axis=1) if bits else self.sites.copy()
            self._history.append((kept, self._parents))
        self._parents = None

    def resample(self) -> None:
        """Resample, if the effective size has fallen far enough."""
        shares, size = self.shares(), len(self.sites)
        effective = effective_size(shares)
        self.least_effective_size = min(self.least_effective_size, effective)
        if effective < _RESAMPLE_BELOW * size:
            ticks = (self._rng.random() + np.arange(size)) / size
            parents = self._parents = np.cumsum(shares).searchsorted(ticks).clip(max=size - 1)
            self.log_weight = np.full(size, log_mean(self.log_weight))
            self.sites, self.log_guide = self.sites[parents], self.log_guide[parents]
            self.observable, self.ancestor = self.observable[parents], self.ancestor[parents]
            self.gains = self.gains[:, parents]

    def trajectory(self) -> Walkers | None:
        """The snapshots [time, site] along the past of one walker, picked by weight."""
        if self._history is None:
            return None
        walker, frames = int(self._rng.choice(len(self.sites), p=self.shares())), []
        for packed, parents in reversed(self._history):
            frames.append(packed[walker])
            walker = walker if parents is None else int(parents[walker])
        width = self.sites.shape[1]
        return np.array(
            [np.unpackbits(f, count=width) if len(f) < width else f for f in frames[::-1]]
        )
