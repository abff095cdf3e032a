"""The slowest modes of one phase, as further vectors in its shared basis.

On each pair of sites, a band Arnoldi process finds the two rightmost eigenvalues after the Perron
root (A. Ruhe, Math. Comp. 33, 680, 1979, doi:10.1090/S0025-5718-1979-0521282-9). A mode with the
unit vectors x and l, and the residuals r and s on the whole chain, has

    μ = l·Hx / l·x,    within    e = margin · (|r| + |s|) / |l·x|

of an eigenvalue, to first order (Wilkinson, The Algebraic Eigenvalue Problem, chapter 2). μ is
stationary, so once some rungs have been climbed, `error` gives the much smaller error that it gives
for g. Other modes lie nearer to μ than to g. So its time κ is taken to be at least the geometric
mean of that of the slowest necessary jump and that of the mode itself, which is by judgement, and
is checked by the audit family `dmrg`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from spectral.core.arrays import EPSILON, Floats
from spectral.solvers.dmrg import local, measuring
from spectral.solvers.dmrg.basis import Truncation
from spectral.solvers.dmrg.run import NO_OVERLAP, ROUNDINGS, Climber, Problem, Rung
from spectral.solvers.dmrg.spectrum.corrections import refine
from spectral.solvers.dmrg.state import Blocks, sweep

_MODES = 2
"""The slowest and the next, or the real and the imaginary part of the slowest."""
_MARGIN = 2.0
"""A Jordan block of size m splits into eigenvalues that lie m·|r| / |l·x| away. This covers 4."""
_FIRST_RUNG, _SAY_OF_NEXT = 2, 0.1
"""Speed only. The phase is known, and the next mode is wanted only roughly."""
_LIKE = 0.5
"""Speed only. A Ritz vector is like the modes so far if it has this cosine with their span."""


class _Mode(NamedTuple):
    value: complex
    variance: float
    bound: float
    """The e of the module's docstring."""
    rounding: float


