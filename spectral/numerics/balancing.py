"""Matrix balancing: a diagonal similarity D A D⁻¹ that brings A closer to a normal matrix.

With D = exp(φ), the sum of the off-diagonal entries,

    F(φ) = Σ Aᵢⱼ · exp(φᵢ − φⱼ),

is convex for Aᵢⱼ ≥ 0, and at its minimum each row has the same sum as its column. That makes the
left and right eigenvectors alike, and tightens bounds on the spectrum. The Hessian of F is a graph
Laplacian, so Newton's method needs only sparse solves.

Any φ leaves the eigenvalues as they are, so the minimum need not be found exactly, and all the
numbers below but the first are for speed only. E. E. Osborne, J. ACM 7, 338 (1960),
doi:10.1145/321043.321048.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spectral.core.arrays import Floats
from spectral.numerics.sparse_lu import m_matrix_factors

LARGEST_EXPONENT = 300.0
"""The largest logarithm of a scale factor. The product of two such factors is still a float."""
_DENSE_UP_TO = 64
"""Up to this many unknowns, dense solves are faster."""
_RIDGE, _FLOOR = 1e-6, 1e-13
"""The restoring term, as a share of the smallest entry. And what is added to the Hessian, which is
singular along a constant φ, as a share of the largest."""
_ITERATIONS, _SETTLED = 400, 1e-3
"""Far from the minimum a step gains only about 1 in an exponent, so many may be needed. They end
once no entry changes by more than this share."""
_FIT_RIDGE, _REFINEMENTS = 1e-12, 3
"""What keeps the normal equations regular, and the rounds that take its bias out again."""


def balanced(changes: sparse.csr_matrix, entries: Floats, restoring: bool) -> Floats:
    """The potential that minimises Σ entries · exp(changes @ potential), by Newton's method.

    Row k of `changes` gives φᵢ − φⱼ for entry k, so the potential may have fewer unknowns than φ.
    Without a `restoring` term, an entry that lies on no cycle would send the potential to infinity.
    """
    size = changes.shape[1]
    potential = np.zeros(size)
    if not len(entries):
        return potential
    log_entries, ridge = np.log(entries), restoring * _RIDGE * entries.min()
    if dense := size <= _DENSE_UP_TO:
        changes = changes.toarray()

    def cost(trial: Floats) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(log_entries + changes @ trial).sum() + ridge * trial @ trial / 2)

    for _ in range(_ITERATIONS):
        flow = np.exp(log_entries + changes @ potential)
        gradient, floor = changes.T @ flow + ridge * potential, ridge + _FLOOR * flow.max()
        if dense:
            step = np.linalg.solve((changes.T * flow) @ changes + floor * np.eye(size), gradient)
        else:
            hessian = changes.T @ sparse.diags(flow) @ changes + floor * sparse.identity(size)
            if (factors := m_matrix_factors(hessian)) is None:
                break
            step = factors.solve(gradient)
        now = cost(potential)
        while np.abs(changes @ step).max() > _SETTLED and not cost(potential - step) < now:
            step /= 2
        potential -= step
        if np.abs(changes @ step).max() <= _SETTLED:
            break
    return potential


def limited(potential: Floats, spread: float) -> Floats:
    """`potential`, scaled down if the `spread` of its φ could make D overflow."""
    return potential * (LARGEST_EXPONENT / max(spread, LARGEST_EXPONENT))


def least_squares(changes: sparse.csr_matrix, wanted: Floats) -> Floats:
    """The potential whose `changes` come closest to those `wanted`."""
    free = np.zeros(changes.shape[1])
    factors = splu((changes.T @ changes + _FIT_RIDGE * sparse.identity(len(free))).tocsc())
    for _ in range(_REFINEMENTS):
        free += factors.solve(changes.T @ (wanted - changes @ free))
    return free
