"""SciPy's sparse solvers, on matrices that are built beforehand."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, eigs, eigsh, splu

from benchmarks.lattices import PERIOD

_MONODROMY_BASIS = 6
"""One period damps all but a few modes, so SciPy's basis of 20 would waste periods."""
_REMEMBERED = 8
"""A start from this many vectors halves a sweep's time, where the last alone saves a third."""


def arnoldi(matrix: Any, basis: int = 20, start: Any = None) -> Callable[[float], float]:
    start = np.ones(matrix.shape[0]) if start is None else start
    options = {"ncv": basis, "v0": start, "return_eigenvectors": False}
    return lambda tol: eigs(matrix, 1, which="LR", tol=tol, **options)[0].real


def lanczos(matrix: Any, basis: int, start: Any) -> Callable[[float], float]:
    options = {"ncv": basis, "v0": start, "return_eigenvectors": False}
    return lambda tol: eigsh(matrix, 1, which="LA", tol=tol, **options)[0]


def warm_sweep(matrices: Sequence[Any], basis: int) -> Callable[[float], list[float]]:
    """Each of evenly spaced λ starts from a polynomial through the vectors before it.

    H is shifted by 1, because ARPACK's tolerance is relative and it can miss g(0) = 0.
    """
    shifted = [matrix + sparse.identity(matrix.shape[0]) for matrix in matrices]

    def solve(tol: float) -> list[float]:
        found, before, start = [], [], np.ones(shifted[0].shape[0])
        for matrix in shifted:
            values, vectors = eigs(matrix, 1, which="LR", ncv=basis, v0=start, tol=tol)
            found.append(values[0].real - 1)
            before = [(vectors[:, 0] / vectors.sum()).real, *before][:_REMEMBERED]
            start = sum((-1) ** k * math.comb(len(before), k + 1) * x for k, x in enumerate(before))
        return found

    return solve


def monodromy_pair(product: Any, size: int, rtol: float, tol: float) -> tuple[float, Any]:
    """g and its vector under periodic rates, by DOP853 under `eigs`."""

    def monodromy(x: Any) -> Any:
        options = {"rtol": rtol, "atol": rtol / size**0.5, "t_eval": [PERIOD]}
        return solve_ivp(product, (0, PERIOD), x, "DOP853", **options).y[:, 0]

    operator = LinearOperator((size, size), monodromy, dtype=float)
    values, vectors = eigs(operator, 1, v0=np.ones(size), ncv=_MONODROMY_BASIS, tol=tol)
    return math.log(abs(values[0])) / PERIOD, vectors[:, 0].real


def _factors(matrix: Any) -> Any:
    """An M-matrix needs no pivoting, and a symmetric pattern has an ordering of its own."""
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", **options)


def shift_invert(matrix: Any) -> Callable[[int, float], float]:
    """The shift is the largest column sum, which bounds g from above. Factorising is timed."""
    size, shift = matrix.shape[0], matrix.sum(axis=0).max()
    shifted = (shift * sparse.identity(size) - matrix).tocsc()

    def solve(basis: int, tol: float) -> float:
        inverse = LinearOperator(matrix.shape, _factors(shifted).solve, dtype=float)
        options = {"ncv": basis, "v0": np.ones(size), "return_eigenvectors": False}
        return shift - 1 / eigs(inverse, 1, tol=tol, **options)[0].real

    return solve


def _grounded(generator: Any) -> tuple[Any, Any]:
    """The factors of H without its first state, and the stationary state."""
    factors = _factors(generator[1:, 1:])
    state = np.append(1, factors.solve(-generator[1:, 0].toarray().ravel()))
    return factors, state / state.sum()


def stationary(generator: Any) -> Any:
    return _grounded(generator)[1]


def activity_cumulants(generator: Any, rates: Any) -> tuple[float, float]:
    """The mean and variance of the number of jumps, by second-order perturbation theory."""
    factors, state = _grounded(generator)
    flow = rates @ state
    mean = flow.sum()
    change = np.append(0, factors.solve((mean * state - flow)[1:]))
    return mean, mean + 2 * ((rates @ change).sum() - mean * change.sum())
