"""Matrix-product states with any number of levels, evolved by gates on several sites.

A sweep keeps a *window* of sites merged in one tensor. It takes in the next site, applies that
window's gate, and splits the first site off again. The split is that of the DMRG, which only
combines rows that overlap. So an entry that would break a fixed number of particles stays exactly
zero, and rounding can never lead into another sector, whose g may be higher.

`state` has the faster kernel for two neighbouring sites with two levels.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from spectral.core.arrays import Floats, Ints
from spectral.operators.sites.line import Line
from spectral.runtime.compiling import jit
from spectral.solvers.dmrg.basis import Truncation, split
from spectral.solvers.dmrg.local import dot


@dataclass(eq=False)
class Windowed:
    """exp(`log_norm`) times right-canonical `tensors` [left, level, right] with the norm 1.

    `bond` is the most that a bond may grow to. It has the methods of a `State`.
    """

    line: Line
    tensors: list[Floats]
    bond: int
    log_norm: float

    @classmethod
    def product(cls, line: Line, amplitudes: Floats, bond: int) -> Windowed:
        """Independent sites, with amplitudes [position, level], within the fixed numbers."""
        tensors, log_norm = line.charges.projected(amplitudes, bond)
        return cls(line, tensors, bond, log_norm)

    @classmethod
    def of_vector(cls, line: Line, vector: Floats, bond: int) -> Windowed:
        """From its entries for all levels of all sites. The last position is split off first."""
        whole = vector.reshape([line.levels] * line.length).T.transpose(line.order[::-1])
        tensors, log_norm = _parted(
            np.ascontiguousarray(whole).reshape(1, -1, 1), line.levels, bond
        )
        return cls(line, _mirrored(tensors), bond, log_norm)

    def copy(self) -> Windowed:
        return replace(self)

    def widened(self, bond: int) -> Windowed:
        return replace(self, bond=bond)

    def apply(self, gates: Floats, kind: Ints, transposed: bool) -> float:
        """Evolve, a left vector by `transposed` gates. Returns the weight discarded."""
        gates, turn, discarded = (
            gates[::-1].swapaxes(2, 3) if transposed else gates,
            self._turn,
            0.0,
        )
        for half, each in enumerate(gates):
            oriented = np.ascontiguousarray(each if half % 2 else each[:, turn][:, :, turn])
            discarded += self._sweep(oriented, kind[::-1] if half % 2 else kind)
        return discarded

    @property
    def _turn(self) -> Ints:
        """Each pattern of a window, with its sites in the opposite order."""
        levels, reach = self.line.levels, self.line.reach
        return np.arange(levels**reach).reshape([levels] * reach).T.ravel()

    def _sweep(self, gates: Floats, kind: Ints) -> float:
        """It leaves the chain mirrored. The first site of a window is its gate's highest digit."""
        held, done, discarded = self.line.reach - 1, [], 0.0
        window = reduce(_merged, self.tensors[:held])
        for following, which in zip(self.tensors[held:], kind.tolist(), strict=True):
            tensor, window, size, kept = _step(window, following, gates[which], self.bond)
            done.append(tensor)
            self.log_norm, discarded = self.log_norm + math.log(size), discarded + 1 - kept
        rest, log_size = _parted(window, self.line.levels, self.bond)
        self.tensors, self.log_norm = _mirrored(done + rest), self.log_norm + log_size
        return discarded

    def marginals(self, right: Windowed) -> Floats:
        """⟨left|target⟩⟨source|right⟩ / ⟨left|right⟩, indexed [window, target, source]."""
        reach, turn, found = self.line.reach, self._turn, []
        behind = [each for each, _ in _environments(self.tensors, right.tensors)]
        ahead = [each for each, _ in _environments(*map(_mirrored, (self.tensors, right.tensors)))]
        for first in range(len(self.tensors) - reach + 1):
            bra, ket = (
                reduce(_merged, each.tensors[first : first + reach]) for each in (self, right)
            )
            closed = np.tensordot(behind[first], ket, 1) @ ahead[-1 - first - reach].T
            matrix = np.tensordot(bra, closed, ([0, 2], [0, 2]))
            found.append(matrix[turn][:, turn] / matrix.trace())
        return np.array(found)

    def cosine(self, other: Windowed) -> float:
        sign, log_size = _environments(self.tensors, other.tensors)[-1]
        return float(sign[0, 0]) * math.exp(log_size)

    def log_dot(self, other: Windowed) -> float:
        """ln of the scalar product, and NaN if truncation has left it at or below zero."""
        sign, log_size = _environments(self.tensors, other.tensors)[-1]
        return log_size + self.log_norm + other.log_norm if sign[0, 0] > 0 else math.nan


def _mirrored(tensors: list[Floats]) -> list[Floats]:
    return [np.ascontiguousarray(each.T) for each in reversed(tensors)]


def _environments(bras: list[Floats], kets: list[Floats]) -> list[tuple[Floats, float]]:
    """The scalar products [bra's bond, ket's bond] before each site and after the last, each as a
    matrix whose largest entry has the size 1, and the logarithm of its factor."""
    found = [(np.ones((1, 1)), 0.0)]
    for bra, ket in zip(bras, kets, strict=True):
        half = found[-1][0] @ ket.reshape(len(ket), -1)
        grown = bra.reshape(-1, bra.shape[2]).T @ half.reshape(-1, ket.shape[2])
        size = float(np.abs(grown).max()) or 1.0
        found.append((grown / size, found[-1][1] + math.log(size)))
    return found


def _parted(window: Floats, levels: int, bond: int) -> tuple[list[Floats], float]:
    """A window as a tensor for each site, with the centre on the last, and ln of its norm."""
    tensors, log_norm = [], 0.0
    while window.shape[1] > levels:
        tensor, window, size, _ = _split_off(window, levels, bond)
        tensors.append(tensor)
        log_norm += math.log(size)
    size = float(np.linalg.norm(window))
    return [*tensors, window / size], log_norm + math.log(size)


@jit(nogil=True)
def _merged(window: Floats, following: Floats) -> Floats:
    product = window.reshape(-1, len(following)) @ following.reshape(len(following), -1)
    return product.reshape(len(window), -1, following.shape[2])


@jit(nogil=True)
def _split_off(window: Floats, levels: int, bond: int) -> tuple[Floats, Floats, float, float]:
    """The first site, the rest with the norm 1, the norm that it had, and the share kept."""
    flat = window.reshape(-1)
    size = np.sqrt(dot(flat, flat))
    basis, rest = split(
        (flat / size).reshape(1, len(window) * levels, -1), 1, Truncation(0.0, 1, bond)
    )
    kept = dot(rest.reshape(-1), rest.reshape(-1))
    rest = (rest / np.sqrt(kept)).reshape(basis.shape[1], -1, window.shape[2])
    return basis.reshape(len(window), levels, -1), rest, size * np.sqrt(kept), kept


@jit(nogil=True)
def _step(
    window: Floats, following: Floats, gate: Floats, bond: int
) -> tuple[Floats, Floats, float, float]:
    merged = _merged(window, following)
    evolved = np.empty_like(merged)
    for k in range(len(merged)):
        np.dot(gate, merged[k], evolved[k])
    return _split_off(evolved, following.shape[1], bond)  # type: ignore[no-any-return]
