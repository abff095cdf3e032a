"""The dominant eigenvector of a linear map, by ARPACK."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from spectral.arrays import Floats

# SciPy draws ARPACK's restart vectors from `rng` since 1.17, and from a fixed seed before.
_SEED: dict[str, Any] = {"rng": 0} if "rng" in inspect.signature(eigs).parameters else {}
_DENSE_UP_TO = 8
_RESTARTS = 12


def basis_size(states: int) -> int:
    """Arnoldi vectors to keep. The maps are filters that do most of the work, so few suffice."""
    return 6 if states <= 1 << 24 else 4


def vectors_needed(states: int) -> int:
    """SciPy's peak: the basis, four work vectors, and five more while it extracts the answer."""
    return basis_size(states) + 9


def dominant(
    apply: Callable[[Floats], Floats], start: Floats, tolerance: float, effort: int = 0
) -> Floats | None:
    """The real part of the eigenvector with the largest eigenvalue, or None if ARPACK gives up.

    Each unit of `effort` doubles the restarts and, where memory is no concern, the basis.
    """
    size = len(start)
    if size <= _DENSE_UP_TO:
        values, vectors = np.linalg.eig(np.column_stack([apply(unit) for unit in np.eye(size)]))
        return np.ascontiguousarray(vectors[:, np.abs(values).argmax()].real)
    basis = basis_size(size) << (min(effort, 3) if size <= 1 << 20 else 0)
    if tolerance >= 1e-3 and not effort:
        basis = min(basis, 4)  # ARPACK fills its basis before it first looks at the residual.
    try:
        _, vectors = eigs(
            LinearOperator((size, size), apply, dtype=np.float64),
            k=1,
            which="LM",
            v0=start,
            ncv=min(basis, size),
            maxiter=_RESTARTS << effort,
            tol=tolerance,
            **_SEED,
        )
    except ArpackError:
        return None
    return np.ascontiguousarray(vectors[:, 0].real)
