"""The top eigenvector of a map A, from many products with a cheap map R ≈ A and a few with A.

The search keeps orthonormal vectors V with their images W = RV. The rightmost eigenpair (θ, c) of
VᵀW gives the vector x = Vc, and its residual Wc − θx joins V. So far this is Arnoldi's method, and
when V is full it restarts from the leading Ritz vectors (G. W. Stewart, SIAM J. Matrix Anal. Appl.
23, 601, 2001).

Once x is as good as R allows, one product with A corrects the images by a term of rank one:

    W ← W + (Ax − Wc) cᵀ.

They are then exact on x, and off by (A − R)(x′ − x) on any other x′ of the space. So each
correction gains as many digits as R has. V is kept, and with it what it has learnt of the slow
modes, so the search goes on at the pace that it had reached.

R may put two nearly equal eigenvalues in the wrong order, and the search would then clear x of the
true top vector. It can do so only with a second Ritz value close to θ. The images are then
corrected on that one's vector too, so that A decides. With a third such value, the search gives up.

The correction is our own. Like an engine, the search only proposes a vector, and no error rests on
it. It is checked by `tests/spectral/test_recycled_krylov.py`.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from spectral.core.arrays import EPSILON, Floats
from spectral.operators.operator import Operator
from spectral.solvers.engines.base import Map

_BASIS, _SMALL_BASIS, _LARGE = 24, 12, 1 << 20
"""The vectors kept. Beyond 8 MiB each, they must fit into the room that an engine's solver has."""
_FEWEST_PRODUCTS, _EXHAUSTED_UP_TO = 4, 8
"""The residual of a smaller space says little about a slow mode, so the search goes on until its
space is as large as an engine's, or invariant. As there, so few states are searched in full."""
_PATIENCE, _PROGRESS = 60, 0.1
"""Speed only. The search gives up unless the residual falls by this factor in so many products."""
_WORST_DEFECT, _LEAST_GAIN, _CORRECTIONS = 0.03, 0.3, 6
"""Speed only. It also gives up if R is this far from A, if a correction is not smaller than the
last by this factor, or after this many."""
_RIVAL = 100
"""R is trusted with the order of two eigenvalues that differ by this many times its error, as
expected or as measured on x. A margin by judgement, for a rival on which R is worse than on x."""
_ROUNDING = 8 * EPSILON
"""A part of a vector that is so small a share of it has no direction."""
_COLUMNS = 1 << 14
"""A restart rewrites the basis in place, this many entries of each vector at a time."""


class Proposal(NamedTuple):
    vector: Floats
    converged: bool
    products: int
    """With the cheap map."""


class _Lost(Exception):
    """The search cannot go on."""


class _Ritz(NamedTuple):
    """x = Vc has the length 1. `vector` and `residual` are coordinates in the basis."""

    value: complex
    weights: Floats
    vector: Floats
    residual: Floats
    distances: Floats
    """From the value to the others, relative to it."""

    @property
    def miss(self) -> float:
        size = float(np.linalg.norm(self.residual))
        return size / self.value.real if self.value.real > 0 else math.inf


