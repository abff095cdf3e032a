"""The Perron pair of a small matrix by inverse iteration, however far apart its rates are.

For a shift σ above the top eigenvalue, σ − H is an M-matrix. Its LU factors need no pivoting and
its solves never subtract, so even the smallest entries of the vectors keep their digits. Below the
top eigenvalue a solve turns negative, which tells us to raise the shift.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spectral.arrays import EPSILON, Floats

DENSE_UP_TO = 1 << 7
SPARSE_UP_TO = 1 << 13
_SHIFTS = 200
_SOLVES_A_SHIFT = 6
_TINY = 1e-280


def perron_pair(matrix: sparse.csr_matrix, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The left and right vectors, from non-negative starts. The caller examines them."""
    size = matrix.shape[0]
    magnitude = abs(matrix)
    identity = sparse.identity(size, format="csc")
    width = magnitude.sum(axis=0).max()
    below, above = matrix.diagonal().max(), matrix.sum(axis=0).max() + 1e-12 * width
    shift = above
    if size <= DENSE_UP_TO:
        shift = min(np.linalg.eigvals(matrix.toarray()).real.max() + 1e-12 * width, above)
    settled = False
    for _ in range(_SHIFTS):
        factors = _m_matrix_factors(shift * identity - matrix)
        if factors is None:
            below, shift = shift, (shift + above) / 2
            if shift <= below:
                break
            continue
        above = shift
        for _ in range(_SOLVES_A_SHIFT):
            right, left = factors.solve(right + _TINY), factors.solve(left + _TINY, "T")
            right, left = right / right.sum(), left / left.sum()
        image, overlap = matrix @ right, left @ right
        value = left @ image / overlap
        error = left @ np.abs(image - value * right) / overlap
        rounding = 8 * EPSILON * (left @ (magnitude @ right)) / overlap
        # One more shift after the residual vanishes separates eigenvalues that nearly coincide.
        if error <= rounding and (settled or size <= DENSE_UP_TO):
            break
        settled = error <= rounding
        shift = min(max(value + 2 * error + 100 * rounding, below + (above - below) * 1e-6), above)
    return left, right


def _m_matrix_factors(matrix: sparse.spmatrix) -> Any:
    """LU factors without pivoting, or None if a pivot shows that `matrix` is no M-matrix."""
    try:
        factors = splu(
            sparse.csc_matrix(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # Exactly singular.
        return None
    probe = factors.solve(np.ones(matrix.shape[0]))
    return factors if ((probe > 0) & (probe < 1 / _TINY)).all() else None
