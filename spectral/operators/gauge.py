"""A diagonal change of basis that brings H closer to a normal matrix."""

from __future__ import annotations

import numpy as np

from spectral.arrays import Floats
from spectral.operators.bonds import Bonds

_WIDEST = 300.0
"""The largest logarithm of an entry of the gauge, so that applying it cannot overflow."""


def balancing_potential(bonds: Bonds, coefficients: Floats) -> Floats:
    """The site potential whose gauge minimises the sum of the off-diagonal entries of H.

    This is matrix balancing within product gauges. It spreads a tilt evenly over the bonds, makes
    the left and right vectors alike, and tightens the bounds on the spectrum. Any potential leaves
    the eigenvalues as they are, so the minimum need not be found exactly.
    """
    entries = bonds.weight * coefficients[bonds.column]
    jumps = (bonds.target != bonds.source) & (entries > 0)
    potential = np.zeros(bonds.length)
    if not jumps.any():
        return potential
    changes, log_entries = bonds.changes[jumps].toarray(), np.log(entries[jumps])
    # Without a restoring term, a site that can only fill would send its potential to −∞.
    ridge = 1e-6 * entries[jumps].min()

    def cost(trial: Floats) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(log_entries + changes @ trial).sum() + ridge * trial @ trial / 2)

    for _ in range(400):
        flow = np.exp(log_entries + changes @ potential)
        gradient = changes.T @ flow + ridge * potential
        hessian = (changes.T * flow) @ changes + (ridge + 1e-13 * flow.max()) * np.eye(bonds.length)
        step = np.linalg.solve(hessian, gradient)
        now = cost(potential)
        while np.abs(step).max() > 1e-3 and not cost(potential - step) < now:
            step /= 2
        potential -= step
        if np.abs(step).max() <= 1e-3:
            break
    return potential * (_WIDEST / max(np.abs(potential).sum(), _WIDEST))
