"""The longest chain that the exact solver is meant to take on one machine."""

from __future__ import annotations

from functools import partial
from typing import Any

from benchmarks import child, lattices, references
from benchmarks.rows import Cost, Figure, trusted
from benchmarks.store import Stored

_LAM, _ACCURACY = 0.3, 1e-9
_GIB, _SECONDS = 12, 120
"""The targets, for the whole process's peak memory and the call's time."""
_WARM_LENGTH = 22
"""A solve of this size loads the same kernels as a large one, those of the tensor start too."""


def rows(quick: bool) -> list[Cost]:
    length, terms = 10 if quick else 28, lattices.Exclusion().entropy_flow(_LAM)
    job = {"model": {"L": length, "depth": 0}, "lam": _LAM, "method": "arpack", "tol": _ACCURACY}
    warm = {"model": {"L": min(length, _WARM_LENGTH), "depth": 0}}

    def measure() -> tuple[Any, list[Figure]]:
        found = trusted(child.scgf(job, warm, timeout=5 * _SECONDS))
        peak = Figure("peak GiB", found.peak / 2**30, _GIB)
        return found.g, [peak, Figure("seconds", found.seconds, _SECONDS)]

    title = f"The paper's ASEP, entropy-flow at {_LAM}, exact, L = {length}"
    reference = Stored(title, partial(references.long_chain, terms, length, 0.5, (8, 16, 32, 48)))
    return [Cost(title, reference, _ACCURACY, measure)]
