"""Rigorous lower bounds, which expose a method that never found where the weight lies.

Every trajectory adds a positive term to Ψ, so Ψ is at least what those that never jump add:

    Ψ(λ, t) ≥ Σᵢ p₀(i) · exp ∫ Hᵢᵢ(λ, s) ds,    and so    g(λ) ≥ maxᵢ (the mean of Hᵢᵢ over time).

A ring, or a chain with a fixed number of particles, gets only the trivial bound.
"""

from __future__ import annotations

import math

from spectral.models.initial import Initial
from spectral.operators.tilt import Tilt
from spectral.operators.time_panels import mean_coefficients, panels_for, whole_cycles


def standstill_rate(tilt: Tilt, lam: float) -> float:
    """The rate at which the weight of the most stable configuration decays. g is no lower."""
    if not tilt.spans_states:
        return -math.inf
    mean = mean_coefficients(tilt, lam, panels_for(tilt, lam, tilt.schedule.period or 1.0))
    # The largest entry on the diagonal of H is the fastest decay of −H. Adding 0 clears a −0.
    return float(tilt.structure.bounds(-mean[None]).decay[0]) + 0


def standstill_bound(tilt: Tilt, lam: float, time: float, initial: Initial) -> float:
    """ln of what the trajectories that never jump contribute to Ψ."""
    if not tilt.spans_states:
        return -math.inf
    cycle = tilt.schedule.cycle(time)
    cycles, rest = whole_cycles(time, cycle)
    integrals = sum(
        repeats * span * mean_coefficients(tilt, lam, panels_for(tilt, lam, span))
        for repeats, span in ((cycles, cycle), (1, rest))
        if span
    )
    return tilt.structure.log_staying(integrals, initial, lam * sum(tilt.ends(time) or ()))
