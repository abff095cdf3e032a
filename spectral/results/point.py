"""What a method finds at one λ."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from spectral.core.arrays import Floats, Ints


class Trajectories(NamedTuple):
    """Snapshots of typical trajectories in the tilted ensemble.

    Attributes:
        times: When each was taken.
        sites: 0 or 1, indexed [trajectory, time, site]. A network has one site, which holds the
            index of its state.
    """

    times: Floats
    sites: NDArray[Any]


class Path(NamedTuple):
    """A classical path.

    Attributes:
        times: The times at which it is given.
        x, x_error: The position, and its error.
        gamma, gamma_error: The paper's conjugate variable γ, and its error.
    """

    times: Floats
    x: Floats
    gamma: Floats
    x_error: Floats
    gamma_error: Floats


class Expansion(NamedTuple):
    """An array with its errors. Mostly it is g or ln Ψ, followed by derivatives in λ."""

    values: Floats
    errors: Floats
    doubts: tuple[str, ...]
    diagnostics: dict[str, Any]
    notes: tuple[str, ...] = ()

    def point(self, lam: float) -> Point:
        slope = (self.values[1], self.errors[1]) if len(self.values) > 1 else (None, None)
        found = (float(self.values[0]), float(self.errors[0]), self.doubts, self.diagnostics)
        return Point(lam, *found, slope[0], slope[1], notes=self.notes)


@dataclass(frozen=True, eq=False)
class Point:
    """`value` is g in the long-time limit and ln Ψ at a finite time. `slope` is its λ-derivative.

    `doubts` are the reasons not to trust it, each with a remedy. There are none if all is well.
    `notes` say what else a reader should know of it.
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
    path: Path | None = None
    notes: tuple[str, ...] = ()
    correlations: Floats | None = None
    correlations_error: Floats | None = None


class Tangent(Point):
    """Tells the type checker that a point has its slope."""

    slope: float
    slope_error: float
