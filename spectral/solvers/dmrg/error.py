"""The error of what a state gives, from its residuals on H and its changes from rung to rung.

Let r = Hx − gx and s = Hᵀl − gl, for unit vectors and g = l·Hx / l·x. With R the reduced resolvent
of H at its Perron root, that root is g + s·Rr / l·x up to higher orders. So the error of g is
κ·V, where V = |r|·|s| / l·x is the two-sided variance and κ is a time. A slope or a density is off
by κ·(|r| + |s|) / l·x instead. Call V, or that sum, the *size* of a reading.

κ is not known, but each earlier rung i shows it, as |vᵢ − v| / (sizeᵢ − size). So

    error = margin · size · max(the κ of the last rungs, the κ of the slowest necessary jump)
          + what further sweeps would still change.

The margins are calibrated by the audit family `dmrg`, and docs/audit.md has the result.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectral.core.arrays import Floats

_MARGIN = 5.0
"""κ differs from rung to rung, as the residual moves between fast and slow modes."""
_COARSER, _RUNGS_COMPARED = 2.0, 3
"""An earlier rung shows κ if its size is this many times ours. The last few of them count, since
two values can agree by chance."""
_SLOWEST_DECAY = 0.98
"""Changes that fall more slowly than this from sweep to sweep, or grow, are summed at this rate."""


class Reading(NamedTuple):
    """Values with their sizes, and what further sweeps on the same rung would change."""

    values: Floats
    sizes: Floats
    drift: Floats


def tail(last: Floats, before: Floats) -> Floats:
    """The sum of all later changes, if they fall as the last two did. It is at least the last."""
    ratio = np.minimum(last / np.maximum(before, np.finfo(float).tiny), _SLOWEST_DECAY)
    return last * np.maximum(ratio / (1 - ratio), 1.0)


def estimate(readings: Sequence[Reading], least: Floats, unknown: Floats) -> Floats:
    """The errors of the last reading. κ is at `least` that, and without two rungs that show it the
    error is at least `unknown`."""
    now = readings[-1]
    kappa, shown = np.array(least), np.zeros(len(now.values))
    for earlier in reversed(readings[:-1]):
        counts = (earlier.sizes > _COARSER * now.sizes) & (shown < _RUNGS_COMPARED)
        apart = np.where(counts, earlier.sizes - now.sizes, np.inf)
        kappa = np.maximum(kappa, np.abs(earlier.values - now.values) / apart)
        shown += counts
    return np.maximum(_MARGIN * kappa * now.sizes, np.where(shown < 2, unknown, 0.0)) + now.drift