class Modes(Climber):
    """It starts from random functions of the pairs of sites in a `window`, times the Perron pair.

    `value` is the real part of the slowest mode, and `frequency` the imaginary part.
    """

    value: float
    error: float
    rounding: float
    frequency: float

    def __init__(self, problem: Problem, phase: Rung, window: slice) -> None:
        terms = problem.terms.gauged(problem.potential + phase.potential)
        self._sides, self._size, self._g = len(phase.state.centre), terms.size, phase.g
        centre = np.zeros((self._sides, 1 + _MODES, *phase.state.centre.shape[1:]))
        centre[:, 0] = phase.state.units.reshape(phase.state.centre.shape)
        state = replace(phase.state, centre=centre.reshape(-1, *centre.shape[2:]))
        super().__init__(problem, state, _FIRST_RUNG)
        self._h, self._met = Blocks(terms, state), list[Floats]()
        self._unvisited = np.zeros(len(state.bases))
        self._unvisited[window] = 1
        self._seed(window)

    def _seed(self, window: slice) -> None:
        levels = self.state.levels
        functions = np.zeros((len(self.state.bases), _MODES, levels, 1, levels, 1))
        random = np.random.default_rng(window.start)
        functions[window] = random.normal(size=functions[window].shape)
        functions[window, 0] = functions[window.start, 0]
        remaining = iter(self.state.in_order(functions))

        def added(_: list[local.Local], pairs: Floats) -> Floats:
            shape = (self._sides, 1 + _MODES, levels, pairs.shape[1] // levels, levels, -1)
            vectors = pairs.reshape(shape)
            vectors[:, 1:] += next(remaining) * vectors[:, :1]
            for side in pairs.reshape(self._sides, 1 + _MODES, -1):
                side[1:] -= np.outer(side[1:] @ side[0], side[0]) / (side[0] @ side[0])
            lengths = np.linalg.norm(pairs, axis=(1, 2))
            return 1 / np.where(lengths > 0, lengths, 1.0)

        self.state = sweep(
            self.state, [self._h], added, self.problem.truncation(self.rung), self._sides
        )

    @property
    def variance(self) -> float:
        return self._slowest.variance

    @property
    def presence(self) -> Floats:
        """How much each mode changes each pair of sites, against the most: [pair, mode]."""
        met = self.state.in_order(np.array(self._met[::-1]))
        return met / np.maximum(met.max(axis=0), NO_OVERLAP)  # type: ignore[no-any-return]

    def _sweep(self, keep: Truncation) -> bool:
        self._left_alone = self._enough(keep)
        self._wary = self._sides > 1 and self.rung > _FIRST_RUNG + 1 and self.near
        for _ in range(2):
            self.problem.spend(self.state, 2 * len(self.state.centre) * (self._steps + 4))
            self._met.clear()
            self.state = sweep(self.state, [self._h], self._solve, keep, self._sides)
        self._unvisited[:] = 0
        return self._read()

    def _solve(self, operators: list[local.Local], pairs: Floats) -> Floats:
        sides, says = pairs.reshape(self._sides, 1 + _MODES, -1), np.ones((self._sides, 1 + _MODES))
        levels, unvisited = self.state.levels, self.state.in_order(self._unvisited)[len(self._met)]
        patterns = np.eye(levels**2)[1:].reshape(-1, levels, 1, levels, 1)
        for side, vectors in enumerate(sides):
            h = local.transposed(operators[0]) if side else operators[0]
            refine(h, vectors[0], self._steps, self._left_alone)
            top = vectors[0].reshape(levels, pairs.shape[1] // levels, levels, -1)
            fresh = [(each * top).ravel() for each in patterns if unvisited]
            if not _improve_modes(h, vectors, fresh, self._steps, self._wary):
                says[side, -1] = _SAY_OF_NEXT
        split = pairs[: 1 + _MODES].reshape(
            1 + _MODES, levels, pairs.shape[1] // levels, levels, -1
        )
        split = split.swapaxes(2, 3).reshape(1 + _MODES, levels**2, -1)
        self._met.append(np.sum((split[1:] @ split[0].T) ** 2, axis=(1, 2)))
        return says.ravel()

    def _read(self) -> bool:
        matrix, sides = self._h.at_centre(), self.state.centre.reshape(self._sides, 1 + _MODES, -1)
        rights, lefts = _ritz(matrix, sides[0]), _ritz(matrix.T, sides[-1])
        self._slowest = mode = self._mode(matrix, rights[0][0], rights[1][0], lefts)
        self.value, self.frequency, rate = mode.value.real, abs(mode.value.imag), self.problem.rate
        size = np.array([mode.variance + mode.rounding * rate / ROUNDINGS])
        settled = self._history.add(np.array([self.value]), size, size / rate + mode.rounding)
        least = 1 / math.sqrt(rate * min(max(self._g - self.value, mode.rounding), rate))
        estimate = self._history.errors(np.array([least]), np.array([mode.bound]))[0]
        self.error, self.rounding = min(estimate, mode.bound) + mode.rounding, mode.rounding
        return settled

    def _mode(self, matrix: Floats, value: complex, right: Any, lefts: tuple[Any, Any]) -> _Mode:
        """Of the left vectors whose values are as near as any, the best mixture is taken."""
        r = s = measuring.residual(self.state, self._h, right, value)
        overlap = 1.0
        if self._sides > 1:
            distances = np.abs(lefts[0] - value)
            space = linalg.orth(lefts[1][distances <= 2 * distances.min() + r].T)
            left = space @ (space.T @ right).conj()
            overlap = max(float(np.linalg.norm(left)), NO_OVERLAP)
            value = left @ matrix @ right / overlap**2
            r = measuring.residual(self.state, self._h, right, value)
            s = measuring.residual(self.state, self._h, left / overlap, value, left=True)
        rounding = _MARGIN * ROUNDINGS * EPSILON * self._size / overlap
        return _Mode(complex(value), r * s / overlap, _MARGIN * (r + s) / overlap, rounding)


def _ritz(matrix: Floats, vectors: Floats) -> tuple[Any, Any]:
    """The values and unit vectors in a span, but for the one most like the first, right to left."""
    basis = np.linalg.qr(vectors.T)[0]
    values, weights = np.linalg.eig(basis.T @ matrix @ basis)
    order = np.argsort(-values.real)
    order = order[order != np.abs(weights[0]).argmax()]
    return values[order], (basis @ weights[:, order]).T


def _steadied(small: Floats, value: complex, ritz: Any) -> Any:
    """The Ritz vector, or the one with the least residual if it is worse than what we began with.

    Z. Jia, Linear Algebra Appl. 259, 1 (1997), doi:10.1016/S0024-3795(96)00238-8.
    """
    shifted = small - (value if value.imag else value.real) * np.eye(*small.shape)
    if np.linalg.norm(shifted @ ritz) <= np.linalg.norm(shifted[_MODES:, :_MODES] @ ritz[:_MODES]):
        return ritz
    return np.linalg.svd(shifted)[2][-1].conj()


def _improve_modes(
    h: local.Local, vectors: Floats, fresh: list[Floats], steps: int, wary: bool
) -> bool:
    """Replace all but the first by Schur vectors, in place. Says whether the slowest is complex.

    The `fresh` vectors join the start, so that a mode which the others lack is found too.
    Unless H is symmetric, a few steps can make a mode worse, or give a Ritz value right of all the
    eigenvalues. So once the modes are found we are `wary`, and keep to vectors like them.
    """
    most, band = 1 + _MODES * steps + 2 * len(fresh), 1 + _MODES + len(fresh)
    basis, parts = np.zeros((most + band, vectors.shape[1])), np.zeros((most + band,) * 2)
    basis[0], count, done, small = vectors[0], 1, 1, np.zeros((len(parts), most))
    for vector in (*vectors[1:], *fresh):
        count += local.extend(basis, parts, count - 1, vector.copy())
    while done < min(count, most):
        column = parts[:, count - 1]
        column[:] = 0
        count += local.extend(basis, parts, count - 1, local.apply(h, basis[done]))
        small[:, done], done = column, done + 1
    if done <= _MODES:
        return False
    values, weights = np.linalg.eig(small[1:done, 1:done])
    unlike = np.linalg.norm(weights[:_MODES], axis=0) < _LIKE * wary
    order = np.lexsort([-values.real, unlike])[:_MODES]
    first, second = (
        _steadied(small[1:count, 1:done], values[k], weights[:, k]) if wary else weights[:, k]
        for k in order
    )
    oscillates = bool(values[order[0]].imag)
    if oscillates:
        second = first.imag
    elif second.imag.any():
        second = second * np.conj(second[1])
    chosen = np.linalg.qr(np.array([first.real, second.real]).T)[0]
    vectors[1:] = chosen.T @ basis[1:done]
    return oscillates
