"""What a method finds at one λ."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectral.arrays import Floats, Ints


class Trajectories(NamedTuple):
    """Snapshots of typical trajectories in the tilted ensemble."""

    times: Floats
    sites: NDArray[np.uint8]
    """0 or 1, indexed [trajectory, time, site]."""


@dataclass(frozen=True, eq=False)
class Point:
    """`value` is g in the long-time limit and ln Ψ at a finite time. `slope` is its λ-derivative.

    `doubts` are the reasons not to trust it, each with a remedy. There are none if all is well.
    """

    lam: float
    value: float
    error: float
    doubts: tuple[str, ...] = ()
    diagnostics: dict[str, Any] = field(default_factory=dict)
    slope: float | None = None
    slope_error: float | None = None
    left: Floats | None = None
    right: Floats | None = None
    indices: Ints | None = None
    profile: Floats | None = None
    profile_error: Floats | None = None
    trajectories: Trajectories | None = None
