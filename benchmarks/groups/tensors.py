"""Matrix-product states under driving, beside TEBD in TeNPy and in NumPy."""

from __future__ import annotations

from functools import partial
from typing import Any

import tiltspec
from benchmarks import references, store
from benchmarks.peers import gates, tensors
from benchmarks.rows import Peer, Race, Reference, trusted

SHORT, LONG = 8, 100
_BONDS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
LOG_PSI_ACCURACY = 0.05
"""The independent values of ln Ψ at 100 sites are good to 0.01, so they can judge no finer."""


def ten_periods(length: int, lam: float) -> Reference:
    if length == SHORT:
        return references.short_finite_time(length, lam, 10)
    return store.copied(f"driven ASEP, L = {length}, ten periods, λ = {lam}")


def log_psi_of(length: int, lam: Any, **options: Any) -> Any:
    solve = partial(tiltspec.scgf, tiltspec.asep(length), "entropy-flow", lam, periods=10)
    return lambda: trusted(solve(**options)).log_psi


def _driven(length: int) -> list[Race]:
    """The same algorithm twice: at these small bonds, a library's overhead is most of its time."""
    ladders = {"bond": _BONDS, "steps": (6, 8, 12, 16, 20, 24, 32, 48, 64, 96)}
    start = {"bond": 8, "steps": 20}
    library = Peer(
        "TeNPy's TEBD", partial(tensors.tebd, length, 0.5, 10), ladders, start, costly=True
    )
    plain = Peer("TEBD in NumPy", lambda: partial(gates.log_psi, length, 0.5, 10), ladders, start)
    return [
        Race(
            f"The paper's ln Ψ(1/2, 20π), L = {length}, beside {name}",
            partial(ten_periods, length, 0.5),
            LOG_PSI_ACCURACY,
            partial(log_psi_of, length, 0.5, method="mps", tol=LOG_PSI_ACCURACY),
            [peer],
            target,
        )
        for name, peer, target in (("TeNPy", library, 5), ("plain NumPy", plain, None))
    ]


def rows(quick: bool) -> list[Race]:
    return _driven(SHORT if quick else LONG)
