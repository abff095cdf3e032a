"""What a cap on the occupations does to an answer, from the same answer at lower caps.

Let Δ be the change on raising the cap to where it is, and r the largest ratio of one such change to
the one before. If the later changes shrink as fast, the cap leaves the answer off by Δ·r / (1 − r).
Where occupations have a geometric tail, r tends to a constant. Where the tilt makes a condensate,
the changes do not shrink, and the answer is not trusted.

It is an estimate. tests/spectral/test_lattice_results.py holds it to the zero-range process.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spectral.core.arrays import Bools, Floats
from spectral.core.errors import InputError
from spectral.results.point import Expansion, Point
from spectral.runtime.progress import Progress
from spectral.solvers.base import Solver
from tiltspec.methods.request import Request

_LOWER = 3
"""So many lower caps give two ratios, since one change can be small by chance."""
_MARGIN, _SLOWEST = 3.0, 0.8
"""The ratio can still grow with the cap, and beyond the second number nothing is extrapolated. Both
are by judgement."""
_TRUSTED = 0.01
"""The share of a value by which the cap may move it."""
_STANDARD_ERRORS = 3
"""A sampler's change counts as noise within so many."""
_ADVICE = "raise levels, or make the sites less crowded"
_UNKNOWN = f"the effect of the cap is unknown, as lower caps cannot be compared; {_ADVICE}"


def lower_caps(request: Request) -> list[Request]:
    """Those to compare with, or none if there is no room for them."""
    found = [request]
    try:
        for _ in range(_LOWER):
            found.append(found[-1].kind.lower_cap(found[-1]))
    except InputError:
        return []
    return found[1:]


def _effect(values: Floats, errors: Floats) -> tuple[Floats, Bools]:
    """For rows from the highest cap down: its effect, and whether that is small and was seen to
    shrink. A change within the errors is noise, and counts just once."""
    changes, noise = np.abs(np.diff(values, axis=0)), errors[1:] + errors[:-1]
    real = np.maximum(changes - noise, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.nan_to_num(real[:-1] / changes[1:], nan=0.0, posinf=1.0).max(axis=0)
    shrinks, ratio = (ratio < _SLOWEST) | (real[:2] == 0).all(axis=0), np.minimum(ratio, _SLOWEST)
    last = np.maximum(changes[0], changes[1] * ratio)
    effect = np.maximum(_MARGIN * last * ratio / (1 - ratio), np.minimum(changes[0], noise[0]))
    return effect, shrinks & (effect <= np.maximum(_TRUSTED * np.abs(values[0]), 2 * noise[0]))


def _doubt(effect: float) -> str:
    return f"the cap on the occupations matters, by {effect:.1e} or more; {_ADVICE}"


def allowing_for_cap(request: Request, ask: Callable[[Request], Expansion]) -> Expansion:
    found = ask(request)
    if not request.kind.cap:
        return found
    diagnostics = {key: each for key, each in found.diagnostics.items() if key != "good_orders"}
    if not (lower := list(map(ask, lower_caps(request)))):
        return found._replace(doubts=(*found.doubts, _UNKNOWN), diagnostics=diagnostics)
    effect, small = _effect(
        *np.array([(e.values, e.errors) for e in (found, *lower)]).swapaxes(0, 1)
    )
    if not (found.doubts or small.all()):
        diagnostics["good_orders"] = max(int(small.argmin()) - 1, 0)
    doubts = (*found.doubts, *map(_doubt, effect[~small][:1]))
    diagnostics["cap_error"] = effect.tolist()
    return found._replace(errors=found.errors + effect, doubts=doubts, diagnostics=diagnostics)


class Capped(Solver):
    """The first of the `solvers` is that of the model, and the others have lower caps."""

    def __init__(self, solvers: Sequence[Solver], samples: bool, tol: float | None) -> None:
        self._solvers, self._tol, self.remembers = solvers, tol, solvers[0].remembers
        self._spread = _STANDARD_ERRORS if samples else 1

    def admit(self, lams: Floats) -> None:
        for each in self._solvers:
            each.admit(lams)

    def restart(self) -> None:
        for each in self._solvers:
            each.restart()

    def solve(self, lam: float, progress: Progress) -> Point:
        point, *lower = points = [each.solve(lam, progress) for each in self._solvers]
        if not lower:
            return replace(point, doubts=(*point.doubts, _UNKNOWN))
        for name in ("slope", "profile", "correlations", "value"):
            error = "error" if name == "value" else f"{name}_error"
            if getattr(point, name) is not None:
                values, errors = (np.array([getattr(p, k) for p in points]) for k in (name, error))
                effect, small = _effect(values, self._spread * errors)
                point = replace(point, **{error: getattr(point, error) + effect})
        point.diagnostics["cap_error"] = float(effect)
        if small and point.error <= (self._tol or np.inf):
            return point
        return replace(point, doubts=point.doubts or (_doubt(float(effect)),))
