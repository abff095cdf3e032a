"""The paper's sampler, at a tilt small enough for its weights not to collapse."""

from __future__ import annotations

from functools import partial
from typing import Any

import tiltspec
from benchmarks import references
from benchmarks.peers import gillespie
from benchmarks.rows import Peer, Race, trusted
from benchmarks.store import Stored

_LAM, _SAMPLES = 0.002, 10_000
_ACCURACY = 0.005
"""About four standard errors of ln Ψ at the full size."""


def rows(quick: bool) -> list[Race]:
    length, periods = (8, 1) if quick else (100, 10)
    title = f"ln Ψ at λ = {_LAM} from 10⁴ trajectories, L = {length}, t = {2 * periods}π"

    def ours() -> Any:
        options = {"periods": periods, "method": "tilted", "samples": _SAMPLES, "seed": 1}
        solve = partial(tiltspec.scgf, tiltspec.asep(length), "entropy-flow", _LAM, **options)
        return lambda: trusted(solve()).log_psi

    prepare = partial(gillespie.sampler, length, _LAM, periods, _SAMPLES)
    ladders = {"cells": (2, 4, 8, 16, 32, 64, 128, 256)}
    peer = Peer("A Numba loop with lists of hops", prepare, ladders, {"cells": 4}, threads=(1, 2))
    reference = Stored(title, partial(references.long_finite_time, length, _LAM, periods, 8, 32))
    return [Race(title, reference, _ACCURACY, ours, [peer], target=5)]
