"""The distribution from which a finite-time run starts."""

from __future__ import annotations

from dataclasses import dataclass

from spectral.core import checks
from spectral.core.arrays import Floats
from spectral.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Initial:
    """Independent sites with the `shares` [site, level], or else a full vector of `probabilities`.

    The sites are conditioned on a model's fixed numbers of particles. A diffusion has a `position`,
    or just the label "uniform", "stationary" or "equilibrium".
    """

    label: str | tuple[float, ...]
    shares: Floats | None = None
    probabilities: Floats | None = None
    position: float | None = None
    error: float = 0.0
    """The relative error of `probabilities` that were computed. It reweights trajectories."""

    @property
    def densities(self) -> Floats | None:
        """The probability that each of the independent sites is full, if they have two levels."""
        return None if self.shares is None else self.shares[:, 1]


STATIONARY = Initial("stationary")
"""Where the long-time limit starts, unless it is told otherwise."""
_SUM_ROUNDING = 1e-9
"""Probabilities printed to ten digits add up to 1 this closely. A wider miss is a mistake."""


def vector_start(initial: object, states: int) -> Initial:
    """A probability for each state."""
    values = checks.finite_list("the initial distribution", initial)
    if len(values) != states:
        raise InputError(f"the initial distribution has {len(values)} entries for {states} states")
    if values.min() < 0:
        raise InputError("the entries of the initial distribution must lie between 0 and 1")
    if abs(values.sum() - 1) > _SUM_ROUNDING:
        raise InputError(f"the initial probabilities add up to {values.sum():.12g}, not 1")
    return Initial("vector", probabilities=values / values.sum())
