"""The Ising model's work by Chebyshev collocation and SciPy's stiff integrators.

With u the generating function from a given m, φ = ln u / N is smooth where u spans hundreds of
decades. In the time τ = t_f − t, with J = 1.1, t_f = 2 and h = 1 − τ, it obeys

    ∂φ/∂τ = φ″/N + φ′² − (artanh m − Jm − h)·φ′ − λm,    φ′(±1) = 0,    φ = 0 at τ = 0.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator
from scipy.special import logsumexp, xlogy

J, TF = 1.1, 2.0


def _solver(size: float, method: str, points: int, tol: float) -> Callable[[float], float]:
    m = np.cos(np.pi * np.arange(points + 1) / points)
    signs = (-1.0) ** np.arange(points + 1) * np.r_[0.5, np.ones(points - 1), 0.5]
    d = np.outer(1 / signs, signs) / (m[:, None] - m + np.eye(points + 1))
    d -= np.diag(d.sum(axis=1))
    ends, extend = [0, -1], np.eye(points + 1)[:, 1:-1]
    extend[ends] = -np.linalg.solve(d[ends][:, ends], d[ends, 1:-1])
    first, second, x = (d @ extend)[1:-1], (d @ d @ extend)[1:-1] / size, m[1:-1]
    force = np.arctanh(x) - J * x - 1
    y, weights = np.polynomial.legendre.leggauss(2 * points)
    up, down = (1 + y) / 2, (1 - y) / 2
    start = np.log(weights) - size * (xlogy(up, up) + xlogy(down, down) - J * y**2 / 2 + y)
    start -= logsumexp(start)
    interpolate = BarycentricInterpolator(m, extend)(y)

    def slope(tau: float, phi: Any, lam: float) -> Any:
        gradient = first @ phi
        return second @ phi + gradient * (gradient - force - tau) - lam * x

    def jacobian(tau: float, phi: Any, lam: float) -> Any:
        return second + (2 * (first @ phi) - force - tau)[:, None] * first

    def g(lam: float) -> float:
        options = {"jac": jacobian, "args": (lam,), "rtol": tol, "atol": tol}
        phi = solve_ivp(slope, (0, TF), 0 * x, method, [TF], **options).y[:, 0]
        return float(logsumexp(start + size * (interpolate @ phi))) / size

    return g


def sweep(size: float, method: str, lams: Any) -> Callable[[int, float], list[float]]:
    """g at each λ, with the exact Jacobian. All share one set of matrices."""
    return lambda points, tol: list(map(_solver(size, method, points, tol), lams))
