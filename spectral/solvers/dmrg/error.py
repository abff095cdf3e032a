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


class History:
    """What has been read after each sweep. `rungs` holds the last reading of each earlier rung."""

    def __init__(self) -> None:
        self.rungs: list[Reading] = []
        self.changes: list[Floats] = []
        """From sweep to sweep on this rung, after the last of the rung before."""
        self.last: Reading | None = None

    def add(self, values: Floats, sizes: Floats, noise: Floats) -> bool:
        """Says whether the values have settled, to within the `noise` that truncation makes."""
        first = self.last is None
        change = np.abs(values - (0.0 if self.last is None else self.last.values))
        self.changes.append(change)
        drift = np.where(change <= noise, change, _tail(change, self.changes[-2:][0]))
        self.last = Reading(values, sizes, drift)
        return not first and bool((change <= noise).all())

    def end_rung(self) -> None:
        assert self.last is not None
        self.rungs.append(self.last)
        self.changes = self.changes[-1:]

    def errors(self, least: Floats, unknown: Floats) -> Floats:
        """Those of the last reading. κ is at `least` that, and without two rungs that show it the
        error is at least `unknown`."""
        now = self.last
        assert now is not None
        kappa, shown = np.array(least), np.zeros(len(now.values))
        for earlier in reversed(self.rungs):
            counts = (earlier.sizes > _COARSER * now.sizes) & (shown < _RUNGS_COMPARED)
            apart = np.where(counts, earlier.sizes - now.sizes, np.inf)
            kappa = np.maximum(kappa, np.abs(earlier.values - now.values) / apart)
            shown += counts
        unshown = np.where(shown < 2, unknown, 0.0)
        return np.maximum(_MARGIN * kappa * now.sizes, unshown) + now.drift


def _tail(last: Floats, before: Floats) -> Floats:
    """The sum of all later changes, if they fall as the last two did. It is at least the last."""
    ratio = np.minimum(last / np.maximum(before, last + np.finfo(float).tiny), _SLOWEST_DECAY)
    return last * np.maximum(ratio / (1 - ratio), 1.0)
