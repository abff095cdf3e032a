"""The tilted generators of chains, written out without tiltspec for the peers and references.

H is a sum of a 4 × 4 term on each bond and a 2 × 2 term at each end. Columns are sources. Site i
is bit i of a state's index, so a bond's index is its left site plus twice its right site.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

PERIOD = 2 * math.pi


class Terms(NamedTuple):
    bond: Any
    first: Any
    last: Any


def _pair(size: int, a: int, b: int, rates: tuple[Any, Any], tilted: tuple[Any, Any]) -> Any:
    """The jumps from a to b and back, with their plain and their tilted rates."""
    term = np.zeros((size, size))
    term[b, a], term[a, b] = tilted
    term[a, a], term[b, b] = -rates[0], -rates[1]
    return term


def entropy_tilt(forth: Any, back: Any, lam: float) -> tuple[Any, Any]:
    return forth ** (1 - lam) * back**lam, back ** (1 - lam) * forth**lam


@dataclass(frozen=True)
class Exclusion:
    """Hops at rate 1 to the right and q to the left. The defaults are the paper's mean rates."""

    q: float = 0.751
    alpha: float = 1.0
    gamma: float = 0.27
    beta: float = 1.0
    delta: float = 0.27

    def _terms(self, tilt: Callable[[float, float], tuple[float, float]]) -> Terms:
        """Each pair of rates has the jump that moves a particle to the right first."""
        hop, enter, leave = (1.0, self.q), (self.alpha, self.gamma), (self.beta, self.delta)
        return Terms(
            _pair(4, 1, 2, hop, tilt(*hop)),
            _pair(2, 0, 1, enter, tilt(*enter)),
            _pair(2, 1, 0, leave, tilt(*leave)),
        )

    def entropy_flow(self, lam: float) -> Terms:
        return self._terms(lambda forth, back: entropy_tilt(forth, back, lam))

    def current(self, lam: float, length: int) -> Terms:
        """The tilt is shared among all links, which keeps g and makes a flat start a good one."""
        factor = math.exp(lam / (length + 1))
        return self._terms(lambda forth, back: (forth * factor, back / factor))


def driven_rate(time: Any) -> Any:
    """The paper's q(t)."""
    return 0.75 * (1 + np.sin(time)) + 1e-3


def driven_terms(lam: float, start: float, stop: float) -> Terms:
    """The mean of the paper's terms over a stretch of time, by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    rates = driven_rate(start + (stop - start) * (nodes + 1) / 2)
    each = [Exclusion(q).entropy_flow(lam) for q in rates]
    return each[0]._replace(bond=np.tensordot(weights / 2, [terms.bond for terms in each], 1))


def facilitated(c: float, lam: float, both_sides: bool) -> Terms:
    """The activity of East or Fredrickson–Andersen, made symmetric by detailed balance."""
    rates, flips = (c, 1 - c), (math.exp(lam) * math.sqrt(c * (1 - c)),) * 2
    end = _pair(2, 0, 1, rates, flips)
    bond = _pair(4, 1, 3, rates, flips) + both_sides * _pair(4, 2, 3, rates, flips)
    return Terms(bond, end, both_sides * end)


def bond_terms(terms: Terms, length: int) -> list[Any]:
    """H as one term for each bond, with the ends taken into the outer two."""
    bonds = [terms.bond] * (length - 1)
    bonds[0] = bonds[0] + np.kron(np.eye(2), terms.first)
    bonds[-1] = bonds[-1] + np.kron(terms.last, np.eye(2))
    return bonds


def matrix(terms: Terms, length: int) -> Any:
    """H in CSR form, with 32-bit indices and no stored zeros."""
    state = np.arange(1 << length, dtype=np.int32)
    diagonal, targets, sources, values = np.zeros(len(state)), [state], [state], []
    for site, term in enumerate(bond_terms(terms, length)):
        local = state >> site & 3
        diagonal += np.diag(term)[local]
        for after, before in np.argwhere(term - np.diag(np.diag(term))).tolist():
            sources.append(state[local == before])
            targets.append(sources[-1] ^ (after ^ before) << site)
            values.append(np.full(len(sources[-1]), term[after, before]))
    places = np.concatenate(targets), np.concatenate(sources)
    whole = sparse.csr_matrix((np.concatenate([diagonal, *values]), places), (len(state),) * 2)
    whole.eliminate_zeros()
    return whole


def driven_product(length: int, lam: float) -> Callable[[float, Any], Any]:
    """(t, x) → H(t)·x for the paper's entropy flow, from matrices that are built once."""
    terms, none = Exclusion().entropy_flow(lam), np.zeros((2, 2))
    fixed = matrix(terms._replace(bond=np.diag([0.0, -1, 0, 0])), length)
    right = matrix(Terms(_pair(4, 1, 2, (0, 0), (1, 0)), none, none), length)
    left = right.T.tocsr()
    left_hops = np.asarray(left.sum(axis=0)).ravel()

    def product(time: float, x: Any) -> Any:
        q = driven_rate(time)
        forth, back = entropy_tilt(1.0, q, lam)
        return fixed @ x + forth * (right @ x) + back * (left @ x) - q * left_hops * x

    return product


def ring_matrix(rates: Any, lam: float) -> Any:
    """H of the half-filled TASEP on a ring with a rate for each bond, with every hop counted."""
    length, every = len(rates), np.arange(1 << len(rates))
    states = every[sum(every >> site & 1 for site in range(length)) == length // 2]
    targets, sources = [], []
    for site in range(length):
        here, there = 1 << site, 1 << (site + 1) % length
        sources.append(np.flatnonzero(states & (here | there) == here))
        targets.append(np.searchsorted(states, states[sources[-1]] ^ (here | there)))
    places = np.concatenate(targets), np.concatenate(sources)
    return activity_matrix(sparse.csr_matrix((np.repeat(rates, len(sources[0])), places)), lam)


def activity_matrix(rates: Any, lam: float) -> Any:
    """H for the number of jumps, from the off-diagonal rates of any network."""
    return (math.exp(lam) * rates - sparse.diags(np.asarray(rates.sum(axis=0)).ravel())).tocsr()
