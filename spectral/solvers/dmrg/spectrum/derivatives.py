"""The derivatives of a long chain's g: the `series` of its dominant phase, and what others add.

A phase that lies Δ lower, with the coupling t, adds t²/Δ to g (`phases`). If the two slopes differ
by δ, that has a pole at the distance Δ/δ in λ. And t changes with λ by at most the count of a
passage, which is about a jump on each site, L·x. So the n-th derivative gains about

    n! · (t²/Δ) · (δ/Δ + L·x)ⁿ.

Phases that tie are each expanded, and their differences go into the error.

A residual acts on the derivatives for a time between that of the slowest necessary jump and that of
the slowest mode, which the changes from rung to rung need not show. So the gap is found roughly
first, and gives the least time that the errors allow for.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectral.core.arrays import Floats
from spectral.core.errors import ConvergenceError
from spectral.operators.sites.terms import Terms
from spectral.results.point import Expansion
from spectral.solvers.dmrg.phases import Search
from spectral.solvers.dmrg.run import OutOfWork, Rung
from spectral.solvers.dmrg.solver import MORE_WORK, advice
from spectral.solvers.dmrg.spectrum.gap import gap
from spectral.solvers.dmrg.spectrum.series import Series

_AIMS = np.array([1e-6, 1e-6, 1e-6, 1e-6, 1e-4])
"""The relative error that ends the work, by order. Two digits more in the last take minutes."""
_TRUSTED, _AS_ZERO = 1e-3, 1e-4
"""The relative error that is not trusted. A derivative counts as at least the second share of that
of one site's fastest jump, so that one which vanishes can be trusted."""
_RESOLVED = 300
"""The sweeps resolve a mode that is this many times slower than the slowest necessary jump, and
the changes show it. For a slower one the time grows in proportion. The audit family `dmrg` checks
it on glassy chains."""
_ROUGH_GAP, _LEAST_GAP = 0.5, 1e-9
"""The relative error of that gap. A mode below the second share of the rate is a tie of phases."""
_TIED = "two phases tie, and the passages between them are too rare to resolve; move lam"


class _Found(NamedTuple):
    values: Floats
    errors: Floats
    rounding: Floats
    bond: int


def derivatives(search: Search, terms: Sequence[Terms], units: Floats, scale: float) -> Expansion:
    """`terms` are H and its derivatives, and `units` are those of one site's fastest jump.

    The `search` has read the slope. `scale` is the largest count of a jump.
    """
    time = _acting_time(search)
    best = search.winner.now
    others = [each for each in search.phases if each is not best]
    tied = [each for each in others if best.lead_over(each) <= 0]
    lower = [(each, best.lead_over(each)) for each in others if best.lead_over(each) > 0]
    time = max([time, *(1 / apart for _, apart in lower)])
    found = _climbed(search, best, terms, units, time)
    errors = found.errors.copy()
    for each in tied:
        other = _climbed(search, each, terms, units, time)
        errors = np.maximum(errors, np.abs(other.values - found.values) + other.errors)
    orders = np.arange(len(terms))
    for each, apart in lower:
        slopes = abs(each.values[1] - best.values[1]) + each.errors[1] + best.errors[1]
        speed = slopes / apart + terms[0].length * scale
        repulsion = search.coupling(best, each) ** 2 / apart
        errors += repulsion * np.cumprod(np.maximum(orders * speed, orders == 0))
    shares = errors / np.maximum(np.abs(found.values), _AS_ZERO * units)
    poor = np.flatnonzero(shares[1:] > _TRUSTED)
    steps = _TIED if tied else advice(search, found.bond)
    diagnostics = {"bond": found.bond, "good_orders": int(poor[0]) if len(poor) else len(terms) - 1}
    doubts = [
        f"from order {k + 1} on, the error is above {_TRUSTED:.1%}; {steps}" for k in poor[:1]
    ]
    short = _shortfall(found, units) > 1 and not doubts
    notes = [f"for smaller errors, {advice(search, found.bond)}"] * short
    return Expansion(found.values, errors, tuple(doubts), diagnostics, tuple(notes))


def _acting_time(search: Search) -> float:
    rate, found = search.problem.rate, gap(search, _ROUGH_GAP)
    return float(1 / (_RESOLVED * max(found.values[0] - found.errors[0], _LEAST_GAP * rate)))


def _shortfall(found: _Found, units: Floats) -> float:
    aims = _AIMS[: len(units)] * np.maximum(np.abs(found.values), _AS_ZERO * units)
    return float((found.errors / np.maximum(aims, 2 * found.rounding))[1:].max())


def _climbed(
    search: Search, phase: Rung, terms: Sequence[Terms], units: Floats, time: float
) -> _Found:
    """The best rung of the series of one phase."""
    series, best = Series(search.problem, phase, terms, time), None
    try:
        while not (best and (_shortfall(best, units) <= 1 or series.exhausted)):
            series.climb()
            now = _Found(series.values, series.errors, series.rounding, series.state.bond)
            if not np.isfinite(now.errors).all():
                break
            contradicted = (
                best and (np.abs(now.values - best.values) > now.errors + best.errors).any()
            )
            if not best or contradicted or _shortfall(now, units) < _shortfall(best, units):
                best = now
    except OutOfWork:
        search.out_of_work = True
    if best is None:
        raise ConvergenceError("the sweeps found no estimate", MORE_WORK)
    return best
