"""What the estimators need to know of a kind of model, and what all walks share.

A walker jumps at the tilted rates k·exp(λd), where d is what a jump adds to X. To make up for that,
its trajectory carries the weight

    1/Π = exp ∫ (tilted escape rate − escape rate + λ · what X gains by staying) dt.

The probability of a trajectory times its weight is its plain probability times exp(λX). So the mean
weight is Ψ(λ) = ⟨exp(λX)⟩. This is the limit of short steps of the (λ,Π) ensemble in A. Imparato
and L. Peliti, "Work and heat probability distributions in out-of-equilibrium systems",
C. R. Physique, section 4.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectral.core.arrays import Floats
from spectral.core.errors import InputError
from spectral.models.initial import Initial
from spectral.operators.lower_bounds import standstill_bound, standstill_rate
from spectral.operators.tilt import Tilt
from spectral.runtime import memory
from spectral.runtime.progress import Progress
from spectral.solvers.evolution.euler import euler_steps

HORIZON = 240.0
"""The default length of a long-time run, times the fastest mean rate.

It is only a first guess. The tests of drift and memory in `sampling.diagnostics` flag a run that
is too short: see tests/sampling/test_slopes.py::test_a_glass_that_still_ages_is_flagged.
"""
MOST_SLICES = 200_000
"""A run of more slices of time is refused. It only limits the work: each slice visits Python."""
HUGE_COUNT = 1e300
"""Stands for a count that has overflowed, so that it can still be rounded and then refused."""
_DEFENSIVE_SHARE = 1e-3
"""Any share leaves Ψ unbiased. This one caps the weight of a draw at 1000, and wastes few draws."""

Walkers = NDArray[Any]
"""A row for each walker: a chain's sites, or the one index of a network's state."""


class Batch(NamedTuple):
    """Walkers to be moved from the time `start` to `stop`.

    Row i of `sites` uses the random stream `first` + i of `key`. A trajectory in continuous time is
    cut short once its work passes `most_jumps`.
    """

    sites: Walkers
    key: np.uint64
    first: int
    most_jumps: int
    start: float
    stop: float


Dynamics = Callable[[Batch], Floats]
"""Moves the walkers in place, and returns a row for each.

A row holds ln(1/Π), the gain in X, and the work, which counts proposed jumps and cells of time.
"""


class Guide(NamedTuple):
    """A positive guess at the weight that each state will still gather, at one time."""

    log: Callable[[Walkers], Floats]
    draw: Callable[[Initial, np.uint64, int], tuple[Walkers, Floats]]
    """States from about p₀ · guide, with ln(p₀ / the probability of drawing each).

    A long-time run may be given another p₀ than it asks for.
    """
    source: str | None = None
    """What made it, for the diagnostics, where a walk has several ways."""


class Walk(ABC):
    tilt: Tilt
    width: int
    """Bytes a walker."""
    sites_a_byte = 8
    """In a snapshot, which packs sites of two levels into bits."""

    @abstractmethod
    def draw(self, initial: Initial, key: np.uint64, first: int, count: int) -> Walkers:
        """Initial states for a range of random streams."""

    @abstractmethod
    def dynamics(self, lam: float, time: float, tau: float | None = None) -> Dynamics:
        """Through any part of `time`, or with `tau` through all of it in steps of that length."""

    @abstractmethod
    def starts(self) -> list[Initial]:
        """An even start, and two far apart, from which a metastable phase would show."""

    @abstractmethod
    def slices(self, lam: float, time: float | None, horizon: float | None) -> Floats:
        """The times at which a population is weighed. A long-time run has three equal parts."""

    @abstractmethod
    def guides(
        self, lam: float, time: float | None, slices: Floats, progress: Progress
    ) -> Iterator[Guide]:
        """One for each of the times. At a finite time the last is flat, so it drops out."""

    def admit_guides(self, time: float | None, slices: int) -> None:  # noqa: B027
        """Refuse guides that would not fit in memory."""

    def lower_bound(self, lam: float, time: float | None, initial: Initial) -> float:
        """On ln Ψ, or on g. It exposes walkers that never found the weight."""
        if time is None:
            return standstill_rate(self.tilt, lam)
        return standstill_bound(self.tilt, lam, time, initial)

    def at_end(self, sites: Walkers, time: float | None, which: int) -> Floats | float:
        """What the first state (0) or the last (1) adds to the observable."""
        ends = self.tilt.ends(time) if time else None
        return ends[which][sites[:, 0]] if ends else 0.0


def defensive_mixture(odds: Floats, plain: Floats) -> Floats:
    """Probabilities in proportion to `odds`, mixed with `plain` ones so that none is ruled out.

    T. Hesterberg, Technometrics 37, 185 (1995), doi:10.1080/00401706.1995.10484303.
    """
    total = odds.sum(axis=-1, keepdims=True)
    return (1 - _DEFENSIVE_SHARE) * odds / total + _DEFENSIVE_SHARE * plain


def level_drawn(odds: Floats, numbers: Floats) -> NDArray[np.intp]:
    """A level for each uniform number, in proportion to the `odds` along their last axis."""
    tails = np.cumsum(odds[..., ::-1], axis=-1)
    return ((numbers * tails[..., -1])[..., None] < tails[..., :-1]).sum(axis=-1)  # type: ignore[no-any-return]


def discrete_steps(tilt: Tilt, time: float, tau: float, size: int) -> tuple[Floats, Floats]:
    """The start and the length of each step, if a table of `size` bytes a step fits in memory."""
    if tilt.largest_gain or tilt.ends(tilt.horizon):
        raise InputError("the discrete scheme counts jumps only; leave tau out")
    count = math.ceil(min(time / tau, HUGE_COUNT))
    memory.require(
        size * count, f"a table of {count:.3g} steps", "use a larger tau, or leave it out"
    )
    return euler_steps(time, tau)


def check_staying(worst: float, lam: float, tau: float) -> None:
    """`worst` is the largest probability of a jump in one step."""
    if worst >= 1:
        raise InputError(
            f"tau = {tau:g} gives some configurations a negative probability of staying at "
            f"λ = {lam:g}; use a tau below {tau / worst:.4g}, or leave tau out"
        )
