"""Values to judge both sides by. Each comes with its error, and none uses tiltspec."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import eigs

from benchmarks import lattices
from benchmarks.lattices import PERIOD
from benchmarks.peers import gates
from benchmarks.peers import sparse as sparse_peers
from benchmarks.peers.collocation import TF, J
from benchmarks.rows import Reference

BRACKET = "Collatz–Wielandt bracket"
_NARROW = 2e-12
"""A bracket of this width judges the tightest row, and is some way above rounding."""
_MOST_STEPS = 20_000


def together(references: Iterable[Reference]) -> Reference:
    each = list(references)
    return Reference([one.value for one in each], max(one.error for one in each), each[0].origin)


def bracket(matrix: Any) -> Reference:
    """min (Hx)ᵢ/xᵢ ≤ g ≤ max (Hx)ᵢ/xᵢ, for any positive x (Collatz and Wielandt).

    This is a proof up to rounding, wherever x came from. Arnoldi supplies a first x, and steps of
    the power method, which add only positive terms, give its small entries their digits.
    """
    x = np.abs(eigs(matrix, 1, which="LR", v0=np.ones(matrix.shape[0]), tol=1e-12)[1][:, 0])
    shift = 1.1 * np.abs(matrix.diagonal()).max()
    for _ in range(_MOST_STEPS):
        product = matrix @ x
        ratios = product / x
        low, high = ratios.min(), ratios.max()
        if high - low < _NARROW:
            break
        x = (product + shift * x) / (high + shift)
    return Reference((low + high) / 2, (high - low) / 2 + 10 * shift * 2.0**-52, BRACKET)


def bisection(stack: Any) -> Reference:
    """g of each small matrix: s > g exactly if all pivots of s − H are positive (an M-matrix)."""
    stack = np.asarray(stack, np.longdouble)
    size, scale = stack.shape[1], np.abs(stack).sum(axis=1).max(axis=1)
    low, high = -scale, scale
    for _ in range(100):
        middle, above = (low + high) / 2, np.ones(len(stack), bool)
        rest = middle[:, None, None] * np.eye(size) - stack
        for _ in range(size):
            above &= rest[:, 0, 0] > 0
            pivot = np.where(above, rest[:, 0, 0], np.inf)[:, None, None]
            rest = rest[:, 1:, 1:] - rest[:, 1:, :1] * rest[:, :1, 1:] / pivot
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    error = float(size * scale.max() * np.finfo(stack.dtype).eps)
    return Reference(high, error, "Bisection in extended precision")


def _runge_kutta(product: Any, x: Any, steps: int) -> Any:
    dt = PERIOD / steps
    for time in dt * np.arange(steps):
        a = product(time, x)
        b = product(time + dt / 2, x + dt / 2 * a)
        c = product(time + dt / 2, x + dt / 2 * b)
        x = x + dt / 6 * (a + 2 * b + 2 * c + product(time + dt, x + dt * c))
    return x


def floquet(length: int, lam: float) -> Reference:
    """The bracket of one period of the paper's chain, by classical Runge–Kutta at two steps."""
    product = lattices.driven_product(length, lam)
    x = np.abs(sparse_peers.monodromy_pair(product, 1 << length, 1e-13, 1e-13)[1])
    coarse, fine = (np.log(_runge_kutta(product, x, n) / x) / PERIOD for n in (1500, 3000))
    error = np.ptp(fine) / 2 + np.abs(fine - coarse).max()
    return Reference((fine.min() + fine.max()) / 2, error, f"{BRACKET}, by Runge–Kutta")


def short_finite_time(length: int, lam: float, periods: int) -> Reference:
    """ln Ψ of the paper's chain from its whole vector, by classical Runge–Kutta at two steps."""
    product, found = lattices.driven_product(length, lam), []
    for steps in (200, 400):
        x = np.full(1 << length, 0.5**length)
        for _ in range(periods):
            x = _runge_kutta(product, x, steps)
        found.append(math.log(x.sum()))
    return Reference(found[1], abs(found[1] - found[0]), "Runge–Kutta on the whole vector")


def long_finite_time(length: int, lam: float, periods: int, bond: int, steps: int) -> Reference:
    """ln Ψ of the paper's chain by a plain matrix-product state, extrapolated in the step.

    The error is the whole of that extrapolation, plus the change on halving the bond dimension.
    """
    settings = ((bond // 2, steps), (bond, steps), (bond, 2 * steps))
    narrow, coarse, fine = (gates.log_psi(length, lam, periods, *each) for each in settings)
    correction = (fine - coarse) / 3
    error = abs(correction) + abs(coarse - narrow)
    return Reference(fine + correction, error, "A plain matrix-product state")


def _finite_volumes(size: float, lam: float, cells: int) -> float:
    """g from the tilted Fokker–Planck equation, on cells that crowd towards m = ±1."""
    points = -np.cos(np.pi * np.arange(2 * cells + 1) / (2 * cells))
    m, width = points[1::2], np.diff(points[::2])
    up, down = (1 + m) / 2, (1 - m) / 2
    energy = size * (up * np.log(up) + down * np.log(down) - J * m**2 / 2)
    gap, half_rise = np.diff(m), np.diff(energy) / 2
    forth, back = 1 / (size * gap * width[:-1]), 1 / (size * gap * width[1:])
    source = -lam * size * m * 2 / TF
    source -= (shift := 0.9 * source.max())  # Or exp(900) would overflow.

    def bands(time: float, p: Any) -> Any:
        boost = np.exp(half_rise - size * (2 * time / TF - 1) * gap / 2)
        table = np.zeros((3, cells))
        table[0, 1:], table[2, :-1] = back * boost, forth / boost
        table[1] = source - table[0] - table[2]
        return table

    def slope(time: float, p: Any) -> Any:
        flows = bands(time, p) * p
        flows[1, :-1] += flows[0, 1:]
        flows[1, 1:] += flows[2, :-1]
        return flows[1]

    start = width * np.exp((energy + size * m).min() - energy - size * m)
    options = {"jac": bands, "lband": 1, "uband": 1, "rtol": 1e-9, "atol": 1e-200}
    end = solve_ivp(slope, (0, TF), start / start.sum(), "LSODA", [TF], **options).y[:, 0]
    return float(np.log(end.sum()) + shift * TF) / size


def ising_work(size: float, lam: float, grids: tuple[int, ...]) -> Reference:
    """g extrapolated in the square of the spacing. The error is what the coarsest grid adds."""
    squares = (grids[0] / np.array(grids)) ** 2
    values = [_finite_volumes(size, lam, cells) for cells in grids]
    best, other = (np.polyfit(squares[k:], values[k:], len(grids) - 1 - k)[-1] for k in (0, 1))
    return Reference(best, abs(best - other), "Finite volumes, extrapolated")
