"""H as a sum of terms on a few neighbouring sites, and the matrix-product operator of that sum.

    H = Σᵢ hᵢ = W₁ W₂ … W_L,

where each W is a matrix over *channels* whose entries act on one site. Channel 0 says that no term
has begun, the last that one has ended, and the others hold a term that is under way (G. Crosswhite
and D. Bacon, Phys. Rev. A 78, 012356, 2008, doi:10.1103/PhysRevA.78.012356).

A term is expanded in the identity and the other d² − 1 matrix units of each site. The strings that
begin at one site are then factorised site by site, so each cut has as many channels as its rank.
Any number of levels and any reach will do, as
tests/spectral/test_dmrg_parts.py::test_the_product_operator_is_the_sum_of_its_terms checks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spectral.core.arrays import EPSILON, Floats, Ints

_NO_RANK = 4 * EPSILON
"""A remainder below this share of a term's largest entry is the rounding of the others."""


@dataclass(frozen=True, eq=False)
class Terms:
    """`tables[i, target, source]` acts on `reach` sites from site i on, each with `levels` states.

    Digit j of a pattern, counted from the least in the base `levels`, is the state of site i + j.
    """

    tables: Floats
    levels: int = 2
    reach: int = 2

    @property
    def length(self) -> int:
        return len(self.tables) + self.reach - 1

    @cached_property
    def digits(self) -> Ints:
        """The state of each site in each pattern, indexed [pattern, site]."""
        patterns = np.arange(self.levels**self.reach)
        return patterns[:, None] // self.levels ** np.arange(self.reach) % self.levels

    @cached_property
    def size(self) -> float:
        """The sum over the terms of their largest absolute column sum, which bounds H."""
        return float(np.abs(self.tables).sum(axis=1).max(axis=1).sum())

    def with_tables(self, tables: Floats) -> Terms:
        return replace(self, tables=tables)

    def changes(self, potential: Floats) -> Floats:
        """By how much each entry changes Σ potential[site, state], indexed like the tables."""
        total = np.zeros_like(self.tables)
        for j, states in enumerate(self.digits.T):
            values = potential[j : j + len(total), states]
            total += values[:, :, None] - values[:, None, :]
        return total

    def gauged(self, potential: Floats) -> Terms:
        """D H D⁻¹, where D is diagonal with the entries exp Σ potential[site, state]."""
        return self.with_tables(self.tables * np.exp(self.changes(potential) * (self.tables != 0)))

    def stillest(self) -> Ints:
        """The configuration with the largest diagonal entry, by Viterbi's algorithm."""
        levels, diagonals = self.levels, self.tables.diagonal(axis1=1, axis2=2)
        best, choices = np.zeros(levels ** (self.reach - 1)), []
        for diagonal in diagonals:
            sums = (diagonal.reshape(levels, -1) + best).reshape(-1, levels)
            best = sums.max(axis=1)
            choices.append(sums.argmax(axis=1))
        rest = int(best.argmax())
        states = self.digits[rest, -2::-1].tolist()
        for choice in reversed(choices):
            states.append(choice[rest])
            rest = (rest * levels + states[-1]) % len(best)
        return np.array(states[::-1])

    def product_operator(self) -> Floats:
        """The matrices W, indexed [site, left channel, right channel, target, source]."""
        units, length = self.levels**2, self.length
        rest = self._strings()
        floor = _NO_RANK * np.abs(rest).max(axis=(1, 2), keepdims=True)
        ends, links = [], []
        for _ in range(self.reach):
            rest = rest.reshape(length, rest.shape[1], units, rest.shape[2] // units)
            ends.append(rest[..., 0].copy())
            rest[..., 0] = 0
            flat = rest.reshape(length, rest.shape[1] * units, rest.shape[3])
            basis = _spanning(flat, floor[:, 0, 0])
            links.append(basis.reshape(*rest.shape[:3], basis.shape[2]))
            rest = basis.swapaxes(1, 2) @ flat
        edges = np.cumsum([0, 1, *(link.shape[3] for link in links)])
        matrices = np.zeros((length, edges[-1] + 1, edges[-1] + 1, units))
        for j, (end, link) in enumerate(zip(ends, links, strict=True)):
            rows, columns = slice(*edges[j : j + 2]), slice(*edges[j + 1 : j + 3])
            matrices[j:, rows, -1] = end[: length - j]
            matrices[j:, rows, columns] = link[: length - j].swapaxes(2, 3)
        matrices[:, 0, 0, 0] = matrices[:, -1, -1, 0] = 1
        matrices[..., self.levels + 1 :: self.levels + 1] += matrices[..., :1]
        return matrices.reshape(*matrices.shape[:3], self.levels, self.levels)

    def _strings(self) -> Floats:
        """The coefficient of each string of units, at the first site where it is no identity.

        Unit 0 is the identity, which takes the place of |0⟩⟨0|. The index is [site, 0, string].
        """
        levels, reach, count = self.levels, self.reach, len(self.tables)
        axes = [axis for j in range(reach) for axis in (reach - j, 2 * reach - j)]
        spread = self.tables.reshape(count, *[levels] * (2 * reach)).transpose(0, *axes)
        strings = np.zeros((self.length, *[levels**2] * reach))
        strings[:count] = spread.reshape(count, *strings.shape[1:])
        for axis in range(1, reach + 1):
            along = np.moveaxis(strings, axis, 0)
            along[levels + 1 :: levels + 1] -= along[0]
        for _ in range(reach - 1):
            late = strings[:-1, 0].copy()
            late.reshape(len(late), -1)[:, 0] = 0  # A multiple of the identity stays where it is.
            strings[:-1, 0] -= late
            strings[1:, ..., 0] += late
        return strings.reshape(self.length, 1, -1)


def _spanning(matrices: Floats, floors: Floats) -> Floats:
    """Orthonormal columns that span those of each matrix, padded with zeros.

    Unlike singular vectors they never mix columns that share no row. So each channel changes the
    numbers of particles by a definite amount, and H keeps them to the last bit.
    """
    rest, each = matrices.copy(), np.arange(len(matrices))
    basis = np.zeros((*rest.shape[:2], 0))
    while basis.shape[2] < min(rest.shape[1:]):
        column = rest[each, :, np.einsum("kij,kij->kj", rest, rest).argmax(axis=1), None]
        column -= basis @ (basis.swapaxes(1, 2) @ column)
        sizes = np.linalg.norm(column, axis=(1, 2))
        if not (sizes > floors).any():
            break
        column /= np.where(sizes > floors, sizes, np.inf)[:, None, None]
        rest -= column @ (column.swapaxes(1, 2) @ rest)
        basis = np.concatenate([basis, column], axis=2)
    return basis