class _Subspace:
    """V and W, as coordinates in one orthonormal basis, which so needs few more vectors than V."""

    def __init__(self, space: Operator, start: Floats) -> None:
        self._team = space.team
        self._room = _BASIS if space.states <= _LARGE else _SMALL_BASIS
        self._basis, self._used = np.empty((self._room, len(start))), 0
        self.vectors, self.images = np.zeros((2, self._room, 0))
        self.products = 0
        self.first = self._absorb(start)
        self._anchor = np.zeros(self._room)
        """The vector on which the images are exact."""
        self._scale = 0.0
        """The factor between the two maps, once it is known."""

    def _dots(self, rows: Floats, vector: Floats) -> Any:
        return np.sum(self._team.gather(rows @ vector), axis=0)

    def _absorb(self, vector: Floats) -> Floats:
        """The coordinates of `vector`, once the basis has been extended to hold it."""
        known, found = self._basis[: self._used], np.zeros(self._room)
        if not 0 < (whole := math.sqrt(self._dots(vector, vector))) < math.inf:
            raise _Lost
        for _ in range(2):  # Gram–Schmidt twice is orthogonal to rounding.
            found[: self._used] += (parts := self._dots(known, vector))
            vector = vector - parts @ known
        rest = math.sqrt(self._dots(vector, vector))
        if rest > _ROUNDING * whole:
            np.divide(vector, rest, out=self._basis[self._used])
            found[self._used] = rest
            self._used += 1
        return found

    def spelt(self, coordinates: Floats) -> Floats:
        return coordinates[: self._used] @ self._basis[: self._used]

    def extend(self, direction: Floats, cheap: Map) -> bool:
        """Add to V what it lacks of `direction`. Says whether there was any."""
        whole = np.linalg.norm(direction)
        for _ in range(2):
            direction = direction - self.vectors @ (direction @ self.vectors)
        if not (rest := np.linalg.norm(direction)) > _ROUNDING * whole:
            return False
        image = self._absorb(cheap(self.spelt(direction / rest)))
        self.products += 1
        self.vectors = np.column_stack([self.vectors, direction / rest])
        self.images = np.column_stack([self.images, image])
        return True

    def correct(self, ritz: _Ritz, accurate: Map) -> float:
        """Make the images exact on the Ritz vector, and say how far from that they were."""
        image = self._absorb(accurate(self.spelt(ritz.vector)))
        if not self._scale:
            if not (grown := image @ ritz.vector) > 0:
                raise _Lost
            self._scale = ritz.value.real / float(grown)
        self._anchor = ritz.vector
        return self._replace_image(ritz.weights, image) / ritz.value.real

    def correct_rival(self, accurate: Map) -> None:
        """The same for the part of the second Ritz vector that is orthogonal to the first."""
        weights = np.linalg.qr(self._leading()[1][:, :2].real)[0][:, 1]
        self._replace_image(weights, self._absorb(accurate(self.spelt(self.vectors @ weights))))

    def _replace_image(self, weights: Floats, image: Floats) -> float:
        defect = self._scale * image - self.images @ weights
        self.images += np.outer(defect, weights)
        return float(np.linalg.norm(defect))

    def moved(self, ritz: _Ritz) -> float:
        """How far the vector is from that of the last correction, whatever its sign. At first 1."""
        return float(min(np.linalg.norm(ritz.vector + sign * self._anchor) for sign in (1, -1)))

    def _leading(self) -> tuple[Any, Any]:
        values, weights = np.linalg.eig(self.vectors.T @ self.images)
        order = np.argsort(-values.real, kind="stable")
        return values[order], weights[:, order]

    def ritz(self) -> _Ritz:
        """Of a complex pair the real part is taken, whose residual then stays large."""
        values, columns = self._leading()
        weights = columns[:, 0].real / np.linalg.norm(columns[:, 0].real)
        vector = self.vectors @ weights
        residual = self.images @ weights - values[0].real * vector
        distances = np.abs(values[1:] - values[0]) / (abs(values[0]) or 1.0)
        return _Ritz(complex(values[0]), weights, vector, residual, distances)

    def make_room(self) -> None:
        """Restart if the basis is full."""
        if self._used < self._room:
            return
        values, columns = (each[..., : self._room // 3] for each in self._leading())
        parts = columns[:, values.imag >= 0].real, columns[:, values.imag > 0].imag
        weights = np.linalg.qr(np.hstack(parts))[0]
        vectors, images = self.vectors @ weights, self.images @ weights
        kept = np.column_stack([vectors, images / np.abs(images).max(), self._anchor])
        spanned, sizes, _ = np.linalg.svd(kept)
        self._used = int((sizes > _ROUNDING * sizes[0]).sum())
        change = spanned.T * (np.arange(self._room) < self._used)[:, None]
        for first in range(0, self._basis.shape[1], _COLUMNS):
            block = self._basis[:, first : first + _COLUMNS]
            block[: self._used] = change[: self._used] @ block
        self.vectors, self.images = change @ vectors, change @ images
        self._anchor = change @ self._anchor


def top_vector(
    space: Operator,
    start: Floats,
    tolerance: float,
    cheap: Map,
    accurate: Map | None = None,
    expected: float = 0.0,
) -> Proposal:
    """A vector whose relative residual should be within `tolerance`. If the search fails, `start`.

    `expected` is a guess at the relative error of the `cheap` map, which then gets measured. The
    two maps may differ by a factor. The vector is the image of x, which is one power step better.
    """
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            search = _Subspace(space, start)
            search.extend(search.first, cheap)
            fewest = space.states if space.states <= _EXHAUSTED_UP_TO else _FEWEST_PRODUCTS
            if accurate is None:
                ritz = _converged(search, cheap, tolerance, 0.0, fewest)
            else:
                ritz = _corrected(search, cheap, accurate, tolerance, expected, fewest)
    except _Lost:
        return Proposal(start, False, 0)
    return Proposal(search.spelt(search.images @ ritz.weights), True, search.products)


def _converged(search: _Subspace, cheap: Map, tolerance: float, error: float, fewest: int) -> _Ritz:
    """Extend the space until the residual is within `tolerance`, or within what the `error` of the
    cheap map has added since the last correction."""
    least: list[float] = []
    while True:
        search.make_room()
        ritz = search.ritz()
        real = ritz.value.real > 0 and not ritz.value.imag
        enough = max(tolerance, error * search.moved(ritz))
        ample = search.products >= fewest or ritz.miss <= _ROUNDING
        if real and ritz.miss <= enough and ample:
            return ritz
        least.append(min([ritz.miss, *least[-1:]]))
        if len(least) > _PATIENCE and not least[-1] < _PROGRESS * least[-_PATIENCE]:
            raise _Lost
        if not search.extend(ritz.residual, cheap):
            if real:
                return ritz
            raise _Lost


def _corrected(
    search: _Subspace, cheap: Map, accurate: Map, tolerance: float, expected: float, fewest: int
) -> _Ritz:
    """Correct until the error of the cheap map adds less than the `tolerance`."""
    ritz, allowed = _converged(search, cheap, tolerance, expected, 1), _WORST_DEFECT
    error, rivals_corrected = 0.0, 0
    for _ in range(_CORRECTIONS):
        moved, defect = search.moved(ritz), search.correct(ritz, accurate)
        if defect > allowed:
            break
        error = max(error, defect / moved)
        allowed = max(_LEAST_GAIN * defect, tolerance)
        ritz = _converged(search, cheap, tolerance, error, fewest)
        if (rivals := (ritz.distances <= _RIVAL * max(error, expected)).sum()) > 1:
            break
        if rivals > rivals_corrected:
            search.correct_rival(accurate)
            rivals_corrected, allowed = rivals, _WORST_DEFECT
            ritz = _converged(search, cheap, tolerance, error, fewest)
        if error * search.moved(ritz) <= tolerance:
            return ritz
    raise _Lost
