"""Several vectors over the configurations of a chain, as matrix products in one shared basis.

    vector k = Σ centre[k](n₁) · B₂(n₂) ⋯ B_L(n_L) |n₁ … n_L⟩,

where each B is an orthonormal basis for the sites from its own to the far end (S. R. White, Phys.
Rev. Lett. 69, 2863, 1992, doi:10.1103/PhysRevLett.69.2863). A sweep takes the centre to the other
end, and the chain is then read backwards, so every sweep runs the same way.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spectral.core.arrays import Floats
from spectral.operators.sites.terms import Terms
from spectral.solvers.dmrg import basis, local
from spectral.solvers.dmrg.basis import Truncation


@dataclass(frozen=True, eq=False)
class Shared:
    """`centre` is indexed [vector, state, bond], and a basis [(state, far bond), near bond].

    `bases` starts with that of the second site. If `mirrored`, the centre is on the last site.
    """

    centre: Floats
    bases: Sequence[Floats]
    mirrored: bool = False

    @classmethod
    def product(cls, amplitudes: Floats) -> Shared:
        """One vector of independent sites, from its amplitudes [site, state]."""
        units = (amplitudes / np.linalg.norm(amplitudes, axis=1, keepdims=True))[:, :, None]
        return cls(units[:1].copy(), list(units[1:]))

    @classmethod
    def of(cls, tensors: Sequence[Floats]) -> Shared:
        """One vector, from right-canonical tensors [left bond, state, right bond]."""
        bases = [each.reshape(len(each), -1).T.copy() for each in tensors[1:]]
        return cls(tensors[0].copy(), bases)

    @property
    def levels(self) -> int:
        return int(self.centre.shape[1])

    @property
    def bond(self) -> int:
        return max(each.shape[1] for each in self.bases)

    @property
    def units(self) -> Floats:
        """The centre of each vector, flat and with the length 1."""
        flat = self.centre.reshape(len(self.centre), -1)
        return flat / np.linalg.norm(flat, axis=1, keepdims=True)

    def picked(self, *vectors: int) -> Shared:
        return replace(self, centre=self.centre[list(vectors)])

    def in_order(self, by_site: Floats) -> Floats:
        """An array over the sites in the order of the next sweep, or back again."""
        return np.ascontiguousarray(by_site[::-1]) if self.mirrored else by_site

    def tensors(self, vector: int) -> list[Floats]:
        """One vector of length 1 as tensors [left bond, state, right bond], from site 0 on."""
        stacks = (each.reshape(self.levels, -1, each.shape[1]) for each in self.bases)
        first = self.units[vector].reshape(1, self.levels, -1)
        found = [first, *(each.transpose(2, 0, 1) for each in stacks)]
        return [each.T for each in reversed(found)] if self.mirrored else found


class Blocks:
    """An operator in the bases of a state: its W, and its blocks on the sites ahead of the centre.

    `ahead[n]` is the block of the last n sites.
    """

    def __init__(self, terms: Terms, state: Shared) -> None:
        matrices, self._far = terms.product_operator(), terms.reach > 2
        backward = np.ascontiguousarray(matrices[::-1, ::-1, ::-1].swapaxes(1, 2))
        self.along, self.against = (backward, matrices) if state.mirrored else (matrices, backward)
        self.ahead = [np.eye(matrices.shape[1], 1)[:, :, None]]
        for matrix, each in zip(self.against, reversed(state.bases), strict=False):
            self.ahead.append(basis.projected(local.enlarged(self.ahead[-1], matrix), each))

    def turn(self, behind: list[Floats]) -> None:
        self.along, self.against, self.ahead = self.against, self.along, behind

    def is_roomy(self, state: Shared) -> bool:
        """Whether the next sweep widens the basis for far terms, which the one back undoes."""
        return self._far and not state.mirrored

    def at_centre(self) -> Floats:
        """The operator as a matrix on the flat centre."""
        return local.enlarged(self.ahead[-1], self.against[-1])[-1]  # type: ignore[no-any-return]


def _turned(state: Shared, centre: Floats, bases: list[Floats]) -> Shared:
    return Shared(centre.reshape(len(centre), state.levels, -1), bases[::-1], not state.mirrored)


def perron_sweep(state: Shared, h: Blocks, effort: local.Effort, keep: Truncation) -> Shared:
    """Improve the right vector, and the left one if there are two, on each pair of sites."""
    centre, bases, behind, roomy = state.centre, [], h.ahead[:1], h.is_roomy(state)
    pairs = zip(state.bases, h.along, h.against[-2::-1], h.ahead[-2::-1], strict=False)
    for following, first, second, ahead in pairs:
        new, centre, block = basis.perron_step(
            centre, following, behind[-1], first, second, ahead, *effort, *keep, roomy
        )
        bases.append(new)
        behind.append(block)
    h.turn(behind)
    return _turned(state, centre, bases)


Solve = Callable[[list[local.Local], Floats], Floats]
"""From the operators on two sites, it improves the vectors [vector, row, column] there in place.
It returns the factor, above zero, with which each vector has its say in the new basis."""


def sweep(
    state: Shared, operators: Sequence[Blocks], solve: Solve, keep: Truncation, sides: int
) -> Shared:
    """A sweep for any local problem. With two `sides`, the second half of the vectors are left."""
    centre, bases, behind = state.centre, [], [h.ahead[:1] for h in operators]
    for site, following in enumerate(state.bases):
        pairs, lefts, problems = basis.paired(centre, following), [], []
        for h, blocks in zip(operators, behind, strict=True):
            first, second = h.along[site], h.against[-2 - site]
            lefts.append(local.enlarged(blocks[-1], first))
            right = local.enlarged(h.ahead[-2 - site], second)
            problems.append(local.joined(lefts[-1], first, second, right))
        weights = solve(problems, pairs)[:, None, None]
        if operators[0].is_roomy(state):
            far = problems[0].far_left
            new, centre = basis.split_with_room(pairs * weights, far, sides, state.levels, keep)
        else:
            new, centre = basis.split(pairs * weights, state.levels, keep)
        centre /= weights
        bases.append(new)
        for left, blocks in zip(lefts, behind, strict=True):
            blocks.append(basis.projected(left, new))
    for h, blocks in zip(operators, behind, strict=True):
        h.turn(blocks)
    return _turned(state, centre, bases)
