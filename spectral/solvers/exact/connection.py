"""Whether every state reaches every other, from products with H alone."""

from __future__ import annotations

import numpy as np

from spectral.operators.operator import Operator
from spectral.operators.tilt import Tilt
from spectral.operators.time_panels import mean_coefficients, panels_for


def is_connected(tilt: Tilt, operator: Operator) -> bool:
    """The first state must reach all, and all must reach it."""
    jumps = np.sign(mean_coefficients(tilt, 0.0, panels_for(tilt, 0.0, tilt.horizon)))
    jumps[tilt.families :] = 0
    for space in (operator, operator.transposed):
        reached, count = 1.0 * (space.indices() == 0), 0.0
        while count < (count := space.total(reached.sum())):
            reached = 1.0 * (reached + space.apply(jumps, reached) > 0)
        if count < space.states:
            return False
    return True
