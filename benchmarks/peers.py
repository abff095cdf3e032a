"""The paper's ASEP as one would write it without tiltspec."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, eigs

P, Q0, EPS, ALPHA, GAMMA, BETA, DELTA = 1.0, 0.75, 1e-3, 1.0, 0.27, 1.0, 0.27


def tilted(rate: float, reverse: float, lam: float) -> float:
    return rate ** (1 - lam) * reverse**lam


def _parts(length: int, lam: float) -> tuple[Any, Any, Any, Any]:
    """The constant part of H, the right hops, the left hops, and the number of left hops."""
    state = np.arange(1 << length, dtype=np.int32)
    shape = (len(state), len(state))

    def hops(pattern: int) -> Any:
        sources = [state[state >> bond & 3 == pattern] for bond in range(length - 1)]
        targets = np.concatenate([s ^ 3 << bond for bond, s in enumerate(sources)])
        return sparse.csr_matrix((np.ones(len(targets)), (targets, np.concatenate(sources))), shape)

    right, left = hops(1), hops(2)
    fixed = sparse.diags(-P * np.asarray(right.sum(axis=0)).ravel())
    for site, enter, leave in ((0, ALPHA, GAMMA), (length - 1, DELTA, BETA)):
        full = state >> site & 1
        rates = np.where(full, tilted(leave, enter, lam), tilted(enter, leave, lam))
        fixed += sparse.csr_matrix((rates, (state ^ 1 << site, state)), shape)
        fixed -= sparse.diags(np.where(full, leave, enter))
    return fixed.tocsr(), right, left, np.asarray(left.sum(axis=0)).ravel()


def constant_matrix(length: int, lam: float) -> Any:
    fixed, right, left, count = _parts(length, lam)
    q = Q0 + EPS
    hops = tilted(P, q, lam) * right + tilted(q, P, lam) * left
    return (fixed + hops - sparse.diags(q * count)).tocsr()


def quspin_operator(length: int, lam: float) -> Any:
    """QuSpin's operator for the same H, or None if QuSpin is not installed."""
    try:
        from quspin.basis import spin_basis_1d
        from quspin.operators import hamiltonian
    except ImportError:
        return None
    q, bonds, last = Q0 + EPS, range(length - 1), length - 1
    # The escape rates, written with n = 1/2 + z.
    field = np.zeros(length)
    field[[0, last]] = ALPHA - GAMMA - (P - q) / 2, DELTA - BETA + (P - q) / 2
    constant = (ALPHA + GAMMA + BETA + DELTA) / 2 + (P + q) * last / 4
    terms = [
        ["-+", [[tilted(P, q, lam), i, i + 1] for i in bonds]],
        ["+-", [[tilted(q, P, lam), i, i + 1] for i in bonds]],
        ["zz", [[P + q, i, i + 1] for i in bonds]],
        ["z", [[field[0], 0], [field[last], last]]],
        ["+", [[tilted(ALPHA, GAMMA, lam), 0], [tilted(DELTA, BETA, lam), last]]],
        ["-", [[tilted(GAMMA, ALPHA, lam), 0], [tilted(BETA, DELTA, lam), last]]],
        ["I", [[-constant, 0]]],
    ]
    unchecked = {"check_herm": False, "check_symm": False, "check_pcon": False}
    basis = spin_basis_1d(length, pauli=0)
    return hamiltonian(terms, [], basis=basis, dtype=np.float64, **unchecked).aslinearoperator()


def top_eigenvalue(operator: Any, tol: float) -> float:
    start = np.ones(operator.shape[0])
    return float(eigs(operator, 1, which="LR", v0=start, tol=tol)[0][0].real)


def floquet_solver(length: int, lam: float) -> Callable[[float], float]:
    """g by DOP853 under `eigs`, as a function of the tolerance. The matrices are prebuilt."""
    fixed, right, left, count = _parts(length, lam)
    size, period = 1 << length, 2 * math.pi

    def slope(time: float, x: Any) -> Any:
        q = Q0 * (1 + math.sin(time)) + EPS
        hops = tilted(P, q, lam) * (right @ x) + tilted(q, P, lam) * (left @ x)
        return fixed @ x + hops - q * count * x

    def solve(tol: float) -> float:
        def monodromy(x: Any) -> Any:
            options = {"rtol": tol, "atol": tol / size**0.5, "t_eval": [period]}
            return solve_ivp(slope, (0, period), x, "DOP853", **options).y[:, 0]

        operator = LinearOperator((size, size), monodromy, dtype=float)
        # A small basis suits this map. SciPy's default of 20 would take about twice as long.
        return math.log(eigs(operator, 1, v0=np.ones(size), ncv=6, tol=tol)[0][0].real) / period

    return solve


@njit(cache=True, fastmath=True)
def plain_sampler(length: int, lam: float, time: float, samples: int, seed: int) -> Any:
    """ln(1/Π) of each trajectory: Gillespie's loop, with the rates frozen at each jump.

    It recounts the possible hops after each jump, as a first script would.
    """
    np.random.seed(seed)  # noqa: NPY002 (this seeds Numba's generator)
    plain = np.array([[ALPHA, GAMMA], [DELTA, BETA]])
    ends = plain ** (1 - lam) * plain[:, ::-1] ** lam
    log_weights = np.zeros(samples)
    for sample in range(samples):
        sites = (np.random.random(length) < 0.5).astype(np.int64)  # noqa: NPY002
        now = 0.0
        while now < time:
            q = Q0 * (1 + math.sin(now)) + EPS
            right, left = P * (q / P) ** lam, q * (P / q) ** lam
            rights = lefts = 0
            for i in range(length - 1):
                rights += sites[i] > sites[i + 1]
                lefts += sites[i] < sites[i + 1]
            first, last = ends[0, sites[0]], ends[1, sites[-1]]
            total = rights * right + lefts * left + first + last
            escape = rights * P + lefts * q + plain[0, sites[0]] + plain[1, sites[-1]]
            wait = np.random.exponential(1 / total)  # noqa: NPY002
            log_weights[sample] += (total - escape) * min(wait, time - now)
            now += wait
            mark = np.random.random() * total  # noqa: NPY002
            if mark < first + last:
                sites[0 if mark < first else -1] ^= 1
                continue
            mark -= first + last
            for i in range(length - 1):
                mark -= right * (sites[i] > sites[i + 1]) + left * (sites[i] < sites[i + 1])
                if mark < 0:
                    sites[i], sites[i + 1] = sites[i + 1], sites[i]
                    break
    return log_weights
