"""The results that users get. Each question has one type, whatever the method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from spectral import __version__
from spectral.arrays import Bools, Floats, Ints
from spectral.frozen import FrozenDict
from spectral.results.point import Point, Trajectories


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """What every result records of how it was made.

    `time` is None in the long-time limit. `seed` is None for a deterministic method. `trusted`,
    `doubts` and `diagnostics` have one entry a point. A doubt says why its point is not trusted
    and what to do about it, and is empty for a trusted point.
    """

    model: str
    parameters: Mapping[str, Any]
    observable: str
    time: float | None
    method: str
    settings: Mapping[str, Any]
    seed: int | None
    trusted: Bools
    doubts: tuple[str, ...]
    diagnostics: tuple[Mapping[str, Any], ...]
    version: str = __version__

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            elif isinstance(value, dict):
                object.__setattr__(self, field.name, FrozenDict(value))


@dataclass(frozen=True, eq=False, kw_only=True)
class ScgfResult(Result):
    """g(λ) = ln⟨exp(λX)⟩ / t, at a finite time or in the long-time limit.

    `error` bounds the error of `g` for a deterministic method, and is one standard error for a
    sampler. `slope` is g′(λ), the mean of X / t in the tilted ensemble. `left` and `right` hold an
    eigenvector a row, scaled so that right.sum() = 1 and left · right = 1. With method "slepc" a
    rank has only its own entries, those of the configurations `indices`. `profile` holds, a row for
    each λ, the density of each site in the tilted ensemble, averaged over time. What was not
    computed is None.
    """

    lam: Floats
    g: Floats
    error: Floats
    log_psi: Floats | None = None
    log_psi_error: Floats | None = None
    slope: Floats | None = None
    slope_error: Floats | None = None
    left: Floats | None = None
    right: Floats | None = None
    indices: Ints | None = None
    profile: Floats | None = None
    profile_error: Floats | None = None
    trajectories: tuple[Trajectories, ...] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class RateResult(Result):
    """The rate function I(x) = sup (λx − g(λ)) as `rate`, with the λ that attains it."""

    x: Floats
    x_error: Floats
    rate: Floats
    error: Floats
    lam: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulationResult(Result):
    """X of each unbiased trajectory as `values`, and their `mean` with one standard `error`."""

    values: Floats
    mean: float
    error: float


def verdicts(points: Sequence[Point]) -> dict[str, Any]:
    """The fields of a result that say how far each point can be trusted."""
    return {
        "trusted": np.array([not point.doubts for point in points]),
        "doubts": tuple("; ".join(point.doubts) for point in points),
        "diagnostics": tuple(FrozenDict(point.diagnostics) for point in points),
    }


def scgf_result(points: Sequence[Point], origin: Mapping[str, Any]) -> ScgfResult:
    """Gather points. `origin` holds the fields that say what was asked, and how."""
    time = origin["time"]

    def column(name: str, unit: float | None = None) -> Any:
        values = [getattr(point, name) for point in points]
        if any(value is None for value in values):
            return None
        return np.array(values) / unit if unit else np.array(values)

    return ScgfResult(
        lam=column("lam"),
        g=column("value", time),
        error=column("error", time),
        log_psi=time and column("value"),
        log_psi_error=time and column("error"),
        slope=column("slope", time),
        slope_error=column("slope_error", time),
        left=column("left"),
        right=column("right"),
        indices=points[0].indices,
        profile=column("profile"),
        profile_error=column("profile_error"),
        trajectories=tuple(p.trajectories for p in points if p.trajectories) or None,
        **origin,
        **verdicts(points),
    )
