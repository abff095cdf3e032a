"""Values to judge both sides by. Each comes with its error, and none uses tiltspec."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.sparse.linalg import eigs

from benchmarks import dmrg, lattices
from benchmarks.lattices import PERIOD
from benchmarks.peers import gates
from benchmarks.peers import sparse as sparse_peers
from benchmarks.peers.collocation import TF, J
from benchmarks.rows import Reference

BRACKET = "Collatz–Wielandt bracket"
_NARROW = 2e-12
"""A bracket of this width judges the tightest row, and is some way above rounding."""
_MOST_STEPS = 20_000
_WIDE = 1e-10
"""A bracket of this width judges 1e-9, and spares a large matrix thousands of products."""
_VECTOR_BONDS = (8, 16, 32, 64)
"""On up to 22 sites, these leave few steps to the bracket."""
_FURTHER_BONDS = (96, 128)
"""A residual has no such steps to narrow it, and these bring it below `_WIDE`."""
_BLOCK_SPREAD = 100
"""A DMRG rounds a block's H at each site, and its few kept states lie well within this of g."""
_CROWDING = 0.9
"""Steps are 1 − this as long as the mean where q(t) nearly vanishes, and q^λ has a sharp dip."""
_SETTLED = 2e-9
"""A change in g over one period that leaves far less than the 2e-7 that can judge 1e-6."""
_MOST_PERIODS = 200
_ROUNDING = 1e-13
"""Singular values below this share of the largest are dropped."""


def together(references: Iterable[Reference]) -> Reference:
    each = list(references)
    return Reference([one.value for one in each], max(one.error for one in each), each[0].origin)


def bracket(matrix: Any, x: Any = None, width: float = _NARROW) -> Reference:
    """min (Hx)ᵢ/xᵢ ≤ g ≤ max (Hx)ᵢ/xᵢ, for any positive x (Collatz and Wielandt).

    This is a proof up to rounding, wherever x came from. By default Arnoldi supplies it. Steps of
    the power method, which add only positive terms, give its small entries their digits.
    """
    if x is None:
        x = eigs(matrix, 1, which="LR", v0=np.ones(matrix.shape[0]), tol=1e-12)[1][:, 0]
    x, shift = np.abs(x), 1.1 * np.abs(matrix.diagonal()).max()
    for _ in range(_MOST_STEPS):
        product = matrix @ x
        ratios = product / x
        low, high = ratios.min(), ratios.max()
        if high - low < width:
            break
        x = (product + shift * x) / (high + shift)
    return Reference((low + high) / 2, (high - low) / 2 + 10 * shift * 2.0**-52, BRACKET)


def bethe_ring(length: int, lam: float) -> Reference:
    """The half-filled TASEP at λ > 0, by the Bethe ansatz (Derrida and Lebowitz).

    With n particles, the roots y solve y / (1 − y)² = w, for the n values of w with wⁿ = −(−r)ⁿ.
    Then λ = −Σ ln(1 − y) / n fixes r, and g = Σ y / (1 − y).
    """
    count = length // 2

    def roots(log_radius: float) -> Any:
        w = -np.exp(log_radius + 1j * np.pi * (2 * np.arange(count) + 1) / count)
        return 2 * w / (1 + 2 * w + np.sqrt(1 + 4 * w))

    y = roots(brentq(lambda r: np.log1p(-roots(r)).real.mean() + lam, -9, 9, xtol=1e-15))
    return Reference(float((y / (1 - y)).real.sum()), 100 * length * 2.0**-52, "The Bethe ansatz")


def whole_vector(terms: lattices.Terms, length: int) -> Reference:
    """g of a chain whose matrix fits in memory, proved on that matrix from a DMRG's vector.

    Near a transition the bracket closes slowly. A symmetric H does not need it: an eigenvalue lies
    within the residual of the Rayleigh quotient, and only the leading one has a positive vector.
    """
    sweeper, matrix = dmrg.Sweeper(terms, length), lattices.matrix(terms, length)
    sweeper.refine(_VECTOR_BONDS)
    if not sweeper.symmetric:
        return bracket(matrix, sweeper.vector(), _WIDE)
    sweeper.refine(_FURTHER_BONDS)
    x = np.abs(sweeper.vector())
    x /= np.linalg.norm(x)
    product = matrix @ x
    g = math.fsum(x * product)
    return Reference(g, np.linalg.norm(product - g * x), "Rayleigh quotient and residual")


def long_chain(
    terms: lattices.Terms, length: int, density: float, bonds: Sequence[int]
) -> Reference:
    """g of the phase that this density leads to. The error is the last change, plus rounding."""
    *_, narrower, g = dmrg.Sweeper(terms, length, density).refine(bonds)
    rounding = length * (abs(g) + _BLOCK_SPREAD) * 2.0**-52
    return Reference(g, abs(g - narrower) + rounding, "A plain DMRG")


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


def _growth_rate(sites: list[Any], lam: float, bond: int, steps: int) -> float:
    """g once the left vector has settled, by the midpoint rule in a time that slows at the dip."""
    layers = []
    for phase in PERIOD * (np.arange(steps)[::-1] + 0.5) / steps:
        q = lattices.driven_rate(phase - _CROWDING * math.sin(phase) - PERIOD / 4)
        dt = (1 - _CROWDING * math.cos(phase)) * PERIOD / steps
        layers.append(gates.layer(lattices.Exclusion(q).entropy_flow(lam), len(sites), dt))
    rates: list[float] = []
    for _ in range(_MOST_PERIODS):
        rates.append(gates.evolve(sites, layers, bond, _ROUNDING) / PERIOD)
        if len(rates) > 2 and np.ptp(rates[-3:]) < _SETTLED:
            return rates[-1]
    raise ArithmeticError(f"g has not settled after {_MOST_PERIODS} periods")


def long_floquet(length: int, lam: float, bond: int, steps: Sequence[int]) -> Reference:
    """The long-time g of the paper's jammed chain, extrapolated in the square of the step.

    The error is what the coarsest step adds, plus the change on halving the bond dimension.
    """
    sites = [np.array([1.0, 0.0]).reshape(1, 2, 1)] * length
    narrow = _growth_rate(sites, lam, bond // 2, steps[0])
    values = [_growth_rate(sites, lam, bond, count) for count in steps]
    squares = (steps[0] / np.array(steps)) ** 2
    best, other = (np.polyfit(squares[k:], values[k:], len(steps) - 1 - k)[-1] for k in (0, 1))
    error = abs(best - other) + abs(values[0] - narrow) + len(steps) * _SETTLED
    return Reference(best, error, "A plain matrix-product state")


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
