"""The distribution from which a finite-time run of a chain starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spectral import checks
from spectral.arrays import Floats
from spectral.errors import InputError

_NAMED = {"uniform": 0.5, "empty": 0.0, "full": 1.0}


@dataclass(frozen=True, eq=False)
class Initial:
    """Independent sites with the given `densities`, or else a full vector of `probabilities`."""

    label: str | tuple[float, ...]
    densities: Floats | None = None
    probabilities: Floats | None = None


def initial_for(length: int, initial: object) -> Initial:
    """Read a name, a configuration like "0110", L densities, or 2^L probabilities."""
    if initial is None:
        initial = "uniform"
    if isinstance(initial, str):
        if initial in _NAMED:
            return Initial(initial, np.full(length, _NAMED[initial]))
        if set(initial) - {"0", "1"}:
            raise checks.unknown("initial state", initial, [*_NAMED, "a string of 0s and 1s"])
        if len(initial) != length:
            raise InputError(f"the initial configuration has {len(initial)} sites, not {length}")
        return Initial(initial, np.array([float(site) for site in initial]))
    values = checks.finite_list("the initial distribution", initial)
    if len(values) not in (length, 1 << length):
        raise InputError(
            f"the initial distribution has {len(values)} entries; give {length} densities or "
            f"2^{length} probabilities"
        )
    if values.min() < 0 or values.max() > 1:
        raise InputError("the entries of the initial distribution must lie between 0 and 1")
    if len(values) == length:
        return Initial(tuple(values.tolist()), values)
    if abs(values.sum() - 1) > 1e-9:
        raise InputError(f"the initial probabilities add up to {values.sum():.12g}, not 1")
    return Initial("vector", probabilities=values / values.sum())
