"""A product gauge D = exp Σ u[site, state] that makes the left and the right vector alike.

D H D⁻¹ has the eigenvalues of H, the right vector Dx and the left vector D⁻¹l. Their product l·x
does not change, so their cosine is largest where the convex function

    F(u) = ln |Dx|² + ln |D⁻¹l|²

is least. `better` lowers F one site at a time. Without it the cosine falls exponentially with the
length, and truncation and rounding grow by its inverse. Any gauge leaves g as it is, so all the
numbers here but the first are for speed only.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from spectral.core.arrays import EPSILON, Floats
from spectral.numerics.balancing import balanced, least_squares
from spectral.operators.sites.terms import Terms
from spectral.runtime.compiling import jit
from spectral.solvers.dmrg.local import add, dot
from spectral.solvers.dmrg.state import Shared

SYMMETRIC = 32 * EPSILON
"""Entries that differ by this share count as equal, and the error of g allows for the rest."""
_LARGEST_STEP = 1.0
"""The most that the potential of one state moves at once, since a rough state gives rough odds."""
_RAREST, _BLURRED = 1e-12, 10.0
"""Added to a site's probabilities: the first, and the square of so many cutoffs, below which
truncation has left the odds to chance."""
_LARGEST_GROWTH = 2.0
"""Where one vector vanishes the best gauge is infinite, and on the way its entries would upset the
sweeps. So no step takes a term further beyond this many times the largest that a run began with."""


def _jumps(terms: Terms) -> tuple[sparse.csr_matrix, Floats, Floats]:
    """How each jump changes the potentials of the states above 0, its entry and its reverse's."""
    tables, levels = terms.tables, terms.levels
    term, target, source = np.nonzero(tables * (1 - np.eye(tables.shape[1])))
    sites = term[:, None] + np.arange(terms.reach)
    columns = np.hstack([sites * levels + terms.digits[each] for each in (target, source)])
    signs = np.tile(np.repeat([1.0, -1.0], terms.reach), len(term))
    rows = np.repeat(np.arange(len(term)), 2 * terms.reach)
    changes = sparse.csr_matrix(
        (signs, (rows, columns.ravel())), (len(term), terms.length * levels)
    )
    free = np.flatnonzero(np.arange(changes.shape[1]) % levels)
    return changes[:, free], tables[term, target, source], tables[term, source, target]


def _by_site(terms: Terms, free: Floats) -> Floats:
    return np.pad(free.reshape(terms.length, -1), ((0, 0), (1, 0)))


def spreading(terms: Terms, derivative: Terms) -> Floats:
    """The change of the potential with λ under which the entries change least.

    It shares a current's tilt among all the bonds.
    """
    changes, entries, _ = _jumps(terms)
    counts = derivative.tables[terms.tables * (1 - np.eye(terms.tables.shape[1])) != 0] / entries
    weights = np.sqrt(entries / entries.max())
    return _by_site(terms, least_squares(sparse.diags(weights) @ changes, -weights * counts))


def symmetrising(terms: Terms) -> Floats | None:
    """The potential in which every term is symmetric, if there is one."""
    changes, forward, backward = _jumps(terms)
    if not (len(forward) and backward.all()):
        return None
    wanted = (np.log(backward) - np.log(forward)) / 2
    free = least_squares(changes, wanted)
    missed = np.abs(wanted - changes @ free).max()
    return _by_site(terms, free) if missed <= SYMMETRIC / 2 else None


def balancing(terms: Terms) -> Floats:
    """A first guess, which knows the rates alone."""
    changes, entries, _ = _jumps(terms)
    return _by_site(terms, balanced(changes, entries, restoring=True))


@jit(nogil=True)
def _levelled(
    behind: Floats, basis: Floats, levels: int, rarest: float
) -> tuple[Floats, Floats, float]:
    """The best step of a site's potential, the Gram matrices of x and l after it, and the gain."""
    stack = basis.reshape(levels, -1, basis.shape[1])
    bond = stack.shape[1]
    parts, weights = np.empty((2, levels, bond, bond)), np.zeros((2, levels))
    for side, state in np.ndindex(2, levels):
        np.dot(stack[state] @ behind[side], stack[state].T, parts[side, state])
        for i in range(bond):
            weights[side, state] += abs(parts[side, state, i, i])
    step, grown, gain = np.empty(levels), np.zeros((2, bond, bond)), 0.0
    for state in range(levels):
        odds = np.log((weights[1, state] + rarest) / (weights[0, state] + rarest)) / 4
        step[state] = min(max(odds, -_LARGEST_STEP / 2), _LARGEST_STEP / 2)
    for side in range(2):
        factors = np.exp((2 - 4 * side) * step)
        total = dot(factors, weights[side])
        gain -= np.log(total) / 2
        for state in range(levels):
            add(grown[side].reshape(-1), factors[state] / total, parts[side, state].reshape(-1))
    return step, grown, gain


def better(state: Shared, cutoff: float) -> tuple[Floats, float]:
    """What to add to the potential, and by how much that raises ln of the cosine."""
    ends = state.units[:2]
    behind, gain = ends[:, :, None] * ends[:, None, :], 0.0
    steps = np.empty((len(state.bases) + 1, state.levels))
    rarest = _RAREST + (_BLURRED * cutoff) ** 2
    for site, basis in enumerate([np.eye(ends.shape[1]), *state.bases]):
        steps[site], behind, part = _levelled(behind, basis, state.levels, rarest)
        gain += part
    return state.in_order(steps - steps[:, :1]), gain


def moderate(terms: Terms, step: Floats, largest: float) -> bool:
    """Whether a step may be taken, in a run that began with this `largest` entry."""
    now, after = (np.abs(each.tables).max(axis=(1, 2)) for each in (terms, terms.gauged(step)))
    return bool((after <= np.maximum(now, _LARGEST_GROWTH * largest)).all())
