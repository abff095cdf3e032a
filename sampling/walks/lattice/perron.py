"""The Perron vectors of a long chain at constant rates, in the form that walkers need.

The DMRG works on D H D⁻¹, with D = exp Σ potential[site, state], and gives its left and right
vector as matrix products l′ and x′. Those of H are l = D l′ and x = D⁻¹x′. So the tilted ensemble,
far from both ends of a trajectory, has the distribution

    p(C) = l(C) x(C) / l·x = l′(C) x′(C) / l′·x′.

D can span hundreds of decades, so it is never multiplied into a matrix product. l′ is truncated in
the gauge, where it is most like x′, and so stays most accurate where p is large.

A configuration is drawn from p site by site, summing over the sites beyond: A. J. Ferris and
G. Vidal, Phys. Rev. B 85, 165146 (2012).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sampling.random import uniforms
from sampling.walks.base import level_drawn
from sampling.walks.lattice.jump_lists import Sites
from spectral.core.arrays import Floats
from spectral.kinds.lattice.tilt import ChainTilt
from spectral.runtime import memory
from spectral.runtime.progress import Progress
from spectral.solvers.dmrg.phases import Search
from spectral.solvers.dmrg.run import Rung
from spectral.solvers.dmrg.solver import doubts_of, least_rate, problem_of, terms_of

_DRAWN_TOGETHER = 512
"""Speed only. The vectors of so many draws stay in the cache."""
_FLOATS_A_SITE = 16
"""About what the search and the copies of its vectors hold for each site, in squared bonds."""


@dataclass(frozen=True, eq=False)
class Perron:
    """One phase. `potential` is the whole gauge, and `doubts` say why it may not be dominant."""

    rung: Rung
    potential: Floats
    doubts: tuple[str, ...]
    lead: float
    """How far g lies above that of any different phase. It is 0 if they tie within the errors."""

    @cached_property
    def left(self) -> list[Floats]:
        """l′, as tensors [left bond, state, right bond]."""
        return _canonical(self.rung.state.tensors(-1))

    def truncated(self, bond: int, floor: float = 0.0) -> list[Floats]:
        """l′ with no more than `bond` singular values on each bond, and none below `floor`."""
        found, carried = [], np.ones((1, 1))
        for tensor in self.left:
            matrix = np.tensordot(carried, tensor, 1).reshape(-1, tensor.shape[2])
            basis, values, rest = np.linalg.svd(matrix, full_matrices=False)
            kept = min(1 + int((values[1:] > floor * values[0]).sum()), bond)
            found.append(basis[:, :kept].reshape(len(carried), -1, kept))
            carried = (values[:kept] / values[0])[:, None] * rest[:kept]
        return found

    @cached_property
    def _factors(self) -> list[tuple[Floats, Floats, Floats]]:
        """For each site, the tensors of l′ and x′, and their product summed over those beyond."""
        found, beyond = [], np.ones((1, 1))
        for left, right in zip(self.left[::-1], self.rung.state.tensors(0)[::-1], strict=True):
            found.append((left.reshape(len(left), -1), right.reshape(len(right), -1), beyond))
            beyond = (left @ beyond).reshape(len(left), -1) @ found[-1][1].T
            beyond /= np.linalg.norm(beyond)
        return found[::-1]

    def draw(self, key: np.uint64, first: int, count: int) -> Sites:
        """Configurations from p, in the order of the line, for a range of random streams.

        Where truncation has left the odds of a state negative, their absolute value counts.
        """
        sites, levels = np.empty((count, len(self.left)), np.uint8), self.rung.state.levels
        for start in range(0, count, _DRAWN_TOGETHER):
            part = sites[start : start + _DRAWN_TOGETHER]
            numbers, rows = uniforms(key, first + start, *part.shape), levels * np.arange(len(part))
            bra = ket = np.ones((len(part), 1))
            for site, (left, right, beyond) in enumerate(self._factors):
                bra, ket = (
                    each.reshape(levels * len(part), -1) for each in (bra @ left, ket @ right)
                )
                odds = np.abs(np.einsum("ij,ij->i", bra @ beyond, ket))
                part[:, site] = level_drawn(odds.reshape(-1, levels), numbers[:, site])
                chosen = rows + part[:, site]
                size = np.sqrt(odds[chosen])[:, None]
                bra, ket = bra[chosen] / size, ket[chosen] / size
        return sites


class PerronSearch:
    """The DMRG's search for the dominant phase, which can be taken further and further.

    `rate` is the chain's `necessary_rate`. `bond` and `work` are limits, as for the method `mps`.
    With `slope`, the second of a rung's values is g′.
    """

    def __init__(
        self,
        tilt: ChainTilt,
        lam: float,
        rate: float,
        limits: tuple[int, float],
        progress: Progress,
        slope: bool = False,
    ) -> None:
        length = tilt.short_line.bits
        size = 8 * _FLOATS_A_SITE * length * min(limits[0], 1 << length // 2) ** 2
        memory.require(size, "the chain's left vector", "use a shorter chain")
        derivative = terms_of(tilt, lam, 1) if slope else None
        self._search = Search(problem_of(tilt, lam, rate, *limits, progress, derivative))
        self._bound, self._spent = least_rate(tilt, lam), False

    def converged(self, aim: float, slope_aim: float = math.inf) -> Perron | None:
        """The best phase, once the errors of g and g′ are below the aims or can fall no more."""

        def shortfall(rung: Rung) -> float:
            slope = reducible_slope_error(rung) / slope_aim
            return max(rung.error / max(aim, 2 * rung.rounding), slope)

        search = self._search
        if not self._spent and (search.best is None or shortfall(search.best) > 1):
            search.converge(shortfall)
            self._spent = search.best is None or shortfall(search.best) > 1
        if (best := search.best) is None or not math.isfinite(best.error):
            return None
        causes = tuple(each.partition(";")[0] for each in doubts_of(search, best, self._bound))
        leads = [
            best.g - each.g if each.g + each.error < best.g - best.error else 0.0
            for each in search.phases
            if each.differs_from(best)
        ]
        potential = search.problem.potential + best.potential
        return Perron(best, potential, causes, min(leads, default=math.inf))


def reducible_slope_error(rung: Rung) -> float:
    """The part of the error of g′ that is not due to a tie, or 0 if there is no slope."""
    return float((rung.errors[1:] - rung.undecided).max(initial=0.0))


def _canonical(tensors: Sequence[Floats]) -> list[Floats]:
    """The same vector up to a factor, with an orthonormal basis to the right of every bond."""
    found, carried = [], np.ones((1, 1))
    for tensor in reversed(tensors):
        basis, rest = np.linalg.qr((tensor @ carried).reshape(len(tensor), -1).T)
        found.append(np.ascontiguousarray(basis.T).reshape(len(rest), tensor.shape[1], -1))
        carried = rest.T / np.linalg.norm(rest)
    return found[::-1]
