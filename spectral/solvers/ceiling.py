"""An upper bound on a Perron root that does not rest on the left vector.

For any positive vector y, no eigenvalue of A lies above max (Ay / y), by the theorem of Collatz and
Wielandt. A higher phase that is all but missing from both computed vectors, as after a warm start,
leaves no trace in their residual. It does show here, since its entries grow faster than the rest.

The computed right vector gives a poor bound at first, for two reasons that are harmless:

- Arnoldi leaves the same absolute error in every entry, so the smallest have large ratios. Power
  steps treat all entries alike, and level them.
- A phase that ties with the top may have almost no weight, and then grows by what flows into it.
  Once it is given weight, that flow no longer counts.

Neither remedy can lower the ratio in a phase that is truly higher.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from spectral.arrays import Floats
from spectral.operators.operator import Operator
from spectral.solvers.direct import TINY

Step = Callable[[Floats, int], tuple[Floats, Floats]]
"""From a vector and a number of power steps to the new vector, and its ratios' excess over g."""

_PROGRESS, _BATCHES = 3.0, (1, 2, 4, 8, 16)
"""A batch of steps is repeated while it gains this factor. The last costs a round of Arnoldi."""
_REWEIGHTINGS = 2


def headroom(space: Operator, levellers: list[Step], vector: Floats, enough: float) -> float:
    """How far above g an eigenvalue can lie. The search ends once that is small `enough`."""
    best = math.inf
    for _ in range(1 + _REWEIGHTINGS):
        found = math.inf
        for steps, step in product(_BATCHES, levellers):
            gaining = True
            while gaining:
                vector, excess = step(vector, steps)
                last, found = found, space.largest(excess.max(initial=0.0))
                if (best := min(best, found)) <= enough:
                    return best
                gaining = found < last / _PROGRESS
        growing = vector * (excess >= found / 2)
        vector = positive(space, vector) + positive(space, growing)
    return best


def positive(space: Operator, vector: Floats) -> Floats:
    """The absolute values, divided by their sum, and none of them zero."""
    return np.abs(vector) / space.norm(vector) + TINY


def significant(excess: Any, slack: float) -> Any:
    """The excess of a ratio with its own error added, or 0 where that error alone explains it."""
    return np.where(excess > slack, excess + slack, 0.0)
