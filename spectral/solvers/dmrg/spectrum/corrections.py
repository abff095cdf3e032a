"""Corrections to vectors on two sites, beside an eigenvector x with the eigenvalue g.

    (g − H) d = miss,    up to a multiple of x,

is the correction equation of G. Sleijpen and H. van der Vorst, SIAM J. Matrix Anal. Appl. 17, 401
(1996), doi:10.1137/S0895479894270427. Arnoldi's method solves it roughly.
"""

from __future__ import annotations

import math

import numpy as np

from spectral.core.arrays import Floats
from spectral.solvers.dmrg import local


def correction(
    h: local.Local, g: float, top: Floats, miss: Floats, steps: int, enough: float
) -> Floats:
    """d for the unit vector x = `top`. It is zero if the miss is small `enough`."""
    basis, small = np.zeros((steps + 2, len(top))), np.zeros((steps + 2, steps + 1))
    basis[0] = top
    if not local.extend(basis, small, 0, miss) or small[1, 0] <= enough:
        return np.zeros(len(top))
    size = 1
    while size <= steps:
        size += 1
        if not local.extend(basis, small, size - 1, local.apply(h, basis[size - 1])):
            break
    matrix = g * np.eye(size - 1) - small[1:size, 1:size]
    return np.linalg.lstsq(matrix, small[1:size, 0], rcond=None)[0] @ basis[1:size]


def refine(h: local.Local, top: Floats, steps: int, enough: float) -> float:
    """Correct a good eigenvector in place, to the length 1, and give its residual before, squared.

    A basis that serves other vectors too can give the projection of H eigenvalues right of g, which
    H does not have. A search for the rightmost would go over to those.
    """
    top /= math.sqrt(top @ top)
    image = local.apply(h, top)
    g = top @ image
    miss = image - g * top
    square = float(miss @ miss)
    top += correction(h, g, top, miss, steps, enough)
    top /= math.sqrt(top @ top)
    return square
